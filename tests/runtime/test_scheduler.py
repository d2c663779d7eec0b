import socket
import threading
import time

import numpy as np
import pytest
from support import Slow

from teflow.blocks.dsp.basic import Head, NullSink, NullSource, VectorSink, VectorSource
from teflow.errors import InputError, RunError
from teflow.runtime import (
    Block,
    Chunk,
    Flowgraph,
    In,
    MessageIn,
    MessageOut,
    Out,
    Scheduler,
    Tag,
    deadlock,
    driver,
    run_block,
)
from teflow.runtime.ports import MAILBOX_MESSAGES
from teflow.runtime.stream import CHUNK_BYTES, QUEUE_BYTES

QUEUE_ITEMS = QUEUE_BYTES // 8


def graph_of(*chains):
    graph = Flowgraph()
    for chain in chains:
        graph.connect(*chain)
    return graph


class Copy(Block):
    input = In()
    output = Out()
    group: int = 1
    gain: int = 1
    live = ("gain",)
    stops = 0

    def configure(self):
        self.ratio = (self.group, self.group)

    def work(self, items):
        assert len(items) % self.group == 0
        return items * self.gain

    def stop(self):
        self.stops += 1


class Add(Block):
    input = In(many=True)
    output = Out()
    inputs_are = "summed"

    def work(self, *inputs):
        return sum(inputs)


class Script(Block):
    """A source that takes one step of a generator at each call."""

    output = Out(np.int64)
    steps: object

    def start(self):
        self._steps = self.steps(self)

    def work(self):
        return next(self._steps, None)


class Inbox(Block):
    input = MessageIn()

    def start(self):
        self.got = []

    def on_input(self, message):
        self.got.append(message)


class Countdown(Block):
    input = MessageIn()
    output = MessageOut()
    first: list[int]

    def start(self):
        for number in self.first:
            self.output.post(number)

    def on_input(self, number):
        if number:
            self.output.post(number - 1)

    def flush(self):
        self.output.post("bye")


class Lengths(Block):
    input = In()
    output = MessageOut()

    def work(self, items):
        self.output.post(len(items))


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(driver, "_MAX_EMPTY_CALLS", 5)
    monkeypatch.setattr(deadlock, "MAX_QUEUE_BYTES", 4 * QUEUE_BYTES)


def test_a_slow_reader_bounds_its_queue_and_loses_nothing():
    class Slow(VectorSink):
        asked = most = 0

        def ready(self):
            self.asked += 1
            self.most = max(self.most, self.input.queues[0].size)
            self.wait_for(timeout=0)
            return self.asked % 20 == 0

    items, sink = np.arange(8 * QUEUE_ITEMS), Slow()
    graph_of((VectorSource(items), Copy(), sink)).run()
    assert np.array_equal(sink.items, items)
    assert QUEUE_BYTES <= 8 * sink.most <= QUEUE_BYTES + CHUNK_BYTES


def test_a_block_may_need_more_than_a_queue_holds():
    group, sink = QUEUE_ITEMS + 1, VectorSink()
    graph_of((VectorSource(np.arange(2 * group + 5)), Copy(group), sink)).run()
    assert np.array_equal(sink.items, np.arange(2 * group))


@pytest.mark.parametrize("bystander", [False, True])
def test_queues_grow_where_branches_meet_out_of_step(bystander):
    def wait(self):
        while not sink.input.queues[0].closed:
            yield self.wait_for(timeout=0)
        self.finish()

    items = np.arange(10 * QUEUE_ITEMS)
    source, add, sink = VectorSource(items), Add(), VectorSink()
    graph = graph_of((source, Copy(), add, sink), (source, Copy(5 * QUEUE_ITEMS), add))
    if bystander:
        graph.connect(Script(wait), NullSink())
    graph.run()
    assert np.array_equal(sink.items, 2 * items)


