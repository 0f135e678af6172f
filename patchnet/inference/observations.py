"""Comparing a column of a run with a series of reports."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from patchnet._support.arrays import Array, Sparse
from patchnet.dynamics.record import CUMULATIVE, NEW, NEW_INFECTIONS
from patchnet.errors import InputError, notify, unknown
from patchnet.flows import dates
from patchnet.flows.kernels import Fixed, Kernel, as_kernel
from patchnet.flows.scope import Scope
from patchnet.inference.noise import NOISES, Noise
from patchnet.models.model import Model
from patchnet.network.convert import number
from patchnet.network.core import groups_of
from patchnet.network.groups import ALL, Groups, Value

KEYS = ("of", "share", "delay", "noise", "overdispersion", "sd", "period")
_CELLS = 12
"""How many outputs there are to a delay's mean or a period, whichever is shorter."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, eq=False)
class Observed:
    """One series. Its reports are listed flat, each covering the time from its `begins` to its `ends`."""

    name: str
    of: str
    labels: pd.Index
    """Of the data's columns."""
    members: Sparse
    """[column, group]: which groups each is the sum of."""
    columns: Array
    begins: Array
    """NaN where a report is of a level, rather than of what is new."""
    ends: Array
    values: Array
    period: float

    @staticmethod
    def of_table(name: str, data: pd.DataFrame | pd.Series, settings: Mapping[str, Value], model: Model) -> Observed:
        where, of = f"observe.{name}", settings.get("of", NEW_INFECTIONS)
        for key in settings:
            if key not in KEYS:
                raise unknown("key", key, KEYS, where)
        if not isinstance(data, pd.DataFrame | pd.Series):
            raise InputError(f"{where} needs its `data` as a table of time x id, such as pn.read_cases gives")
        table = (data.to_frame(ALL) if isinstance(data, pd.Series) else data).sort_index()
        if table.index.has_duplicates:
            raise InputError(f"{where} has {table.index[table.index.duplicated()][0]} twice. Keep one row for it.")
        dated = dates.is_date(table.index[0])
        times = np.array([dates.days(x, model.start, f"a date of {where}") if dated else float(x) for x in table.index])
        period = settings.get("period") or _period(times, data.attrs, where)
        cells = table.to_numpy(float)
        columns, rows = np.nonzero(~np.isnan(cells.T))
        ends, values = times[rows], cells[rows, columns]
        if not len(ends):
            raise InputError(f"{where} has only blanks")
        if ends.min() < 0:
            raise InputError(
                f"{where} has data for {table.index[rows[ends.argmin()]]}, before the run starts. "
                "Start earlier, or choose rows with `where`."
            )
        if settings.get("noise") != "normal" and not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(f"{where} has the count {values.min():g}; counts must be finite, and 0 or more")
        begins = np.maximum(ends - number(period, f"{where}.period", positive=True), 0)
        is_new = isinstance(of, str) and of.startswith(NEW) and of not in model.compartments
        if data.attrs.get("differenced"):  # each is the rise of a running total since that id's last report
            if not is_new:
                raise InputError(
                    f"{where} compares {of} with data that pn.read_cases turned from running totals into new counts. "
                    "Read it with difference=False, or observe a `new_` column."
                )
            has_earlier = np.diff(columns, prepend=-1) == 0
            begins = np.where(has_earlier, np.roll(ends, 1), 0)
            if data.attrs.get("first", str(table.index[0])) != str(table.index[0]):
                _say_first_reports_are_lost(has_earlier, where)
                columns, begins, ends, values = (each[has_earlier] for each in (columns, begins, ends, values))
        if not is_new:
            begins = np.full(len(ends), np.nan)
        members = _members(table.columns, data.attrs.get("by"), groups_of(model.network), where)
        return Observed(name, str(of), table.columns, members, columns, begins, ends, values, float(period))

    @property
    def is_new(self) -> bool:
        return bool(np.isfinite(self.begins[0]))

    @property
    def stored(self) -> str:
        """The column of the run that it reads."""
        return CUMULATIVE + self.of.removeprefix(NEW) if self.is_new else self.of

    def at(self, ends: Array) -> Observed:
        """The same series, unobserved, for every column at these times."""
        columns, times = np.repeat(np.arange(len(self.labels)), len(ends)), np.tile(ends, len(self.labels))
        begins = np.maximum(times - self.period, 0) if self.is_new else np.nan * times
        return replace(self, columns=columns, begins=begins, ends=times, values=np.nan * times)

    @cached_property
    def moments(self) -> Array:
        """The times at which the reported level is needed."""
        return np.unique(np.r_[self.ends, self.begins if self.is_new else []])

    @cached_property
    def picker(self) -> Sparse:
        """[report, moment x column]"""
        count, size = len(self.ends), len(self.moments) * len(self.labels)

        def pick(times: Array) -> Sparse:
            cells = np.searchsorted(self.moments, times) * len(self.labels) + self.columns
            return sp.csr_array((np.ones(count), (np.arange(count), cells)), shape=(count, size))

        return pick(self.ends) - pick(self.begins) if self.is_new else pick(self.ends)


