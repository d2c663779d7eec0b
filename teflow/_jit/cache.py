"""Numba's cache on disk, made to notice what a kernel takes from other files, and to do without a disk."""

import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, ClassVar

import numba
import numpy as np
from llvmlite.binding import parse_assembly
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from teflow._jit.compiling import say_uncached

_HAS_USER_CACHE = Path(os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~"))).is_absolute()  # noqa: PTH111
_CHECK_BYTES = 32
_PACKAGE = __name__.partition(".")[0]


def note_source(function: Any) -> None:
    """Call it while the function's file is still what was imported."""
    _source_digest(function.__module__)


def cache_for(dispatcher: Any) -> Any:
    try:
        return _Cache(dispatcher)
    except RuntimeError:  # Numba found no folder to write to
        say_uncached()
        return NullCache()


class _Storage(CompileResultCacheImpl):
    # With no home folder, Numba would make one called "~" wherever the user happens to be.
    _locator_classes: ClassVar[list[type]] = [
        each
        for each in CompileResultCacheImpl._locator_classes
        if "UserWide" not in each.__name__ or _HAS_USER_CACHE
    ]

    def reduce(self, result: Any) -> Any:
        """Nothing links to a stored kernel, so its bitcode, which is slow to read, need only name its entries."""
        (name, kind, (machine_code, _)), *rest = super().reduce(result)
        entries = result.fndesc.llvm_func_name, result.fndesc.llvm_cpython_wrapper_name
        outline = parse_assembly("".join(f'define void @"{each}"() {{ ret void }}' for each in entries))
        return (name, kind, (machine_code, outline.as_bitcode())), *rest


class _Cache(FunctionCache):
    """Numba itself looks only at the kernel's own file, though it compiles callees and constants into it."""

    _impl_class = _Storage

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first load all of its compiler's tables, which takes longer than the kernels do."""
        rtsys.initialize(context)
        path, stamp = self._place(signature, context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        check, data = content[:_CHECK_BYTES], content[_CHECK_BYTES:]
        return self._impl.rebuild(context, pickle.loads(data)) if check == _digest(stamp + data) else None

    def save_overload(self, signature: Any, result: Any) -> None:
        path, stamp = self._place(signature, result.codegen)
        if self._impl.check_cachable(result):
            data, scratch = dumps(self._impl.reduce(result)), path.with_suffix(f".{os.getpid()}")
            try:
                self._impl.locator.ensure_cache_path()
                scratch.write_bytes(_digest(stamp + data) + data)
                scratch.replace(path)
            except OSError:
                say_uncached()

    def _place(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        """A file for each signature and CPU, since Numba's index is not safe when processes write at once."""
        use = _digest(f"{signature} {codegen.magic_tuple()} {sys.implementation.cache_tag}".encode()).hex()
        function = self._dispatcher.py_func
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{use[:16]}.nbc"
        facts = sorted({*_reachable(self._dispatcher), *_type_facts(signature)})
        versions = numba.__version__, _source_digest(f"{__package__}.linking")
        return Path(self.cache_path, name), repr((use, facts, versions)).encode()


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _reachable(kernel: Any) -> set[str]:
    """The digests of the files of all that it calls, and the values of all the constants that they use."""
    facts, seen, waiting = set(), {kernel}, [kernel]
    while waiting:
        own, callees = _examine(waiting.pop())
        facts |= own
        waiting += callees - seen
        seen |= callees
    return facts


@functools.cache
def _examine(callee: Any) -> tuple[set[str], set[Any]]:
    """What decides one function's machine code, and whom it calls."""
    function = _function_of(callee) or callee.py_func
    options = getattr(callee, "targetoptions", {})
    facts, callees = (
        {_source_digest(function.__module__), f"{function.__qualname__} {_spelt(options)}"},
        set(),
    )
    for name, value in _globals_of(function):
        if _function_of(value):
            callees.add(value)
        elif text := _spelt(value):
            facts.add(f"{function.__module__}.{name}={text}")
    return facts, callees


def _function_of(value: Any) -> FunctionType | None:
    """The source of one of teflow's kernels, intrinsics or overloaded functions."""
    function = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    return function if isinstance(function, FunctionType) and _is_ours(function.__module__) else None


def _globals_of(function: FunctionType) -> Iterator[tuple[str, Any]]:
    names = set(_names_in(function.__code__))
    for name in names & function.__globals__.keys():
        if not isinstance(value := function.__globals__[name], ModuleType):
            yield name, value
        elif _is_ours(value.__name__):
            yield from ((f"{name}.{each}", getattr(value, each)) for each in names & vars(value).keys())


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _spelt(value: Any) -> str:
    """A constant, the same in every process. Empty for anything else."""
    if isinstance(value, np.ndarray | np.generic):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple | list):
        return str([_spelt(each) for each in value])
    if isinstance(value, set | dict):
        return str(sorted(map(_spelt, value.items() if isinstance(value, dict) else value)))
    if isinstance(value, type):
        return f"{value.__name__}{getattr(value, '_fields', '')}"
    return repr(value) if isinstance(value, int | float | complex | str | bytes | np.dtype | None) else ""


def _type_facts(kinds: Any) -> Iterator[str]:
    """Arguments bring code too: the operators of a SIMD type, and the order of a named tuple's fields."""
    for kind in getattr(kinds, "args", kinds):
        if _is_ours(type(kind).__module__):
            yield _source_digest(type(kind).__module__)
        if isinstance(members := getattr(kind, "types", None), tuple):
            yield str(getattr(kind, "fields", ""))
            yield from _type_facts(members)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == _PACKAGE


@functools.cache
def _source_digest(module: str) -> str:
    return hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).hexdigest()
