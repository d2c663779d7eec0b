"""What the dashboard's blocks have in common: they look at a stream only while somebody watches."""

from collections.abc import Iterable
from time import monotonic
from typing import Annotated, Any, ClassVar, cast

import numpy as np
from pydantic import BaseModel, Field

from teflow.runtime import Block, Samples
from teflow.runtime.taps import Tap

MAX_KEY_LENGTH = 64
MAX_SWEEP = 1 << 14
TagKey = Annotated[str, Field(max_length=MAX_KEY_LENGTH)]
SweepLength = Annotated[int, Field(ge=16, le=MAX_SWEEP)]


class Watch(BaseModel, frozen=True):
    """Somebody's wish to see a probe's view. It can change nothing else. None leaves a choice to the block."""

    trigger: TagKey | None = None
    """Empty for none."""
    samples: SweepLength | None = None


Watches = dict[str, Watch]
"""By the names of the probes that are watched."""


class Probe(Block):
    """While it is watched, `_keep` gets the stream, and a few times a second `_look` turns that into its report."""

    _look_seconds: ClassVar[float] = 0.25
    _watch = cast(Watch | None, None)

    def start(self) -> None:
        self._awake = self._has_news = False
        self._view: dict[str, Any] = {}
        self._heed_watch()

    def work(self, *inputs: Samples) -> None:
        if self._awake:
            self._keep(*inputs)
            self._has_news = True

    def stop(self) -> None:
        self._due = 0.0

    def report(self) -> dict[str, Any]:
        self._heed_watch()
        if self._has_news and (now := monotonic()) >= self._due:
            self._due, self._has_news = now + self._look_seconds, False
            with np.errstate(all="ignore"):  # a radio may deliver anything
                self._view = self._look() or self._view
        return self._view

    def _heed_watch(self) -> None:
        if self._awake != (self._watch is not None):
            self._awake, self._has_news, self._view = not self._awake, False, {}
            self._due = monotonic() + self._look_seconds
            self._forget()
        if len(taps := self.ports(Tap)) == 1:  # paired streams must both go on
            taps[0].is_dozing = not self._awake

    def _forget(self) -> None:
        """Drop all that was kept, since the watching has begun or ended."""
        raise NotImplementedError

    def _keep(self, *inputs: Any) -> None:
        raise NotImplementedError

    def _look(self) -> dict[str, Any] | None:
        raise NotImplementedError


def set_watches(blocks: Iterable[Block], watches: Watches) -> None:
    """Wake the probes that are named, and put the others to sleep. Any thread may."""
    for block in blocks:
        if isinstance(block, Probe):
            block._watch = watches.get(block.name)


def watches_of(blocks: Iterable[Block]) -> Watches:
    return {block.name: block._watch for block in blocks if isinstance(block, Probe) and block._watch}
