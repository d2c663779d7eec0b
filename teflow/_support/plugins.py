"""Loads a user's class or function from "[FOLDER/]MODULE:NAME"."""

import ast
import functools
import importlib
import secrets
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, TypeVar

from teflow.errors import InputError, suggest

T = TypeVar("T")
_given: dict[str, Any] = {}
_as_loaded: dict[int, tuple[object, bytes]] = {}
"""Each module's spec and source, by the spec's id. A reload makes a new spec."""


def name_of(value: Any) -> Any:
    """A name by which `load_named` finds an object again, here and in forked processes. Text stays as it is."""
    if value is None or isinstance(value, str | dict | list | int | float):
        return value
    if known := [name for name, each in _given.items() if each is value]:
        return known[0]
    title = getattr(value, "__name__", type(value).__name__)
    # It differs from run to run, so a sweep never resumes with code that may have changed.
    name = f"python_{secrets.token_hex(4)}:{title if title.isidentifier() else 'function'}"
    _given[name] = value
    return name


def is_given(name: str) -> bool:
    """Whether the name stands for an object that only this process has."""
    return name in _given


def holds_given(text: str) -> bool:
    return any(name in text for name in _given)


def load_named(name: str, check: Callable[[Any], T]) -> T:
    """`check` returns the object, or raises InputError if it is not what is wanted."""
    if name in _given:
        return guarded(name.partition(":")[2], lambda: check(_given[name]))
    folder, module, member = _split(anchored(name, Path.cwd()))
    loaded = guarded(name, lambda: check(_member(_import(module, folder), member)))
    sources_of(name)  # noted now, before anyone can edit them
    return loaded


def source_file(name: str) -> Path | None:
    """Of a module that `load_named` has loaded."""
    file = getattr(sys.modules.get(_split(name)[1]), "__file__", None) if ":" in name else None
    return Path(file) if file else None


def sources_of(name: str) -> dict[Path, bytes]:
    """A loaded module and those of its folder that it imports, each as it was when this process loaded it."""
    if not (first := source_file(name)):
        return {}
    module = _split(name)[1]
    root = first.parents[module.count(".") + (first.stem == "__init__")]
    is_installed = root.name.endswith("-packages")  # then its imports are whole libraries
    sources, modules = dict[Path, bytes](), {module: first}
    while modules:
        module, file = modules.popitem()
        with suppress(OSError):
            source = file.read_bytes()
            if spec := getattr(sys.modules.get(module), "__spec__", None):
                source = _as_loaded.setdefault(id(spec), (spec, source))[1]
            sources[file] = source
        for steps in _imports(sources.get(file, b""), file.parent.relative_to(root).parts):
            if steps[0] != "teflow" and not is_installed:
                for each in root.joinpath(*steps).with_suffix(".py"), root.joinpath(*steps, "__init__.py"):
                    if each not in sources and each.is_file():
                        modules[".".join(steps)] = each
    return sources


@functools.cache
def _imports(source: bytes, package: tuple[str, ...]) -> set[tuple[str, ...]]:
    """The steps to each module that the source may import."""
    names = [package]
    with suppress(SyntaxError, ValueError):  # it is compiled, or no one has imported it yet
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [tuple(each.name.split(".")) for each in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) + 1 - node.level] if node.level else ()
                names += [
                    (*base, *(node.module or "").replace(".", " ").split(), each.name) for each in node.names
                ]
    return {name[: end + 1] for name in names for end in range(len(name))}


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
        raise InputError(f'{type_name!r:.80} names no class; write it as "my_module:MyClass"')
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
        choices = [
            key
            for key, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__
        ]
        raise InputError(f"{module.__name__} has no {name}; {suggest(name, choices)}")
    return getattr(module, name)


def guarded(label: str, fetch: Callable[[], T]) -> T:
    """Whatever goes wrong in a user's module becomes one line that says where."""
    try:
        return fetch()
    except InputError as error:
        raise InputError(f"cannot load {label}: {error}") from None
    except (Exception, SystemExit) as error:
        lines = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
        where = f" ({Path(lines[-1].filename).name}, line {lines[-1].lineno})" if lines else ""
        cause = " ".join(str(error).split())
        raise InputError(f"cannot load {label}: {type(error).__name__}: {cause:.300}{where}") from None
