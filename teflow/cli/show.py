"""`teflow show`: check a flowgraph and draw it."""

from pathlib import Path
from typing import Annotated

import typer

from teflow.cli.options import FlowgraphFile, JsonFlag, Overrides, guard_outputs, load_scenario, print_json
from teflow.errors import InputError

DrawingFile = Annotated[
    Path | None,
    typer.Option(
        "--output", metavar="FILE", help="Write it for Graphviz (.dot) or GNU Radio Companion (.grc)."
    ),
]


def show(
    file: FlowgraphFile, overrides: Overrides = None, output: DrawingFile = None, as_json: JsonFlag = False
) -> None:
    """Check a flowgraph and draw it. No block starts, and no radio is opened."""
    from teflow._support.files import write_file
    from teflow.cli.drawing import as_dot, as_text, outline
    from teflow.cli.interface import block_outline, parameter_lines, parameters_of
    from teflow.companion.export import as_grc

    if output and output.suffix.lower() not in (".dot", ".gv", ".grc"):
        raise InputError(f"{output} should end in .dot or .gv for Graphviz, or in .grc for Companion")
    scenario = load_scenario(file, overrides)
    guard_outputs(scenario, "--output", output)
    graph = block_outline(scenario) if scenario.ports else outline(scenario)
    if parameters := parameters_of(scenario):
        graph["parameters"] = parameters
    if output:
        text = as_grc(scenario, output) if output.suffix.lower() == ".grc" else as_dot(graph)
        write_file(output, text.encode())
    if as_json:
        print_json(graph)
        return
    if parameters:
        print(parameter_lines(parameters))
    print(as_text(graph))