def test_the_end_of_a_stream_travels_both_ways_and_is_counted():
    source, short, long = NullSource(), VectorSink(), VectorSink()
    counters = graph_of((source, Copy(), Head(3), short), (source, Head(100_000), long)).run()
    assert (len(short.items), len(long.items)) == (3, 100_000)
    assert (counters["head"]["items_out"], counters["vector_sink2"]["items_in"]) == (3, 100_000)
    assert counters["head"]["calls"] == 1
    assert counters["copy"]["seconds"] > 0


def test_a_shared_chunk_cannot_be_changed():
    class Vandal(NullSink):
        def work(self, items):
            items += 1

    with pytest.raises(RunError, match=r"vandal failed.*read-only"):
        graph_of((VectorSource([1]), copy := Copy(), Vandal()), (copy, NullSink())).run()


@pytest.mark.parametrize("spare", [None, np.zeros(1, np.complex64)])
def test_an_unconnected_optional_output_keeps_nothing(spare):
    class Tap(Copy):
        extra = Out(optional=True)

        def work(self, items):
            assert not self.extra.connected
            return items, spare

    graph_of((VectorSource([1, 2], tags=[Tag(1, "t")]), tap := Tap(), sink := VectorSink())).run()
    assert (sink.items.tolist(), sink.tags, tap.extra._tags) == ([1, 2], [Tag(1, "t")], [])


def test_a_sum_goes_on_without_an_absent_input_and_drops_what_comes_late():
    def away(self):
        self.output.set_absent(True)
        while len(sink.items) < 4:
            yield self.wait_for(timeout=0)
        self.output.set_absent(False)
        self.finish()
        yield np.full(6, 10)

    add, sink = Add(), VectorSink()
    graph_of((VectorSource(np.arange(4)), add, sink), (Script(away), add)).run()
    assert sink.items.tolist() == [0, 1, 2, 3, 10, 10]


def test_a_sink_with_a_message_output_ends_with_its_stream():
    graph_of((VectorSource(np.arange(100_000)), Lengths(), inbox := Inbox())).run()
    assert sum(inbox.got) == 100_000


def test_a_sink_outlives_its_listener():
    class Once(Inbox):
        def on_input(self, message):
            self.finish()

    counters = graph_of((NullSource(), Head(500_000), Lengths(), Once())).run()
    assert counters["lengths"]["items_in"] == 500_000


def test_messages_feed_back_to_a_source():
    class Asked(Script):
        lengths = MessageIn()
        count = 1

        def on_lengths(self, length):
            self.count = length + 1

        def work(self):
            count, self.count = self.count, 0
            if count == 5:
                self.finish()
            return np.full(count, count)

    source, sink = Asked(lambda self: None), VectorSink()
    graph_of((source, Lengths(), source), (source, sink)).run()
    assert sink.items.tolist() == [1, 2, 2, 3, 3, 3, 4, 4, 4, 4, 5, 5, 5, 5, 5]


class Flood(Block):
    """Posts the numbers up to `count`, `at_once` in each call."""

    output = MessageOut()
    count: int
    at_once: int = 1

    def work(self):
        for _ in range(self.at_once):
            self.output.post(self.output.posted)
        if self.output.posted >= self.count:
            self.finish()


class TwoPorts(Block):
    busy = MessageIn()
    quiet = MessageIn()

    def start(self):
        self.got = []

    def on_busy(self, number):
        self.got.append(number)

    def on_quiet(self, number):
        self.got.append("quiet")


def flooded(block):
    graph_of((Flood(9, at_once=3), block.busy), (Flood(1), block.quiet)).run()
    return block.got


def test_a_busy_port_starves_neither_another_port_nor_work():
    class Working(TwoPorts):
        def work(self):
            self.got.append("work")
            if not self.busy.senders:
                self.finish()

    assert flooded(Working()) == [0, 1, 2, "quiet", "work", 3, 4, 5, "work", 6, 7, 8, "work"]


