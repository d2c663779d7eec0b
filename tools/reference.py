"""Write docs/reference.md from the declarations: python tools/reference.py"""

import re
from pathlib import Path
from typing import Any

from teflow.scenario.declarations import default_text, describe_block, describe_tables, port_text
from teflow.scenario.registry import library

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
INTRODUCTION = """# Reference

Every key of a [flowgraph file](flowgraphs.md), and every block. `tools/reference.py` writes this page from the
declarations in the code, and `teflow blocks NAME` prints one entry. A *live* parameter may change during a run.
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


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
