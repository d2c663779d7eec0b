"""Gains that are found, and gains that change during a run."""

import numpy as np
import pytest
from radios import played

from teflow import Flowgraph, InputError, launch
from teflow.blocks import NullSink, NullSource, RadioSink, RadioSource
from teflow.radio import RadioSettings
from teflow.radio.gain_finder import GainFinder

RATE, PERIOD, BURST, READ = 1e5, 4000, 1500, 250


def listen(level_db, seconds, noise_db=-100, neighbour_db=-200):
    """Levels are in dBFS at a gain of 0. Returns each change as (sample, gain), and the last second's peak."""
    rng, ticks = np.random.default_rng(0), np.arange(round(seconds * RATE))
    levels = np.where(ticks % PERIOD < BURST, level_db, noise_db)
    air = 10 ** (levels / 20) * (rng.normal(size=(len(ticks), 2)) @ [1, 1j]) / 2**0.5
    air += 10 ** (neighbour_db / 20) * (ticks % 200_000 < 500)
    finder, changes, heard = GainFinder(35, (0, 70), RATE, lag=0), [], []
    for first in range(0, len(air), READ):
        parts = (air[first : first + READ] * 10 ** (finder.gain / 20)).astype(np.complex64).view(np.float32)
        heard.append(parts.clip(-1, 1))
        if finder.hear(heard[-1].view(np.complex64)):
            changes.append((first + READ, finder.gain))
    return changes, 20 * np.log10(np.abs(heard[-round(RATE / READ) :]).max())


@pytest.mark.parametrize("level_db", [-75, -45, -25])
def test_the_gain_settles_with_room_for_peaks(level_db):
    changes, peak = listen(level_db, 3, noise_db=level_db - 30)
    assert -17 < peak < -3
    assert changes and changes[-1][0] < RATE


def test_a_rise_waits_for_the_end_of_a_burst():
    changes, _ = listen(-80, 2, noise_db=-110)
    assert changes and all((at - 1) % PERIOD >= BURST for at, _ in changes)


def test_noise_alone_is_not_raised_to_full_scale_and_a_rare_neighbour_keeps_its_room():
    assert listen(-90, 2, noise_db=-90)[1] < -25
    changes, peak = listen(-75, 6.1, neighbour_db=-30)
    assert all(at < 1000 for at, _ in changes) and peak < -3


@pytest.mark.parametrize("gain", ["loud", True, float("nan"), [3]])
def test_a_bad_gain_is_refused(gain):
    with pytest.raises(InputError, match=r'rx_gain: .* or "auto"'):
        RadioSource({"profile": "usrp", "rx_gain": gain})
    assert [RadioSettings(profile="usrp", rx_gain=each).rx_gain for each in ("Auto", "30 dB")] == ["auto", 30]


def test_the_guard_bounds_every_way_to_a_higher_tx_gain():
    radio = {"profile": "usrp", "frequency": 915e6, "tx_gain": 20}
    with pytest.raises(InputError, match="20 dB at most, not 21"):
        RadioSink(radio, tx_gain=21)
    with pytest.raises(InputError, match="20 dB at most, not 21"):
        RadioSink(radio).set(tx_gain=21)
    with pytest.raises(InputError, match="exceeds the max_tx_gain"):
        RadioSink(radio | {"max_tx_gain": 10})
    with pytest.raises(InputError, match="gain 20 dB, which may rise to 40;"):
        RadioSink(radio | {"max_tx_gain": 40}).check_permission()


@pytest.mark.needs("soapy")
def test_a_session_changes_gains_within_the_guard():
    graph, asked = Flowgraph(), []
    graph.connect(RadioSource(played("usrp", serial="a", rx_gain=30)), NullSink())
    graph.connect(NullSource(), RadioSink(played("usrp", serial="b", tx_gain=20, max_tx_gain=25)))

    def watch(session):
        if not asked:
            with pytest.raises(InputError, match="max_tx_gain"):
                session.set("radio_sink", tx_gain=26)
            session.set("radio_sink", tx_gain=25)
            session.set("radio_source", rx_gain="12 dB")
        asked.append(True)
        source, sink = (session.statistics.get(name, {}) for name in ("radio_source", "radio_sink"))
        if (source.get("rx_gain"), sink.get("tx_gain")) == (12, 25) or len(asked) > 300:
            session.cancel()

    found = launch(graph, watch=watch)
    assert (found["radio_sink"]["tx_gain"], found["radio_sink"]["gain_range"]) == (25, [0, 25])
    assert found["radio_source"]["rx_gain"] == 12 and found["radio_source"]["gain_range"][1] > 30
