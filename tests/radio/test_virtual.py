"""The virtual driver and its two blocks, through the real libSoapySDR."""

import contextlib
import functools
import itertools
import os
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from teflow import Block, Flowgraph, In, Out
from teflow.blocks import FromVirtualRadio, NullSink, ToVirtualRadio, VectorSource
from teflow.errors import InputError
from teflow.radio.binding import soapy
from teflow.radio.virtual import PERSONALITIES, VirtualRadio, build_module, endpoints
from teflow.runtime import Scheduler

pytestmark = pytest.mark.needs("soapy")

TX, RX = 0, 1
END_BURST, HAS_TIME, END_ABRUPT, MORE_FRAGMENTS = 2, 4, 8, 32
TIMEOUT, STREAM_ERROR, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = -1, -2, -4, -5, -6, -7
PATIENCE = 20_000_000
RATE = 1e6
SIGNAL = np.random.default_rng(1).uniform(-0.9, 0.9, 600_000).astype(np.float32).view(np.complex64)
SERIALS = itertools.count()
module = functools.cache(build_module)


def level(count, value=0.5):
    return np.full(count, value, np.complex64)


def same(heard, sent):
    return len(heard) == len(sent) and np.abs(heard - sent).max() < 0.01


class Recorder(Block):
    input = In(np.complex64)
    ratio = None

    def start(self):
        self.chunks, self.starts, self.promises = [], [], []

    def work(self, samples):
        self.chunks.append((self.input.tick, samples))
        self.starts += [tag.tick for tag in self.input.tags if tag.key == "tx_sob"]

    def skip(self, tick):
        self.promises.append(tick)

    def dense(self):
        air = np.zeros(max((tick + len(part) for tick, part in self.chunks), default=0), np.complex64)
        for tick, part in self.chunks:
            air[tick : tick + len(part)] = part
        return air

    def spans(self):
        return np.flatnonzero(np.diff(self.dense() != 0, prepend=0, append=0)).reshape(-1, 2).tolist()


class Endless(Block):
    output = Out(np.complex64)
    first: int = 0

    def work(self):
        self.output.send(SIGNAL[:32768], self.output.tick if self.output.sent else self.first)


class Radio:
    def __init__(self, like="uhd", address="", rate=RATE, policy=None, **faults):
        self.library = soapy(module())
        self.device = self.library.Device(arguments(like, address, **faults))
        self.device.setSampleRate(RX, 0, rate)
        self.rate, self.policy, self.streams = self.device.getSampleRate(RX, 0), policy, {}

    def stream(self, direction, activate=True):
        if direction not in self.streams:
            extra = {"underflow_policy": self.policy} if self.policy else {}
            self.streams[direction] = self.device.setupStream(direction, "CF32", [0], extra)
            assert not activate or self.device.activateStream(self.streams[direction]) == 0
        return self.streams[direction]

    def tick(self, result):
        return self.library.timeNsToTicks(result.timeNs, self.rate) if result.flags & HAS_TIME else None

    def read(self, count, timeout=PATIENCE):
        buffer = np.empty(count, np.complex64)
        result = self.device.readStream(self.stream(RX), [buffer], count, 0, timeout)
        self.samples, self.flags = buffer[: max(result.ret, 0)], result.flags
        return result.ret, self.tick(result)

    def hear(self, count):
        parts = []
        while count:
            assert self.read(count)[0] > 0
            parts.append(self.samples)
            count -= len(self.samples)
        return np.concatenate(parts)

    def write(self, samples, tick=None, flags=END_BURST, timeout=PATIENCE):
        flags |= 0 if tick is None else HAS_TIME
        time_ns = self.library.ticksToTimeNs(tick or 0, self.rate)
        return self.device.writeStream(self.stream(TX), [samples], len(samples), flags, time_ns, timeout).ret

    def send(self, samples, tick=None):
        done = 0
        while done < len(samples):
            count = self.write(samples[done:], None if tick is None else tick + done)
            assert count > 0
            done += count

    def events(self, direction=TX):
        codes = []
        while (code := self.device.readStreamStatus(self.stream(direction), 0).ret) != TIMEOUT:
            codes.append(code)
            if code == NOT_SUPPORTED:
                break
        return codes

    def close(self):
        while self.streams:
            self.device.closeStream(self.streams.popitem()[1])
        self.device.close()


def arguments(like, address, frames=None, **faults):
    table = VirtualRadio(**faults).arguments(like, str(next(SERIALS)), address)
    table |= {"num_recv_frames": frames} if frames else {}
    return ",".join(f"{key}={value}" for key, value in table.items())


