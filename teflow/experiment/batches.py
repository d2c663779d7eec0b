"""A sweep's unit of work. What a batch counts depends on its description alone, wherever it runs."""

import functools
import json
import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from typing import Any, Self

from teflow.blocks import OutageCounter
from teflow.channel.random import stream_key
from teflow.errors import InputError, RunError, held_warnings
from teflow.experiment.engines import Engine, losses_of, rules_of
from teflow.experiment.identity import check_data_files, content_of
from teflow.experiment.statistics import Sums
from teflow.network.health import count_faults, describe_faults, is_overdriven
from teflow.network.medium import Medium
from teflow.network.result import Result
from teflow.protocols.branches import Losses
from teflow.protocols.protocol import Protocol
from teflow.runtime import Flowgraph, In
from teflow.scenario.scenario import Scenario

_FIRST_CODEWORDS = 1 << 14
_MOST_RELAY_CODEWORDS = 1 << 23
_FAULTY_SHARE = 0.02
"""A batch whose radios had more faults than this share of its bursts is not counted."""
_TRIES = 3
_LEAST_TRIALS = 10
_OUTAGE_COUNTER = "outage_counter"
BATCH_BURSTS = 250  # long against the relays' power window


@dataclass(frozen=True)
class Tally:
    batches: int = 0
    symbols: int = 0
    symbol_errors: int = 0
    """As they happened, without importance weights."""
    ser: Sums = field(default_factory=Sums)
    ber: Sums = field(default_factory=Sums)
    per: Sums = field(default_factory=Sums)
    """Of bursts; from the kernel, of codewords."""
    coded_per: Sums = field(default_factory=Sums)
    radio_faults: int = 0
    outage: Sums = field(default_factory=Sums)
    delivered: Sums = field(default_factory=Sums)
    """Of a duplex link's runs: the goodput, as a share of the network's packet rate."""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def as_list(self) -> list[Any]:
        return list(astuple(self))

    @classmethod
    def from_list(cls, values: list[Any]) -> Self:
        batches, symbols, errors, ser, ber, per, coded_per, *later = (
            values  # older checkpoints lack the later ones
        )
        return cls(
            int(batches),
            int(symbols),
            int(errors),
            Sums(*ser),
            Sums(*ber),
            Sums(*per),
            Sums(*coded_per),
            int(later[0]) if later else 0,
            *(Sums(*each) for each in later[1:]),
        )


@dataclass(frozen=True)
class Batch:
    tables: str
    """The scenario, as JSON."""
    engine: Engine
    first: int
    count: int
    """Codewords for the kernel, bursts for the blocks."""
    content: str
    """What the worker's teflow, design files and modules must match."""
    transmit: bool = False
    files: dict[str, str] = field(default_factory=dict)
    """The digests of further files, for a worker that may have other disks."""
    outage: bool = False
    """Whether outages are counted too."""


def batch_size(scenario: Scenario, engine: Engine, first: int, max_symbols: int) -> int:
    """Of the batch that begins at `first`; 0 once the budget is spent."""
    network = scenario.network
    assert network
    if engine == "blocks":
        budget = math.ceil(max_symbols / math.prod(network.label_shape))
        if replaying := scenario.channel.replaying:
            budget = min(budget, replaying.rows_left)
        if network.duplex:  # in a shorter run, the ends' first meeting would weigh too much
            room = replaying.rows_left if replaying else first + BATCH_BURSTS
            size = min(BATCH_BURSTS, room)
            return size if first < budget and first + size <= room else 0
        # Equal, since where fades last each is one trial; and there must be several of those.
        batches = max(
            math.ceil(budget / BATCH_BURSTS), min(budget, _LEAST_TRIALS) if _fades_last(scenario) else 1
        )
        return budget // batches if first + budget // batches <= budget else 0
    # They grow, so that an easy point ends soon and a hard one has little overhead.
    most = max(_FIRST_CODEWORDS, _MOST_RELAY_CODEWORDS >> (network.relays - 1).bit_length())
    return min(
        max(_FIRST_CODEWORDS, min(first, most)), math.ceil(max_symbols / network.design.symbols) - first
    )


def _fades_last(scenario: Scenario) -> bool:
    """Whether a burst's fade may be much like the next one's."""
    return bool(scenario.channel.doppler_hz or scenario.channel.trace)


def run_batch(batch: Batch) -> Tally:
    check_data_files(batch.files)
    # Blocks read a design file anew, so it is checked anew.
    scenario = (_scenario.__wrapped__ if batch.engine == "blocks" else _scenario)(batch.tables, batch.content)
    # Points draw independently of each other, and of which other points the sweep has.
    settings = scenario.model_dump_json(include={"network", "channel"}, exclude_defaults=True)
    if batch.engine == "blocks":
        seed = int(stream_key(scenario.seed, f"{settings} {batch.first}")) >> 1
        if scenario.channel.trace:
            scenario = scenario.changed({"channel.trace_start": scenario.channel.trace_start + batch.first})
        return _run_blocks(scenario.model_copy(update={"seed": seed}), batch)
    return _run_kernel(scenario, stream_key(scenario.seed, settings), batch)


