"""What is believed of a value before the data, and the unbounded scale on which it is searched."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special, stats

from patchnet._support.arrays import Amount, Array
from patchnet.errors import InputError, unknown
from patchnet.flows.dates import days, is_date
from patchnet.network.groups import Value

_KEYS = {
    "uniform": (),
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "exponential": ("mean",),
    "beta": ("mean", "sd"),
}


@dataclass(frozen=True, eq=False)
class Prior:
    """A distribution cut to the range from `low` to `high`."""

    kind: str
    a: float
    b: float
    low: float
    high: float

    @cached_property
    def _whole(self) -> stats.distributions.rv_frozen:
        return {
            "uniform": lambda: stats.uniform(self.low, self.high - self.low),
            "normal": lambda: stats.norm(self.a, self.b),
            "lognormal": lambda: stats.lognorm(self.b, scale=math.exp(self.a)),
            "exponential": lambda: stats.expon(scale=self.a),
            "beta": lambda: stats.beta(self.a, self.b),
        }[self.kind]()

    def log_density(self, x: float) -> float:
        """Up to a constant."""
        if self.kind == "normal":
            return -(((x - self.a) / self.b) ** 2) / 2
        if self.kind == "lognormal":
            return float(-(((np.log(x) - self.a) / self.b) ** 2) / 2 - np.log(x))
        if self.kind == "beta":
            return float(special.xlogy(self.a - 1, x) + special.xlog1py(self.b - 1, -x))
        return -x / self.a if self.kind == "exponential" else 0.0

    def quantile(self, mass: Amount) -> Array:
        first, last = self._whole.cdf([self.low, self.high])
        return np.asarray(self._whole.ppf(first + mass * (last - first)))

    def mass_below(self, x: float) -> float:
        first, last, here = self._whole.cdf([self.low, self.high, x])
        return float((here - first) / (last - first))

    def value(self, u: Amount) -> Amount:
        """From the unbounded scale."""
        if self.high < np.inf and self.low > -np.inf:
            return self.low + (self.high - self.low) * special.expit(u)
        if self.high == np.inf and self.low == -np.inf:
            return self.a + self.b * u
        return self.low + np.exp(u) if self.low > -np.inf else self.high - np.exp(-u)

    def unbounded(self, x: float) -> float:
        """A value on a bound is moved just inside it."""
        inside = float(self.quantile(np.clip(self.mass_below(x), 1e-3, 1 - 1e-3)))
        x = x if self.low < x < self.high else inside
        if self.high < np.inf and self.low > -np.inf:
            return float(special.logit((x - self.low) / (self.high - self.low)))
        if self.high == np.inf and self.low == -np.inf:
            return (x - self.a) / self.b
        return math.log(x - self.low) if self.low > -np.inf else -math.log(self.high - x)

    def log_stretch(self, u: float) -> float:
        """ln d value / du, up to a constant."""
        if self.high < np.inf and self.low > -np.inf:
            return -abs(u) - 2 * math.log1p(math.exp(-abs(u)))
        return u if self.low > -np.inf else -u if self.high < np.inf else 0.0


def as_prior(given: Value, start: pd.Timestamp | None, where: str) -> Prior:
    """From [low, high], or a table with a `kind`. `mean` and `sd` are of the value itself, before it is cut."""
    if isinstance(given, list | tuple) and len(given) == 2:
        given = {"kind": "uniform", "low": given[0], "high": given[1]}
    if not isinstance(given, Mapping):
        raise InputError(f'{where} must be [low, high], or a table such as {{ kind = "normal", mean = 1, sd = 0.5 }}')
    if (kind := given.get("kind", "uniform")) not in list(_KEYS):
        raise unknown("kind", kind, [*_KEYS, "drift"], where)
    numbers = {}
    for key, value in given.items():
        if key not in (valid := ("kind", "low", "high", *_KEYS[kind])):
            raise unknown("key", key, (*valid, "spread"), where)
        if key != "kind":
            numbers[key] = as_number(value, start, f"{where}.{key}")
    if missing := [key for key in _KEYS[kind] or ("low", "high") if not np.isfinite(numbers.get(key, np.nan))]:
        raise InputError(f"{where}: a {kind} prior needs a finite {' and '.join(missing)}")
    mean, sd = numbers.get("mean", 1.0), numbers.get("sd", 1.0)
    least, most = (-np.inf if kind in ("uniform", "normal") else 0.0), (1.0 if kind == "beta" else np.inf)
    low, high = max(numbers.get("low", least), least), min(numbers.get("high", most), most)
    if not (low < high and sd > 0 and mean > least) or (kind == "beta" and sd**2 >= mean * (1 - mean)):
        raise InputError(f"{where} leaves no room: low must be below high, and the mean and sd possible for a {kind}")
    if kind == "lognormal":
        mean, sd = math.log(mean) - math.log1p((sd / mean) ** 2) / 2, math.sqrt(math.log1p((sd / mean) ** 2))
    elif kind == "beta":
        weight = mean * (1 - mean) / sd**2 - 1
        mean, sd = mean * weight, (1 - mean) * weight
    return Prior(kind, mean, sd, low, high)


def as_number(value: Value, start: pd.Timestamp | None, where: str) -> float:
    if is_date(value):
        return days(value, start, where)
    if isinstance(value, bool) or not isinstance(value, Real) or np.isnan(float(value)):
        raise InputError(f"{where} is {value!r:.60}; it must be one number or date")
    return float(value)
