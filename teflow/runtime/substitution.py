"""Makes a block from a class, a function or an example, to stand in a graph or in another block's place."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from teflow.errors import InputError
from teflow.runtime.block import Block, given_parameters
from teflow.runtime.function import function_block, method_block
from teflow.runtime.ports import In, MessageIn, MessageOut, Out, Port

Maker = Block | Callable[..., Any]


def make_block(
    maker: Maker,
    parameters: Mapping[str, Any],
    shared: Mapping[str, Any],
    old: Block | None = None,
    fresh: bool = False,
) -> Block:
    """What is not in `parameters` comes from `old`, and then from `shared`.

    A block is used as it is, with those parameters added, unless a `fresh` copy is asked for.
    """
    kind = class_of(maker, old)
    own = dict(given_parameters(maker) if isinstance(maker, Block) else {}) | dict(parameters)
    inherited = dict(shared) | (given_parameters(old) if old else {})
    values = {key: value for key, value in inherited.items() if key in kind.parameters().model_fields} | own
    if isinstance(maker, Block) and not fresh:
        maker._assign(values, list(values))
        maker.configure()
        return maker
    return kind(**values)


def class_of(maker: Maker, old: Block | None = None) -> type[Block]:
    """A function becomes a block of its own, or the method that the old block names as its `hook`."""
    if isinstance(maker, Block):
        return type(maker)
    if isinstance(maker, type) and issubclass(maker, Block):
        return maker
    if not inspect.isroutine(inspect.unwrap(maker) if callable(maker) else maker):
        raise InputError(f"{maker!r:.80} is neither a block, a subclass of teflow.Block nor a function")
    try:
        if old and (hook := getattr(type(old), "hook", None)):
            return method_block(maker, type(old), hook)
        made: Any = function_block(maker)
    except TypeError as error:
        raise InputError(str(error)) from None
    return made


def counterpart(port: Port, block: Block) -> Port | None:
    """The block's port of the same name, or else its first if `port` is its own block's first."""
    kind = next(kind for kind in (In, Out, MessageIn, MessageOut) if isinstance(port, kind))
    old, new = port.block.ports(kind), block.ports(kind)
    if same := [each for each in new if each.name == port.name]:
        return same[0]
    return new[0] if new and port is old[0] and new[0].name not in [each.name for each in old] else None
