"""What is kept of many runs. Sums are of integers, so they do not depend on the order in which runs finish."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from patchnet._support.arrays import Array
from patchnet.dynamics.stochastic.problem import Engine
from patchnet.dynamics.stochastic.whole import check_size
from patchnet.errors import InputError

_CELLS_AT_ONCE = 500_000


class Tally(NamedTuple):
    totals: Array
    """[run, column, time]"""
    sizes: Array
    """[run, group]: infections by the end."""
    arrivals: Array
    """[run, group]"""
    values: Array
    """[run, column, time, group], with no columns if that would be too large."""
    sums: Array
    """[column, time, group], over the runs."""
    strain: Array

    def put(self, numbers: range, part: Tally) -> None:
        for mine, theirs in zip(self[:4], part):
            mine[numbers.start : numbers.stop] = theirs
        np.add(self.sums, part.sums, out=self.sums)
        np.maximum(self.strain, part.strain, out=self.strain)


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs."""

    engine: Engine
    seed: int
    runs: int
    times: Array
    shape: tuple[int, int, int]
    """Of a run: columns, times and groups."""
    infections: int
    infectious: list[int]
    """Their columns."""
    keeps_runs: bool

    def empty(self, runs: int) -> Tally:
        columns, times, groups = self.shape
        by_run = (columns, times), (groups,), (groups,), (columns * self.keeps_runs, times, groups)
        totals, sizes, arrivals, values = (np.empty((runs, *shape)) for shape in by_run)
        return Tally(totals, sizes, arrivals, values, np.zeros(self.shape, np.int64), np.zeros(1))

    def batches(self, numbers: range) -> Iterator[range]:
        """As many runs at a time as are worth one call."""
        length = max(_CELLS_AT_ONCE // int(np.prod(self.shape)), 1)
        return (numbers[first : first + length] for first in range(0, len(numbers), length))


def tally_of(job: Job, numbers: range) -> Tally:
    tally = job.empty(len(numbers))
    for batch in job.batches(numbers):
        values, strain = job.engine.run(job.seed, batch)
        at = slice(batch.start - numbers.start, batch.stop - numbers.start)
        tally.totals[at] = values.sum(axis=3)
        check_size(greatest := float(tally.totals[at].max()), "a run")
        if greatest * job.runs >= 2.0**63:
            raise InputError(f"{job.runs:,} counts of {greatest:.3g} are too large to add up. Ask for fewer runs.")
        tally.sizes[at], tally.arrivals[at] = values[:, job.infections, -1], _arrivals(job, values)
        if job.keeps_runs:
            tally.values[at] = values
        summed = values[0] if len(values) == 1 else values.sum(axis=0, dtype=np.int64)
        np.add(tally.sums, summed, out=tally.sums, dtype=np.int64, casting="unsafe")
        tally.strain[0] = max(tally.strain[0], strain)
    return tally


def _arrivals(job: Job, values: Array) -> Array:
    """As `Run.arrival` gives them for one person."""
    if not job.infectious:
        return np.full((len(values), values.shape[3]), np.nan)
    one, *others = (values[:, column] for column in job.infectious)
    infectious = sum(others, one)
    first = (infectious > 0).argmax(axis=1)
    found, before = np.take_along_axis(infectious, first[:, None], axis=1)[:, 0], job.times[np.maximum(first - 1, 0)]
    return np.where(found > 0, before + (job.times[first] - before) / np.maximum(found, 1), np.nan)
