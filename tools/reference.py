"""Write docs/reference.md and docs/python.md from the declarations: python tools/reference.py"""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import teflow
from teflow.scenario.declarations import default_text, describe_block, describe_tables, port_text
from teflow.scenario.registry import library

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
PYTHON_PAGE = PAGE.with_name("python.md")
INTRODUCTION = """# Reference

Every key of a [flowgraph file](flowgraphs.md), and every block; [the system model](model.md) defines the terms.
`tools/reference.py` writes this page from the declarations in the code, and `teflow blocks NAME` prints one entry.
A *live* parameter may change during a run.
A port's type *varies* if it follows from the parameters; `teflow show` gives it.
"""


def _text(words: str) -> str:
    """Markdown that shows the words as they are, but for their `code`."""
    parts = words.split("`")
    parts[::2] = [re.sub(r"[<*\\]", r"\\\g<0>", part) for part in parts[::2]]
    return "`".join(parts).replace("|", "\\|")


def _table(keys: list[dict[str, Any]]) -> list[str]:
    lines = ["| Key | Type | Default | |", "|---|---|---|---|"]
    for key in keys:
        meaning = "Live. " * key.get("live", False) + key["description"]
        cells = (f"`{key['name']}`", key["type"], default_text(key), meaning.strip())
        lines.append(f"| {' | '.join(map(_text, cells))} |")
    return [*lines, ""] if keys else []


def render() -> str:
    lines = [INTRODUCTION, "## Flowgraph files", ""]
    for name, keys in describe_tables():
        header = f"`[[{name[:-2]}]]`" if name.endswith("[]") else f"`[{name}]`"
        lines += [f"### {header if name else 'Top level'}", "", *_table(keys)]
    blocks = sorted(library().items())
    lines += ["## Blocks", "", ", ".join(f"[{name}](#{name})" for name, _ in blocks), ""]
    for name, block in blocks:
        entry = describe_block(block)
        sides = {
            side: ", ".join(port_text(port) for port in entry["ports"] if port["direction"] == side.lower())
            for side in ("In", "Out")
        }
        ports = " ".join(f"**{side}:** {_text(text)}." for side, text in sides.items() if text)
        lines += [f"### {name}", "", _text(entry["description"]), ports, "", *_table(entry["parameters"])]
    return "\n".join(lines)


def _entry(name: str, value: Any, called: bool) -> str:
    """A name with its arguments, and its docstring as `help` shows it."""
    if called:
        parameters = [
            each for each in inspect.signature(value).parameters.values() if each.name not in ("self", "cls")
        ]
        bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
        name += re.sub(r"<\w+ '?([\w.]+)[^>]*>", r"\1", str(bare))
    head = textwrap.fill(name, 110, subsequent_indent=" " * 8)
    return f"{head}\n{textwrap.indent(inspect.getdoc(value) or '', ' ' * 4)}"


def _members(value: type) -> list[str]:
    entries = []
    for name, member in vars(value).items():
        function = (
            getattr(member, "fget", None)
            or getattr(member, "func", None)
            or getattr(member, "__func__", member)
        )
        if inspect.isfunction(function) and not name.startswith(("_", "model_")):
            entries.append(
                _entry(f".{name}", function, called=callable(member) or isinstance(member, classmethod))
            )
    return entries


def render_python() -> str:
    lines = [
        "# Python reference",
        "",
        "`tools/reference.py` writes this page from the docstrings, which `help` also shows.",
    ]
    lines += [
        "The classes of `teflow.blocks` take the parameters in the [reference](reference.md#blocks).",
        "",
    ]
    for module in (teflow, teflow.codes):
        named = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
        named = {
            name: value
            for name, value in named.items()
            if (inspect.isfunction(value) or inspect.isclass(value)) and value.__module__.startswith("teflow")
        }
        anchors = {name: f"{module.__name__}{name}".replace(".", "").lower() for name in named}
        lines += [f"## {module.__name__}", "", ", ".join(f"[{name}](#{anchors[name]})" for name in named), ""]
        for name, value in named.items():
            made = inspect.isfunction(value) or (inspect.isfunction(vars(value).get("__init__")))
            entries = [_entry(name, value, made), *(_members(value) if inspect.isclass(value) else [])]
            lines += [f"### {module.__name__}.{name}", "", "```text", "\n\n".join(entries), "```", ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PYTHON_PAGE.write_text(render_python(), encoding="utf-8")
    PAGE.write_text(render(), encoding="utf-8")