@functools.lru_cache(maxsize=16)
def _scenario(tables: str, content: str) -> Scenario:
    """`content` keeps a long-lived worker from serving a design file that has since been edited."""
    scenario = Scenario(**json.loads(tables))
    if (own := content_of(scenario)) != content:
        raise InputError(
            f"a worker has {own}, but the sweep has {content}; give it the same files, and restart it"
        )
    return scenario


@functools.lru_cache(maxsize=16)
def _fast_model(tables: str, content: str) -> tuple[Protocol, Losses]:
    """Reading the links takes as long as a small batch."""
    scenario = _scenario(tables, content)
    return rules_of(scenario), losses_of(scenario)


def _run_kernel(scenario: Scenario, key: Any, batch: Batch) -> Tally:
    network = scenario.network
    assert network
    rules, losses = _fast_model(batch.tables, batch.content)
    codewords = key, batch.first, batch.count, batch.engine == "importance", losses
    counts, outage = rules.count_errors(*codewords).tolist(), Sums()
    if batch.outage:
        outage = Sums(batch.count, *rules.count_outages(*codewords).tolist()[:2])
    symbols = network.design.symbols
    sizes = (symbols, symbols * network.payload_constellation.bits, 1)
    ser, ber, per = (
        Sums(batch.count, row[0] / size, row[1] / size**2) for row, size in zip(counts, sizes, strict=True)
    )
    return Tally(1, batch.count * symbols, round(counts[0][2]), ser, ber, per, outage=outage)


def add_outage_counter(scenario: Scenario, graph: Flowgraph) -> None:
    """Beside the destination's decoder, or whatever block of a user's takes a `channel` and a `noise` last."""
    network = scenario.network
    assert network
    if network.duplex:
        raise InputError("outage is that of one direction at one rate; it needs network.duplex = false")
    for name, block in reversed(graph.blocks.items()):
        inputs = {port.name: graph.feeds(port) for port in block.ports(In)}
        if name.startswith("destination/") and inputs.get("channel") and inputs.get("noise"):
            by_codeword = Medium(graph, network, scenario.channel, scenario.seed).redraw == "codeword"
            counter = OutageCounter(getattr(block, "frame", network.frame), by_codeword)
            graph.add(counter, _OUTAGE_COUNTER, "destination")
            graph.connect(inputs["channel"][0], counter.channel)
            graph.connect(inputs["noise"][0], counter.noise)
            return
    raise InputError(
        "outage needs a block in the destination with the inputs channel and noise, as a decoder has"
    )


def _run_on_radios(scenario: Scenario, batch: Batch, extend: Callable[[Flowgraph], None] | None) -> Result:
    """A lost node ends the sweep at once. Faults of the radios may pass, so the batch is tried again."""
    for _ in range(_TRIES):
        result = scenario.run(bursts=batch.count, transmit=batch.transmit, extend=extend)
        faults = result.bench_faults if result.lost_nodes else describe_faults(result.radios)
        if result.lost_nodes or any(map(is_overdriven, result.radios.values())):
            break
        if count_faults(result.radios) <= _FAULTY_SHARE * batch.count:
            return result
    raise RunError(
        f"the bench is broken: {'; '.join(faults)}; once it is mended, run the sweep again, and it resumes"
    )


def _run_blocks(scenario: Scenario, batch: Batch) -> Tally:
    extend = functools.partial(add_outage_counter, scenario) if batch.outage else None
    with held_warnings():  # the sweep gave them when it checked the point
        if scenario.radios:
            result = _run_on_radios(scenario, batch, extend)
        else:
            graph = scenario.build(bursts=batch.count)
            if extend:
                extend(graph)
            result = Result(scenario.network, scenario.seed, graph.run(), 0.0)
    counter = result.figures.of("counter")
    if None in (counter | {"finished": True}).values() or not counter["bursts"]:
        raise RunError("a sweep needs the network's error counter, and bursts that reach it")
    bursts, packets = counter["bursts"], result.packets_received

    def sums(errors: float, squares: float, among: int) -> Sums:
        if _fades_last(scenario):
            return Sums(1, errors / among, (errors / among) ** 2)
        return Sums(bursts, errors * bursts / among, squares * (bursts / among) ** 2)

    outage = Sums()
    if judged := result.blocks.get(_OUTAGE_COUNTER):
        missed = max(0, bursts - judged["bursts"])
        lost, squares = (min(judged[key] + missed, bursts) for key in ("outages", "outages_squared"))
        outage = sums(lost, squares, bursts)
    delivered = Sums()
    if (network := scenario.network) and network.duplex:
        share = (result.goodput or 0.0) / network.packet_rate
        delivered = Sums(1, share, share**2)
    return Tally(
        1,
        counter["symbols"],
        counter["symbol_errors"],
        sums(counter["symbol_errors"], counter["symbol_errors_squared"], counter["symbols"]),
        sums(counter["bit_errors"], counter["bit_errors_squared"], counter["bits"]),
        sums(counter["bursts_in_error"], counter["bursts_in_error"], bursts),
        Sums() if packets is None else sums(bursts - packets, bursts - packets, bursts),
        count_faults(result.radios),
        outage,
        delivered,
    )
