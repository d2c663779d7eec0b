"""Puts what receivers heard into words: their neighbours, other networks, and why they found no burst."""

from collections.abc import Mapping, Sequence
from typing import Any

_NEAR_FULL_SCALE_DBFS = -6
_SIGNAL_DB = 6
"""A level that rises this far above the noise is some signal."""
_SHOWN = 3

Report = Mapping[str, Any]


def describe_neighbour(neighbour: Report) -> str:
    level = f"{neighbour['level_db']:.0f} dB above the noise"
    if neighbour["kind"] == "pulses":
        return f"{neighbour['count']:,} pulses, {level}"
    what = "a tone" if neighbour["kind"] == "tone" else f"a signal {neighbour['width_hz'] / 1e3:.0f} kHz wide"
    time = f", {max(neighbour['share'], 0.01):.0%} of the time" if neighbour["share"] < 0.95 else ""
    return f"{what} at {neighbour['offset_hz'] / 1e3:+.1f} kHz, {level}{time}"


def describe_neighbours(neighbours: Sequence[Report]) -> str:
    more = f"; and {len(neighbours) - _SHOWN} more" if len(neighbours) > _SHOWN else ""
    return "; ".join(map(describe_neighbour, neighbours[:_SHOWN])) + more


def describe_network(network: Report) -> str:
    return f"another network, with id {network['id']} and version {network['frame_version']} of the frame"


def describe_refusals(decoder: Report) -> list[str]:
    refused = decoder.get("refused_codings") or {}
    return [f"{count:,} bursts whose coding it cannot take: {reason}" for reason, count in refused.items()]


def explain_silence(demodulator: Report, decoder: Report | None = None) -> str:
    """What a receiver that got no burst did hear, from its blocks' reports. It follows the word "heard"."""
    noise, peak, decoder = demodulator.get("noise_dbfs"), demodulator.get("peak_dbfs"), decoder or {}
    if refusals := describe_refusals(decoder):
        return "; ".join(refusals)
    if foreign := decoder.get("foreign_headers"):
        return f"{foreign:,} bursts from a network with another constellation, FEC or burst length"
    if unread := decoder.get("bad_headers"):
        return f"{unread:,} bursts with bad headers: too weak, or of another code or number of relays"
    if mirrored := demodulator.get("mirrored"):
        return f"{mirrored:,} bursts with I and Q swapped"
    if damaged := demodulator.get("damaged"):
        return f"{damaged:,} bursts, each cut by lost samples"
    if noise is None or peak is None:
        return "nothing but zeros" if demodulator.get("items_in") else "no sample"
    heard = [f"noise at {noise} dBFS"]
    heard += map(describe_network, networks := demodulator.get("networks") or ())
    if other := demodulator.get("other_phase"):
        heard.append(f"{other:,} bursts of the other phase")
    elif not networks and peak >= noise + _SIGNAL_DB:
        heard.append(f"a wide signal up to {peak - noise} dB above it that is not this frame")
    if neighbours := demodulator.get("neighbours"):
        heard.append(describe_neighbours(neighbours))
    if peak >= _NEAR_FULL_SCALE_DBFS:
        heard.append("the level is near full scale, so lower the receiver's gain")
    return "; ".join(heard) if len(heard) > 1 else f"only {heard[0]}"
