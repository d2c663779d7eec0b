"""`teflow show`: check a flowgraph and draw it."""

from pathlib import Path
from typing import Annotated

import typer

from teflow.cli.options import FlowgraphFile, JsonFlag, Overrides, guard_outputs, load_scenario, print_json
from teflow.errors import InputError

DotFile = Annotated[Path | None, typer.Option("--output", metavar="FILE.dot", help="Write it for Graphviz.")]


def show(
    file: FlowgraphFile, overrides: Overrides = None, output: DotFile = None, as_json: JsonFlag = False
) -> None:
    """Check a flowgraph and draw it. No block starts, and no radio is opened."""
    from teflow._support.files import AtomicFile
    from teflow.cli.drawing import as_dot, as_text, outline

    if output and output.suffix.lower() not in (".dot", ".gv"):
        raise InputError(f"--output writes Graphviz text, so {output} should end in .dot or .gv")
    scenario = load_scenario(file, overrides)
    guard_outputs(scenario, "--output", output)
    graph = outline(scenario)
    if output:
        with AtomicFile(output) as written:
            written.write(as_dot(graph).encode())
    if as_json:
        print_json(graph)
    else:
        print(as_text(graph))
