"""The density of the unknowns given the data, and its gradient."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from patchnet._support.arrays import Amount, Array, Sparse
from patchnet.dynamics.deterministic.simulate import simulate
from patchnet.dynamics.deterministic.tape import Tape
from patchnet.dynamics.initial import Given
from patchnet.dynamics.outputs import counts_of
from patchnet.dynamics.record import CUMULATIVE, INFECTIONS
from patchnet.dynamics.result import record_of
from patchnet.errors import InputError, Notice, SolverError
from patchnet.flows.dates import moment
from patchnet.flows.kernels import Kernel
from patchnet.inference.noise import Noise
from patchnet.inference.observations import Observed, Reporting, delayed, times_for
from patchnet.inference.unknowns import Unknowns
from patchnet.models.model import Model
from patchnet.network.groups import Value

_DIFFERENCE, _TRIAL = 1e-6, 1e-4


class Case(NamedTuple):
    """A model with what is needed to compare it with the data."""

    model: Model
    initial: Given
    observe: Mapping[str, Mapping[str, Value]]
    """Each series' settings."""
    solver: Mapping[str, Value]
    """Further arguments of `simulate`."""


@dataclass(eq=False)
class Posterior:
    build: Callable[[Mapping[str, Amount]], Case]
    unknowns: Unknowns
    series: list[Observed]
    step: float | None = None
    """The longest step of the fixed mesh on which gradients are taken; None to solve adaptively."""
    failures: int = 0
    evaluations: int = 0
    _weights: dict[str, tuple[object, Array | Sparse]] = field(default_factory=dict)

    @property
    def last(self) -> float:
        """The time of the last report."""
        return max(float(each.ends.max()) for each in self.series)

    def case(self, point: Array, until: float = 0.0, rng: np.random.Generator | None = None) -> Case:
        case = self.build(self.unknowns.values(point))
        if drifts := self.unknowns.interventions(point, until, rng):
            return case._replace(model=case.model.with_interventions([*case.model.interventions, *drifts]))
        return case

    def expected(self, case: Case, series: Sequence[Observed]) -> list[tuple[Array, Noise]]:
        """The mean of each report, by an adaptive run."""
        reportings, times = self._plan(case, series)
        options = {"rtol": 1e-8, **case.solver, "threads": 1, "progress": False}
        keep = [each.stored for each in series]
        run = simulate(case.model, case.initial, times=times, keep=keep, count=_flows(case.model, series), **options)
        return [
            (self._means(each, how, times, record_of(run).array(each.stored)), how.noise)
            for each, how in zip(series, reportings)
        ]

    def pointwise(self, point: Array) -> Array:
        """The log-likelihood of each report."""
        found = self.expected(self.case(point), self.series)
        return np.concatenate([noise.log_density(each.values, mean) for each, (mean, noise) in zip(self.series, found)])

    def log_likelihood(self, point: Array) -> float:
        """A point that cannot be solved is counted, and has no likelihood."""
        with self._rejecting():
            total = float(self.pointwise(point).sum()) if self.step is None else self._taped(point, False)[0]
            if np.isfinite(total):
                return total
        self.failures += 1
        return -np.inf

    def log_density(self, point: Array, stretched: bool = True) -> float:
        if np.abs(point).max() > 200:
            return -np.inf
        return self.log_likelihood(point) + self.unknowns.log_prior(point, stretched)

    def with_gradient(self, point: Array, stretched: bool = True) -> tuple[float, Array]:
        """Values by group and drift take theirs from one backward run; each other value takes one more run."""
        unknowns = self.unknowns
        with self._rejecting():
            likelihood, gradient = self._taped(point, True) if np.abs(point).max() < 200 else (np.nan, point.copy())
            prior, deviations = unknowns.log_prior(point, stretched), slice(len(unknowns.singles), None)
            gradient[deviations] -= point[deviations]
            for at, single in enumerate(unknowns.singles):
                moved = _moved(point, at)
                rise = unknowns.log_prior(moved, stretched) - prior
                if single.spread is None:
                    rise += self._taped(moved, False)[0] - likelihood
                gradient[at] += rise / _DIFFERENCE
            if np.isfinite(likelihood + prior) and np.isfinite(gradient).all():
                return likelihood + prior, gradient
        self.failures += 1
        return -np.inf, np.zeros(len(point))

    def check_start(self, point: Array) -> None:
        """Raise whatever is wrong at the first guess, rather than reject every point in silence."""
        case = self.case(point)
        for each, (mean, noise) in zip(self.series, self.expected(case, self.series)):
            if noise.kind != "normal" and (none := (mean <= 0) & (each.values > 0) & self._never(each, point)).any():
                at = int(none.argmax())
                raise InputError(
                    f"observe.{each.name} has {each.values[at]:g} in {each.labels[each.columns[at]]} at "
                    f"{moment(each.ends[at], case.model.start)}, where the model can give none. Seed that place or "
                    "link it to one that is seeded, start earlier, or leave the row out."
                )
        if self.step is not None:
            self._check_gradient(point)

    def _check_gradient(self, point: Array) -> None:
        """The gradient assumes that a group's value changes that group's numbers alone, so try whether it does."""
        (likelihood, gradient), rng = self._taped(point, True), np.random.default_rng(0)
        if not np.isfinite(likelihood):
            return
        for pooled in self.unknowns.pooled:
            place, step = self.unknowns.places[pooled.name], np.zeros(len(point))
            step[place] = _TRIAL * rng.standard_normal(place.stop - place.start)
            rise = (self._taped(point + step, False)[0] - self._taped(point - step, False)[0]) / 2
            typical_rise = np.linalg.norm(gradient * step) + abs(rise)
            round_off = 1e-11 * abs(likelihood) + 1e-9
            if abs(rise - gradient @ step) > 0.02 * typical_rise + round_off:
                raise InputError(
                    f"{pooled.name} cannot be fitted by group, since one group's value changes the rates of others. "
                    "Leave out its `spread`."
                )

    def _never(self, series: Observed, point: Array) -> Array:
        """The reports whose level is still 0 when they end, both here and at some other values."""
        level, found = replace(series, begins=0 * series.begins), np.ones(len(series.ends), dtype=bool)
        for shift in (0, -3, 3):
            with self._rejecting():
                found &= self.expected(self.case(point + shift), [level])[0][0] <= 0
        return found

    @contextmanager
    def _rejecting(self) -> Iterator[None]:
        self.evaluations += 1
        quiet = warnings.catch_warnings(action="ignore", category=Notice)
        with quiet, np.errstate(all="ignore"), suppress(InputError, SolverError, OverflowError):
            yield

    def _plan(self, case: Case, series: Sequence[Observed]) -> tuple[list[Reporting], Array]:
        scope = case.model.equations.scope
        reportings = [Reporting.of(each.name, case.observe[each.name], scope) for each in series]
        needed = [times_for(each, how.delay) for each, how in zip(series, reportings)]
        return reportings, np.unique(np.concatenate([[0.0, max(each.moments[-1] for each in series)], *needed]))

    def _delayed(self, series: Observed, delay: Kernel | None, times: Array) -> Array | Sparse:
        key = series, delay and delay.key, times.tobytes()
        if self._weights.get(series.name, (None,))[0] != key:
            self._weights[series.name] = key, delayed(series, delay, times)
        return self._weights[series.name][1]

    def _means(self, series: Observed, how: Reporting, times: Array, values: Array) -> Array:
        levels = self._delayed(series, how.delay, times) @ values * how.share
        return series.picker @ (series.members @ levels.T).T.ravel()

    def _tape(self, case: Case, times: Array) -> Tape:
        counts = counts_of(case.model, _flows(case.model, self.series))
        return Tape(case.model, case.initial, counts, times, self.step or 1.0)

    def _taped(self, point: Array, with_gradient: bool) -> tuple[float, Array]:
        """The log-likelihood on the fixed mesh, and its gradient by the values by group and the drift."""
        case, total = self.case(point), 0.0
        reportings, times = self._plan(case, self.series)
        tape = self._tape(case, times)
        outputs = tape.run([each.stored for each in self.series])
        by_outputs, by_shares = {name: np.zeros(each.shape) for name, each in outputs.items()}, []
        for each, how in zip(self.series, reportings):
            mean = self._means(each, how, times, outputs[each.stored])
            total += float(how.noise.log_density(each.values, mean).sum())
            if with_gradient:
                weights = self._delayed(each, how.delay, times)
                by_cells = each.picker.T @ how.noise.slope(each.values, mean)
                by_levels = by_cells.reshape(len(each.moments), -1) @ each.members
                by_outputs[each.stored] += weights.T @ by_levels * how.share
                by_shares.append((by_levels * (weights @ outputs[each.stored])).sum(axis=0))
        unknowns, gradient = self.unknowns, np.zeros(len(point))
        if not with_gradient:
            tape.finish()
            return total, gradient

        by_numbers = np.vstack([tape.gradient(by_outputs), *by_shares])
        first_drift = len(case.model.interventions) - len(unknowns.drifts) + 1
        for intervention, drift in enumerate(unknowns.drifts, first_drift):
            by_logs = tape.by_steps(intervention)[:, : unknowns.width(drift)] * unknowns.factors(point, drift)
            by_steps = drift.accumulated(by_logs[::-1])[::-1] * unknowns.scale_of(point, drift.step)
            gradient[unknowns.places[drift.name]] = by_steps.ravel()
        tape.finish()
        numbers = np.vstack([tape.numbers, *(how.share for how in reportings)])
        for pooled in unknowns.pooled:
            # A group's value changes only that group's numbers, so all can move at once, with the common value.
            at = unknowns.singles.index(pooled)
            moved = self.case(_moved(point, at))
            if not math.isclose(moved.model.scale, case.model.scale, rel_tol=1e-11):
                raise InputError(
                    f"{pooled.name} cannot be fitted by group, since it changes the scale that `r0` sets for all. "
                    'Write R0 into the rate instead, as in rate = "r * recovery".'
                )
            changed = self._numbers(moved, times, tape, pooled.name)
            by_groups = (by_numbers * (changed - numbers)).sum(axis=0) / _DIFFERENCE
            gradient[at] = by_groups.sum()
            gradient[unknowns.places[pooled.name]] = by_groups * unknowns.scale_of(point, pooled.spread)
        return total, gradient

    def _numbers(self, case: Case, times: Array, like: Tape, name: str) -> Array:
        other = self._tape(case, times)
        other.finish()
        if other.structure != like.structure:
            raise InputError(
                f"{name} cannot be fitted by group. It must be a rate, a share, a factor or a seed, and not part of a "
                "delay or a response; and no intervention may act on chosen edges or on the contacts of chosen groups."
            )
        return np.vstack([other.numbers, *(how.share for how in self._plan(case, self.series)[0])])


def _moved(point: Array, at: int) -> Array:
    moved = point.copy()
    moved[at] += _DIFFERENCE
    return moved


def _flows(model: Model, series: Sequence[Observed]) -> list[str]:
    """Those that the series need counted."""
    counted = (each.stored for each in series if each.stored not in model.compartments)
    return [name.removeprefix(CUMULATIVE) for name in counted if name.startswith(CUMULATIVE) and name != INFECTIONS]
