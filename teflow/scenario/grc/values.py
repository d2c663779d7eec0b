"""A parameter's text and its value: a literal, a variable that holds one, or else the text itself."""

import ast
import re
import warnings
from contextlib import suppress
from typing import Any

from teflow._support.text import MAX_FILE_BYTES, check_depth, parse_toml_value
from teflow.errors import InputError, within

_WORDS = {"true": True, "false": False, "inf": float("inf")}
_QUOTES = ("'", '"')


class Values:
    """Reads the parameters of one file, whose variables are given as their texts, or None if disabled."""

    def __init__(self, variables: dict[str, str | None]) -> None:
        self._variables = variables
        self._characters_left = MAX_FILE_BYTES

    def read(self, text: str, is_text: bool = False) -> Any:
        """None if it is blank. Under a key that `is_text`, 0042 and 1e3 are not numbers."""
        if not (text := text.strip()):
            return None
        if text in self._variables:
            with within(f"variable {text:.80}"):
                if (held := self._variables[text]) is None:
                    raise InputError("it is disabled; enable it, or write a value in its place")
                return self._variable(held.strip(), is_text)
        tree = _parsed(text)
        if not is_text or text.startswith(_QUOTES):
            with suppress(_NotLiteralError):
                return _literal(tree, text)
        names = [each.id for each in ast.walk(tree) if isinstance(each, ast.Name)] if tree else []
        if any(self._variables.get(name) is not None for name in names):
            raise InputError(
                f"{text!r:.80} is an expression, and teflow evaluates none;"
                " write its value, a variable alone, or text in quotes"
            )
        if not is_text and text.startswith(("[", "{")):
            with suppress(InputError):
                return parse_toml_value(text)
            raise InputError(
                f"{text!r:.80} is not a list or table of literals, such as [1, 'a'] or {{'a': 1}}"
            )
        return text

    def _variable(self, text: str, is_text: bool) -> Any:
        self._characters_left -= len(text)
        if self._characters_left < 0:
            raise InputError(f"the uses of variables add up to more than {MAX_FILE_BYTES >> 20} MiB")
        try:
            value = _literal(_parsed(text), text)
        except _NotLiteralError:
            raise InputError(f"{text!r:.80} is not a literal, and teflow evaluates nothing") from None
        return text if is_text and not isinstance(value, str) else value


def spell(value: Any, is_text: bool = False) -> str:
    """The text that `Values.read` turns into `value`. It has quotes only where it needs them."""
    value = _plain(value)
    if isinstance(value, str) and value.isprintable():
        with suppress(InputError):
            if Values({}).read(value, is_text) == value:
                return value
    return repr(value)


class _NotLiteralError(Exception):
    pass


def _parsed(text: str) -> ast.expr | None:
    try:
        with warnings.catch_warnings(action="ignore"):  # Python would print one for a name like 2in.cf32
            return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _literal(tree: ast.expr | None, text: str) -> Any:
    if isinstance(tree, ast.Tuple) and not text.startswith("("):  # 1,5 may mean one and a half
        raise _NotLiteralError
    value = _converted(tree)
    check_depth([value])
    return value


def _converted(node: ast.expr | None) -> Any:
    match node:
        case ast.List(items) | ast.Tuple(items):
            return [_converted(each) for each in items]
        case ast.Dict(keys, values):
            names = [_converted(key) for key in keys]
            if all(isinstance(name, str) for name in names) and len(set(names)) == len(names):
                return dict(zip(names, map(_converted, values), strict=True))
        case ast.Name(word) if word in _WORDS:
            return _WORDS[word]
        case ast.UnaryOp(ast.USub(), ast.Name("inf")):
            return -_WORDS["inf"]
        case ast.Constant(str(text)) if re.search("[\ud800-\udfff]", text):  # no file or link could take it
            raise InputError(f"{text!r:.80} is not valid Unicode")
        case ast.Constant() | ast.UnaryOp() | ast.BinOp():  # the last for 1+2j alone
            with suppress(ValueError, RecursionError, OverflowError):
                value = ast.literal_eval(node)
                if isinstance(value, int) and value.bit_length() > 1024:
                    raise _NotLiteralError
                if value is None or isinstance(value, str | int | float | complex):
                    return value
    raise _NotLiteralError


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value if value is None or isinstance(value, int | float | complex) else str(value)
