"""A trace at a glance, in four panels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from teflow._jit import Array
from teflow.experiment.plots import COLOURS
from teflow.trace.analysis import Study
from teflow.trace.room import Link

_HOPS: dict[str, tuple[str, Any, str]] = {
    "first_hop": ("h", "-", "first hop (h)"),
    "second_hop": ("g", "--", "second hop (g)"),
    "both_hops": ("relay ", "-", "both hops"),
    "direct": ("direct", ":", "direct link"),
}
"""What a link of each kind is called, its line, and its entry in the legend."""
_RANGE_DB = 40
_MOST_NUMBERED = 9


def draw_trace(study: Study) -> Figure:
    """Lines are drawn for as many relays as there are colours."""
    figure = Figure((10, 7), 130, layout="constrained")
    (over_time, profile), (spectrum, likeness) = figure.subplots(2, 2)
    drawn = [each for each in study.portraits if each.link.relay < len(COLOURS)]
    for link, snr, delays, shifts in drawn:
        style = {"color": _colour(link), "linestyle": _HOPS[link.hop][1], "linewidth": 1}
        over_time.plot(study.times, _decibels(snr), **style | {"linewidth": 0.7})
        profile.plot(study.delays * 1e6, _decibels(delays), **style)
        spectrum.plot(study.shifts, _decibels(shifts), **style)
    _label(over_time, "SNR over time", "Time (s)", "SNR at the hop's receiver (dB)")
    _label(profile, "Delay profile", "Delay, after the link's mean (µs)", "Power against the peak (dB)")
    _label(spectrum, "Doppler spectrum", "Doppler shift (Hz)", "Power against the peak (dB)")
    for axes in profile, spectrum:
        axes.set_ylim(-_RANGE_DB, 2)
    if not any(np.isfinite(each.doppler_spectrum).any() for each in drawn):
        spectrum.text(0.5, 0.5, "needs the relays' measurements", ha="center", transform=spectrum.transAxes)
    _draw_correlation(likeness, study)
    relays = sorted({each.link.relay for each in drawn if each.link.hop != "direct"})
    entries = [Line2D([], [], color=COLOURS[relay], label=f"relay {relay + 1}") for relay in relays] + [
        Line2D([], [], color="0.3", linestyle=line, label=words)
        for hop, (_, line, words) in _HOPS.items()
        if any(each.link.hop == hop for each in drawn)
    ]
    figure.legend(handles=entries, loc="outside upper center", ncols=min(len(entries), 7), frameon=False)
    return figure


def _draw_correlation(axes: Axes, study: Study) -> None:
    names = [_name(each.link) for each in study.portraits]
    image = axes.imshow(study.correlation, "RdBu_r", vmin=-1, vmax=1)
    axes.figure.colorbar(image, ax=axes, label="Correlation of the amplitudes")
    step = -(-len(names) // (2 * _MOST_NUMBERED))
    for axis in axes.xaxis, axes.yaxis:
        axis.set_ticks(range(0, len(names), step), names[::step], fontsize=9)
    axes.set_title("Correlation between links", loc="left")
    for (row, column), value in np.ndenumerate(study.correlation if len(names) <= _MOST_NUMBERED else []):
        style: dict[str, Any] = {"color": "white" if abs(value) > 0.6 else "black", "fontsize": 7}
        axes.text(
            column, row, f"{value:z.2f}" if np.isfinite(value) else "", ha="center", va="center", **style
        )


def _label(axes: Axes, title: str, across: str, up: str) -> None:
    axes.set_title(title, loc="left")
    axes.set(xlabel=across, ylabel=up)
    axes.margins(x=0)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)


def _name(link: Link) -> str:
    return _HOPS[link.hop][0] + str(link.relay + 1) * (link.hop != "direct")


def _colour(link: Link) -> str:
    return "0.3" if link.hop == "direct" else COLOURS[link.relay]


def _decibels(powers: Array) -> Array:
    return 10 * np.log10(np.maximum(powers, 1e-12))
