"""Compiles a kernel that another kernel calls only as far as LLVM's input.

Numba would give each one wrappers for Python and C, optimise it and turn it into machine code, and then do the
last two again inside every caller. This uses its internals, so it is imported only on versions that were tried.
"""

from functools import cached_property
from typing import Any

from llvmlite import binding as llvm
from numba import types
from numba.core import codegen, compiler
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AbstractTemplate

from teflow._jit.cache import cache_for, note_source


class Kernel(CPUDispatcher):
    """From Python it is Numba's own dispatcher. To other kernels it is a function to link in."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, {}, options, pipeline_class=_Compiler)
        note_source(function)
        del self._cache  # most kernels are never called from Python, and need none

    @cached_property
    def _cache(self) -> Any:
        return cache_for(self)

    @cached_property
    def _numba_type_(self) -> Any:
        members = {"key": self.py_func, "generic": lambda _, given, named: self._linkable(given, named)}
        return types.Function(type(self.__name__, (AbstractTemplate,), members))

    @cached_property
    def _linkables(self) -> dict[tuple[Any, ...], Any]:
        return {}

    def _linkable(self, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
        """The signature of the code for arguments of these types."""
        parameters, arguments = self.fold_argument_types(given, named)
        if (key := tuple(map(types.unliteral, arguments))) not in self._linkables:
            flags = self.targetdescr.options.parse_as_flags(compiler.Flags(), self.targetoptions)
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            library = _Unfinished(self.targetctx.codegen(), self.__name__)
            contexts = self.typingctx, self.targetctx
            result = compiler.compile_extra(*contexts, self.py_func, key, None, flags, {}, library)
            self.targetctx.insert_user_function(self.py_func, result.fndesc, [library])
            self._linkables[key] = result.signature.replace(pysig=parameters)
        return self._linkables[key]


class _Compiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        library = _Whole(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The whole is optimised later."""
        module.data_layout = self._codegen._data_layout


class _Whole(_Library):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):  # the wrapper is long, and only calls Python's API
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name.startswith("_ZN6teflow") and function.linkage.name == "linkonce_odr":
                # A callee that kernels shared would make rounding depend on which of them was loaded first.
                function.linkage = "internal"
        # Most loops are a few vectors long, so copies of their bodies would only cost time, now and later.
        tuning = llvm.create_pipeline_tuning_options(3)
        tuning.loop_vectorization, tuning.loop_interleaving, tuning.loop_unrolling = True, False, False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Unfinished(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
