"""Short cuts through Numba's compiler for what kernels mostly consist of: arithmetic and items of arrays.

They compute the same. Anything else takes Numba's own way.
"""

import operator
from typing import Any, ClassVar

from numba import types
from numba.core import cgutils, compiler, lowering, typed_passes, untyped_passes
from numba.core.compiler_machinery import register_pass

from teflow._support.primitives import with_stand_ins

_NEEDLESS = (untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites)
"""Kernels have neither closures nor expressions of whole arrays."""


class QuickCompiler(compiler.CompilerBase):
    def __init__(self, typing: Any, *rest: Any) -> None:
        super().__init__(_Typing(typing), *rest)

    def compile_extra(self, function: Any) -> Any:
        return super().compile_extra(with_stand_ins(function))

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if each is typed_passes.NativeLowering else each, purpose)
            for each, purpose in pipeline.passes
            if each not in _NEEDLESS
        ]
        pipeline.finalize()
        return [pipeline]


class _Typing:
    """Numba's typing context, but it remembers the type of each operation, which Numba seeks among dozens."""

    _known: ClassVar[dict[tuple[Any, ...], Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, given: Any, named: Any) -> Any:
        is_builtin = function in (operator.getitem, operator.setitem, "static_getitem")
        if named or not (is_builtin or all(map(_is_number, given))):
            return self._context.resolve_function_type(function, given, named)
        if (key := (function, *given)) not in self._known:
            self._known[key] = self._context.resolve_function_type(function, given, named)
        return self._known[key]


def _is_number(kind: Any) -> bool:
    return isinstance(kind, types.Number) or kind.name == "teflow.Lanes"


def item_pointer(context: Any, builder: Any, kind: Any, array: Any, index: list[Any]) -> Any:
    """Into a C-contiguous array."""
    field, offset = context.data_model_manager[kind].get_field_position, index[0]
    for axis, part in enumerate(index[1:], 1):
        length = builder.extract_value(array, [field("shape"), axis])
        offset = builder.add(builder.mul(offset, length), part)
    return builder.gep(builder.extract_value(array, field("data")), [offset])


class _Lower(lowering.Lower):
    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        signature = self.fndesc.calltypes[expression]
        if operation not in (operator.pow, operator.ipow) and all(map(_is_number, signature.args)):
            try:
                generate = self.context.get_function(operation, signature, _firstcall=False)
            except NotImplementedError:
                return super().lower_binop(result, expression, operation)
            operands = map(self._cast_var, (expression.lhs, expression.rhs), signature.args)
            value = generate(self.builder, tuple(operands))
            return self.context.cast(self.builder, value, signature.return_type, result)
        return super().lower_binop(result, expression, operation)

    def lower_expr(self, result: Any, expression: Any) -> Any:
        if expression.op in ("getitem", "static_getitem"):
            index = expression.index if expression.op == "getitem" else expression.index_var
            if index is not None and (pointer := self._item(expression.value, index)):
                item = self.typeof(expression.value.name).dtype
                value = self.context.unpack_value(self.builder, item, pointer)
                return self.context.cast(self.builder, value, item, result)
        return super().lower_expr(result, expression)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if pointer := self._item(target, index):
            item = self.typeof(target.name).dtype
            return self.context.pack_value(self.builder, item, self._cast_var(value, item), pointer)
        return super().lower_setitem(target, index, value, signature)

    def _item(self, array: Any, index: Any) -> Any:
        """A pointer, if the index names one number in a plain array."""
        kind, index_kind, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        is_tuple = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        if not (
            isinstance(kind, types.Array)
            and (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(kinds))
            and isinstance(kind.dtype, types.Number)
            and all(isinstance(each, types.Integer) for each in kinds)
            and not self.context.enable_boundscheck
        ):
            return None
        array, given, parts = self.loadvar(array.name), self.loadvar(index.name), []
        shape = self.context.data_model_manager[kind].get_field_position("shape")
        for axis, part in enumerate(cgutils.unpack_tuple(builder, given) if is_tuple else [given]):
            part = self.context.cast(builder, part, kinds[axis], types.intp)
            if types.unliteral(kinds[axis]).signed:
                from_end = builder.add(part, builder.extract_value(array, [shape, axis]))
                part = builder.select(builder.icmp_signed("<", part, part.type(0)), from_end, part)
            parts.append(part)
        return item_pointer(self.context, builder, kind, array, parts)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "teflow_lowering"
    lowering_class = _Lower
