"""Debian's own driver modules, over the stand-ins of hw/drivers. Functions that a Bed calls run in a child."""

import json
import multiprocessing.connection
import time

import numpy as np
import pytest
from drivers import Bed, Board, relay_bed
from radios import Record, Script, run

from teflow import Flowgraph
from teflow.blocks import RadioSink, RadioSource
from teflow.radio import Device, RadioSettings, Receiver
from teflow.radio.binding import binding

pytestmark = pytest.mark.needs("drivers")

TUNED = {"frequency": 915e6, "tx_gain": 0, "rx_gain": 0}
SIGNAL = (0.5 * np.exp(2j * np.pi * np.random.default_rng(2).random(400_000))).astype(np.complex64)


def run_network(bed, *options, turnaround=0.04):
    network = f'relays = 2\nconstellation = "qpsk"\nfrequency = 915e6\nsample_rate = 2e6\n{turnaround = }\n'
    radios = bed.radios_table(tx_gain=20, rx_gain=20)
    (bed.folder / "bench.toml").write_text(f"version = 1\n[network]\n{network}{radios}")
    done = bed.teflow("run", "bench.toml", "--transmit", "--json", *options)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    for name, counters in result["blocks"].items():
        if name.endswith(("_transmitter", "_receiver")):
            faults = ("lost", "underflows", "overflows", "late", "skipped", "bad_timestamps")
            assert not any(counters.get(fault) for fault in faults), f"{name}: {counters}"
    return result


def test_a_hackrf_two_bladerfs_and_an_rtlsdr_deliver_a_file(tmp_path):
    data = np.random.default_rng(3).bytes(20_000)
    (tmp_path / "in").write_bytes(data)
    run_network(relay_bed(tmp_path), "--input", tmp_path / "in", "--output", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == data


@pytest.mark.parametrize(
    ("bursts", "open_seconds", "turnaround"),
    [(20, 0, 0.04), (200, 3, 0.3)],
    ids=["fewer than a HackRF holds", "a slow relay, and more than a bladeRF holds"],
)
def test_every_burst_arrives(tmp_path, bursts, open_seconds, turnaround):
    bed = relay_bed(tmp_path, relay2=Board("bladerf", {"source": 44}, open_seconds=open_seconds))
    result = run_network(bed, "--bursts", bursts, turnaround=turnaround)
    assert (result["bursts_received"], result["ser"]) == (bursts, 0)
    assert [result["blocks"][f"relay{k}_transmitter"]["queued"] for k in (1, 2)] == [bursts, bursts]


def start(radio, together):
    together.wait()
    with Device.open(RadioSettings(**radio)) as device, Receiver(device):
        together.wait()


def count_starts(radios, attempts):
    binding()
    context, good = multiprocessing.get_context("fork"), 0
    for _ in range(attempts):
        together = context.Barrier(len(radios), timeout=30)
        nodes = [context.Process(target=start, args=(radio, together)) for radio in radios]
        for node in nodes:
            node.start()
        multiprocessing.connection.wait([node.sentinel for node in nodes])
        if any(node.exitcode for node in nodes):
            together.abort()
        for node in nodes:
            node.join()
        good += not any(node.exitcode for node in nodes)
    return good


def test_four_radios_on_one_host_start_every_time(tmp_path):
    bed = Bed(tmp_path, **{name: Board("hackrf") for name in "abcd"})
    assert bed.call(count_starts, [bed.radio(name, sample_rate=8e6) for name in "abcd"], 20) == 20


def sink_for(radio):
    sink = RadioSink(RadioSettings(**radio))
    sink.allow_transmit()
    return sink


def send_signal(radio):
    return run(Script([(0, SIGNAL)], piece=30_011), sink_for(radio))["radio_sink"]


@pytest.mark.parametrize("profile", ["hackrf", "bladerf"])
def test_every_sample_reaches_the_air_once_across_a_usb_pause(tmp_path, profile):
    # A HackRF sends four buffers of zeros first.
    bed = Bed(tmp_path, tx=Board(profile, pause=(150_000 + 524_288 * (profile == "hackrf"), 0.05)))
    counters = bed.call(send_signal, bed.radio("tx", sample_rate=8e6, **TUNED))
    air = bed.sent("tx")
    loud = np.flatnonzero(air)
    np.testing.assert_allclose(air[loud], SIGNAL, atol=0.012)
    assert np.diff(loud).max() > 400_000
    assert (counters["lost"], counters["underflows"]) == (0, 0)


def hear_tone(sender, receiver):
    """The frequency and the level of the strongest line."""
    graph, record = Flowgraph(), Record(500_000)
    graph.connect(Script([(0, np.full(4_000_000, 0.5))]), sink_for(sender))
    graph.connect(RadioSource(RadioSettings(**receiver), 1 << 16), record)
    graph.run()
    samples, rate = record.samples, receiver["sample_rate"]
    onset = np.flatnonzero(abs(samples) > 0.05)[0] + 1000
    spectrum = abs(np.fft.fft(samples[onset : onset + 2000])) / 2000
    return [float(np.fft.fftfreq(2000, 1 / rate)[spectrum.argmax()]), float(20 * np.log10(spectrum.max()))]


def test_the_air_honours_tuning_rates_and_gains(tmp_path):
    bed = Bed(tmp_path, tx=Board("hackrf"), rx=Board("rtlsdr", {"tx": 32}))
    sender = bed.radio("tx", sample_rate=8e6, frequency=915.3e6, tx_gain=10)
    hertz, level = bed.call(
        hear_tone, sender, bed.radio("rx", sample_rate=2.4e6, frequency=915e6, rx_gain=16)
    )
    gains = bed.settings("tx")["tx_gain"] + bed.settings("rx")["rx_gain"]
    assert (hertz, gains) == pytest.approx((300e3, 26), abs=1)
    assert level == pytest.approx(-6 - 32 + gains, abs=0.3)


def fall_behind(radio):
    """The reads are of a length that no gap can fall between."""
    with Device.open(RadioSettings(**radio)) as device, Receiver(device) as receiver:
        receiver.read(1001)
        time.sleep(1.2 * device.profile.rx_queue / device.sample_rate)
        while not receiver.gaps:
            receiver.read(1001)
        return receiver.counts() | {"kept": receiver.samples}


def test_a_bladerf_reports_an_overrun_once_its_ring_is_full(tmp_path):
    bed = Bed(tmp_path, waits=False, rx=Board("bladerf"))
    counts = bed.call(fall_behind, bed.radio("rx", sample_rate=2e6))
    assert (counts["overflows"], counts["bad_timestamps"]) == (1, 0)
    assert counts["kept"] > 500_000 and counts["lost"] > 90_000


def list_modules():
    return [path.rpartition("/")[2] for path in binding().listModules()]


def test_only_the_bed_sees_the_modules(tmp_path):
    modules = sorted(Bed(tmp_path).call(list_modules))
    assert modules == ["libHackRFSupport.so", "libbladeRFSupport.so", "librtlsdrSupport.so"]
    assert not any("teflow/drivers" in path for path in binding().listModules())
