"""What teflow's blocks, tables and parameters are called in Companion."""

from collections.abc import Mapping
from typing import NamedTuple, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from teflow._support.settings import takes_text
from teflow.launching.distributed import LinksSettings
from teflow.network.channel_settings import ChannelSettings
from teflow.network.settings import NetworkSettings
from teflow.radio.settings import RadioSettings
from teflow.runtime import Block
from teflow.runtime.ports import In, MessageIn, MessageOut, Out, Port

PREFIX = "teflow_"
NAMED_OUTPUT, NAMED_INPUT = "teflow_named_output", "teflow_named_input"
OTHER_BLOCK, REPLACEMENT = "teflow_table_blocks", "teflow_table_replace"
SETTINGS = "teflow_table_settings"

# Parameters that are not a block's own. The prefix keeps them apart from those that are.
NAME, ORDER, PARAMETERS = "teflow_name", "teflow_order", "teflow_parameters"
PLACEMENT = ("node", "before", "after")
COMPANIONS_OWN = ("id", "comment", "alias", "affinity", "minoutbuf", "maxoutbuf")


class TableKind(NamedTuple):
    """A table of a flowgraph file, which Companion shows as a block."""

    label: str
    path: tuple[str, ...]
    model: type[BaseModel] | None = None
    is_named: bool = False
    """Whether there may be several, each under a name of its own."""


def _of_channel(label: str, key: str) -> TableKind:
    return TableKind(label, ("channel", key), get_args(ChannelSettings.model_fields[key].annotation)[1], True)


TABLES = {
    SETTINGS: TableKind("Settings", ()),
    "teflow_table_network": TableKind("Network", ("network",), NetworkSettings),
    "teflow_table_channel": TableKind("Channel", ("channel",), ChannelSettings),
    "teflow_table_channel_links": _of_channel("Channel: Link", "links"),
    "teflow_table_channel_nodes": _of_channel("Channel: Node", "nodes"),
    "teflow_table_channel_interferers": _of_channel("Channel: Interferer", "interferers"),
    "teflow_table_radios": TableKind("Radio", ("radios",), RadioSettings, True),
    "teflow_table_links": TableKind("Links Between Hosts", ("links",), LinksSettings),
    REPLACEMENT: TableKind("Replace", ("replace",), None, True),
    OTHER_BLOCK: TableKind("Other Block", ("blocks",), None, True),
}
TOML_ONLY = ("parameters", "ports")
DRAWN_APART = {each.path for each in TABLES.values()} | {
    (key,) for key in ("connections", "version", *TOML_ONLY)
}
"""The places of a flowgraph file that are no parameters of their table's block."""


def parameter_id(key: str) -> str:
    return PREFIX + key if key in COMPANIONS_OWN else key


def count_id(port: Port) -> str:
    """The parameter that says how often a port for many connections is drawn."""
    return f"{PREFIX}count_{port.name}"


def takes_many(port: Port) -> bool:
    return isinstance(port, In) and port.many


def ports_of(block: type[Block], sending: bool) -> list[Port]:
    kinds = (Out, MessageOut) if sending else (In, MessageIn)
    return [port for kind in kinds for port in block.declared_ports() if isinstance(port, kind)]


def text_keys(model: type[BaseModel] | None) -> set[str]:
    """The keys that take nothing but text."""
    fields: Mapping[str, FieldInfo] = model.model_fields if model else {}
    own = {key for key, field in fields.items() if takes_text(field.annotation)}
    return own | {NAME, *PLACEMENT, "type", "calibration"} - fields.keys()
