"""A bench for radio tests: one virtual radio, what it hears, and what it puts on the air."""

import tempfile
import threading
from contextlib import contextmanager

import numpy as np

from teflow import Block, Flowgraph, In, Out
from teflow.blocks import RadioSink, RadioSource
from teflow.blocks.io.virtual import FromVirtualRadio, ToVirtualRadio
from teflow.blocks.modem.relaying import at_antennas
from teflow.radio import RadioSettings
from teflow.radio.stand_in import stand_in
from teflow.radio.virtual import VirtualRadio
from teflow.runtime.scheduler import Scheduler

RELAYS = ["usrp", "limesdr", "bladerf"]
TRANSMITTERS = [*RELAYS, "hackrf", "pluto"]
RADIOS = [*TRANSMITTERS, "rtlsdr"]


def played(profile, virtual=None, address="", **settings):
    """Settings for a virtual radio like `profile`. With no address it hears silence."""
    return stand_in(RadioSettings(profile=profile, **settings), VirtualRadio(**virtual or {}), address)


class Script(Block):
    """Sends (tick, samples) as tagged bursts, in chunks of `piece`, and then promises silence up to `end`."""

    output = Out(lambda self: at_antennas(np.complex64, self.antennas))
    bursts: list
    end: int = 0
    piece: int = 1 << 20
    antennas: int = 1

    def work(self):
        self.output.skip_to(0)
        for tick, samples in self.bursts:
            self.output.tag(tick, "tx_sob")
            self.output.tag(tick + len(samples) - 1, "tx_eob")
            for first in range(0, len(samples), self.piece):
                self.output.send(np.asarray(samples[first : first + self.piece], np.complex64), tick + first)
        self.output.skip_to(self.end)
        self.finish()


class Record(Block):
    """Keeps samples with their ticks. It ends after `span` ticks."""

    input = In()
    span: int = 1 << 62

    def start(self):
        self.chunks, self.promised = [], 0

    def skip(self, tick):
        self.promised = tick

    def work(self, samples):
        self.chunks.append((self.input.tick, samples))
        if self.input.tick + len(samples) - self.chunks[0][0] >= self.span:
            self.finish()

    @property
    def samples(self):
        return np.concatenate([np.empty(0, self.input.dtype)] + [samples for _, samples in self.chunks])

    @property
    def ticks(self):
        return np.concatenate(
            [np.empty(0, int)] + [tick + np.arange(len(each)) for tick, each in self.chunks]
        )

    def loud(self):
        """The first tick and the length of each stretch that is not silent."""
        ticks = self.ticks[self.samples != 0]
        stretches = np.split(ticks, np.flatnonzero(np.diff(ticks) > 1) + 1)
        return [(int(each[0]), len(each)) for each in stretches if len(each)]


class Answer(Block):
    """The simplest relay: sends `reply` `delay` ticks after each pulse. It ends after `span` ticks."""

    input = In(np.complex64)
    output = Out(np.complex64)
    reply: np.ndarray
    delay: int
    span: int
    ratio = None

    def start(self):
        self.first = None

    def work(self, samples):
        self.first = self.input.tick if self.first is None else self.first
        for index in np.flatnonzero(abs(samples) > 0.4).tolist():
            tick = self.input.tick + index + self.delay
            self.output.tag(tick, "tx_sob")
            self.output.tag(tick + len(self.reply) - 1, "tx_eob")
            for first in range(0, len(self.reply), 700):
                self.output.send(self.reply[first : first + 700], tick + first)
        if self.input.tick + len(samples) - self.first >= self.span:
            self.finish()


@contextmanager
def medium(heard=(), end=1 << 40, antennas=1):
    """Yields an address, and a Record that holds the radio's transmissions once the block is left."""
    with tempfile.TemporaryDirectory() as folder:
        address, graph, air = f"ipc://{folder}/air", Flowgraph(), Record()
        graph.connect(Script(list(heard), end, antennas=antennas), ToVirtualRadio(address, antennas))
        graph.connect(FromVirtualRadio(address, 1e6), air)
        scheduler = Scheduler(graph.plan())
        thread = threading.Thread(target=scheduler.run)
        thread.start()
        try:
            yield address, air
            thread.join(30)
            assert not thread.is_alive(), "the radio was left open"
        finally:
            scheduler.cancel()
            thread.join()


def run(*blocks):
    graph = Flowgraph()
    graph.connect(*blocks)
    return graph.run()


def level(count, value=0.25):
    return np.full(count, value, np.complex64)


def relay(profile, pulses, virtual=None, *, delay=12_000, reply=1500, read_size=1000, **settings):
    """Let a radio answer pulses. Returns what went on the air, and the counters of its sink."""
    with medium([(tick, level(1, 0.5)) for tick in pulses]) as (address, air):
        radio = played(profile, virtual, address, **settings)
        answer = Answer(level(reply), delay, span=pulses[-1] + delay + reply + 20_000)
        counters = run(RadioSource(radio, read_size), answer, RadioSink(radio, timed=True, gap=delay))
    return air, counters["radio_sink"]


def receive(profile, heard, virtual=None, *, span, read_size=None, **settings):
    """Returns a Record of what a radio gives for the samples `heard`, and its counters."""
    with medium([(0, heard)], antennas=heard[0].size if len(heard) else 1) as (address, _):
        record = Record(span)
        counters = run(RadioSource(played(profile, virtual, address, **settings), read_size), record)
    return record, counters["radio_source"]


def transmit(profile, bursts, virtual=None, *, piece=1 << 20, **settings):
    """Send bursts untimed. Returns what went on the air, and the counters of the sink."""
    with medium() as (address, air):
        counters = run(Script(bursts, piece=piece), RadioSink(played(profile, virtual, address, **settings)))
    return air, counters["radio_sink"]
