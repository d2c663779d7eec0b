from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import numpy as np
import pytest
from pydantic import Field

from teflow.blocks.types import ItemType
from teflow.errors import InputError, RunError
from teflow.runtime import Block, Chunk, In, MessageIn, MessageOut, Out, Tag, run_block

if TYPE_CHECKING:
    from decimal import Decimal


class Gain(Block):
    input: In = In(np.float32)
    output = Out()
    factor: float = Field(default=1.0, gt=0)
    dtype: ItemType = None
    history: int = 3
    live = ("factor",)
    table: ClassVar[list[int]] = [1]
    bare: ClassVar = 2
    _state: float
    _never_imported: Decimal

    def work(self, items):
        return items[3:] * self.factor


class Resample(Block):
    input = In()
    output = Out()
    up: int
    down: int

    def configure(self):
        self.ratio = (self.up, self.down)

    def work(self, items):
        return items[:: self.down].repeat(self.up)


def test_only_public_annotations_are_parameters():
    assert Gain(np.float32(2)).settings() == {"factor": 2.0, "dtype": None}
    assert Gain().history == 3


def test_a_block_may_be_defined_in_a_function_with_local_types():
    small = Annotated[int, Field(lt=5)]

    class Taps:
        pass

    class LocalFilter(Gain):
        taps: Taps | None = None
        order: small = 1
        kind: Literal["low", "high"] = "low"

    assert list(LocalFilter(taps=Taps()).settings()) == ["factor", "dtype", "taps", "order", "kind"]
    with pytest.raises(InputError, match="local_filter: order: should be less than 5"):
        LocalFilter(order=5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gain(facter=2), "unknown key 'facter'; did you mean 'factor'"),
        (lambda: Gain(-1), "factor: should be greater than 0"),
        (lambda: Gain(float("inf")), "finite"),
        (lambda: Gain(1, factor=2), "once"),
        (lambda: Resample(up=1), "down is required"),
        (lambda: Gain().set(dtype="int8"), "'dtype' cannot change"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_parameter_cannot_hide_a_method():
    class Clash(Block):
        start: int = 0

    with pytest.raises(TypeError, match="'start'"):
        Clash()


def test_set_changes_only_what_it_is_given():
    gain = Gain()
    gain.set(factor=3)
    with pytest.raises(InputError):
        gain.set(factor=0)
    assert gain.settings() == {"factor": 3, "dtype": None}


@pytest.mark.parametrize(("up", "down"), [(3, 2), (2, 3), (1, 6)])
@pytest.mark.parametrize("chunk", [1, 16, np.random.default_rng(0)])
def test_each_tag_arrives_once_at_its_exact_tick(up, down, chunk):
    tags = [Tag(tick, "n", tick) for tick in range(0, 600, 5)]
    sent = run_block(Resample(up, down), Chunk(0, np.arange(600), tags), chunk=chunk)
    assert sent.tags == [Tag(tick * up // down, "n", tick) for tick in range(0, 600, 5)]


def test_a_huge_gap_costs_nothing():
    late = 1_700_000_000_000_000_000
    sent = run_block(Resample(3, 2), [Chunk(0, [1, 2]), Chunk(late, [3, 4], [Tag(late + 1, "t")])])
    assert sent.ticks.tolist() == [0, 1, 2, *range(late // 2 * 3, late // 2 * 3 + 3)]
    assert sent.tags == [Tag(late // 2 * 3 + 1, "t")]


def test_a_block_of_varying_rate_places_its_own_tags_and_flushes():
    class Positive(Block):
        input = In(np.int64)
        output = Out()
        ratio = None

        def work(self, items):
            return items[items > 0]

        def flush(self):
            self.output.tag(self.output.tick, "end")
            return [0]

    sent = run_block(Positive(), Chunk(0, [1, -1, 2], [Tag(0, "dropped")]), chunk=2)
    assert (sent.items.tolist(), sent.tags) == ([1, 2, 0], [Tag(2, "end")])


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda self, items: items[1:], "-1 items against its ratio of 1:1"),
        (lambda self, items: items * 1j, "bad.output sends float32, but was given complex64"),
        (lambda self, items: self.output.send(items, -1), "cannot go back"),
        (lambda self, items: self.output.tag(-1, "late"), "cannot tag"),
    ],
)
def test_wrong_output_is_refused(work, message):
    bad = type("Bad", (Block,), {"input": In(np.float32), "output": Out(), "work": work})
    with pytest.raises((TypeError, ValueError), match=message):
        run_block(bad(), [1, 2])


def test_several_outputs_and_an_optional_input():
    class Split(Block):
        input = In(np.complex64)
        offset = In(np.float32, optional=True)
        real = Out(np.float32)
        imag = Out(np.float32)

        def work(self, items, offset):
            return items.real + (0 if offset is None else offset), items.imag

    assert run_block(Split(), [1 + 2j]).outputs["imag"].items == [2]
    assert run_block(Split(), [1 + 2j]).items == [1]
    assert run_block(Split(), [1 + 2j], [4]).items == [5]
    with pytest.raises(InputError, match="has 2 inputs, not 3"):
        run_block(Split(), [1], [1], [1])


def test_separate_inputs_come_as_they_are():
    class Collect(Block):
        input = In(np.int64, many=True)
        inputs_are = "separate"

        def start(self):
            self.seen = [[], []]

        def work(self, *inputs):
            for seen, items in zip(self.seen, inputs, strict=True):
                seen += items.tolist()

    run_block(block := Collect(), [1], Chunk(50, [2, 3, 4]), chunk=1)
    assert block.seen == [[1], [2, 3, 4]]


def test_the_harness_carries_messages():
    class Double(Block):
        numbers = MessageIn()
        doubled = MessageOut()

        def on_numbers(self, number):
            self.doubled.post(2 * number)

    assert run_block(Double(), messages={"numbers": range(2000)}).messages["doubled"] == [*range(0, 4000, 2)]
    with pytest.raises(InputError, match="did you mean 'numbers'"):
        run_block(Double(), messages={"number": [1]})


def test_the_harness_limits_a_source_of_messages_and_names_an_idle_one():
    class Beat(Block):
        beats = MessageOut()

        def work(self):
            self.beats.post(1)

    class Idle(Block):
        def work(self):
            pass

    assert run_block(Beat(), limit=3).messages == {"beats": [1, 1, 1]}
    with pytest.raises(RunError, match="idle does nothing"):
        run_block(Idle())
