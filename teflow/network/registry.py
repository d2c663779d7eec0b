"""Finds a block's class from the `type` in a flowgraph file: teflow's own, an installed one, or a module's."""

import importlib
import sys
import traceback
from collections.abc import Callable
from importlib.machinery import PathFinder
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from teflow import blocks
from teflow.errors import InputError, suggest
from teflow.network.nodes import Destination, Relay, Source
from teflow.runtime import Block

ENTRY_POINTS = "teflow.blocks"


def library() -> dict[str, type[Block]]:
    classes = [getattr(blocks, name) for name in blocks.__all__] + [Source, Relay, Destination]
    return {block.type_name(): block for block in classes}


def installed() -> dict[str, str]:
    """The types that other packages offer, and where each is. Nothing is imported."""
    own = library()
    return {entry.name: entry.value for entry in entry_points(group=ENTRY_POINTS) if entry.name not in own}


def find_block(type_name: str) -> type[Block]:
    """From a name such as "gain", or from "[FOLDER/]MODULE:CLASS"."""
    if ":" in type_name:
        folder, module, name = _split(anchored(type_name, Path.cwd()))
        return _load(type_name, lambda: _member(_import(module, folder), name))
    known = library()
    if type_name in known:
        return known[type_name]
    for entry in entry_points(group=ENTRY_POINTS, name=type_name):
        return _load(f"{type_name} ({entry.value})", entry.load)
    raise InputError(
        f"no block type is called {type_name!r:.80}; {suggest(type_name, [*known, *installed()])}"
    )


def anchored(type_name: str, base: Path) -> str:
    """The type with its module's folder in front, if that is in `base`: so any process can find it again."""
    if ":" not in type_name:
        return type_name
    folder, module, name = _split(type_name)
    home = (base / folder).absolute()
    top = module.partition(".")[0]
    found = PathFinder.find_spec(top, [str(home)])
    # A bare folder that happens to have an installed module's name does not hide it.
    if found and (found.origin or top != module):
        return f"{home.as_posix()}/{module}:{name}"
    return type_name


def _split(type_name: str) -> tuple[str, str, str]:
    place, _, name = type_name.rpartition(":")
    folder, slash, module = place.rpartition("/")
    module = module.removesuffix(".py")
    if "\0" in folder or not all(word.isidentifier() for word in [*module.split("."), name]):
        raise InputError(f'{type_name!r:.80} is not a block type; write it as "my_module:MyBlock"')
    return folder + slash, module, name


def _import(module: str, folder: str) -> Any:
    importlib.invalidate_caches()
    if not folder:
        return importlib.import_module(module)
    top = module.partition(".")[0]
    found = PathFinder.find_spec(top, [folder])
    if found is None:
        raise InputError(f"{folder} has no module {top}")
    taken = getattr(sys.modules.get(top), "__file__", None)
    if found.origin and top in sys.modules and not (taken and Path(taken).samefile(found.origin)):
        raise InputError(f"another module is called {top} ({taken or 'built in'}); rename yours")
    sys.path.insert(0, folder)  # also for the modules beside it that it imports
    try:
        return importlib.import_module(module)
    finally:
        sys.path.remove(folder)


def _member(module: Any, name: str) -> Any:
    if not hasattr(module, name):
        choices = [key for key, value in vars(module).items() if _is_block(value)]
        raise InputError(f"{module.__name__} has no {name}; {suggest(name, choices)}")
    return getattr(module, name)


def _is_block(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Block) and value is not Block


def _load(label: str, fetch: Callable[[], Any]) -> type[Block]:
    try:
        block = fetch()
        if not _is_block(block):
            raise InputError("it is not a subclass of teflow.Block; a function needs @teflow.function_block")
        block.parameters()  # a faulty declaration shows here
    except InputError as error:
        raise InputError(f"cannot load {label}: {error}") from None
    except (Exception, SystemExit) as error:
        lines = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
        where = f" ({Path(lines[-1].filename).name}, line {lines[-1].lineno})" if lines else ""
        cause = " ".join(str(error).split())
        raise InputError(f"cannot load {label}: {type(error).__name__}: {cause:.300}{where}") from None
    return block
