"""Refuses networks that cannot work, and warns of those that will surprise."""

import math

from teflow.channel.presets import RECEIVE_ONLY
from teflow.channel.profiles import SCALED
from teflow.codes import analyse
from teflow.errors import InputError, check_names, warn, within
from teflow.network.channel_settings import RECEIVE_KEYS, TRANSMIT_KEYS, ChannelSettings
from teflow.network.places import MAX_LOSS_DB
from teflow.network.settings import NetworkSettings
from teflow.scenario.duplex import check_duplex

_PLACE_KEYS = ("path_loss_exponent", "reference_distance")
_TRACE_KEYS = ("trace_relays", "trace_start")
# Without samples, the first keys still hold, the second are ignored with a warning, and all others refused.
_GRID_KEYS = {
    *("fading", "rician_k_db", "nakagami_m", "redraw", "links", "loss_db"),
    *("places", "relay_position", *_PLACE_KEYS, "trace", *_TRACE_KEYS),
}
_IGNORED_KEYS = {
    *("doppler_hz", "taps_db", "max_delay", "direct_path_db", "delay", "phase_deg", "ppm", "node_ppm"),
    *("linewidth_hz", "noise_dbfs", "dc_db", "iq_gain_db", "iq_phase_deg", "adc_bits"),
}


def check_network(network: NetworkSettings, channel: ChannelSettings) -> None:
    numbers = range(1, network.relays + 1)
    if strangers := [relay for relay in network.silent_relays if relay not in numbers]:
        raise InputError(f"network.silent_relays: there is no relay {strangers[0]} among {network.relays}")
    check_names("channel.links", channel.links, ["direct", *(f"{hop}{k}" for hop in "hg" for k in numbers)])
    check_names("channel.node_ppm", channel.node_ppm, network.node_names)
    check_names("channel.nodes", channel.nodes, network.node_names)
    _check_places(network, channel)
    with within("network"):
        if network.code in ("repetition", "selection"):
            raise InputError(
                f'{network.code} is no space-time code; set protocol = "repetition" or "best-relay"'
            )
        network.rules.check()
        check_duplex(network)
    if replaying := channel.replaying:
        replaying.check(network)
    elif idle := [key for key in _TRACE_KEYS if getattr(channel, key)]:
        warn(f"channel.{idle[0]} is ignored without channel.trace")
    analysis = analyse(network.design, network.payload_constellation)
    if network.waveform == "ofdm":
        _check_air(network, channel)
    else:
        _check_grids(
            channel, {"direct_path_db"} if "destination" in network.rules.slots()[0].hearers else set()
        )
    if analysis.full_diversity is False:
        known = f" ({analysis.diversity} of {network.relays})" if analysis.diversity else ""
        warn(f"diversity is lost{known}: {analysis.why_not_diverse}")
    if channel.redraw == "codeword" and network.csi != "ideal":
        warn("a fade that lasts one codeword cannot be estimated, so fades are drawn per burst")


def _check_places(network: NetworkSettings, channel: ChannelSettings) -> None:
    if channel.places:
        links = ["direct", *(name.replace("relay", hop) for name in network.relay_names for hop in "hg")]
        rate = network.sample_rate if network.waveform == "ofdm" else None
        channel.terrain.check(network.node_names, links, rate)
        return
    keys = ["reference_distance"] if channel.relay_position else _PLACE_KEYS
    if idle := [key for key in keys if getattr(channel, key) != getattr(ChannelSettings(), key)]:
        warn(f"channel.{idle[0]} is ignored without channel.places")
    for link in "h1", "g1":
        if (loss := channel.terrain.loss_db(link)) < -MAX_LOSS_DB:
            raise InputError(
                f"channel.relay_position lies so near an end that a hop gains {-loss:.0f} dB; the most is {MAX_LOSS_DB}"
            )


