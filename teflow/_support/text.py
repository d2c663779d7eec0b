"""Reads the files that people type, however their editor saved them."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from teflow.errors import InputError, within

MAX_FILE_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_WORD = 300
TYPESET_SPACES = "\xa0\u2007\u2009\u202f\u3000"

# Strings need not close, so that the search takes linear time on any text.
_STRING_OR_COMMENT = re.compile(
    r'''("""(?:\\.|[^"\\]|"(?!""))*+"{0,5}|"(?:\\.|[^"\\\n])*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+)""",
    re.DOTALL,
)
_DASHES = "\N{MINUS SIGN}\N{EN DASH}\N{NON-BREAKING HYPHEN}"
_TYPESET = str.maketrans(TYPESET_SPACES + _DASHES, "     ---", "\u200b\ufeff")
_UNDECODED = re.compile("[\udc80-\udcff]")
_CURLY_QUOTES = "“”„‘’«»"
# tomllib takes quadratic time over the first two.
_FAULTS = {
    rf"(?:\.[\w \t-]*+){{{MAX_DEPTH}}}": f"a key nests more than {MAX_DEPTH} deep",
    rf"(?<!\w)\w{{{MAX_WORD + 1}}}": f"a number or key is longer than {MAX_WORD} characters",
    _UNDECODED.pattern: "the text is not UTF-8; save the file as UTF-8",
}


def plain(text: str) -> str:
    """Without typeset signs and spaces."""
    return " ".join(text.translate(_TYPESET).split())


def read_text(path: Path) -> str:
    text = _decode(path)
    if stray := _UNDECODED.search(text):
        raise InputError(f"{path}: line {_line_of(stray)} is not UTF-8; save the file as UTF-8")
    return text


def read_toml(path: Path) -> dict[str, Any]:
    text = _decode(path)
    with within(f"{path}"):
        return parse_toml(text)


def parse_toml(text: str) -> dict[str, Any]:
    """Comments may be in any code page, and spaces and minus signs between values may be typeset ones."""
    pieces = _STRING_OR_COMMENT.split(text)
    pieces[::2] = [piece.translate(_TYPESET) for piece in pieces[::2]]
    pieces[1::2] = ["" if piece[0] == "#" else piece for piece in pieces[1::2]]
    text = "".join(pieces)
    pieces[1::2] = [
        piece and "s " + "".join(re.findall("[\n\udc80-\udcff]", piece)) for piece in pieces[1::2]
    ]
    outline = "".join(pieces)
    for pattern, cause in _FAULTS.items():
        if found := re.search(pattern, outline):
            raise InputError(f"{_place(text, _line_of(found))}: {cause}")
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"nested too deeply: the limit is {MAX_DEPTH} levels") from None
    except ValueError as error:
        raise InputError(_explain(text, str(error))) from None
    check_depth(tables)
    return tables


def parse_toml_value(text: str) -> Any:
    return parse_toml(f"value = {text}")["value"]


def check_depth(value: Any) -> None:
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        groups = [each.values() if isinstance(each, dict) else each for each in level]
        if not (level := [each for group in groups for each in group if isinstance(each, dict | list)]):
            return
    raise InputError(f"nested too deeply: the limit is {MAX_DEPTH} levels")


def _decode(path: Path) -> str:
    """Bytes that are not UTF-8 become lone surrogates."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r:.80} cannot be the name of a file") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    encoding = json.detect_encoding(raw)  # by the byte-order mark, or by the zeros in the first character
    try:
        text = raw.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "strict")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not text, or is cut short; save it as plain text in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _line_of(match: re.Match[str]) -> int:
    return match.string.count("\n", 0, match.start()) + 1


def _assignment(text: str, line: int) -> tuple[str, str]:
    match = re.fullmatch(r"([\w.-]{1,60})\s*=\s*(.*)", text.split("\n")[line - 1].strip())
    return (match[1], match[2]) if match else ("", "")


def _place(text: str, line: int) -> str:
    key, _ = _assignment(text, line)
    return f"line {line}, {key}" if key else f"line {line}"


def _explain(text: str, complaint: str) -> str:
    """tomllib's complaint, or the remedy where the slip is a common one."""
    found = re.search(r"\(at line (\d+)", complaint)
    line = int(found[1]) if found else text.rstrip().count("\n") + 1
    key, value = _assignment(text, line)
    cause = complaint.partition(" (at ")[0][:100]
    if "overwrite" in cause or "twice" in cause:
        cause = "it is given twice"
    elif set(text.split("\n")[line - 1]) & set(_CURLY_QUOTES):
        cause = 'write straight quotes (") in place of the curly ones'
    elif text.split("\n")[line - 1].startswith("```"):
        cause = "remove the Markdown fences (```)"
    elif value.startswith('"') and "\\" in value:
        cause = "put text with backslashes in single quotes, or write / in paths"
    elif value.lower() in ("true", "false"):
        cause = f"write {key} = {value.lower()}"
    elif re.fullmatch(r"[+-]?\d+(,\d+)+", value):
        cause = f"{value:.60} is ambiguous; write a decimal point, and no commas, as in 1.5"
    elif re.fullmatch(r"""[^"'\[\]{}\\]{1,60}""", value) and value.isprintable():
        cause = f'put the value in quotes: {key} = "{value}"'
    return f"{_place(text, line)}: not valid TOML: {cause}"
