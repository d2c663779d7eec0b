"""The scheduler calls only blocks that have work, and gathers chunks for those that await a tick."""

import socket

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from teflow import Block, Flowgraph, In, MessageIn, MessageOut, Out, blocks, run_block
from teflow.runtime import scheduler
from teflow.runtime.stream import Chunk, Tag


class Counting(Block):
    """Sends one number a call, and does `then` once it has sent `at`."""

    output = Out(np.int64)
    note = MessageOut()
    count: int
    at: int = -1
    then: object = None

    def work(self):
        if self.output.tick == self.at:
            self.then(self)
        if self.output.tick + 1 == self.count:
            self.finish()
        return [self.output.tick]


class Listener(Block):
    """Idle until its socket is readable or a message comes, and then it ends."""

    output = Out(np.int64)
    wake = MessageIn()
    ear: object

    def on_wake(self, message):
        self.finish()

    def work(self):
        try:
            self.ear.recv(1)
        except BlockingIOError:
            self.wait_for(self.ear, timeout=3600)
        else:
            self.finish()


@pytest.mark.parametrize("woken_by", ["socket", "message"])
def test_an_idle_source_is_left_alone_until_something_comes(woken_by):
    mouth, ear = socket.socketpair()
    with mouth, ear:
        ear.setblocking(False)
        wake = {"socket": lambda _: mouth.send(b"!"), "message": lambda block: block.note.post(None)}[
            woken_by
        ]
        graph = Flowgraph()
        graph.connect(busy := Counting(1000, 900, wake), blocks.NullSink())
        graph.connect(idle := Listener(ear), blocks.NullSink())
        graph.connect(busy.note, idle.wake)
        assert graph.run()["listener"]["calls"] <= 4


def test_a_busy_graph_still_notices_a_socket(monkeypatch):
    monkeypatch.setattr(scheduler, "_GLANCE_SECONDS", 0)
    mouth, ear = socket.socketpair()
    with mouth, ear:
        ear.setblocking(False)
        graph, ended_at = Flowgraph(), []
        graph.connect(busy := Counting(1000, 100, lambda _: mouth.send(b"!")), blocks.NullSink())
        graph.connect(idle := Listener(ear), blocks.NullSink())
        idle.stop = lambda: ended_at.append(busy.output.tick)
        graph.run()
    assert 100 < ended_at[0] < 104


class Hundreds(Block):
    """Has something to say only at each hundredth tick."""

    input = In(np.int64)
    output = Out(np.int64)

    def start(self):
        self.calls = []

    def awaited_tick(self):
        return self.output.tick // 100 * 100 + 100

    def work(self, items):
        self.calls.append((self.input.tick, len(items), [tag.tick for tag in self.input.tags]))
        return items


def test_small_chunks_are_gathered_up_to_the_awaited_tick_and_no_further():
    block = Hundreds()
    assert np.array_equal(run_block(block, np.arange(250), chunk=30).items, np.arange(250))
    assert [call[:2] for call in block.calls] == [(0, 120), (120, 90), (210, 40)]


@settings(deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from([0, 0, 0, 1, 150]), st.integers(1, 120)), min_size=1, max_size=12))
def test_gathering_keeps_every_item_tag_and_gap(pieces):
    chunks, tick = [], 0
    for gap, length in pieces:
        chunks.append(Chunk(tick := tick + gap, np.arange(tick, tick + length), [Tag(tick, "first")]))
        tick += length
    block = Hundreds()
    output = run_block(block, chunks).items
    assert np.array_equal(output, np.concatenate([chunk.items for chunk in chunks]))
    assert np.array_equal(output, np.concatenate([np.arange(at, at + n) for at, n, _ in block.calls]))
    assert [tag for *_, tags in block.calls for tag in tags] == [chunk.tick for chunk in chunks]


def test_a_block_that_awaits_more_than_a_queue_holds_is_called_all_the_same():
    class Patient(Hundreds):
        def awaited_tick(self):
            return 1 << 60

    graph = Flowgraph()
    source = blocks.VectorSource(np.arange(1000), repeat=True)
    graph.connect(source, Patient(), blocks.Head(10**6), blocks.NullSink())
    assert graph.run()["null_sink"]["items_in"] == 10**6