@contextlib.contextmanager
def running(*chains):
    graph = Flowgraph()
    for chain in chains:
        graph.connect(*chain)
    scheduler = Scheduler(graph.plan())
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(scheduler.run)
        try:
            yield
            run.result(30)
        finally:
            scheduler.cancel()


@pytest.fixture
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("air")
    yield f"ipc://{folder}/radio"
    assert not list(folder.iterdir())


@pytest.fixture
def listening(address):
    @contextlib.contextmanager
    def listening(like="uhd", source=None, **faults):
        with (
            running((source or VectorSource(SIGNAL, "complex64"), ToVirtualRadio(address))),
            contextlib.closing(Radio(like, address, **faults)) as radio,
        ):
            radio.stream(RX)
            yield radio

    return listening


@pytest.fixture
def looped(address):
    """A radio that hears itself, and a record of what it sends."""

    @contextlib.contextmanager
    def looped(like="uhd", **faults):
        source, air = FromVirtualRadio(address, RATE), Recorder()
        with (
            running((source, air), (source, ToVirtualRadio(address))),
            contextlib.closing(Radio(like, address, **faults)) as radio,
        ):
            radio.stream(TX)
            yield radio, air

    return looped


@pytest.mark.parametrize(
    ("like", "count", "stamp", "bits"),
    [
        ("uhd", 131072, 0, 12),
        ("lime", 131072, 0, 12),
        ("bladerf", 4096, 0, 12),
        ("hackrf", 131072, None, 8),
        ("plutosdr", 32768, None, 12),
        ("rtlsdr", 131072, 0, 8),
    ],
)
def test_each_driver_receives_in_its_own_way(listening, like, count, stamp, bits):
    with listening(like) as radio:
        assert radio.read(200_000) == (count, stamp)
        assert radio.device.hasHardwareTime() == (stamp is not None)
        assert radio.device.getFullDuplex(RX, 0) == (like not in ("hackrf", "rtlsdr"))
        error = np.concatenate([radio.samples, radio.hear(len(SIGNAL) - count)]) - SIGNAL
        assert np.abs(error.real).max() == pytest.approx(2.0**-bits, rel=0.02)
        assert radio.read(10, timeout=1000)[0] == TIMEOUT


@pytest.mark.parametrize(
    ("like", "inside", "reads"),
    [
        ("uhd", False, [(500, 0), (OVERFLOW, 500), (1000, 1520)]),
        ("uhd", True, [(500, 0), (OVERFLOW, 500), (1000, 1520)]),
        ("lime", False, [(500, 0), (1000, 1520)]),
        ("lime", True, [(1000, 0), (1000, 2020)]),
        ("bladerf", False, [(500, 0), (1000, 1520)]),
        ("bladerf", True, [(500, 0), (OVERFLOW, 500), (1000, 1520)]),
        ("hackrf", False, [(500, None), (OVERFLOW, None), (1000, None)]),
        ("plutosdr", True, [(1000, None), (1000, None)]),
        ("rtlsdr", False, [(500, 0), (OVERFLOW, None), (1000, 1520)]),
    ],
)
def test_overflow(listening, like, inside, reads):
    with listening(like, overflows=[{"at": 500, "samples": 1020, "inside": inside}]) as radio:
        heard = []
        for expected in reads:
            assert radio.read(1000) == expected
            assert bool(radio.flags & END_ABRUPT) == (like == "hackrf" and expected[0] < 0)
            heard += list(radio.samples)
        assert same(np.array(heard), np.delete(SIGNAL, slice(500, 1520))[: len(heard)])
        assert radio.events(RX) == [TIME_ERROR if like == "lime" else NOT_SUPPORTED]


@pytest.mark.parametrize("first", [-100, 100])
def test_input_is_trimmed_or_filled_and_held_back(listening, first):
    source = Endless(first)
    with listening(source=source) as radio:
        assert same(radio.hear(1000), np.concatenate([np.zeros(100), SIGNAL])[100 - first :][:1000])
        time.sleep(0.2)
        assert source.output.sent < 2_000_000
        radio.hear(3_000_000)


def test_read_sizes_follow_the_seed_and_not_the_medium(listening):
    alone = Radio(partial=True, seed=3, startup=77)
    expected = [alone.read(5000) for _ in range(30)]
    assert expected[0][1] == 77 and len({count for count, _ in expected}) > 20
    with listening(partial=True, seed=3, startup=77) as radio:
        reads = []
        while len(reads) < 30:
            if (read := radio.read(5000, timeout=0))[0] != TIMEOUT:
                reads.append(read)
        assert reads == expected


