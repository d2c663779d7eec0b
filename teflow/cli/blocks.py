"""`teflow blocks`: the block types, from their declarations."""

from typing import Annotated, Any

import typer

from teflow.cli.options import JsonFlag, print_json

Name = Annotated[
    str | None, typer.Argument(metavar="[NAME]", help="A type, my_module:MyBlock, or a flowgraph file.")
]


def blocks(name: Name = None, as_json: JsonFlag = False) -> None:
    """List the block types, or describe one."""
    from teflow.cli.progress import print_rows
    from teflow.runtime.substitution import class_of
    from teflow.scenario.declarations import describe_block
    from teflow.scenario.including import Reader
    from teflow.scenario.registry import installed, library

    classes = {name: class_of(Reader().find(name))} if name else library()
    found = {key: describe_block(block) for key, block in sorted(classes.items())}
    others = {} if name else installed()
    if as_json:
        print_json({"version": 1, "blocks": found, "installed": others})
    elif name:
        _print_block(name, found[name])
    else:
        rows = [(key, block["description"]) for key, block in found.items()]
        print_rows(rows + [(key, f"Installed: {place}") for key, place in sorted(others.items())])


def _print_block(name: str, block: dict[str, Any]) -> None:
    from teflow.cli.progress import print_rows
    from teflow.scenario.declarations import default_text, port_text

    print(f"{name}: {block['description']}\n")
    print_rows([(port["direction"], port_text(port)) for port in block["ports"]])
    if block["parameters"]:
        rows = [
            (key["name"], key["type"], default_text(key), "Live. " * key["live"] + key["description"])
            for key in block["parameters"]
        ]
        print()
        print_rows([("parameter", "type", "default", ""), *rows])
