"""Sweeps and comparisons of a duplex link, on a replayed trace and on virtual radios."""

import numpy as np
import pytest

from teflow import TeflowWarning, compare, load, sweep

STEADY = {"network.relays": 2, "network.constellation": "qpsk", "network.adapt": False}
ON_RADIOS_AND_SIMULATED = """
version = 1
plot = "goodput"
max_symbols = 1000

[all]
values = [30]
channel.fading = "none"
network = { duplex = true, adapt = false, relays = 2, constellation = "qpsk", turnaround = 0.2 }

[curves.radios]
flowgraph = "virtual_radios"

[curves.simulated]
flowgraph = "ip_link"
"""


def replaying(path, gains):
    """Every link has one path, with these gains in turn."""
    np.savez(path, a=np.ones((3, 1, 3, 1, 1, 1), np.complex64) * gains, tau=np.zeros((3, 3, 1)))
    return load("ip_link", STEADY | {"channel.trace": path})


@pytest.mark.slow
def test_each_run_meets_its_own_rows_of_a_trace(tmp_path):
    scenario = replaying(tmp_path / "rays.npz", np.repeat([1, 1e-4, 1], [250, 250, 100]))
    (point,) = sweep(scenario, {"network.power_db": [25]}, plot="goodput", workers=1).points
    assert point["symbols"] == 500 * np.prod(scenario.network.label_shape)
    assert point["coded_per"] == pytest.approx(0.5, abs=0.02)  # a run begins a few periods in
    # The ARQ's headers and the ends' first meeting take the rest.
    assert 0.85 < point["goodput"] / (scenario.network.packet_rate / 2) < 0.97


@pytest.mark.filterwarnings("ignore:.*begins again")
def test_a_trace_shorter_than_a_run_is_announced(tmp_path):
    scenario = replaying(tmp_path / "rays.npz", np.ones(12))
    with pytest.warns(TeflowWarning, match="duplex link needs a trace of 250 bursts"):
        (point,) = sweep(scenario, {"network.power_db": [25]}, plot="goodput", workers=1).points
    assert point["symbols"] == 12 * np.prod(scenario.network.label_shape) and point["coded_per"] == 0


@pytest.mark.needs("soapy")
def test_virtual_radios_deliver_what_the_simulation_does(tmp_path):
    (tmp_path / "both.toml").write_text(ON_RADIOS_AND_SIMULATED)
    radios, simulated = compare(tmp_path / "both.toml").points
    assert radios["symbols"] == simulated["symbols"] and radios["uncalibrated"] == []
    assert radios["goodput"] == pytest.approx(simulated["goodput"], rel=0.25) and simulated["goodput"] > 50e3
