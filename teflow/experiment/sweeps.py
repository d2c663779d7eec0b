"""Error rates over a grid of settings.

Each point is a fixed sequence of batches, added up in order until the rule to stop holds. Batches that
finish early wait their turn, and those beyond the stop are thrown away. So the result depends neither on
the workers nor on interruptions.
"""

import itertools
import json
import math
import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from teflow._support.plugins import holds_given, name_of
from teflow.errors import InputError, warn
from teflow.experiment.batches import (
    Batch,
    Engine,
    Tally,
    batch_size,
    beyond_the_paper,
    content_of,
    run_batch,
)
from teflow.experiment.checkpoint import Checkpoint
from teflow.experiment.curves import Curves, Point
from teflow.experiment.workers import MAX_WORKERS, Workers, dask_workers, local_cores, local_workers
from teflow.scenario.scenario import Scenario, bench_of, rehearse, value_of

MAX_POINTS = 10_000
DEFAULT_BUDGET = {"kernel": 10**9, "importance": 10**9, "blocks": 3 * 10**7}


@dataclass
class _Job:
    """One point on its way."""

    point: Point
    template: Batch
    min_errors: int
    max_symbols: int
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
    def done(self) -> bool:
        return self.point.tally.ser.independent_errors >= self.min_errors or not self._size(self.counted)

    @property
    def has_more(self) -> bool:
        return not self.done and self._size(self.submitted) > 0

    @property
    def progress(self) -> float:
        tally = self.point.tally
        return (
            1.0
            if self.done
            else max(tally.ser.independent_errors / self.min_errors, tally.symbols / self.max_symbols)
        )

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
    engine: Literal["auto", "kernel", "importance", "blocks"] = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    transmit: bool = False,
    resume: bool = True,
    watch: Callable[[float], None] | None = None,
) -> Curves:
    """Measure the error rates at every combination of some values.

    Args:
        scenario: The flowgraph.
        over: The values of each key, as in {"network.power_db": [10, 20, 30]}.
        min_errors: A point ends with so many independent errors.
        max_symbols: Or with so many symbols.
        engine: What simulates it. By default the fast model where it applies, and else the blocks.
        workers: How many processes. By default one for each core.
        scheduler: The address of a Dask cluster to use instead.
        transmit: Lets physical radios transmit.
        resume: Whether to go on from an interrupted sweep.
        watch: Gets the share that is done.
    """
    for name, value, most in (
        ("min_errors", min_errors, 10**18),
        ("max_symbols", max_symbols, 10**18),
        ("workers", workers, MAX_WORKERS),
    ):
        if value is not None and not 1 <= value <= most:
            raise InputError(f"{name} must be from 1 to {most:g}, not {value}")
    jobs = [_job(point, min_errors, max_symbols, transmit) for point in _points(scenario, over, engine)]
    if any(job.point.scenario.radios for job in jobs):
        if scheduler:
            raise InputError("a sweep on radios runs where the radios are, not on a cluster")
        workers = 1
    if any(holds_given(job.template.tables) for job in jobs):
        if scheduler:
            raise InputError(
                'a cluster cannot be handed a class or function; put it in a module, and name it "module:Name"'
            )
        workers = workers if hasattr(os, "fork") else 1
    checkpoint = Checkpoint(
        [
            (job.template.tables, job.template.content, job.point.engine, min_errors, job.max_symbols)
            for job in jobs
        ]
    )
    if resume:
        for job, tally in zip(jobs, checkpoint.load(len(jobs)), strict=True):
            job.resume(tally)
    resumed = sum(job.point.tally.symbols for job in jobs)
    if not scheduler:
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
    return Curves(scenario, list(over), [job.point for job in jobs], rule, seconds, resumed)


def _points(scenario: Scenario, over: Mapping[str, Sequence[Any]], engine: str) -> list[Point]:
    over = {
        key: [getattr(value, "item", lambda value=value: value)() for value in values]
        for key, values in over.items()
    }
    count = math.prod(map(len, over.values()))
    if not 1 <= count <= MAX_POINTS:
        raise InputError(f"a sweep has from 1 to {MAX_POINTS} points, not {count}")
    points = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for combination in itertools.product(*over.values()):
            values = dict(zip(over, combination, strict=True))
            changed = scenario.changed(values)
            if changed.network is None:
                raise InputError("a sweep needs a [network] table in the flowgraph")
            changed.build(bursts=1).plan()
            if bench := bench_of(changed):
                bench.warn_if_uncalibrated(None)
            values = {
                key: value_of(changed, key) if isinstance(name_of(v), str) else v for key, v in values.items()
            }
            points.append(Point(values, changed, _engine(changed, engine)))
    for message in dict.fromkeys(str(each.message) for each in caught):
        warn(message)
    return points


def _engine(scenario: Scenario, wanted: str) -> Engine:
    need = beyond_the_paper(scenario)
    match wanted:
        case "auto":
            return "blocks" if need else "kernel"
        case "kernel" | "importance" if need:
            raise InputError(f"the {wanted} engine simulates only the paper's model, which has {need}")
        case "kernel" | "importance" | "blocks":
            return wanted
    raise InputError(f"engine must be auto, kernel, importance or blocks, not {wanted!r}")


def _job(point: Point, min_errors: int, max_symbols: int | None, transmit: bool) -> _Job:
    tables = json.dumps(point.scenario.tables(), default=str)
    template = Batch(tables, point.engine, 0, 0, content_of(point.scenario), transmit)
    return _Job(point, template, min_errors, max_symbols or DEFAULT_BUDGET[point.engine])


def _compile(jobs: list[_Job]) -> None:
    """Once and here, so that forked workers inherit the kernels."""
    for job in {job.point.engine: job for job in jobs}.values():
        if job.point.engine == "blocks":
            rehearse(job.point.scenario)
        else:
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
