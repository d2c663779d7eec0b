"""Delay profiles, measured on the output of Multipath. With -s, the spreads are printed."""

from typing import get_args

import numpy as np
import pytest
from support import noise

from teflow import Chunk, Tag, run_block
from teflow.blocks import Multipath
from teflow.channel.profiles import ProfileName

LAG = 15
SPREADS_NS = {
    **dict.fromkeys(["tdl-a", "tdl-b", "tdl-c", "tdl-e"], 300),
    **{"tdl-d": 0.994 * 300, "tdl-a30": 30, "tdl-b100": 100, "tdl-c300": 300},
    **{"epa": 43.1, "eva": 356.7, "etu": 990.9, "tgn-b": 15.6, "tgn-d": 50.2},
}


def responses(draws, rate=1e6, length=128, **keys):
    """The impulse response of each draw."""
    impulses = np.tile(np.eye(1, length, dtype=np.complex64)[0], draws)
    return run_block(Multipath(block_length=length, **keys), impulses, sample_rate=rate).items.reshape(
        draws, -1
    )


def at(taps, frequencies):
    return taps @ np.exp(-2j * np.pi * np.outer(np.arange(taps.shape[1]) - LAG, frequencies))


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e6, 1e7])
@pytest.mark.parametrize("profile", get_args(ProfileName))
def test_each_profile_has_its_rms_spread(profile, rate):
    spread = "300 ns" if len(profile) == 5 and profile.startswith("tdl") else None
    taps = responses(20_000, rate, profile=profile, delay_spread=spread).astype(complex)
    # The sampled taps are sincs, whose spread is not the paths'. The slope of the response gives those.
    inside, lags = np.linspace(-0.3, 0.3, 13), np.arange(taps.shape[1]) - LAG
    plain, weighted = at(taps, inside), at(taps * lags, inside)
    power = np.mean(abs(plain) ** 2)
    mean, square = np.mean(weighted * plain.conj()).real / power, np.mean(abs(weighted) ** 2) / power
    measured = (square - mean**2) ** 0.5 / rate * 1e9
    print(f"{profile} at {rate:g} S/s: {measured:.1f} ns, {measured / SPREADS_NS[profile] - 1:+.1%}")
    assert measured == pytest.approx(SPREADS_NS[profile], rel=0.02)
    assert power == pytest.approx(1, rel=0.03)


def test_paths_come_at_their_fractional_delays():
    taps = responses(1, taps_db=[0, -6], tap_delays=[0.3, 7.3], fading="none")
    inside = np.linspace(-0.42, 0.42, 99)
    paths = np.exp(-2j * np.pi * np.outer(inside, [0.3, 7.3])) @ [1, 10**-0.3] / (1 + 10**-0.6) ** 0.5
    assert at(taps, inside)[0] == pytest.approx(paths, abs=0.003)


def test_steady_paths_that_overlap_keep_the_power():
    assert np.sum(abs(responses(1, profile="epa", fading="none")) ** 2) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(("profile", "steady_db"), [("tdl-d", -0.52), ("tdl-e", -0.48), ("tdl-a", None)])
def test_only_d_and_e_have_a_line_of_sight(profile, steady_db):
    steady = abs(at(responses(5000, profile=profile, delay_spread=1e-7), [0]).mean()) ** 2
    assert steady == pytest.approx(0 if steady_db is None else 10 ** (steady_db / 10), abs=0.02)


@pytest.mark.parametrize("keys", [{}, {"doppler_hz": 900}, {"block_length": 77}])
def test_chunking_changes_no_profile(keys):
    rng = np.random.default_rng(0)
    bursts = [Chunk(tick, noise(rng, 1500), [Tag(tick, "tx_sob")]) for tick in (3, 1510, 4000)]
    whole, cut = (
        run_block(Multipath(profile="etu", **keys), bursts, sample_rate=1e6, chunk=chunk)
        for chunk in (None, rng)
    )
    assert (whole.items.tobytes(), whole.ticks.tolist()) == (cut.items.tobytes(), cut.ticks.tolist())
