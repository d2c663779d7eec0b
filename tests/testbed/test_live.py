"""A network in real time: how often its nodes wake, when its source makes a packet, and what its host needs."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from support import teflow, teflow_json

from teflow import Flowgraph, Relay, Source, blocks, load, run_block
from teflow.blocks.modem._slot_clock import SlotClock
from teflow.errors import InputError
from teflow.radio import playout
from teflow.radio.calibration import Calibrations
from teflow.radio.meter import Meter
from teflow.runtime.stream import Chunk, Tag
from teflow.scenario.scenario import bench_of, network_of
from teflow.testbed import host_timing
from teflow.testbed.checkup import check_host

soapy = pytest.mark.needs("soapy")
WALL = {"radios.all.virtual.clock": "wall", "network.relays": 2}


@soapy
def test_a_radio_reads_once_for_each_burst_even_while_it_is_recorded(tmp_path):
    scenario = load("virtual_radios", {"network.relays": 2, "channel.fading": "none"})
    few, many = (scenario.run(bursts=count, record=tmp_path / str(count)) for count in (20, 120))
    assert many.packets_received == 120
    for block in ("relay1_receiver", "relay1/demodulator", "destination/demodulator"):
        assert many.blocks[block]["calls"] - few.blocks[block]["calls"] < 130


@pytest.mark.parametrize("seed", range(3))
def test_gathering_delays_no_burst(seed):
    """Each burst must leave within the receiver's stated delay of 33 FFT lengths, however small the reads."""
    network, graph = load("te_ciod_4", {"network.guard": 240 + 37 * seed}).network, Flowgraph()
    packets = blocks.PatternPackets(network.packets.payload_bytes, 12, seed=seed)
    graph.connect(packets, Source(network), blocks.FillGaps(), blocks.Awgn(-50), heard := blocks.VectorSink())
    graph.run()
    schedule, found = network.schedule(), []

    class Timed(blocks.Demodulator):
        def work(self, samples):
            super().work(samples)
            found.extend([self.input.tick + len(samples)] * (self.output.sent - len(found)))

    run_block(Timed(network.frame, 1, schedule.period), heard.items, chunk=16)
    ends = (1 + np.arange(12)) * schedule.period + schedule.phase1
    assert np.all(found - ends <= 33 * network.fft_size + 16)


def test_a_burst_that_comes_before_its_slot_is_still_forwarded():
    network, graph = (
        load("te_ciod_4", {"network.guard": 20_000, "network.turnaround": 0}).network,
        Flowgraph(),
    )
    hasty = blocks.SourceModulator(network.frame, period=34_000)
    packets = blocks.PatternPackets(network.packets.payload_bytes, 6)
    graph.connect(packets, blocks.PacketEncoder(network.frame), blocks.Precoder(network.frame), hasty)
    graph.connect(hasty, blocks.FillGaps(), blocks.Awgn(-50), Relay(network, 1), blocks.NullSink())
    assert graph.run()["relay/forwarder"]["forwarded"] == 6


def test_the_meter_agrees_with_numpy():
    samples = np.random.default_rng(0).normal(0, 0.4, 2 * 5003).astype(np.float32).view(np.complex64)
    meter = Meter(1e6)
    meter.measure(samples)
    meter.measure(np.full(10, np.nan, np.complex64))
    largest = np.maximum(abs(samples.real), abs(samples.imag))
    assert meter.readings() == pytest.approx(
        {
            "level_dbfs": 10 * np.log10(np.mean(abs(samples) ** 2)),
            "peak_dbfs": 20 * np.log10(largest.max()),
            "clipped": np.sum(largest >= 0.99),
        },
        abs=1e-4,
    )


@pytest.mark.parametrize("ppm", [-150, 0, 150])
def test_each_packet_is_made_its_lead_before_its_slot_on_the_radios_clock(ppm, monkeypatch):
    """A model host and radio. The host pauses once, for long enough that the radio runs dry."""
    rate, period, lead, time = 1e6, 12_000, 0.008, SimpleNamespace(now=50.0)
    monkeypatch.setattr(playout, "monotonic", lambda: time.now)
    device = SimpleNamespace(sample_rate=rate, now=lambda: round(time.now * rate * (1 + ppm / 1e6)))
    transmitter = SimpleNamespace(device=device, written=0, lost=0)
    stream, clock = playout.Playout(transmitter), SlotClock(period / rate, lead, 1.0)
    dry_at, leads = None, []
    for number in range(20_000):
        time.now += clock.wait(time.now) + 0.1 * (number == 10_000)
        clock.advance(time.now)
        if dry_at is None:
            dry_at, transmitter.written = device.now() + period, period
        leads.append((dry_at - device.now()) / rate)
        dry_at = max(dry_at, device.now()) + period
        transmitter.written += period
        clock.follow(stream.origin(), number + 1, time.now)
    assert leads.pop(10_000) == pytest.approx(stream.counts()["least_lead_ms"] / 1e3, abs=1e-5)
    assert np.allclose(leads[1:], lead, atol=1e-5)


