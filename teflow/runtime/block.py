"""The base class of every block."""

from __future__ import annotations

import functools
import inspect
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Literal,
    TypeVar,
    dataclass_transform,
    get_origin,
    get_type_hints,
)

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, create_model

from teflow._support.settings import explained, lenient
from teflow.errors import InputError
from teflow.runtime.ports import In, MessageIn, Port
from teflow.runtime.signatures import document
from teflow.runtime.stream import NEVER

if TYPE_CHECKING:
    from teflow.runtime.flowgraph import Flowgraph

P = TypeVar("P", bound=Port)


@dataclass_transform(field_specifiers=(Field,), eq_default=False)
class Block:
    """A step of a flowgraph. Subclasses declare ports and parameters, and write `work`.

    class Gain(Block):
        input = In(np.complex64)
        output = Out(np.complex64)
        db: float = 0.0

        def work(self, samples):
            return samples * 10 ** (self.db / 20)
    """

    ratio: tuple[int, int] | None = (1, 1)
    """(outputs, inputs): `work` gets whole groups of inputs, and the runtime places ticks and tags.
    With None, `work` may send any number of items, and places its own tags."""
    history: int = 0
    """How many earlier items precede the new ones in each input of `work`. They start as zeros."""
    inputs_are: Literal["paired", "summed", "separate"] = "paired"
    """How several inputs meet. Paired and summed inputs are aligned by tick; the block ends with
    the first paired input, or with the last summed one. Separate inputs come as they arrive."""
    fills_gaps: bool = False
    """Whether `work` gets zeros for the gaps, and whatever waits joined into one array."""
    forwards_tags: bool = True
    live: tuple[str, ...] = ()
    """The parameters that `set` may change while the block runs."""
    _scope: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Postponed annotations may name the locals of the function that defines the class.
        words = set(re.findall(r"\w+", str(list(inspect.get_annotations(cls).values()))))
        scope = sys._getframe(1).f_locals
        cls._scope = {word: scope[word] for word in words if word in scope}
        document(cls)

    def __init__(self, *values: Any, **parameters: Any) -> None:
        self.name = self.type_name()
        names = list(self.parameters().model_fields)
        if len(values) > len(names) or set(names[: len(values)]) & set(parameters):
            raise InputError(f"{self.name} takes each of these parameters once: {', '.join(names) or 'none'}")
        self.__given: dict[str, Any] = {}
        self._assign(dict(zip(names, values, strict=False)) | parameters, names)
        self._ports = [port.bound_to(self) for port in self.declared_ports()]
        for port in self._ports:
            setattr(self, port.name, port)
        self._finished = False
        self._wait: tuple[Sequence[Any], float] | None = None
        self.configure()

    # What a block may override, in the order of its life.

    def configure(self) -> None:
        """Check the parameters and derive from them. Runs at construction and after each `set`."""

    def output_rate(self, input_rate: float | None) -> float | None:
        """Items per second at the outputs, given the `input_rate` in items per second."""
        if input_rate is None or self.ratio is None:
            return None
        return input_rate * self.ratio[0] / self.ratio[1]

    def input_pace(self) -> float | None:
        """Items per second, if the block takes its input by a clock. Queues before it then hold little time."""

    def files_written(self) -> Sequence[str | Path | None]:
        """Those that it will write. A graph is refused if one of them has another use."""
        return ()

    def files_read(self) -> Sequence[str | Path | None]:
        """Those that it will read. By default every other parameter that is a Path."""
        paths = [value for value in self.settings().values() if isinstance(value, Path)]
        for each in self.files_written():
            if each in paths:
                paths.remove(each)
        return paths

    def start(self) -> None:
        """Set up state and open resources, in the process that will run the block."""

    def ready(self) -> bool:
        """Whether the block can take input now, or after `flush` whether it may stop. See `wait_for`."""
        return True

    def awaited_tick(self) -> int:
        """How far its one input must reach before it can give a result. Until then, small chunks are gathered."""
        return NEVER

    if TYPE_CHECKING:
        work: Any
    else:

        def work(self, *inputs: Any) -> Any:
            """Turn the `inputs`, an array each, into an array for each output (a tuple if several), or None."""
            raise NotImplementedError("the block has no work method")

    def skip(self, tick: int) -> None:
        """The inputs have nothing more before `tick`. A fixed `ratio` passes that on by itself.

        Of "separate" inputs, this speaks of the first.
        """

    def wind_down(self) -> None:
        """The run is to end: a source takes in nothing new, and finishes once it has sent what it holds.

        A block with inputs is told only if it overrides this.
        """
        self.finish()

    def flush(self) -> Any:
        """The inputs have ended: return what is left, as `work` would."""

    def stop(self) -> None:
        """Release resources. Runs once after `start`, however the run ends."""

    def report(self) -> dict[str, Any]:
        """Plain values for the run's summary. Called several times a second."""
        return {}

    # What a block, or its user, may call.

    def finish(self) -> None:
        """End the block's output after this call of `work`."""
        self._finished = True

    def wait_for(self, *sources: Any, timeout: float = 0.1) -> None:
        """Say in `work` or `ready` that the block is idle.

        Args:
            sources: Sockets or descriptors. It is called again once one is readable.
            timeout: Or after so many seconds.
        """
        self._wait = (sources, timeout)

    def set(self, **parameters: Any) -> None:
        """Change `parameters` that are `live`. Call it from the block's own thread, or through the scheduler."""
        for key in parameters:
            if key not in self.live:
                raise InputError(f"{self.name}: {key!r} cannot change during a run")
        self._assign(self.__given | parameters, list(parameters))
        self.configure()

    def settings(self) -> dict[str, Any]:
        """Each parameter and its value."""
        return {key: getattr(self, key) for key in self.parameters().model_fields}

    def ports(self, kind: type[P]) -> list[P]:
        """Those of a `kind`, such as In, in the order of their declaration."""
        return [port for port in self._ports if isinstance(port, kind)]

    @property
    def sample_rate_in(self) -> float:
        """The rate of the first input, for blocks whose parameters are in hertz or seconds."""
        port = self.ports(In)[0]
        if port.rate is None:
            raise InputError(f"{port} needs a sample rate; give its source a sample_rate")
        return port.rate

    # The declarations, for flowgraph files and the reference.

    @classmethod
    def type_name(cls) -> str:
        """The name by which a flowgraph file calls it."""
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()

    @classmethod
    def declared_ports(cls) -> list[Port]:
        """The ports of the class, of which each block has its own copies."""
        members = {key: value for base in reversed(cls.__mro__) for key, value in vars(base).items()}
        return [value for value in members.values() if isinstance(value, Port)]

    @classmethod
    def parameters(cls) -> type[BaseModel]:
        """The pydantic model that checks them."""
        return _parameter_model(cls)  # type: ignore[arg-type]

    def _assign(self, parameters: dict[str, Any], keys: list[str]) -> None:
        model = self.parameters()
        plain = {
            key: value.item() if isinstance(value, np.generic) else value for key, value in parameters.items()
        }
        with explained(model, f"{self.name}: "):
            checked = model(**plain)
        self.__given = plain
        for key in keys:
            setattr(self, key, getattr(checked, key))