@pytest.mark.parametrize("like", ["uhd", "lime", "bladerf"])
def test_a_timed_burst_loops_back_to_the_tick(looped, like):
    burst = np.concatenate([level(3, 0), SIGNAL[:3000], level(500, 0), SIGNAL[:3000]])
    faults = {"epoch_ns": 1_700_000_000_123_456_789, "coerced_rate": 6301538.46, "latency": 78}
    with looped(like, partial=True, **faults) as (radio, air):
        count, epoch = radio.read(1)
        assert epoch == pytest.approx(1_700_000_000.123456789 * 6301538.46, abs=4)
        radio.send(burst, epoch + 1000)
        assert radio.events() == []
        assert same(radio.hear(9000)[1078 - count :][: len(burst)], burst)
        assert radio.events() == ([] if like == "lime" else [0])
    assert air.starts == [1081]
    assert (air.promises[0], air.promises[-1]) == (0, 2**61)


@pytest.mark.parametrize(
    ("like", "policy", "events", "spans"),
    [
        ("uhd", None, [TIME_ERROR, 0], [[3040, 4000]]),
        ("uhd", "next_burst", [TIME_ERROR], []),
        ("lime", None, [TIME_ERROR], [[2020, 4000]]),
        ("bladerf", None, [0], [[1300, 4300]]),
    ],
)
@pytest.mark.parametrize("during", ["write", "read"])
def test_a_stall_makes_a_burst_late(looped, like, policy, events, spans, during):
    with looped(like, policy=policy, stalls=[{"at": 100, "samples": 900, "during": during}]) as (radio, air):
        radio.hear(100)
        assert radio.write(level(3000), 1000) == 3000
        radio.hear(5000)
        assert radio.events() == events
    assert air.spans() == spans


def test_the_lead_is_exact_and_a_time_error_may_be_acknowledged(looped):
    with looped(time_errors=[2000]) as (radio, air):
        radio.hear(1000)
        for tick in (1299, 1300, 2000, 3000):
            radio.send(level(10), tick)
        radio.hear(3000)
        assert radio.events() == [TIME_ERROR, 0, 0, TIME_ERROR, 0, 0]
    assert air.starts == [1300, 3000]


def test_bladerf_cuts_writes_and_wants_a_buffer_between_bursts():
    radio = Radio("bladerf")
    assert radio.device.activateStream(radio.stream(TX, activate=False), HAS_TIME) == NOT_SUPPORTED
    radio.device.activateStream(radio.stream(TX))
    assert (radio.write(level(5000), 1000), radio.events()) == (4096, [])
    assert (radio.write(level(904), 5096), radio.events()) == (904, [0])
    assert [radio.write(level(10), tick) for tick in (9191, 9192)] == [TIME_ERROR, 10]


def test_hackrf_ignores_time_and_sends_only_whole_buffers_but_not_the_last_four(looped):
    frame = np.concatenate([level(100), level(31, 0), level(100), level(32, 0), level(100)])
    with looped("hackrf") as (radio, air):
        radio.send(frame, 5000)
        radio.send(level(131072 - len(frame), 0))
        for _ in range(4):
            radio.send(level(131072))
        radio.send(frame)
    assert air.spans() == [[0, 100], [131, 231], [263, 363]]
    assert air.starts == [0, 263]


@pytest.mark.parametrize(("policy", "samples"), [("next_packet", 12_000 - 2040), ("next_burst", 3000)])
def test_a_usrp_that_runs_dry_drops_what_its_policy_says(looped, policy, samples):
    with looped("uhd", policy=policy, stalls=[{"at": 3000, "samples": 9000}]) as (radio, air):
        for _ in range(4):
            radio.write(level(3000), flags=0)
        assert radio.events() == [UNDERFLOW]
    assert np.count_nonzero(air.dense()) == samples


def test_a_bladerf_write_that_times_out_spoils_the_stream():
    radio = Radio("bladerf")
    results = [radio.write(level(10), 100_000 + 5000 * burst, timeout=1000) for burst in range(34)]
    assert results == [10] * 32 + [TIMEOUT, STREAM_ERROR]


def test_a_change_of_gain_changes_the_level(listening, looped):
    with listening("uhd") as radio:
        radio.hear(1000)
        radio.device.setGain(RX, 0, 6.0206)
        assert same(
            radio.hear(1000), np.clip(2 * SIGNAL[1000:2000].view(np.float32), -1, 1).view(np.complex64)
        )
    with looped("uhd") as (radio, air):
        radio.send(level(10), 5000)
        radio.device.setGain(TX, 0, -20)
        radio.send(level(10), 6000)
    assert same(air.dense()[[5000, 6000]], np.array([0.5, 0.05]))


