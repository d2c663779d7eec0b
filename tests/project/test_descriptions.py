"""Everything public says what it is."""

import inspect
import pydoc
import re

import pytest

import teflow
from teflow.scenario.declarations import describe_block, describe_tables
from teflow.scenario.registry import library

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (teflow, teflow.blocks, teflow.codes)
    for name in module.__all__
}


def functions():
    for path, value in PUBLIC.items():
        if inspect.isfunction(value):
            yield path, value
        elif (
            inspect.isclass(value)
            and value.__module__.startswith("teflow")
            and value not in library().values()
        ):
            for name, member in vars(value).items():
                member = (
                    getattr(member, "fget", None)
                    or getattr(member, "func", None)
                    or getattr(member, "__func__", member)
                )
                if inspect.isfunction(member) and not name.startswith(("_", "model_")):
                    yield f"{path}.{name}", member


def test_every_class_and_function_is_described_with_each_argument():
    missing = [path for path, value in PUBLIC.items() if inspect.isclass(value) and not value.__doc__]
    for path, function in functions():
        text = inspect.getdoc(function) or ""
        missing += [path] * (not text)
        names = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
        missing += [
            f"{path}({name})" for name in names if not re.search(rf"`{name}`|^ +{name}:", text, re.MULTILINE)
        ]
    assert not missing


def test_every_parameter_and_key_is_described():
    keys = {
        f"{name}.{each['name']}": each
        for name, block in library().items()
        for each in describe_block(block)["parameters"]
    }
    keys |= {f"[{table.name}] {each['name']}": each for table in describe_tables() for each in table.keys}
    assert not [name for name, each in keys.items() if not each["description"]]


@pytest.mark.parametrize("block", [teflow.blocks.Multipath, teflow.blocks.VectorSource, teflow.Relay])
def test_help_shows_a_blocks_real_signature(block):
    names, text = list(block.parameters().model_fields), pydoc.render_doc(block, renderer=pydoc.plaintext)
    assert list(inspect.signature(block).parameters) == names
    assert "*values" not in text
    assert f"{names[-1]}: {block.parameters().model_fields[names[-1]].description[:20]}" in text
