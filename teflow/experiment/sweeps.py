"""Error rates over a grid of settings.

Each point is a fixed sequence of batches, added up in order until the rule to stop holds. Batches that
finish early wait their turn, and those beyond the stop are thrown away. So the result depends neither on
the workers nor on interruptions.
"""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from teflow._jit.compiling import compiling
from teflow._support.forking import can_fork, local_cores
from teflow._support.plugins import holds_given
from teflow.errors import InputError, warn
from teflow.experiment.axes import AFTER_FEC, ENERGIES, Measure
from teflow.experiment.batches import Batch, Tally, batch_size, run_batch
from teflow.experiment.checkpoint import Checkpoint
from teflow.experiment.curves import Curves, View
from teflow.experiment.engines import EngineChoice, extensions_of
from teflow.experiment.identity import content_of, modules_of
from teflow.experiment.points import Point, caveats, make_points, warning_once
from teflow.experiment.statistics import Sums
from teflow.experiment.workers import MAX_WORKERS, Workers, dask_workers, local_workers
from teflow.scenario.scenario import Scenario, rehearse

DEFAULT_BUDGET = {"kernel": 10**9, "importance": 10**9, "blocks": 3 * 10**7}
_LEAST_DUPLEX_BATCHES = 4
"""Each is one trial of the goodput, and an interval needs several."""


class Options(NamedTuple):
    """When a point ends, and where it runs. Each is as in `sweep`."""

    min_errors: int
    max_symbols: int | None
    workers: int | None
    scheduler: str | None
    transmit: bool
    resume: bool
    watch: Callable[[float], None] | None


@dataclass
class _Job:
    """One point on its way."""

    point: Point
    template: Batch
    min_errors: int
    max_symbols: int
    rate: str
    """The tally's sums whose errors end it."""
    counted: int = 0
    """The codewords or bursts in the tally."""
    submitted: int = 0
    under_way: int = 0
    waiting: dict[int, Tally] = field(default_factory=dict)

    def resume(self, tally: Tally) -> None:
        self.point.tally = tally
        for _ in range(tally.batches):
            self.counted += self._size(self.counted)
        self.submitted = self.counted

    @property
    def errors(self) -> float:
        sums: Sums = getattr(self.point.tally, self.rate)
        return sums.independent_errors

    @property
    def done(self) -> bool:
        # On a trace, rivals meet the same fades only if none stops early.
        has_enough = self.errors >= self.min_errors and not self.point.scenario.channel.trace
        lacks_trials = self.point.network.duplex and self.point.tally.batches < _LEAST_DUPLEX_BATCHES
        return (has_enough and not lacks_trials) or not self._size(self.counted)

    @property
    def has_more(self) -> bool:
        return not self.done and self._size(self.submitted) > 0

    @property
    def progress(self) -> float:
        spent = self.point.tally.symbols / self.max_symbols
        return 1.0 if self.done else min(1.0, max(self.errors / self.min_errors, spent))

    def next_batch(self) -> Batch:
        batch = replace(self.template, first=self.submitted, count=self._size(self.submitted))
        self.submitted += batch.count
        self.under_way += 1
        return batch

    def accept(self, first: int, tally: Tally) -> None:
        self.under_way -= 1
        self.waiting[first] = tally
        while not self.done and self.counted in self.waiting:
            self.point.tally += self.waiting.pop(self.counted)
            self.counted += self._size(self.counted)

    def _size(self, first: int) -> int:
        return batch_size(self.point.scenario, self.point.engine, first, self.max_symbols)


def sweep(
    scenario: Scenario,
    over: Mapping[str, Sequence[Any]],
    *,
    min_errors: int = 100,
    max_symbols: int | None = None,
    engine: EngineChoice = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    transmit: bool = False,
    resume: bool = True,
    watch: Callable[[float], None] | None = None,
    plot: Measure = "ser",
    against: str | None = None,
) -> Curves:
    """Measure the error rates at every combination of some values.

    Args:
        scenario: The flowgraph.
        over: The values of each key, as in {"network.power_db": [10, 20, 30]}. The keys eb_n0_db and
            coded_eb_n0_db set the power.
        min_errors: A point ends with so many independent errors.
        max_symbols: Or with so many symbols.
        engine: What simulates it. By default the fast model where it applies, and else the blocks.
        workers: How many processes. By default one for each core.
        scheduler: The address of a Dask cluster to use instead.
        transmit: Lets physical radios transmit.
        resume: Whether to go on from an interrupted sweep.
        watch: Gets the share that is done.
        plot: What figures show. With coded_per or goodput, which the blocks alone know, a point ends with
            `min_errors` lost packets. outage is measured only if it is asked for, and then outages end a point.
        against: Their horizontal axis: a key of `over`, eb_n0_db or coded_eb_n0_db. By default the power.
    """
    view = View(plot, against).checked(list(over))
    with warning_once():
        points = make_points(scenario, over, engine, plot)
    options = Options(min_errors, max_symbols, workers, scheduler, transmit, resume, watch)
    return measure(scenario, list(over), points, view, {}, options)


