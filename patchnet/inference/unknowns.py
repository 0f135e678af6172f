"""What is fitted, as one unbounded vector: single values, then each group's deviations, then the steps of any drift."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from patchnet._support.arrays import Amount, Array
from patchnet.errors import InputError, unknown
from patchnet.flows.interventions import Scale
from patchnet.inference.priors import Prior, as_number, as_prior
from patchnet.models.model import Model
from patchnet.network.convert import number
from patchnet.network.groups import Value


@dataclass(frozen=True, eq=False)
class Single:
    name: str
    prior: Prior
    guess: float
    spread: float | str | None = None
    """If each group has its own value: their standard deviation around this one, on the unbounded scale."""


@dataclass(frozen=True, eq=False)
class Drift:
    """A factor on some flows whose logarithm takes a normal step every so often. It starts at 1."""

    name: str
    scale: str
    every: float
    step: float | str
    by_group: bool
    knots: Array
    """When each step is taken."""
    retained: float
    """The share of the logarithm that lasts from one step to the next; 1 for a random walk."""

    def accumulated(self, steps: Array) -> Array:
        """The logarithm after each of these steps, as [knot, column]."""
        totals = steps.copy()
        for at in range(1, len(totals)):
            totals[at] += self.retained * totals[at - 1]
        return totals


@dataclass(frozen=True, eq=False)
class Unknowns:
    singles: list[Single]
    drifts: list[Drift]
    ids: pd.Index

    @staticmethod
    def of(priors: Mapping[str, Value], guess: Callable[[str], Value], model: Model, last: float) -> Unknowns:
        """`last` is the time of the last observation."""
        if not isinstance(priors, Mapping) or not priors:
            raise InputError('there is nothing to fit: give priors under [fit], such as "model.r0" = [1, 4]')
        singles, drifts = [], []
        for name, given in priors.items():
            where, table = f"fit.{name}", dict(given) if isinstance(given, Mapping) else {}
            if table.get("kind") == "drift":
                drifts.append(_drift(name, table, last))
                continue
            spread = table.pop("spread", None)
            prior = as_prior(table or given, model.start, where)
            first = as_number(guess(name), model.start, f"the first guess for {name}")
            if not prior.low <= first <= prior.high:
                raise InputError(
                    f"{where} runs from {prior.low:g} to {prior.high:g}, which excludes the first guess, {first:g}. "
                    "Widen the prior, or change that value."
                )
            singles.append(Single(name, prior, first, spread))
        found = Unknowns(singles, drifts, model.network.ids)
        for each in (*(x.spread for x in found.pooled), *(x.step for x in drifts)):
            if each not in [x.name for x in singles if x.spread is None and x.prior.low >= 0]:
                number(each, "a `spread` or `step` that is not the name of a fitted, positive value", positive=True)
        return found

    @property
    def pooled(self) -> list[Single]:
        return [each for each in self.singles if each.spread is not None]

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where the deviations of each pooled value and the steps of each drift lie. All are standard normal."""
        sizes = {each.name: len(self.ids) for each in self.pooled}
        sizes |= {each.name: len(each.knots) * self.width(each) for each in self.drifts}
        ends = len(self.singles) + np.cumsum([0, *sizes.values()])
        return {name: slice(*bounds) for name, bounds in zip(sizes, pairwise(ends))}

    @property
    def size(self) -> int:
        return max((each.stop for each in self.places.values()), default=len(self.singles))

    def width(self, drift: Drift) -> int:
        return len(self.ids) if drift.by_group else 1

    def first_guess(self) -> Array:
        point = np.zeros(self.size)
        point[: len(self.singles)] = [each.prior.unbounded(each.guess) for each in self.singles]
        return point

    def log_prior(self, point: Array, stretched: bool) -> float:
        """`stretched` gives the density of the vector itself, rather than of the values as written."""
        total, rest = 0.0, point[len(self.singles) :]
        for each, u in zip(self.singles, point.tolist()):
            total += each.prior.log_density(float(each.prior.value(u))) + stretched * each.prior.log_stretch(u)
        return total - float(rest @ rest) / 2

    def common(self, point: Array) -> dict[str, float]:
        return {each.name: float(each.prior.value(u)) for each, u in zip(self.singles, point)}

    def scale_of(self, point: Array, given: float | str | None) -> float:
        return self.common(point)[given] if isinstance(given, str) else float(given or 0)

    def values(self, point: Array) -> dict[str, Amount]:
        values: dict[str, Amount] = dict(self.common(point))
        for each in self.pooled:
            # The tiny slope keeps equal values apart, so that the model's structure stays the same.
            deviations = self.scale_of(point, each.spread) * point[self.places[each.name]] + np.linspace(
                0, 1e-11, len(self.ids)
            )
            values[each.name] = each.prior.value(point[self.singles.index(each)] + deviations)
        return values

    def factors(self, point: Array, drift: Drift, later: Array | None = None) -> Array:
        """[knot, column]. `later` holds further standard steps."""
        steps = point[self.places[drift.name]].reshape(-1, self.width(drift))
        steps = steps if later is None else np.vstack([steps, later])
        return np.exp(self.scale_of(point, drift.step) * drift.accumulated(steps))

    def interventions(self, point: Array, until: float = 0.0, rng: np.random.Generator | None = None) -> list[Scale]:
        """Each drift. With `rng`, it wanders on to `until`; otherwise it keeps its last value."""
        found = []
        for drift in self.drifts:
            more = np.arange(drift.knots[-1] + drift.every, until if rng else 0, drift.every)
            later = rng.standard_normal((len(more), self.width(drift))) if rng else None
            times, factors = np.r_[drift.knots, more], self.factors(point, drift, later)
            by = pd.DataFrame(factors, times, self.ids) if drift.by_group else {"times": times, "values": factors[:, 0]}
            found.append(Scale(drift.scale, by))
        return found

    def named(self, point: Array) -> Array:
        """The values as written, in the order of `names`."""
        values = self.values(point)
        parts = [values[each.name] for each in self.pooled] + [
            self.factors(point, each).ravel() for each in self.drifts
        ]
        return np.concatenate([list(self.common(point).values()), *parts])

    @cached_property
    def names(self) -> list[str]:
        names = [each.name for each in self.singles]
        names += [f"{each.name}[{group}]" for each in self.pooled for group in self.ids]
        for each in self.drifts:
            labels = [f", {group}" for group in self.ids] if each.by_group else [""]
            names += [f"{each.name}[{time:g}{label}]" for time in each.knots for label in labels]
        return names


def _drift(name: str, table: Mapping[str, Value], last: float) -> Drift:
    for key in table:
        if key not in (valid := ("kind", "scale", "every", "step", "memory", "by_group")):
            raise unknown("key", key, valid, f"fit.{name}")
    every = number(table.get("every", 7), f"fit.{name}.every", positive=True)
    if not 1 < last / every < 2000:
        raise InputError(f"fit.{name} would take {last / every:.0f} steps; choose an `every` that gives 2 to 2,000")
    knots = every * np.arange(1, math.ceil(last / every - 1e-9))
    memory = number(table["memory"], f"fit.{name}.memory", positive=True) if "memory" in table else math.inf
    scale, step, by_group = table.get("scale", "transmission"), table.get("step", 0.1), table.get("by_group") is True
    return Drift(name, scale, every, step, by_group, knots, retained=math.exp(-every / memory))
