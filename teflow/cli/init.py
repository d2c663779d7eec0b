"""`teflow init`: a bundled flowgraph, design or example, copied out to edit."""

import re
import secrets
from pathlib import Path
from typing import Annotated

import typer

from teflow._support.folders import bundled
from teflow.errors import InputError, suggest

_KINDS = (".toml", ".py", ".ipynb")


def init(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="What to copy, or all. Without it, list them.")
    ] = None,
    folder: Annotated[Path, typer.Option(metavar="DIR", help="Where to; it is made if need be.")] = Path(),
) -> None:
    """Copy a bundled flowgraph, design or example out, to edit. A bench gets an id of its own. No file is replaced."""
    from teflow._support.files import write_file

    root = bundled("flowgraphs")
    files = sorted(
        (each for each in root.rglob("*") if each.suffix in _KINDS), key=lambda each: each.parts[:-1]
    )
    if name is None:
        for group in dict.fromkeys(each.parent for each in files):
            print(f"{group.name}: {', '.join(sorted({each.stem for each in files if each.parent == group}))}")
        return
    copies = {folder / each.name: each for each in files if Path(name).stem == each.stem}
    if name == "all":
        copies = {folder / each.relative_to(root): each for each in files}
    if not copies:
        raise InputError(
            f"nothing bundled is called {name!r:.80}; {suggest(name, [each.stem for each in files])}"
        )
    try:
        if taken := [each for each in copies if each.exists() or each.is_symlink()]:
            raise InputError(f"{taken[0]} exists already; move it, or give another --folder")
        for target, source in copies.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            write_file(target, _with_id(source.read_bytes()))
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
    print(*copies, sep="\n")


def _with_id(text: bytes) -> bytes:
    """A flowgraph with radios gets a random id, so that two benches in one building ignore each other."""
    if not re.search(rb"(?m)^\[radios\b", text):
        return text
    from teflow.phy.frame.settings import MAX_ID

    key = f"id = {1 + secrets.randbelow(MAX_ID)}"
    line = f"{key:24} # tells this network from others; the same on all its hosts"
    return re.sub(rb"(?m)^\[network\](\r?\n)", rb"\g<0>" + line.encode() + rb"\1", text)
