"""`teflow companion`: teach GNU Radio Companion teflow's blocks."""

import os
from pathlib import Path
from typing import Annotated

import typer

Folder = Annotated[
    Path | None, typer.Argument(metavar="[FOLDER]", help="By default ~/.grc_gnuradio/teflow, where it looks.")
]


def companion(folder: Folder = None) -> None:
    """Write the block files for GNU Radio Companion."""
    from teflow.companion.block_files import write_block_files

    own = Path(os.environ.get("GRC_HIER_PATH") or Path.home() / ".grc_gnuradio") / "teflow"
    count = write_block_files(folder or own)
    step = f"Start Companion with GRC_BLOCKS_PATH={folder.absolute()}" if folder else "Restart Companion"
    print(f"Wrote {count} block files to {folder or own}. {step} to find them under teflow.")