def _check_air(network: NetworkSettings, channel: ChannelSettings) -> None:
    if network.csi != "estimated":
        raise InputError(
            "with free-running oscillators there is no ideal CSI to hand over;"
            ' set network.csi = "estimated", or network.waveform = "symbol"'
        )
    _check_radios(network, channel)
    _check_paths(network, channel)
    for name, interferer in channel.interferers.items():
        with within(f"channel.interferers.{name}"):
            check_names("heard_by", interferer.heard_by or [], network.node_names[not network.duplex :])
            interferer.block().check(network.sample_rate)


def _check_radios(network: NetworkSettings, channel: ChannelSettings) -> None:
    one_way = ("source", "receive", RECEIVE_KEYS), ("destination", "transmit", TRANSMIT_KEYS)
    for name, lacks, keys in () if network.duplex else one_way:
        if name in channel.nodes and (idle := channel.nodes[name].model_fields_set & keys):
            raise InputError(f"channel.nodes.{name}.{min(idle)} means nothing: the {name} does not {lacks}")
    radios = {name: channel.node(name) for name in network.node_names}
    if mute := [
        name
        for name in network.node_names[: None if network.duplex else -1]
        if radios[name].radio in RECEIVE_ONLY
    ]:
        raise InputError(
            f"channel: {mute[0]} must transmit, which {radios[mute[0]].radio} cannot;"
            " give that radio under [channel.nodes.destination]"
        )
    errors = [
        max(radio.ppm, abs(channel.node_ppm.get(name, 0)))
        + radio.drift_ppm
        + 1e6 * radio.tuning_hz / network.frequency
        for name, radio in radios.items()
    ]
    with within("network"):
        network.schedule(max(errors))
    # Whoever gives adc_bits expects rounding; a preset should not bring it unannounced.
    presets = [radios[name] for name in network.node_names[1:] if radios[name].radio]
    bits = min((radio.adc_bits for radio in presets if radio.adc_bits), default=None)
    if bits and (rounding := 10 * math.log10(4 ** (1 - bits) / 6)) > channel.noise_dbfs:
        warn(
            f"a converter of {bits} bits has a noise of {rounding:.0f} dBFS, so the SNR is below network.power_db;"
            f" raise channel.noise_dbfs from {channel.noise_dbfs:g}"
        )


def _check_paths(network: NetworkSettings, channel: ChannelSettings) -> None:
    links = {"channel": channel.link("")} | {
        f"channel.links.{name}": channel.link(name) for name in channel.links
    }
    echoes = 0.0
    for place, link in links.items():
        with within(place):
            echoes = max(echoes, link.block().paths(network.sample_rate).delays.max())
    profiles = {link.profile for link in links.values() if link.delay_spread}
    if profiles and profiles.isdisjoint(SCALED):
        warn(f"delay_spread is ignored: {min(map(str, profiles))} has fixed delays")
    longest = max([channel.max_delay, *(link.delay or 0 for link in links.values())])
    spread = echoes + 2 * longest * (network.relays > 1)
    if channel.places:
        ways = [
            sum(channel.delay(name.replace("relay", hop), network.sample_rate) or 0 for hop in "hg")
            for name in network.relay_names
        ]
        spread = echoes + max(ways, default=0) - min(ways, default=0)
    if spread > network.prefix:
        warn(
            f"echoes and path differences span up to {spread:g} samples, more than the prefix of {network.prefix}"
        )


def _check_grids(channel: ChannelSettings, used: set[str]) -> None:
    usual = ChannelSettings()
    given = {f"channel.{key}": key for key, value in channel if value != getattr(usual, key)}
    for name, link in channel.links.items():
        given |= {f"channel.links.{name}.{key}": key for key in sorted(link.model_fields_set)}
    idle = [place for place, key in given.items() if key not in _GRID_KEYS | used]
    if refused := [place for place in idle if given[place] not in _IGNORED_KEYS]:
        raise InputError(
            f'{refused[0]} acts on samples, and waveform = "symbol" has none; set network.waveform = "ofdm"'
        )
    if idle:
        warn(f'waveform = "symbol" ignores {", ".join(idle)}')