def measure(
    scenario: Scenario,
    keys: list[str],
    points: list[Point],
    view: View,
    origin: dict[str, Any],
    options: Options,
) -> Curves:
    """Count the errors of each point. `origin` goes into the result's files."""
    min_errors, max_symbols, workers, scheduler, transmit, resume, watch = options
    for name, value, most in (
        ("min_errors", min_errors, 10**18),
        ("max_symbols", max_symbols, 10**18),
        ("workers", workers, MAX_WORKERS),
    ):
        if value is not None and not 1 <= value <= most:
            raise InputError(f"{name} must be from 1 to {most:g}, not {value}")
    after_fec = view.plot in AFTER_FEC
    if view.against in (*ENERGIES, "bits_per_use") and any(point.network.adapt for point in points):
        raise InputError(f"with adapt the rate follows the channel, so the points have no {view.against}")
    jobs = [_job(point, min_errors, max_symbols, transmit, view.plot) for point in points]
    for note in caveats(points, view.plot):
        warn(note)
    if any(job.point.scenario.radios for job in jobs):
        if scheduler:
            raise InputError("a sweep on radios runs where the radios are, not on a cluster")
        workers = 1
    if any(holds_given(job.template.tables) for job in jobs):
        if scheduler:
            raise InputError(
                'a cluster cannot be handed a class or function; put it in a module, and name it "module:Name"'
            )
        workers = workers if can_fork() else 1
    checkpoint = Checkpoint(
        [
            (job.template.tables, job.template.content, job.point.engine, min_errors, job.max_symbols)
            for job in jobs
        ]
        + ["after FEC"] * after_fec
        + ["outage"] * (view.plot == "outage")
        + [point.files for point in points if point.files]
    )
    if resume:
        for job, tally in zip(jobs, checkpoint.load(len(jobs)), strict=True):
            job.resume(tally)
    resumed = sum(job.point.tally.symbols for job in jobs)
    if scheduler:
        for job in jobs:
            job.template = replace(job.template, files=job.point.files)
    else:
        _compile(jobs)

    def note_progress() -> None:
        checkpoint.save([job.point.tally for job in jobs])
        if watch:
            watch(sum(job.progress for job in jobs) / len(jobs))

    try:
        with dask_workers(scheduler) if scheduler else local_workers(workers or local_cores()) as pool:
            began = time.perf_counter()
            _work_through(jobs, pool, note_progress)
            seconds = time.perf_counter() - began
    except BaseException:
        if any(job.point.tally.batches for job in jobs):
            checkpoint.save([job.point.tally for job in jobs], now=True)
        raise
    checkpoint.discard()
    if faulty := [job.point for job in jobs if job.point.tally.radio_faults]:
        warn(
            f"the radios had a few faults at {len(faulty)} of the points, which raise their rates; see radio_faults"
        )
    rule = {"min_errors": min_errors, "max_symbols": max_symbols}
    return Curves(scenario, keys, points, rule | origin, seconds, resumed, view)


def _job(point: Point, min_errors: int, max_symbols: int | None, transmit: bool, plot: Measure) -> _Job:
    for file, source in modules_of(point.scenario).items():
        if file.is_file() and file.read_bytes() != source:
            raise InputError(f"{file} has changed since Python loaded it; reload it, or start Python again")
    tables = json.dumps(point.scenario.tables(), default=str)
    template = Batch(
        tables, point.engine, 0, 0, content_of(point.scenario), transmit, outage=plot == "outage"
    )
    rate = "coded_per" if plot in AFTER_FEC else "outage" if plot == "outage" else "ser"
    return _Job(point, template, min_errors, max_symbols or DEFAULT_BUDGET[point.engine], rate)


def _compile(jobs: list[_Job]) -> None:
    """Once and here, so that forked workers inherit the kernels."""
    kinds = {
        (job.point.engine, job.point.network.protocol, *extensions_of(job.point.scenario)): job
        for job in jobs
    }
    for job in kinds.values():
        if job.point.engine == "blocks":
            rehearse(job.point.scenario)
        else:
            with compiling():
                run_batch(replace(job.template, count=1))


def _work_through(jobs: list[_Job], workers: Workers, note_progress: Callable[[], None]) -> None:
    running: dict[Future[Tally], tuple[_Job, int]] = {}
    remaining = list(jobs)
    while remaining := [job for job in remaining if not job.done]:
        capacity = workers.capacity()
        # Spread over points first: a point's later batches may turn out not to be needed.
        while len(running) < capacity and (open_jobs := [job for job in remaining if job.has_more]):
            job = min(open_jobs, key=lambda job: job.under_way)
            batch = job.next_batch()
            running[workers.submit(batch)] = job, batch.first
        for future in wait(running, 0.2, FIRST_COMPLETED).done:
            job, first = running.pop(future)
            job.accept(first, future.result())
        note_progress()
    for future in running:
        future.cancel()