class Composite(Block):
    """A block made of other blocks. It dissolves into them before the run, and so costs nothing."""

    def build(self, graph: Flowgraph) -> None:
        """Add the inner blocks to the `graph`, and connect them to each other and to this block's own ports."""
        raise NotImplementedError


def given_parameters(block: Block) -> dict[str, Any]:
    """Those that the block was made with, or that have been set since."""
    return dict(vars(block)["_Block__given"])


def live_parameters(block: Block) -> dict[str, Any]:
    return {key: value for key, value in block.settings().items() if key in block.live}


def is_driven_by_messages(block: Block) -> bool:
    return not block.ports(In) and bool(block.ports(MessageIn)) and type(block).work is Block.work


@functools.cache
def _parameter_model(block: type[Block]) -> type[BaseModel]:
    fields: dict[str, Any] = {}
    for base in reversed(block.__mro__):
        for key, annotation in inspect.get_annotations(base).items():
            default = getattr(block, key, ...)
            if key.startswith("_") or key in Block.__annotations__ or isinstance(default, Port):
                continue
            hint = _resolve(base, key, annotation)
            if ClassVar in (hint, get_origin(hint)):
                fields.pop(key, None)
            elif key == "name" or hasattr(Block, key):
                raise TypeError(
                    f"{block.__name__}: a parameter cannot be called {key!r}, since Block uses that name"
                )
            else:
                fields[key] = (hint, default)
    config = ConfigDict(extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False)
    in_order = sorted(fields.items(), key=lambda field: bool(getattr(field[1][1], "kw_only", False)))
    return create_model(
        block.__name__, __config__=config, __validators__={"_lenient": lenient()}, **dict(in_order)
    )


def _resolve(owner: type, key: str, annotation: Any) -> Any:
    """One annotation at a time, since those of private state may name types that were never imported."""
    module = getattr(sys.modules.get(owner.__module__), "__dict__", {})
    nested = {name: value for name, value in vars(owner).items() if isinstance(value, type)}
    names = nested | module | vars(owner).get("_scope", {})
    holder = type(owner.__name__, (), {"__annotations__": {key: annotation}})
    try:
        return get_type_hints(holder, names, names, include_extras=True)[key]
    except NameError as error:
        raise TypeError(f"{owner.__name__}: the type of parameter {key!r} is unknown: {error}") from None