def test_pluto_pads_bursts_and_fails_with_three(looped):
    with looped("plutosdr", failed_pushes=[4096]) as (radio, air):
        assert [radio.write(level(100), 5000) for _ in range(3)] == [100, 3, 100]
        assert radio.events() == [NOT_SUPPORTED]
    assert air.spans() == [[0, 100], [4096, 4196]]


@pytest.mark.parametrize(
    ("like", "sent", "heard"), [("uhd", 1.5, 1), ("lime", 1.5, -0.5), ("bladerf", 1, -1)]
)
def test_overrange_clips_or_wraps(looped, like, sent, heard):
    with looped(like) as (radio, air):
        radio.send(level(10, sent))
    assert same(air.dense(), level(10, heard))


@pytest.mark.parametrize(("tail", "span"), [(0, [1000, 5300]), (1, [1000, 1100])])
def test_a_converter_holds_its_last_sample(looped, tail, span):
    with looped("lime", holds_last_sample=True) as (radio, air):
        radio.send(np.concatenate([level(100), level(tail, 0)]), 1000)
        radio.hear(5000)
    assert (air.spans(), air.starts) == ([span], [1000])


def test_limes_clock_reading_is_not_its_stream_time():
    radio = Radio("lime", clock_lag=100_000, epoch_ns=10**9)
    assert radio.device.getHardwareTime() == 0
    radio.stream(TX)
    radio.hear(150_000)
    assert radio.device.getHardwareTime() == 1_050_000_000
    radio.device.setHardwareTime(5 * 10**9)
    assert radio.device.getHardwareTime() == 4_900_000_000
    assert radio.read(10) == (10, 1_150_000)
    assert radio.events() == [UNDERFLOW]
    assert radio.write(level(10), 0) == TIME_ERROR


def test_rtl_timestamps_can_run_double():
    radio = Radio("rtlsdr", doubled_timestamps=True, mtu=1000)
    reads = [(*radio.read(600), radio.flags & MORE_FRAGMENTS) for _ in range(3)]
    assert reads == [(600, 0, MORE_FRAGMENTS), (400, 600, 0), (600, 2000, MORE_FRAGMENTS)]
    assert radio.device.getNumChannels(TX) == 0


def test_rates():
    assert [Radio(like, rate=1e6 + 0.5).rate % 1 for like in PERSONALITIES] == [0.5, 0.5, 0, 0.5, 0, 0]
    assert [Radio(like, rate=1e8).rate for like in ("uhd", "hackrf", "plutosdr")] == [61.44e6, 1e8, 1e6]
    with pytest.raises(RuntimeError, match="unsupported sample rate"):
        Radio("rtlsdr", rate=5e5)


def test_activation_failures():
    radio = Radio(activation="needs_time")
    with pytest.raises(RuntimeError, match="start time"):
        radio.stream(RX)
    assert radio.device.activateStream(radio.stream(RX), HAS_TIME, 5000) == 0
    assert radio.read(10) == (10, 5)

    radio = Radio(activation="refuses_time")
    assert radio.device.activateStream(radio.stream(RX, activate=False), HAS_TIME, 5000) == NOT_SUPPORTED

    for like, code in (("uhd", STREAM_ERROR), ("lime", TIME_ERROR)):
        radio = Radio(like, activation="late_start")
        assert [radio.read(10, timeout=100)[0] for _ in range(3)] == [code, TIMEOUT, TIMEOUT]
        radio.device.activateStream(radio.stream(RX))
        assert radio.read(10) == (10, 0)


@pytest.mark.parametrize(("silently", "code"), [(False, STREAM_ERROR), (True, TIMEOUT)])
def test_a_vanished_radio_ends_its_medium(address, silently, code):
    radio = Radio("uhd", address, vanish_at=700, vanishes_silently=silently)
    radio.stream(RX)
    with running((FromVirtualRadio(address, RATE), NullSink()), (Endless(), ToVirtualRadio(address))):
        assert radio.read(1000) == (700, 0)
        assert radio.read(1000, timeout=100)[0] == radio.write(level(10), timeout=100) == code
    radio.close()