def test_a_block_that_pauses_after_each_message_serves_its_ports_in_turn():
    class Hesitant(TwoPorts):
        taken = 0

        def ready(self):
            self.wait_for(timeout=0)
            rested, self.taken = self.taken == len(self.got), len(self.got)
            return rested

    assert flooded(Hesitant()) == [0, "quiet", *range(1, 9)]


def test_a_full_mailbox_pauses_a_block_among_its_messages():
    class Watching(Inbox):
        most = 0

        def on_input(self, message):
            self.most = max(self.most, len(self.input.mailbox))

    count = 3 * MAILBOX_MESSAGES
    graph_of((Flood(count, at_once=count), Countdown([]), inbox := Watching())).run()
    assert inbox.most == MAILBOX_MESSAGES - 1


@pytest.mark.parametrize(("blocks", "together"), [(False, 5), (True, 1)])
def test_a_source_of_messages_passes_on_all_that_waits_unless_it_may_block(blocks, together):
    class Reader(Flood):
        def work(self):
            if not blocks:
                self.wait_for()
            super().work()

    class Watching(Inbox):
        def on_input(self, message):
            self.got.append(1 + len(self.input.mailbox))

    graph_of((Reader(5), inbox := Watching())).run()
    assert max(inbox.got) == together


@pytest.mark.parametrize("count", [1, 5 * MAILBOX_MESSAGES])
def test_a_circle_of_messages_runs_dry_and_ends_before_its_audience(count):
    class Quiet(Countdown):
        def on_input(self, number):
            if number != "bye":
                super().on_input(number)

    graph, ping, pong = Flowgraph(), Quiet([3] * count), Quiet([])
    inbox = graph.add(Inbox())
    graph.connect(ping, pong, ping)
    graph.connect(pong, inbox)
    graph.run()
    assert inbox.got == [2] * count + [0] * count + ["bye"]


@pytest.mark.parametrize("pause", [0, 0.002])
def test_a_slow_source_is_no_stall_and_grows_no_queue(pause, monkeypatch):
    def slow(self):
        for _ in range(30):
            yield time.sleep(pause) if pause else None
        self.finish()
        yield [7]

    if pause:
        monkeypatch.setattr(driver, "_MAX_EMPTY_CALLS", 5)
    add, sink = Add(), VectorSink()
    graph_of((Script(slow), add, Head(2), sink), (NullSource("int64"), add)).run()
    assert sink.items.tolist() == [7, 0]
    assert add.input.queues[1].capacity == QUEUE_ITEMS


def test_a_source_sleeps_until_its_socket_is_readable():
    near, far = socket.socketpair()

    def read(self):
        timer.start()
        yield self.wait_for(near.fileno(), timeout=10)
        self.finish()
        yield list(near.recv(1))

    with near, far:
        timer = threading.Timer(0.01, far.send, [b"\x05"])
        graph_of((Script(read), sink := VectorSink())).run()
        timer.join()
    assert sink.items.tolist() == [5]


def test_an_idle_source_is_named_rather_than_its_victim(impatient):
    add = Add()
    with pytest.raises(RunError, match="stalled: script does nothing"):
        graph_of((NullSource("int64"), add, NullSink()), (Script(lambda self: iter(())), add)).run()


@pytest.mark.parametrize("source", [NullSource(), VectorSource([1])])
def test_a_block_that_is_never_ready_is_named(source, impatient):
    class Stuck(Copy):
        def ready(self):
            return False

    with pytest.raises(RunError, match="stalled: stuck is never ready"):
        graph_of((source, Copy(), stuck := Stuck(), NullSink())).run()
    assert stuck.stops == 1


def test_queues_grow_only_to_their_limit(impatient):
    source, add = NullSource(), Add()
    with pytest.raises(RunError, match=r"add\.input takes nothing more from null_source\.output"):
        graph_of((source, add, NullSink()), (source, Copy(20 * QUEUE_ITEMS), add)).run()