class Reporting(NamedTuple):
    """A series' settings, with their names looked up."""

    share: Array
    delay: Kernel | None
    noise: Noise

    @staticmethod
    def of(name: str, settings: Mapping[str, Value], scope: Scope) -> Reporting:
        where, given = f"observe.{name}", settings.get("delay")
        kind = settings.get(
            "noise",
            "negative-binomial" if "overdispersion" in settings else "normal" if "sd" in settings else "poisson",
        )
        if kind not in list(NOISES):
            raise unknown("noise", kind, NOISES, where)
        if (key := NOISES[kind]) is not None and key not in settings:
            raise InputError(f"{where}: {kind} noise needs `{key}`")
        if unused := [each for each in ("overdispersion", "sd") if each in settings and each != key]:
            raise InputError(f"{where}: {kind} noise has no `{unused[0]}`")
        delay = None if given is None else as_kernel(given, f"{where}.delay").bind(scope, f"{where}.delay")
        if delay is not None and not delay.shared:
            raise InputError(f"{where}.delay must be the same in every group. Split the data into several series.")
        size = 0.0 if key is None else scope.number(settings[key], f"{where}.{key}", positive=key == "sd")
        return Reporting(scope.values(settings.get("share", 1.0), f"{where}.share"), delay, Noise(kind, size))


def times_for(series: Observed, delay: Kernel | None) -> Array:
    """The outputs that a series needs."""
    if delay is None or isinstance(delay, Fixed):
        return np.maximum(series.moments - (0 if delay is None else delay.mean), 0)
    spacing = series.period / 2 ** math.ceil(
        math.log2(_CELLS * max(series.period / float(np.max(delay.quantile(0.6))), 1))
    )
    last = series.moments[-1]
    return np.r_[np.arange(0, last - 1e-9, max(spacing, last / 3000)), last]


def delayed(series: Observed, delay: Kernel | None, times: Array) -> Array | Sparse:
    """[moment, output]: the weights that turn a column into its reported level. Nothing before time 0 is reported."""
    moments = series.moments
    if delay is None or isinstance(delay, Fixed):
        sources = moments - (0 if delay is None else delay.mean)
        index = np.arange(len(moments)), np.searchsorted(times, np.maximum(sources, 0))
        return sp.csr_array((1.0 * (sources >= 0), index), shape=(len(moments), len(times)))
    # The column is taken as straight between outputs, so each rise is reported by its mean chance of having arrived.
    lags = moments[:, None, None] - (times[:-1, None] + np.diff(times)[:, None] * (_NODES + 1) / 2)
    arrived = (1 - delay.tail(np.maximum(lags, 0))) @ _WEIGHTS / 2
    return -np.diff(np.c_[1 - delay.tail(moments), arrived, np.zeros(len(moments))])


def _period(times: Array, attrs: Mapping[Hashable, Value], where: str) -> float:
    """What a report covers. pandas keeps the reader's `attrs` even when the rows are summed into longer ones."""
    spacing, as_read = dates.spacing(pd.Index(times)), attrs.get("period")
    if spacing and as_read and spacing > max(as_read, attrs.get("spacing") or np.inf):
        notify(
            f"{where}: the rows are {spacing:g} apart, but covered {as_read:g} each when they were read. They are "
            f"taken as sums that cover {spacing:g}; `period` overrules that"
        )
        return spacing
    return as_read or spacing or 1.0


def _say_first_reports_are_lost(has_earlier: Array, where: str) -> None:
    cause = f"{where} has the rises of running totals, without the rows that they began with"
    if not has_earlier.any():
        raise InputError(f"{cause}, and so the time that they cover is unknown. Keep at least two rows.")
    notify(f"{cause}. Each id's first report covers an unknown time, and is left out")


def _members(labels: pd.Index, by: str | None, groups: Groups, where: str) -> Sparse:
    if by is not None and by in groups.columns:
        parts = [np.flatnonzero(groups.table[by].to_numpy() == label) for label in labels]
    else:
        parts = [np.arange(len(groups)) if label == ALL else groups.positions([label], where) for label in labels]
    starts = np.cumsum([0, *map(len, parts)])
    return sp.csr_array((np.ones(starts[-1]), np.concatenate(parts), starts), shape=(len(labels), len(groups)))
