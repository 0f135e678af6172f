"""The labelled result of many stochastic runs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np
import pandas as pd

from patchnet._support import display
from patchnet._support.arrays import Array
from patchnet.dynamics.record import Record
from patchnet.dynamics.result import Run, Work
from patchnet.dynamics.stochastic.quantiles import Histograms
from patchnet.dynamics.stochastic.spreading import in_threads
from patchnet.dynamics.stochastic.tally import Job, Tally
from patchnet.errors import amount, counted, notify
from patchnet.models.model import Model
from patchnet.network.convert import number
from patchnet.network.core import Network


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(display.Report):
    """`runs[7]` is a `Run` in whole people. Where a column is optional, the default is the infectious."""

    model: Model
    method: str
    step: float
    """The longest step that was taken; 0 for the exact method."""
    _job: Job
    _tally: Tally
    _blank: Record
    """A run's record, with the names of its columns but no values."""
    _threads: int
    _histograms: dict[str | None, Histograms] = field(default_factory=dict)

    @property
    def seed(self) -> int:
        """As given, or as drawn."""
        return self._job.seed

    @property
    def times(self) -> Array:
        return self._job.times

    @property
    def network(self) -> Network:
        return self.model.network

    @property
    def columns(self) -> tuple[str, ...]:
        return self._blank.columns

    def __len__(self) -> int:
        return self._job.runs

    def __iter__(self) -> Iterator[Run]:
        return (self[run] for run in range(len(self)))

    def __getitem__(self, run: int) -> Run:
        """One run. If the ensemble was too large to keep its runs, this one is made again from the seed."""
        if not isinstance(run, Integral):
            raise TypeError(f"an ensemble takes a run's number, not {run!r}. For a column use total, mean or quantile.")
        if not -len(self) <= run < len(self):
            raise IndexError(f"there is no run {run}; they are numbered from 0 to {len(self) - 1}")
        run = int(run) % len(self)
        kept = self._tally.values[run] if self._job.keeps_runs else self._replay(range(run, run + 1))[0]
        return self._as_run(kept)

    def total(self, name: str | None = None) -> pd.DataFrame:
        """Time x run, summed over the groups."""
        return pd.DataFrame(self._column(self._tally.totals.transpose(1, 2, 0), name), self._time, self._run, copy=True)

    def mean(self, name: str | None = None) -> pd.DataFrame:
        """Time x id, over all runs."""
        return pd.DataFrame(self._column(self._tally.sums, name) / len(self), self._time, self.network.ids)

    def mean_run(self) -> Run:
        """The mean of every column as a `Run`, for maps and files."""
        return self._as_run(self._tally.sums / len(self))

    def quantile(self, name: str | None, level: float) -> pd.DataFrame:
        """Time x id. It is exact if the runs were kept. If not, they are made again, and a notice gives the error."""
        level = number(level, "the quantile's level", most=1)
        if self._job.keeps_runs:
            found = np.quantile(self._column(self._tally.values.transpose(1, 2, 0, 3), name), level, axis=1)
            return pd.DataFrame(found, self._time, self.network.ids)
        if name not in self._histograms:
            greatest = float(self.total(name).to_numpy().max())
            self._histograms.clear()
            self._histograms[name] = Histograms(self._replayed(name), self._job.shape[1:], len(self), greatest)
        if error := self._histograms[name].error:
            notify(f"these runs are too large to keep, so the quantile is from histograms: it is within {error:.2%}")
        return pd.DataFrame(self._histograms[name].quantile(level), self._time, self.network.ids)

    def final_size(self) -> pd.DataFrame:
        """Run x id: the infections from time 0 to the last output."""
        return pd.DataFrame(self._tally.sizes, self._run, self.network.ids, copy=True)

    def arrival(self) -> pd.DataFrame:
        """Run x id: when the outputs first show someone infectious, as in `Run.arrival`; NaN if they never do."""
        return pd.DataFrame(self._tally.arrivals, self._run, self.network.ids, copy=True)

    def peak(self, name: str | None = None) -> pd.DataFrame:
        """Run x (`time`, `value`): the greatest total among the outputs."""
        totals = self.total(name)
        return pd.DataFrame({"time": totals.idxmax(), "value": totals.max()})

    def major(self, size: float | None = None) -> pd.Series:
        """By run, whether it had at least `size` infections. By default that is the square root of the population."""
        size = self.major_size if size is None else number(size, "size")
        return (self.final_size().sum(axis=1) >= size).rename("major")

    @property
    def major_size(self) -> float:
        """The default of `major`. Minor outbreaks do not grow with the population, and major ones are a share of it."""
        return float(np.ceil(np.sqrt(self._blank.people.sum())))

    def lines(self) -> list[str]:
        low, middle, high = map(amount, np.quantile(self._tally.sizes.sum(axis=1), [0.05, 0.5, 0.95]))
        return [
            f"Ensemble of the {self.model.name} model: {counted(len(self), 'run')} from seed {self.seed}, "
            f"{counted(len(self.network), 'group')}, {counted(len(self.times), 'time')} up to {self.times[-1]:g}",
            f"  method: {self.method}{f', in steps of at most {self.step:.3g}' if self.step else ''}",
            f"  infections: median {middle}, and from {low} to {high} in 90% of runs",
            f"  major outbreaks, of {amount(self.major_size)} infections or more: {self.major().mean():.1%} of runs",
        ]

    @property
    def _time(self) -> pd.Index:
        return pd.Index(self.times, name="time")

    @property
    def _run(self) -> pd.Index:
        return pd.RangeIndex(len(self), name="run")

    def _record(self, values: Array) -> Record:
        return replace(self._blank, values=dict(zip(self._blank.values, values)))

    def _column(self, values: Array, name: str | None) -> Array:
        """From [column, time, ...]."""
        return self._record(values).array(name)

    def _as_run(self, values: Array) -> Run:
        return Run(self.network, self.times, Work(self.method, 0, 0, 0, 0), self._record(values), self.model)

    def _replay(self, numbers: range) -> Array:
        return self._job.engine.run(self.seed, numbers)[0]

    def _replayed(self, name: str | None) -> Iterator[Array]:
        """A column of every run, in batches of [run, time, group]."""
        batches = in_threads(self._replay, self._job.batches(range(len(self))), self._threads)
        with closing(batches), display.progress("running again") as report:
            for numbers, values in batches:
                yield self._column(values.transpose(1, 2, 0, 3), name).transpose(1, 0, 2)
                report(numbers.stop / len(self))