def test_the_stopwatch_gives_the_slowest_burst_after_the_first(monkeypatch):
    moments = iter([9.0, 1.0123, 2.0031, 3.0002])
    monkeypatch.setattr(host_timing, "monotonic", lambda: 100 + next(moments))
    bursts = [
        Chunk(1000 * n + 40, np.ones(9, np.complex64), [Tag(1000 * n + 40, "tx_sob")]) for n in range(4)
    ]
    stopwatch = host_timing.Stopwatch(ahead=40, settling_bursts=1, origin=100)
    run_block(stopwatch, bursts, sample_rate=1000)
    assert stopwatch.report()["longest"] == pytest.approx(0.0123)


@soapy
def test_a_check_saves_what_this_host_needs_and_runs_use_it(tmp_path):
    keys = WALL | {"calibration": str(tmp_path / "bench.json")}
    scenario = load("virtual_radios", keys)
    bench = bench_of(scenario)
    assert (network_of(scenario).turnaround, bench.pacing(scenario.network)["lead"]) == (0.04, 0.03)

    check_host(bench, scenario.network, found := {node: {} for node in bench.radios}, 0.1)
    assert found["destination"] == {}
    assert found["source"]["lead"] > 2 * found["source"]["slowest_burst"] > 0
    # No relay can finish a burst before its receiver has the samples that follow it.
    assert found["relay1"]["turnaround"] > 2 * found["relay1"]["slowest_burst"] > 2 * 17 * 64e-6
    slowest = max(found[node]["turnaround"] for node in ("relay1", "relay2"))
    assert network_of(scenario).turnaround == slowest
    assert bench.pacing(scenario.network)["lead"] == found["source"]["lead"]


@soapy
def test_a_check_tries_the_source_too(tmp_path):
    words = [
        "radio",
        "check",
        "virtual_radios",
        "--seconds",
        0.05,
        "--set",
        f"calibration={tmp_path / 'none'}",
    ]
    assert teflow_json(*words, "--node", "source")["radios"]["source"]["underflows"] == 0
    assert "source: sent silence" in teflow(*words, "--set", "network.relays=1").stdout
    assert not (tmp_path / "none").exists()  # the reader's clock says nothing of the host


def measured(path, keys, relays=(0.011, 0.02)):
    scenario = load("bench_2_relays", keys | {"calibration": str(path)})
    radios, period = bench_of(scenario).radios, scenario.network.schedule().period
    for number, seconds in enumerate(relays, 1):
        Calibrations(path).save_timing("turnarounds", radios[f"relay{number}"].identity, period, seconds)
    return scenario


def test_the_measured_turnaround_holds_only_where_it_was_measured(tmp_path):
    scenario = measured(tmp_path / "bench.json", {})
    assert scenario.build().blocks["relay1_transmitter"].gap == network_of(scenario).schedule().gap < 30_000
    assert network_of(scenario.changed({"network.constellation": "qam16"})).turnaround == 0.02
    assert network_of(scenario.changed({"network.turnaround": 0.03})).turnaround == 0.03
    for other in (
        {"network.burst_codewords": 64},
        {"radios.relay2.serial": "NEW"},
        {"network.sample_rate": 2e6},
    ):
        assert network_of(scenario.changed(other)).turnaround == 0.04
    assert network_of(scenario, "relay1").turnaround == 0.04  # another host may have measured otherwise


def test_timings_join_a_calibration_of_version_1(tmp_path):
    path, latency = tmp_path / "bench.json", {"a radio": {"latency": 41.5, "measured": "2026-01-01"}}
    path.write_text(json.dumps({"version": 1, "radios": latency}))
    Calibrations(path).save_timing("leads", "a radio", 12_000, 0.009)
    Calibrations(path).save("another", 3.0)
    assert json.loads(path.read_text())["version"] == 2
    assert (Calibrations(path).latency("a radio"), Calibrations(path).latency("another")) == (41.5, 3.0)
    assert Calibrations(path).timing("leads", "a radio", 12_000) == 0.009
    path.write_text(path.read_text().replace("0.009", "-1"))
    with pytest.raises(InputError, match="seconds"):
        Calibrations(path).timing("leads", "a radio", 12_000)
