"""Gathers the scopes' views, which may come from other hosts, and keeps their waterfalls."""

import base64
import contextlib
import itertools
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BaseModel, Field, ValidationError

from teflow.blocks.io.probe import MAX_SWEEP, SweepLength, TagKey, Watch, Watches
from teflow.blocks.io.scope import (
    FIRST_ROWS,
    MAX_BINS,
    MAX_KEYS,
    MAX_SCOPES,
    MAX_TITLE_LENGTH,
    VIEW,
    WATERFALL_BINS,
    Scope,
)
from teflow.errors import InputError, suggest
from teflow.runtime import Flowgraph
from teflow.runtime.scheduler import Statistics

WATERFALL_ROWS = 256


def _packed(item_bytes: int, most: int) -> Any:
    def check(data: bytes) -> bytes:
        if len(data) % item_bytes:
            raise ValueError("a number is cut short")
        return data

    return Annotated[bytes, Field(min_length=item_bytes, max_length=item_bytes * most), AfterValidator(check)]


_Text = Annotated[str, Field(max_length=MAX_TITLE_LENGTH)]
_Number = Annotated[float, Field(allow_inf_nan=False)]


class _Row(NamedTuple):
    tick: int
    """Where it ends, from the stream's first."""
    step: int
    """The ticks between it and its neighbours."""
    top_db: _Number
    below: _packed(1, WATERFALL_BINS)  # type: ignore[valid-type]
    """For each bin, in half dB."""


class _Sweep(BaseModel):
    tick: int
    before_trigger: int | None
    values: _packed(4, 2 * MAX_SWEEP)  # type: ignore[valid-type]
    """In float32, with real and imaginary parts in turn if they are complex."""


class View(BaseModel):
    """One look of a scope."""

    title: _Text
    caption: _Text
    epoch: int
    """Changes when earlier rows no longer belong with these."""
    look: int
    rate: Annotated[_Number, Field(gt=0)] | None
    centre: _Number
    vector: Annotated[int, Field(ge=0)]
    """The numbers in an item, or 0 if the items are samples."""
    is_complex: bool
    band: tuple[_Number, _Number]
    recent: _packed(2, MAX_BINS)  # type: ignore[valid-type]
    """In dB, as float16."""
    mean: _packed(2, MAX_BINS)  # type: ignore[valid-type]
    rows: Annotated[list[_Row], Field(max_length=2 * FIRST_ROWS)]
    faults: int
    keys: Annotated[list[TagKey], Field(max_length=MAX_KEYS)]
    trigger: TagKey
    samples: SweepLength
    sweep: _Sweep | None


class _Screen:
    """One scope. Its lists are replaced and never changed, so that any thread may read them."""

    def __init__(self, title: str, node: str) -> None:
        self.title, self.node = title, node
        self.watch = Watch()
        self.view: View | None = None
        self.recent: list[tuple[int, _Row]] = []
        """Each with a number that rises over all scopes, by which a page asks for only the new ones."""
        self.whole: list[_Row] = []
        self._whole_step = 0

    def take(self, view: View, numbers: Iterator[int]) -> None:
        if self.view and self.view.epoch != view.epoch:
            self.recent, self.whole, self._whole_step = [], [], 0
        rows = [row for row in view.rows if not self.recent or row.tick > self.recent[-1][1].tick]
        self.recent = [*self.recent, *((next(numbers), row) for row in rows)][-WATERFALL_ROWS:]
        whole = _thinned([*self.whole, *rows], self._whole_step)
        if len(whole) > WATERFALL_ROWS:
            self._whole_step = abs(whole[-1].tick - whole[0].tick) * 3 // (2 * WATERFALL_ROWS) + 1
            whole = _thinned(whole, self._whole_step)[-WATERFALL_ROWS:]
        self.whole, self.view, self.title = whole, view, view.title


def _thinned(rows: list[_Row], step: int) -> list[_Row]:
    """The last of those in each step."""
    if not step:
        return rows
    return list({row.tick // step: row._replace(step=max(row.step, step)) for row in rows}.values())


class Scopes:
    def __init__(self) -> None:
        self._screens: dict[str, _Screen] = {}
        self._numbers = itertools.count(1)

    def attach(self, graph: Flowgraph, only_node: str | None) -> None:
        self._screens = {
            name: _Screen(block.title or name, graph.nodes[block])
            for name, block in graph.blocks.items()
            if isinstance(block, Scope) and only_node in (None, graph.nodes[block])
        }

    def watches(self) -> Watches:
        return {name: screen.watch for name, screen in self._screens.items()}

    def aim(self, name: str, choices: dict[Any, Any]) -> None:
        """Choose a scope's trigger, or how many samples it shows."""
        if not (screen := self._screens.get(name)):
            raise InputError(f"no scope is called {name!r:.70}; {suggest(name, self._screens)}")
        try:
            screen.watch = Watch.model_validate(vars(screen.watch) | choices, strict=True)
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(f"{fault['loc'][0]} {fault['msg'].partition(' ')[2]}") from None

    def gather(self, statistics: Statistics) -> None:
        for name, block in statistics.items():
            if block.get("role") != Scope.role:
                continue
            if name not in self._screens and len(self._screens) < MAX_SCOPES:  # its own host has added it
                self._screens = self._screens | {name: _Screen(name, block["node"])}
            if (screen := self._screens.get(name)) and VIEW in block:
                with contextlib.suppress(ValidationError):
                    if (view := View.model_validate(block[VIEW])) != screen.view:
                        screen.take(view, self._numbers)

    def state(self, after_row: int, whole_run: bool) -> list[dict[str, Any]]:
        """Of the waterfalls, the recent rows whose numbers are `after_row`, or rows from the `whole_run`."""
        scopes = []
        for name, screen in self._screens.items():
            view, rows = screen.view, [(0, row) for row in screen.whole] if whole_run else screen.recent
            shown = view and view.model_dump(exclude={"rows"}) | {
                "epoch": str(view.epoch),  # JavaScript would round it
                "rows": [{"number": n, **row._asdict()} for n, row in rows if whole_run or n > after_row],
            }
            scopes.append({"name": name, "title": screen.title, "node": screen.node, "view": _plain(shown)})
        return scopes


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value
