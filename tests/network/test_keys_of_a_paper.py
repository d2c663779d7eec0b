"""Nakagami fading, phase errors, CSI at one end and the relays' position, in the blocks."""

import math

import numpy as np
import pytest
from scipy import stats
from support import simulate

from teflow import Frame, blocks, load, run_block, sweep

QPSK = {"constellation": "qpsk", "fec": "none"}


def assert_nakagami(fades, m):
    assert stats.kstest(abs(fades), stats.nakagami(m).cdf).pvalue > 1e-3
    assert stats.kstest(np.angle(fades), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


@pytest.mark.parametrize("m", [0.5, 1, 2.5, 100])
def test_both_waveforms_fade_by_nakagamis_law(m):
    frame, keys = Frame(), {"fading": "nakagami", "nakagami_m": m}
    grids = np.ones((20, *frame.layout.shape[1]), np.complex64)
    flat = run_block(blocks.GridFading(frame, 1, redraw="codeword", **keys), grids)
    assert_nakagami(flat.outputs["fades"].items.ravel(), m)
    assert_nakagami(
        run_block(blocks.Multipath(block_length=1, **keys), np.ones(20_000, np.complex64)).items, m
    )


@pytest.mark.parametrize("m", [0.5, 3])
def test_with_doppler_the_law_holds_and_the_fade_moves_smoothly(m):
    cycle = 400  # samples
    block = blocks.Multipath(fading="nakagami", nakagami_m=m, doppler_hz=1e6 / cycle)
    fades = run_block(block, np.ones(4000 * cycle, np.complex64), sample_rate=1e6).items
    assert_nakagami(fades[::1013], m)
    assert np.mean(abs(fades) ** 2) == pytest.approx(1, abs=0.05)
    assert np.mean(abs(fades[4:] - fades[:-4]) ** 2) < 0.01


@pytest.mark.parametrize(
    ("flowgraph", "channel", "bursts"),
    [
        ("paper", {}, 50),
        ("paper", {"redraw": "burst"}, 1500),
        pytest.param("te_ciod_4", {}, 1500, marks=pytest.mark.slow),
    ],
)
def test_a_phase_error_lasts_a_fade_and_the_destination_does_not_know_it(flowgraph, channel, bursts):
    """Through one relay, a QPSK symbol is wrong when the error exceeds 45°."""
    keys = {"relays": 1, "power_db": 70, "burst_codewords": 4, "relay_phase_error_deg": 30}
    result = simulate(flowgraph, bursts, channel=channel, **QPSK, **keys)
    assert result.ser == pytest.approx(2 * stats.norm.sf(45 / 30), rel=0.2)
    spoilt = result.figures.of("counter")["bursts_in_error"] / bursts
    assert spoilt == (1 if bursts == 50 else pytest.approx(result.ser, rel=0.1))


def test_csi_at_one_end_lies_between_the_extremes():
    """One seed gives each the same fades and noise."""
    rates = {
        csi: simulate(
            "paper", 500, channel={"redraw": "burst"}, csi=csi, power_db=18, burst_codewords=4, **QPSK
        ).ser
        for csi in ("ideal", "ideal-relays", "ideal-destination", "estimated")
    }
    for end in "ideal-relays", "ideal-destination":
        assert rates["ideal"] < rates[end] < rates["estimated"]


PLACES = {"source": [0, 0], "destination": [100, 0], "relay1": [40, 30], "relay2": [60, -10]}
# At 0.3, their centre moves from 50 m to 30 m.
MOVED = {"h1": (20, 30), "g1": (80, 30), "h2": (40, 10), "g2": (60, 10)}


@pytest.mark.parametrize("places", [{}, PLACES], ids=["line", "places"])
def test_a_position_equals_its_losses_given_by_hand(places):
    lengths = {
        name: math.hypot(*way) if places else {"h": 30, "g": 70}[name[0]] for name, way in MOVED.items()
    }
    by_hand = {f"links.{name}.loss_db": 25 * math.log10(length / 100) for name, length in lengths.items()}
    moved = {"relay_position": 0.3, "path_loss_exponent": 2.5, "places": places}
    first, second = (
        simulate("paper", 20, channel=each, relays=2, power_db=14, **QPSK) for each in (moved, by_hand)
    )
    assert first.symbol_errors == second.symbol_errors > 100
    keys = {"network.relays": 2, "network.protocol": "repetition"}
    exact = [
        sweep(
            load("paper", keys | {f"channel.{key}": value for key, value in each.items()}), {}, max_symbols=1
        )
        for each in (moved, by_hand)
    ]
    assert exact[0].points[0]["ser_exact"] == pytest.approx(exact[1].points[0]["ser_exact"], rel=1e-9)
