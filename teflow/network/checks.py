"""Refuses networks that cannot work, and warns of those that will surprise."""

from teflow.codes import analyse
from teflow.errors import InputError, check_names, warn, within
from teflow.network.channel_settings import GRID_CHANNEL_KEYS, ChannelSettings
from teflow.network.settings import NetworkSettings


def check_network(network: NetworkSettings, channel: ChannelSettings) -> None:
    numbers = range(1, network.relays + 1)
    if strangers := [relay for relay in network.silent_relays if relay not in numbers]:
        raise InputError(f"network.silent_relays: there is no relay {strangers[0]} among {network.relays}")
    check_names("channel.links", channel.links, ["direct", *(f"{hop}{k}" for hop in "hg" for k in numbers)])
    check_names("channel.node_ppm", channel.node_ppm, network.node_names)
    analysis = analyse(network.design, network.payload_constellation)
    if not analysis.single_symbol_decodable:
        raise InputError(f"{network.code} is not single-symbol decodable: {analysis.reason}")
    if network.waveform == "ofdm":
        _check_air(network, channel)
    else:
        _check_grids(channel)
    if not analysis.full_diversity:
        warn(f"diversity is lost ({analysis.diversity} of {network.relays}): {analysis.reason}")
    if channel.redraw == "codeword" and network.csi == "estimated":
        warn("a fade that lasts one codeword cannot be estimated, so fades are drawn per burst")


def _check_air(network: NetworkSettings, channel: ChannelSettings) -> None:
    if network.csi == "ideal":
        raise InputError(
            "with free-running oscillators there is no ideal CSI to hand over;"
            ' set network.csi = "estimated", or network.waveform = "symbol"'
        )
    with within("network"):
        network.schedule(channel.worst_ppm)
    for name, interferer in channel.interferers.items():
        with within(f"channel.interferers.{name}"):
            check_names("heard_by", interferer.heard_by or [], network.node_names[1:])
            interferer.block().check(network.sample_rate)
    longest = max([channel.max_delay, *(link.delay or 0 for link in channel.links.values())])
    if (spread := len(channel.taps_db) - 1 + 2 * longest * (network.relays > 1)) > network.prefix:
        warn(
            f"echoes and path differences span up to {spread:g} samples, more than the prefix of {network.prefix}"
        )


def _check_grids(channel: ChannelSettings) -> None:
    usual = ChannelSettings()
    idle = [key for key, value in channel if key not in GRID_CHANNEL_KEYS and value != getattr(usual, key)]
    idle += [
        f"links.{name}.{key}"
        for name, link in channel.links.items()
        for key in link.model_fields_set - {"loss_db"}
    ]
    if idle:
        warn(f'waveform = "symbol" ignores channel.{", channel.".join(idle)}')
