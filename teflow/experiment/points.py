"""A sweep's points: the settings of each, what simulates it, and its row of results."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from teflow._support.plugins import name_of
from teflow.errors import InputError, held_warnings, warn
from teflow.experiment.axes import AFTER_FEC, ENERGIES, POWER, Measure, energies_db, read_energy
from teflow.experiment.batches import BATCH_BURSTS, Tally, add_outage_counter
from teflow.experiment.effects import effect_of
from teflow.experiment.engines import Engine, beyond_the_model, choose_engine, losses_of, rules_of
from teflow.experiment.identity import data_files
from teflow.experiment.statistics import Interval
from teflow.network.settings import NetworkSettings
from teflow.scenario.scenario import Scenario, bench_of, value_of

MAX_POINTS = 10_000
_LEAST_FADES = 10


@dataclass
class Point:
    values: dict[str, Any]
    scenario: Scenario
    engine: Engine
    effect: bytes
    files: dict[str, str]
    """The digest of each file that it reads."""
    tally: Tally = field(default_factory=Tally)

    @property
    def network(self) -> NetworkSettings:
        assert self.scenario.network
        return self.scenario.network

    @property
    def outruns_its_trace(self) -> bool:
        replaying, per = self.scenario.channel.replaying, self.tally.per
        if not (replaying and per.trials):
            return False
        bursts = self.tally.symbols / math.prod(self.network.label_shape)
        return bursts > replaying.rows_left / 2 and bursts * per.total / per.trials < _LEAST_FADES

    def as_dict(self) -> dict[str, Any]:
        tally = self.tally
        row: dict[str, Any] = self.values | {
            "engine": self.engine,
            "symbols": tally.symbols,
            "symbol_errors": tally.symbol_errors,
        }
        row["independent_errors"] = tally.ser.independent_errors
        for name in ("ser", "ber", "per", "coded_per", "outage"):
            row |= zip((name, f"{name}_low", f"{name}_high"), self._interval(name) or [None] * 3, strict=True)
        network = self.network
        for end, share in zip(("", "_low", "_high"), self._delivered() or [None] * 3, strict=True):
            row[f"goodput{end}"] = None if share is None else share * network.packet_rate
        if not network.adapt:  # which has no one rate
            row |= {"bits_per_use": float(network.bits_per_use)}
            row |= {key: level for key, level in energies_db(network).items() if key not in row}
        scenario = self.scenario
        exact = {} if beyond_the_model(scenario) else rules_of(scenario).closed_form(losses_of(scenario))
        row |= {f"{name}_exact": exact.get(name) for name in ("ser", "ber")}
        if bench := bench_of(scenario):
            row |= {"radio_faults": tally.radio_faults, "uncalibrated": bench.uncalibrated}
        return row

    def _delivered(self) -> Interval | None:
        """As a share of the packet rate. On a duplex link each burst depends on the last, so a trial is a whole run."""
        if (runs := self.tally.delivered).trials:
            # Runs that all agree still leave room for the three events that may have been missed.
            bursts = self.tally.symbols / math.prod(self.network.label_shape)
            return runs.mean_interval(least_margin=3 / bursts * (runs.total / runs.trials or 1))
        lost = self._interval("coded_per")
        return lost and Interval(1 - lost.value, 1 - lost.high, 1 - lost.low)

    def _interval(self, name: str) -> Interval | None:
        sums = getattr(self.tally, name)
        if not sums.trials:
            return None
        interval = sums.interval()
        if self.engine == "importance" and not sums.total:
            return Interval(0.0, 0.0, 1.0)  # with no error seen, the weights are unknown
        if name == "per" and self.engine != "blocks":  # a packet's codewords fade independently
            count = self.network.label_shape[1]
            return Interval(
                *(-math.expm1(count * math.log1p(-rate)) if rate < 1 else 1.0 for rate in interval)
            )
        return interval


def make_points(
    scenario: Scenario, over: Mapping[str, Sequence[Any]], engine: str, plot: Measure
) -> list[Point]:
    """One for each combination of the values, checked before any is run."""
    over = {
        key: [getattr(value, "tolist", lambda value=value: value)() for value in values]
        for key, values in over.items()
    }
    count = math.prod(map(len, over.values()))
    if not 1 <= count <= MAX_POINTS:
        raise InputError(f"a sweep has from 1 to {MAX_POINTS} points, not {count}")
    if len(powers := [key for key in over if key in (POWER, *ENERGIES)]) > 1:
        raise InputError(f"{' and '.join(powers)} each set the power; sweep one of them")
    return [
        _point(scenario, dict(zip(over, combination, strict=True)), engine, plot)
        for combination in itertools.product(*over.values())
    ]


def caveats(points: list[Point], plot: Measure) -> list[str]:
    """Sentences on what keeps these points from being compared like for like, and on keys that change nothing."""
    notes = list(_unequal_rates([point.network for point in points], plot))
    if short := sum(point.outruns_its_trace for point in points):
        notes.append(
            f"the trace is too short for {short} of these points: under {_LEAST_FADES} of its bursts had errors"
        )
    traces = [point.scenario.channel.replaying for point in points if point.network.duplex]
    if any(trace and trace.rows_left < BATCH_BURSTS for trace in traces):
        notes.append(
            f"a duplex link needs a trace of {BATCH_BURSTS} bursts; in fewer, its start lowers the goodput"
        )
    for key in points[0].values:
        rest = [repr(point.values | {key: None}) for point in points]
        effects = {(others, point.effect) for others, point in zip(rest, points, strict=True)}
        if len(effects) == len(set(rest)) < len({repr(point.values) for point in points}):
            notes.append(f"{key} has no effect on these error rates, so they differ only by chance")
    return notes


def _unequal_rates(networks: list[NetworkSettings], plot: Measure) -> Iterator[str]:
    if plot == "goodput" and all(network.duplex for network in networks):
        return  # what arrives in the end has paid for its rate
    if any(network.adapt for network in networks):
        yield "with adapt the rate follows the channel, so this is not like for like"
        return
    if len(rates := sorted({round(network.bits_per_use, 9) for network in networks})) > 1:
        listed = ", ".join(f"{rate:.3g}" for rate in rates[:8]) + ", ..." * (len(rates) > 8)
        yield f"the rates differ ({listed} bits per channel use), so this is not like for like"
    if plot in AFTER_FEC and len(codes := sorted({network.fec for network in networks})) > 1:
        yield f"FEC differs ({', '.join(codes)}), so packets deliver unequal shares of the bits"


@contextlib.contextmanager
def warning_once() -> Iterator[None]:
    """Many points have the same thing to say."""
    with held_warnings() as held:
        yield
    for message in held:
        warn(message)


def _point(scenario: Scenario, values: dict[str, Any], engine: str, plot: Measure) -> Point:
    energies = {key: read_energy(key, value) for key, value in values.items() if key in ENERGIES}
    changed = scenario.changed({key: value for key, value in values.items() if key not in energies})
    if not (network := changed.network):
        raise InputError("a sweep needs a [network] table in the flowgraph")
    if network.adapt and energies:
        raise InputError(f"with adapt a bit has no one energy; sweep {POWER} in place of {min(energies)}")
    for key, level in energies.items():
        changed = changed.changed({POWER: round(level + network.power_db - energies_db(network)[key], 9)})
    graph, chosen = changed.build(bursts=1), choose_engine(changed, engine, plot)
    if plot == "outage" and chosen == "blocks":
        add_outage_counter(changed, graph)
    if plot == "outage" and network.relay_phase_error_deg:
        warn(
            "outage is that of the channel as the destination knows it, so relay_phase_error_deg does not show in it"
        )
    plan = graph.plan()
    if bench := bench_of(changed):
        bench.warn_if_uncalibrated(None)
    values = {
        key: value_of(changed, key) if isinstance(name_of(value), str | list) else value
        for key, value in (values | energies).items()
    }
    return Point(values, changed, chosen, effect_of(plan, changed, chosen), data_files(changed, plan))
