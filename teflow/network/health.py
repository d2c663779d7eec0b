"""What the radios of a run counted, and whether their faults explain its losses."""

from typing import Any

from teflow.network.figures import Figures

FAULTS = {
    "late": "late bursts",
    "skipped": "skipped bursts",
    "gaps": "gaps in what it received",
    "bad_timestamps": "absurd timestamps",
    "underflows": "underflows",
}
"""Counters of which each unit can cost a burst."""
_SUMMED = (*FAULTS, "queued", "overflows", "lost")
_CLIPPED_SHARE = 1e-3
_ADVICE = {
    "late": "raise network.turnaround",
    "skipped": "raise network.turnaround",
    "gaps": "lengthen its driver's queue (args.num_recv_frames on a USRP), lower network.sample_rate,"
    " or give the radio a USB controller of its own",
    "bad_timestamps": "check its cable and firmware",
    "underflows": "lower network.sample_rate, or for a live input raise blocks.data.lead",
}


def radio_figures(figures: Figures) -> dict[str, dict[str, Any]]:
    """For each node with a radio: its faults, both ways together, and each side's level, clipping and gain."""
    radios: dict[str, dict[str, Any]] = {}
    cut_off = figures.bursts().under_way
    for role, side in ("receiver", "rx"), ("transmitter", "tx"):
        for node, report in figures.each(role).items():
            radio, block = (
                radios.setdefault(node, {}),
                {key: value for key, value in report.items() if value is not None},
            )
            if side == "tx" and cut_off and "lost" in block:  # it includes all that was waiting to be sent
                radio["unsent"], block["lost"] = block["lost"], 0
            radio |= {key: radio.get(key, 0) + block[key] for key in _SUMMED if key in block}
            radio |= {key: block[key] for key in ("level_dbfs", "peak_dbfs", f"{side}_gain") if key in block}
            radio |= {f"{side}_{key}": block[key] for key in ("clipped", "gain_range") if key in block}
            if side == "rx":
                radio["samples"] = block["items_out"]
    return radios


def count_faults(radios: dict[str, dict[str, Any]]) -> int:
    return sum(radio.get(key, 0) for radio in radios.values() for key in FAULTS)


def describe_faults(radios: dict[str, dict[str, Any]]) -> list[str]:
    """A sentence for each radio that had any, with what to do about the worst."""
    sentences = []
    for node, radio in radios.items():
        if counts := {key: radio[key] for key in FAULTS if radio.get(key)}:
            listed = ", ".join(f"{count:,} {FAULTS[key]}" for key, count in counts.items())
            # One gap can cost many bursts, and no turnaround brings lost samples back.
            cause = "gaps" if "gaps" in counts else max(counts, key=counts.__getitem__)
            sentences.append(f"the radio of {node} had {listed}: {_ADVICE[cause]}")
        if is_overdriven(radio):
            sentences.append(
                f"the receiver of {node} clipped {radio['rx_clipped']:,} samples: lower its rx_gain"
            )
    return sentences


def is_overdriven(radio: dict[str, Any]) -> bool:
    return bool(radio.get("rx_clipped", 0) > _CLIPPED_SHARE * radio.get("samples", 0))
