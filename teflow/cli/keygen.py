"""teflow keygen"""

from pathlib import Path
from typing import Annotated

import typer


def keygen(path: Annotated[Path, typer.Argument(help="The file to create.")] = Path("teflow.key")) -> None:
    """Make the key that a lab's hosts share."""
    from teflow.transport.keys import create_key

    create_key(path)
    typer.echo(f"Copy {path} to every host, and name it as `key` in the flowgraph's [links] table.")