@pytest.mark.parametrize("method", ["start", "ready", "skip", "work", "flush", "stop", "report"])
def test_a_failure_is_named_and_every_started_block_stops_once(method):
    before, after = Copy(), Copy()
    bad = type("Bad", (Copy,), {method: lambda *arguments: 1 / 0})()
    with pytest.raises(RunError, match="bad failed: ZeroDivisionError") as caught:
        graph_of((VectorSource([1]), before, bad, after, NullSink())).run()
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert (before.stops, after.stops) == (1, method != "start")
    assert bad.stops == (method not in ("start", "stop"))


@pytest.mark.parametrize("error", [InputError("a bad file"), KeyboardInterrupt()])
def test_a_failure_to_stop_does_not_hide_the_first(error):
    class Bad(Copy):
        def work(self, items):
            raise error

        def stop(self):
            raise OSError("later")

    with pytest.raises(type(error)):
        graph_of((NullSource(), Bad(), after := Copy(), NullSink())).run()
    assert after.stops == 1


def test_another_thread_changes_a_parameter_and_cancels():
    class Watch(NullSink):
        def work(self, items):
            seen[int(items[0].real)].set()
            assert items[0] == items[-1]

    seen, copy = {1: threading.Event(), 2: threading.Event()}, Copy()
    scheduler = Scheduler(graph_of((VectorSource([1], repeat=True), copy, Watch())).plan())
    thread = threading.Thread(target=scheduler.run)
    thread.start()
    try:
        assert seen[1].wait(60)
        scheduler.set(copy, gain=2)
        assert seen[2].wait(60)
    finally:
        scheduler.cancel()
        thread.join()
    assert (copy.stops, scheduler.waiting()) == (1, [])


def test_a_queue_grows_for_a_branch_that_leaves_the_scheduler_and_returns(monkeypatch):
    def far_side(self):
        while len(outward.items) < len(items):
            yield self.wait_for(timeout=0)
        self.finish()
        yield outward.items

    monkeypatch.setattr("teflow.runtime.scheduler._PATIENCE_SECONDS", 0)
    items = np.arange(3 * QUEUE_ITEMS)
    source, outward, add, sink = VectorSource(items), VectorSink(), Add(), VectorSink()
    graph_of((source, outward), (source, add, sink), (Script(far_side), add)).run()
    assert np.array_equal(sink.items, 2 * items)


@pytest.mark.parametrize("size", [64, 4096, 65_536])
def test_the_statistics_point_to_a_slow_block_among_ten(size):
    """gr-satellites#117"""

    class Counter(Block):
        output = Out(np.int32)

        def work(self):
            if self.output.sent == 3 * size:
                self.finish()
            return np.arange(size, dtype=np.int32)

    steps = [Slow() for _ in range(10)]
    steps.insert(6, slow := Slow(pause_seconds=0.15))
    statistics = graph_of((Counter(), *steps, NullSink())).run()
    assert max(statistics, key=lambda name: statistics[name]["seconds"]) == slow.name
    assert statistics[slow.name]["items_in"] == 4 * size


@pytest.mark.parametrize("chunk", [1, 5, 24])
def test_each_output_of_six_to_one_has_the_tags_of_its_own_inputs(chunk):
    """gnuradio#1111"""

    class Integrate(Block):
        input = In(np.int64)
        output = Out()
        ratio = (1, 6)

        def work(self, items):
            return items.reshape(-1, 6).sum(axis=1)

    sent = run_block(Integrate(), Chunk(0, np.arange(24), [Tag(n, "n", n) for n in range(24)]), chunk=chunk)
    owned = [[tag.value for tag in sent.tags if tag.tick == tick] for tick in range(4)]
    assert owned == np.arange(24).reshape(4, 6).tolist() and len(sent.tags) == 24
