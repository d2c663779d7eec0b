"""Arguments and options that several commands take."""

import json
import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from teflow._support.clashes import Use
from teflow._support.text import parse_toml_value
from teflow.errors import InputError

if TYPE_CHECKING:
    from teflow.scenario.scenario import Scenario


def _quiet_dask(address: str | None) -> str | None:
    """It logs pages of tracebacks about a failure that the sweep reports in a line."""
    if address:
        logging.disable()
    return address


FlowgraphFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="A flowgraph, or the name of a bundled one.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key: --set network.relays=8."),
]
SeedOption = Annotated[int | None, typer.Option("--seed", help="Decides every random draw.")]
TraceOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE.h5", help="Save each burst's channels, noise, offsets and errors."),
]
TransmitFlag = Annotated[bool, typer.Option("--transmit", help="Let physical radios transmit.")]
VirtualFlag = Annotated[
    bool, typer.Option("--virtual", help="Put a virtual radio in the place of each radio.")
]
Workers = Annotated[int | None, typer.Option("--workers", help="Processes to use; by default every core.")]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster.", callback=_quiet_dask),
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def parse_value(text: str, is_text: bool = False) -> Any:
    """A TOML value, or else the text itself, so that strings need no quotes. What `is_text` stays as typed."""
    with suppress(InputError):
        value = parse_toml_value(text)
        if isinstance(value, str) or not is_text:
            return value
    return text.strip().strip("“”‘’")


def split_assignment(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} takes KEY=VALUE, not {text!r:.80}")
    return key.strip(), value


def read_overrides(
    overrides: list[str] | None, seed: int | None = None, scenario: "Scenario | None" = None
) -> dict[str, Any]:
    from teflow.scenario.scenario import is_text_key

    pairs = (split_assignment(text, "--set") for text in overrides or [])
    changes = {key: parse_value(value, is_text_key(key, scenario)) for key, value in pairs}
    return changes if seed is None else changes | {"seed": seed}


def load_scenario(
    file: Path, overrides: list[str] | None, seed: int | None = None, virtual: bool = False
) -> "Scenario":
    from teflow.scenario.scenario import load

    scenario = load(file, changes := read_overrides(overrides, seed))
    known = read_overrides(overrides, seed, scenario)  # now that the blocks' types are known
    if known != changes:
        scenario = load(file, known)
    if virtual:
        defaults = {"profile": "virtual", "virtual": True}
        scenario = scenario.changed({"radios.all": defaults | scenario.radios.get("all", {})})
    return scenario


def guard_outputs(scenario: "Scenario", flag: str, *paths: Path | None, read: Sequence[Use] = ()) -> None:
    from teflow.scenario.scenario import check_outputs

    if any(paths):
        check_outputs(scenario, [Use(flag, path) for path in paths], read)


def print_json(summary: dict[str, Any]) -> None:
    print(json.dumps(_finite(summary), indent=2, default=str))


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
