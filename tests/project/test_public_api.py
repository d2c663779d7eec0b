"""Whatever was once public keeps working. To record what is new: python tests/project/test_public_api.py"""

import inspect
from pathlib import Path

import typer
from pydantic import BaseModel

import teflow
from teflow.cli import app
from teflow.radio import Profile, RadioSettings
from teflow.radio.virtual import VirtualRadio
from teflow.runtime.ports import Port

RECORD = Path(__file__).parents[1] / "data/public_api.txt"
# Members that serve teflow's own layers.
INTERNAL = {
    "reset",
    "plan",
    "layout",
    "headers",
    "packets",
    "header_constellation",
    "label_shape",
    "payload_rows",
    "skew",
}


def arguments(function):
    """Positional ones with their place."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    return [
        each.name if each.kind == each.KEYWORD_ONLY else f"{place}:{each.name}"
        for place, each in enumerate(parameters)
    ]


def python_names():
    for module in (teflow, teflow.blocks, teflow.codes):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value) and value.__module__.startswith("teflow"):
                yield from class_names(value, path)
            else:
                yield path, arguments(value) if inspect.isfunction(value) else []


def class_names(kind, path):
    if issubclass(kind, teflow.Block) and kind not in (teflow.Block, teflow.Composite):
        fields = enumerate(kind.parameters().model_fields)
        yield (
            path,
            [f"{place}:{key}" for place, key in fields] + [f".{port.name}" for port in kind.declared_ports()],
        )
        return
    yield path, []
    for name, member in vars(kind).items():
        if name not in INTERNAL and not name.startswith(("_", "model_")) and not isinstance(member, Port):
            yield f"{path}.{name}", arguments(member) if inspect.isfunction(member) else []


def keys(model, table):
    yield f"[{table}]", list(model.model_fields)
    for key, field in model.model_fields.items():
        for kind in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if inspect.isclass(kind) and issubclass(kind, BaseModel):
                yield from keys(kind, f"{table}.{key}")


def commands(command, path):
    yield path.replace(" ", "/"), [flag for each in command.params for flag in each.opts]
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def surface():
    tables = [
        (teflow.Scenario, "flowgraph"),
        (RadioSettings, "radio"),
        (VirtualRadio, "virtual"),
        (Profile, "profile"),
    ]
    entries = [*python_names(), *commands(typer.main.get_command(app), "teflow")]
    return dict(entries + [entry for model, table in tables for entry in keys(model, table)])


def lost(now):
    recorded = (line.split() for line in RECORD.read_text().splitlines())
    return [
        (name, part)
        for name, *parts in recorded
        for part in [name, *parts]
        if name not in now or part not in [name, *now[name]]
    ]


def test_nothing_public_is_gone_or_has_moved():
    assert len(now := surface()) > 100
    assert lost(now) == []


if __name__ == "__main__":
    assert not (RECORD.exists() and lost(surface())), lost(surface())
    RECORD.write_text("".join(" ".join([name, *parts]) + "\n" for name, parts in sorted(surface().items())))
