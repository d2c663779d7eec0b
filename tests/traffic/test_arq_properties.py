"""The ARQ's promises, under any order of loss, duplication, delay, changes of size and restarts."""

import random
from collections import defaultdict

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from teflow.traffic.arq import LEAST_PACKET_BYTES, Arq
from teflow.traffic.arq.ranges import Ranges

PERIOD = 0.026
SERIAL_BYTES = 4


class Life:
    """One end, from a start to the next."""

    def __init__(self, count, lossless, rng):
        # Both its packet numbers and its offsets wrap soon.
        self.arq = Arq((count + 1 << 24) - rng.randrange(1, 60), PERIOD, 5, lossless)
        self.offered, self.delivered = [], []


class World:
    def __init__(self, seed, lossless, flows):
        self.rng, self.lossless, self.flows = random.Random(seed), lossless, flows
        self.now, self.lives, self.ends = 0.0, [], [None, None]
        self.air = [[], []]
        self.known = {}
        """Each message's serial number and flow."""
        self.restart(0)
        self.restart(1)

    def restart(self, side):
        self.ends[side] = Life(len(self.lives), self.lossless, self.rng)
        self.lives.append(self.ends[side])

    def offer(self, side, size):
        if (end := self.ends[side]).arq.takes_more:
            serial, flow = len(self.known), self.rng.randrange(self.flows)
            message = serial.to_bytes(SERIAL_BYTES) + self.rng.randbytes(size)
            self.known[message] = serial, (side, flow)
            end.offered.append(message)
            end.arq.offer(message, self.now, flow)

    def turn(self, loss=0.0, late=0.0, twice=0.0, busy=0.0, size=400, delay=0):
        for side, end in enumerate(self.ends):
            while self.rng.random() < busy:
                self.offer(side, self.rng.choice([0, 60, self.rng.randrange(3000)]))
            length = self.rng.choice([size, self.rng.randint(LEAST_PACKET_BYTES, size)])
            packet = end.arq.next_packet(length, self.now, 0)
            assert len(packet) == length and end.arq.receive(packet, self.now) == []
            if self.rng.random() >= loss:
                copies = 1 + (self.rng.random() < twice)
                self.air[1 - side] += [(self.now + delay * PERIOD, packet)] * copies
            coming, self.air[side] = self.air[side], []
            for due, packet in coming:
                if due > self.now or self.rng.random() < late:
                    self.air[side].append((due, packet))
                else:
                    end.delivered += end.arq.receive(packet, self.now)
        self.now += PERIOD

    def check(self):
        everything = [message for life in self.lives for message in life.delivered]
        arrived = set(everything)
        assert len(arrived) == len(everything) and arrived <= self.known.keys()
        for life in self.lives:
            flows = defaultdict(list)
            for serial, flow in map(self.known.get, life.delivered):
                flows[flow].append(serial)
            assert all(serials == sorted(serials) for serials in flows.values())
            for unit, measure in ("messages", len), ("bytes", lambda messages: sum(map(len, messages))):
                report = {key.removeprefix(f"{unit}_"): value for key, value in life.arq.report().items()}
                assert report["offered"] == measure(life.offered)
                assert report["delivered"] == measure(life.delivered)
                through = measure(arrived.intersection(life.offered))
                assert report["acknowledged"] <= through
                assert not (self.lossless and report["dropped"])
                assert report["restarts"] or not report["abandoned"]
                if life.arq.is_settled:
                    assert through <= report["acknowledged"] + report["abandoned"]
                    assert report["offered"] == sum(map(report.get, ("acknowledged", "abandoned", "dropped")))


SPELLS = st.fixed_dictionaries(
    {
        "loss": st.sampled_from([0, 0.1, 0.3, 0.9, 1]),
        "late": st.sampled_from([0, 0.5, 0.95]),
        "delay": st.sampled_from([2, 0, 6]),
        "twice": st.sampled_from([0, 0.3]),
        "busy": st.sampled_from([0.6, 0.2, 0]),
        "size": st.sampled_from([400, LEAST_PACKET_BYTES, 40, 2500, 9000]),
    }
)
RESTARTS = st.sampled_from([(), (), (), (0,), (1,), (0, 1)])


def live_through(seed, lossless, flows, history):
    world = World(seed, lossless, flows)
    for spell, turns, restarting in history:
        for _ in range(turns):
            world.turn(**spell)
        for side in restarting:
            world.restart(side)
        world.check()
    # Whatever went before, a good link settles everything, and then carries more.
    for last in False, True:
        for _ in range(10):
            world.turn()
        for side in [0, 1] * last:
            world.offer(side, 100)
        for _ in range(300):
            if not all(end.arq.is_settled for end in world.ends):
                world.turn(size=9000)
        assert all(end.arq.is_settled for end in world.ends)
        world.check()
    assert all(world.ends[side].offered[-1] == world.ends[1 - side].delivered[-1] for side in (0, 1))


UNSHRUNK = settings(deadline=None, derandomize=True, phases=[Phase.generate])  # shrinking takes minutes
HISTORIES = given(
    st.integers(0, 1000),
    st.booleans(),
    st.sampled_from([1, 3, 40]),
    st.lists(st.tuples(SPELLS, st.sampled_from([1, 2, 3, 8, 30, 90]), RESTARTS), min_size=3, max_size=12),
)


@settings(UNSHRUNK, max_examples=50)
@HISTORIES
def test_nothing_is_delivered_twice_out_of_order_or_silently_lost(seed, lossless, flows, history):
    live_through(seed, lossless, flows, history)


@pytest.mark.slow
@settings(UNSHRUNK, max_examples=400)
@HISTORIES
def test_the_same_at_length(seed, lossless, flows, history):
    live_through(seed, lossless, flows, history)


SPANS = st.tuples(st.integers(0, 20), st.integers(0, 20))


@settings(deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.booleans(), SPANS)), SPANS)
def test_ranges_are_a_set(changes, asked):
    ranges, plain = Ranges(), set()
    for adds, span in changes:
        (ranges.add if adds else ranges.remove)(*span)
        (plain.update if adds else plain.difference_update)(range(*span))
    plain &= set(range(*asked))
    starts, stops = [n for n in plain if n - 1 not in plain], [n + 1 for n in plain if n + 1 not in plain]
    assert ranges.within(*asked) == list(zip(sorted(starts), sorted(stops), strict=True))