def test_a_transmitter_waits_for_its_medium_over_tcp():
    with socket.create_server(("127.0.0.1", 0)) as vacant:
        address = f"tcp://127.0.0.1:{vacant.getsockname()[1]}"
    radio, air = Radio("uhd", address), Recorder()
    assert radio.write(level(10), timeout=1000) == TIMEOUT
    with running((FromVirtualRadio(address, RATE), air)):
        radio.send(np.tile(SIGNAL, 4))
        radio.close()
    assert same(air.dense(), np.tile(SIGNAL, 4))


def test_the_wall_clock_paces_reads_and_punishes_a_slow_host(looped):
    with looped(clock="wall", rate=10e6, frames=512) as (radio, air):
        began = time.monotonic()
        count, first = radio.read(100_000)
        assert time.monotonic() - began >= 0.009
        while radio.device.getHardwareTime() < first * 100 + 150e6:
            time.sleep(0.01)
        assert radio.read(1000) == (OVERFLOW, first + count)
        radio.send(level(10), first + 300_000)
        assert TIME_ERROR in radio.events()
    assert air.spans() == []


def test_a_wall_clock_waits_for_the_other_radios(address):
    with running((FromVirtualRadio(address + "1", RATE), ToVirtualRadio(address + "2"))):
        receiver = Radio("uhd", address + "2", clock="wall", frames=256)
        assert receiver.read(10, timeout=50_000)[0] == TIMEOUT
        assert receiver.device.getHardwareTime() == 0
        sender = Radio("uhd", address + "1", clock="wall")
        sender.send(SIGNAL[:1000], 200_000)
        sender.close()
        assert same(receiver.hear(201_000)[200_000:], SIGNAL[:1000])
        receiver.close()


def test_soapysdrutil_describes_the_device():
    command = ["SoapySDRUtil", f"--probe={arguments('bladerf', '')}"]
    text = subprocess.run(command, env=plugin(), capture_output=True, text=True, check=True).stdout
    assert all(part in text for part in ("driver=teflow_virtual", "hardware=bladerf", "1 Rx, 1 Tx", "CF32"))


def plugin():
    """SoapySDR then finds this module and no installed one."""
    return os.environ | {"SOAPY_SDR_PLUGIN_PATH": str(module()), "SOAPY_SDR_ROOT": str(module().parent)}


GNU_RADIO = """
import sys
from gnuradio import blocks, gr, soapy
source = soapy.source(sys.argv[1], "fc32", 1, "", "", [""], [""])
source.set_sample_rate(0, 1e6)
source.set_frequency(0, 915e6)
source.set_gain(0, 20)
graph = gr.top_block()
graph.connect(source, blocks.head(8, 200_000), blocks.file_sink(8, sys.argv[2]))
graph.run()
"""


@pytest.mark.needs("gnuradio")
def test_gnu_radio_receives_from_it(address, tmp_path):
    command = ["/usr/bin/python3", "-c", GNU_RADIO, arguments("uhd", address), tmp_path / "heard"]
    with running((VectorSource(SIGNAL, "complex64"), ToVirtualRadio(address))):
        subprocess.run(command, env=plugin(), check=True, timeout=60)
    assert same(np.fromfile(tmp_path / "heard", np.complex64), SIGNAL[:200_000])


KILLED = """
import os, sys, numpy, SoapySDR
device = SoapySDR.Device(sys.argv[1])
stream = device.setupStream(1, "CF32")
device.activateStream(stream)
device.readStream(stream, [numpy.empty(10, "complex64")], 10, 0, 20_000_000)
os.kill(os.getpid(), 9)
"""


def test_a_killed_process_ends_its_medium(address):
    source, air = FromVirtualRadio(address, RATE), Recorder()
    with running((source, air), (source, ToVirtualRadio(address))):
        done = subprocess.run(["/usr/bin/python3", "-c", KILLED, arguments("uhd", address)], env=plugin())
    assert (done.returncode, air.promises[-1]) == (-signal.SIGKILL, 2**61)


@pytest.mark.parametrize(("name", "value"), [("CXX", "/no/compiler"), ("CXXFLAGS", "-nostdinc")])
def test_a_missing_tool_names_the_packages(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=r"g\+\+ libsoapysdr-dev libzmq3-dev"):
        build_module()


def test_bad_arguments():
    with pytest.raises(InputError, match="did you mean 'lime'"):
        VirtualRadio().arguments("limes", "1", "")
    with pytest.raises(InputError, match="comma"):
        VirtualRadio().arguments("lime", "1,2", "")
    with pytest.raises(InputError, match="ipc:// or tcp://"):
        endpoints("inproc://air")
    with pytest.raises(ValueError, match="latency must be a number"):
        soapy(module()).Device("driver=teflow_virtual,latency=soon")
