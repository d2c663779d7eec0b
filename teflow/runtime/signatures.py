"""Lets `help` and editors show a block's parameters. They are worked out only when asked for."""

import inspect
from typing import Any


class _Annotation(str):
    def __repr__(self) -> str:
        return str(self)


class _Signature:
    """Stands behind a block's `__init__`, which takes any arguments, as if it were the function wrapped."""

    def __init__(self, block: Any) -> None:
        self._block = block

    def __call__(self) -> None:
        raise NotImplementedError("only the signature is of use")

    @property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        parameters = [inspect.Parameter("self", kind)]
        for name, field in self._block.parameters().model_fields.items():
            default = (
                inspect.Parameter.empty
                if field.is_required()
                else field.get_default(call_default_factory=True)
            )
            text = getattr(field.annotation, "__name__", None) if isinstance(field.annotation, type) else None
            annotation = _Annotation(text) if text else inspect.Parameter.empty
            parameters.append(inspect.Parameter(name, kind, default=default, annotation=annotation))
        # A parameter without a default may follow one that has one.
        return inspect.Signature(parameters, __validate_parameters__=False)


class _Documentation:
    def __init__(self, text: str | None) -> None:
        self._text = text

    def __get__(self, instance: Any, block: Any) -> str | None:
        fields = block.parameters().model_fields
        lines = [
            f"    {name}: {' '.join(each.description.split())}"
            for name, each in fields.items()
            if each.description
        ]
        if not (lines and self._text):
            return self._text
        return "\n".join([inspect.cleandoc(self._text), "", "Args:", *lines])


def document(block: Any) -> None:
    def __init__(self: Any, *values: Any, **parameters: Any) -> None:
        super(block, self).__init__(*values, **parameters)

    if "__init__" not in vars(block):
        own = next(vars(base)["__init__"] for base in block.__mro__ if "__init__" in vars(base))
        if own.__module__.startswith("teflow."):
            block.__init__ = __init__
    if block.__init__.__module__.startswith("teflow."):
        block.__init__.__wrapped__ = _Signature(block)
    block.__doc__ = _Documentation(block.__doc__)
