"""A block from a plain function."""

import inspect
from collections.abc import Callable, Collection
from typing import Any, overload

from numpy.typing import DTypeLike

from teflow.runtime.block import Block
from teflow.runtime.ports import In, Out

Function = Callable[..., Any]


@overload
def function_block(function: Function, /) -> Callable[..., Block]: ...
@overload
def function_block(
    *,
    input: DTypeLike | None = None,
    output: DTypeLike | None = None,
    ratio: tuple[int, int] = (1, 1),
    history: int = 0,
) -> Callable[[Function], Callable[..., Block]]: ...
def function_block(function: Function | None = None, /, **declarations: Any) -> Any:
    """Make a Block class from a function of arrays.

    @function_block(input=np.complex64, output=np.float32)
    def phase(samples, scale=1.0):
        return scale * np.angle(samples)

    Arguments without a default become inputs, and the others live parameters, as do keyword-only ones.
    By default the inputs take any type, and the output has that of the first.

    Args:
        function: It gets an array for each input, and returns one.
        declarations: `input` and `output` types, and `ratio` and `history` as in Block.
    """
    if function is None:
        return lambda function: _make_block(function, **declarations)
    if not inspect.isroutine(inspect.unwrap(function)):
        raise TypeError("function_block takes its types by name: input=..., output=...")
    return _make_block(function, **declarations)


def _make_block(
    function: Function,
    input: DTypeLike | None = None,
    output: DTypeLike | None = None,
    ratio: tuple[int, int] = (1, 1),
    history: int = 0,
) -> type[Block]:
    title, streams, members, types = _declarations(function)
    members |= {name: In(input, many=many) for name, many in streams.items()}
    if not streams:
        raise TypeError(f"{title} needs an argument without a default, for its input")

    def work(self: Block, *inputs: Any) -> Any:
        return function(*inputs, **{name: getattr(self, name) for name in types})

    members |= {"output": Out(output), "ratio": ratio, "history": history, "live": tuple(types), "work": work}
    return type(title, (Block,), members)


def method_block(function: Function, base: type[Block], method: str) -> type[Block]:
    """A subclass in which the function is that method, and its arguments with defaults are parameters."""
    title, _, members, types = _declarations(function, known=base.parameters().model_fields)

    def call(self: Block, *arrays: Any) -> Any:
        return function(*arrays, **{name: getattr(self, name) for name in types})

    own = {name: kind for name, kind in types.items() if name not in base.parameters().model_fields}
    return type(title, (base,), members | {method: call, "live": (*base.live, *own), "__annotations__": own})


def _declarations(
    function: Function, known: Collection[str] = ()
) -> tuple[str, dict[str, bool], dict[str, Any], dict[str, Any]]:
    """A class name, whether each input takes many streams, the class's members, and the parameters' types."""
    title = function.__name__ if function.__name__.isidentifier() else "function"
    streams: dict[str, bool] = {}
    types: dict[str, Any] = {}
    members: dict[str, Any] = {
        "__annotations__": types,
        "__doc__": function.__doc__,
        "__module__": function.__module__,
    }
    members["_function"] = staticmethod(function)
    for name, argument in inspect.signature(function).parameters.items():
        if name in ("name", "output") or name.startswith("_") or hasattr(Block, name):
            raise TypeError(f"{title}: an argument cannot be called {name!r}, since Block uses that name")
        if argument.kind is argument.VAR_KEYWORD:
            raise TypeError(f"{title}: name each parameter, instead of **{name}")
        if argument.default is argument.empty and argument.kind is not argument.KEYWORD_ONLY:
            streams[name] = argument.kind is argument.VAR_POSITIONAL
            continue
        types[name] = _type_of(argument)
        if argument.default is not argument.empty and name not in known:
            members[name] = argument.default
    return title, streams, members, types


def _type_of(argument: inspect.Parameter) -> Any:
    if argument.annotation is not argument.empty:
        return argument.annotation
    guesses = {bool: bool, int: int | float, float: float, str: str}  # `gain=2` should allow 2.5
    return guesses.get(type(argument.default), Any)
