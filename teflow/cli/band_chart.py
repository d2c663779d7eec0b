"""A scan of the band, as text and as a figure."""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from teflow._support.files import write_file

FORMATS = (".png", ".svg", ".pdf")
_ROWS, _COLUMNS = 32, 50


def band_text(found: dict[str, Any]) -> str:
    """A row for each stretch of the band, which shows its strongest bin, and then the advice."""
    frequencies, mean, peak = (np.array(found[key]) for key in ("frequencies", "mean_dbfs", "peak_dbfs"))
    bottom = mean.min() - 2
    scale = _COLUMNS / max(30, peak.max() - bottom)
    step = math.ceil((len(mean) - 1) / _ROWS)
    lines = [f"{'MHz':>10} {'dBFS':>6}  # mean, - peak"]
    for middle in range(0, len(mean) + step // 2, step):
        rows = slice(max(0, middle - step // 2), middle - step // 2 + step)
        solid, faint = (round(scale * (each[rows].max() - bottom)) for each in (mean, peak))
        hertz = frequencies[0] + middle * (frequencies[1] - frequencies[0])
        lines.append(f"{hertz / 1e6:10.3f} {mean[rows].max():6.1f}  {'#' * solid:-<{faint}}")
    best = found["quietest_frequency"]
    advice = f"The quietest frequency is {best / 1e6:.10g} MHz, with {found['quietest_dbfs']:.1f} dBFS"
    lines += ["", f"{advice} in the frame's band at an rx_gain of {found['rx_gain']:g} dB."]
    if best != found["frequency"]:
        if found["frequency_dbfs"] is not None:
            lines.append(
                f"The flowgraph's {found['frequency'] / 1e6:.10g} MHz has {found['frequency_dbfs']:.1f} dBFS."
            )
        lines.append(f"If you may transmit there, add --set network.frequency={best / 1e6:.10g}e6 to a run.")
    return "\n".join(lines)


def save_band_plot(found: dict[str, Any], width: float, path: Path) -> None:
    """`width` is the frame's, in hertz."""
    from matplotlib.figure import Figure

    from teflow.experiment.plots import COLOURS

    figure = Figure(figsize=(8, 4), dpi=130, layout="constrained")
    axes, megahertz = figure.subplots(), np.array(found["frequencies"]) / 1e6
    axes.plot(megahertz, found["peak_dbfs"], color=COLOURS[1], linewidth=1, label="peak")
    axes.plot(megahertz, found["mean_dbfs"], color=COLOURS[0], label="mean")
    best = found["quietest_frequency"] / 1e6
    label = f"quietest band, at {best:.10g} MHz"
    axes.axvspan(best - width / 2e6, best + width / 2e6, color=COLOURS[2], alpha=0.15, label=label)
    axes.set_xlabel("Frequency (MHz)")
    axes.set_ylabel(f"Power in {1e3 * (megahertz[1] - megahertz[0]):.4g} kHz (dBFS)")
    axes.ticklabel_format(useOffset=False)
    axes.margins(x=0)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(image := io.BytesIO(), format=path.suffix[1:].lower())
    write_file(path, image.getvalue())
