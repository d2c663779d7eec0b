"""Receivers that get samples and nothing else."""

import numpy as np
import pytest
from air import (
    FRAME,
    NETWORK,
    arrivals,
    forward,
    lay_out,
    modulated,
    random_packets,
    receive,
    relay_bursts,
    source_grids,
)
from support import noise

from teflow import Chunk, Flowgraph, blocks
from teflow.network.nodes import Destination, Relay
from teflow.network.settings import NetworkSettings


@pytest.mark.slow
@pytest.mark.parametrize("payload", ["random", "zeros", "ramp"])
@pytest.mark.parametrize("gap", [0, 1, "random"])
def test_a_thousand_noiseless_bursts_arrive_once_and_in_order(payload, gap):
    packets = random_packets(1000)
    if payload != "random":
        packets[:] = 0 if payload == "zeros" else np.arange(packets.shape[1])
    gaps = np.random.default_rng(0).integers(0, 700, 1000) if gap == "random" else gap
    got, decisions = receive(lay_out(relay_bursts(packets), gaps, frequency=0.031)[0])
    assert np.array_equal(got, packets)
    assert decisions["number"].tolist() == list(range(1000))


@pytest.mark.parametrize("frequency", [-0.078, -0.04, -1 / 128, 0, 1 / 64, 0.0401, 0.078])
def test_timing_and_carrier_are_found_at_3_db(frequency):
    samples, starts = lay_out(modulated(source_grids(random_packets(100)), 1), 777, 3, frequency)
    ticks, frequencies = arrivals(samples, 1)
    assert ticks == pytest.approx(starts, abs=3)
    assert frequencies == pytest.approx(frequency, abs=6e-4)


def test_most_bursts_are_found_at_minus_2_db():
    samples, starts = lay_out(modulated(source_grids(random_packets(200)), 1), 500, -2, 0.02)
    ticks, _ = arrivals(samples, 1)
    assert np.sum(np.abs(ticks[:, None] - starts).min(1) < 6) >= 160


@pytest.mark.parametrize("direct_db", [-10, 0, 30])
def test_each_phase_is_told_from_the_other(direct_db):
    packets = random_packets(60)
    first = modulated(source_grids(packets), 1) * 10 ** (direct_db / 20)
    samples, starts = lay_out(np.hstack([first, np.zeros((60, 32)), relay_bursts(packets)]), 32, 20, 0.03)
    assert arrivals(samples, 1)[0] == pytest.approx(starts, abs=2)
    assert arrivals(samples, 2)[0] == pytest.approx(starts + first.shape[1] + 32, abs=2)
    assert np.array_equal(receive(samples)[0], packets)


@pytest.mark.parametrize(
    "gains", [(1, -1, 1, -1), (1, 1j, -1, -1j), (1, -1, 0, 0), (0, 0, 0, 1), (0, 1, 1, 0)]
)
def test_any_subset_of_relays_will_do_even_if_their_gains_cancel(gains):
    packets = random_packets(20)
    assert np.array_equal(receive(lay_out(relay_bursts(packets, gains), 300, 35, -0.02)[0])[0], packets)


@pytest.mark.slow
@pytest.mark.parametrize("dc_db", [None, 30])
def test_noise_alone_yields_nothing(dc_db):
    network, graph = NetworkSettings(), Flowgraph()
    chain = [blocks.NullSource(), blocks.Head(10**8), blocks.Awgn()] + (
        [blocks.DcOffset(dc_db)] if dc_db else []
    )
    graph.connect(*chain, graph.add(Relay(network, 1), "relay"), sent := blocks.VectorSink())
    graph.connect(chain[-1], graph.add(Destination(network), "destination"), packets := blocks.VectorSink())
    statistics = graph.run()
    assert statistics["destination/demodulator"]["items_in"] == 10**8
    assert (len(sent.items), len(packets.items), statistics["destination/demodulator"]["bursts"]) == (0, 0, 0)


def test_the_rate_of_false_candidates_does_not_depend_on_the_level():
    def candidates(level_db):
        graph = Flowgraph()
        noisy = [blocks.NullSource(), blocks.Head(2 * 10**7), blocks.Awgn(level_db)]
        graph.connect(*noisy, blocks.Demodulator(FRAME, 1), blocks.NullSink())
        return graph.run()["demodulator"]["candidates"]

    assert 1 <= candidates(-80) == candidates(20) <= 40


def test_a_tone_is_no_burst():
    tone = np.exp(0.3j * np.arange(10**6)) + 0.1 * noise(np.random.default_rng(0), 10**6)
    assert not len(forward(tone).items)


@pytest.mark.parametrize("gap", [0, 400])
@pytest.mark.parametrize("fault", ["nan", "inf", "huge", "gap", "cut"])
def test_a_fault_costs_only_the_bursts_that_it_touches(fault, gap):
    packets = random_packets(12)
    samples, starts = lay_out(relay_bursts(packets), gap, 25, 0.01)
    samples += 0.2
    pieces, position = [], 0
    for start, length in [
        (starts[2] + 500, 30),
        (starts[5] + 2000, starts[1] - starts[0]),
        (starts[9] + 900, 1020),
    ]:
        pieces.append(Chunk(position, samples[position:start]))
        position = start + length
        samples[start:position] = {"nan": np.nan, "inf": np.inf}.get(fault, 1e30)
    pieces.append(Chunk(position, samples[position:]))
    stream = {"gap": pieces, "cut": np.concatenate([piece.items for piece in pieces])}.get(fault, samples)
    # With a few samples cut out of its header, a burst can still be read.
    lost = [5, 6, 9] if fault == "cut" else [2, 5, 6, 9]
    assert np.array_equal(receive(stream)[0], np.delete(packets, lost, axis=0))


def test_a_gap_of_any_length_takes_no_time():
    packets = random_packets(4)
    halves = [lay_out(bursts, 100, 25)[0] for bursts in np.split(relay_bursts(packets), 2)]
    assert np.array_equal(receive([Chunk(7, halves[0]), Chunk(1 << 60, halves[1])])[0], packets)


def test_a_relay_sends_a_fixed_time_after_what_it_heard_and_not_while_deaf():
    schedule, bursts = NETWORK.schedule(), modulated(source_grids(random_packets(3)), 1)
    samples, starts = lay_out(bursts, [500, schedule.gap + 100, schedule.phase2 + 100], 20)
    sent = [tag.tick for tag in forward([Chunk(10**15, samples)]).tags if tag.key == "tx_sob"]
    assert sent == [10**15 + start + schedule.delay for start in starts[[0, 2]].tolist()]


def test_a_relay_sends_the_same_whatever_the_level():
    samples, _ = lay_out(modulated(source_grids(random_packets(5)), 1), NETWORK.schedule().period, 15, 0.02)
    np.testing.assert_allclose(forward(samples * 1e-3).items, forward(samples * 30).items, atol=2e-4)
