"""How a report scatters around what the model expects."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from patchnet._support.arrays import Array, ratio

NOISES = {"negative-binomial": "overdispersion", "poisson": None, "normal": "sd"}
"""Each kind, with the key of its parameter."""
_LEAST = 1e-30
"""Stands for an expected count of 0, so that a search can still tell a bad point from a worse one."""


class Noise(NamedTuple):
    kind: str
    size: float
    """The overdispersion d of a variance m + d m^2, or the standard deviation."""

    @property
    def _is_poisson(self) -> bool:
        return self.kind == "poisson" or (self.kind == "negative-binomial" and self.size < 1e-9)

    def log_density(self, seen: Array, mean: Array) -> Array:
        """For each report, constants included."""
        if self.kind == "normal":
            return -(((seen - mean) / self.size) ** 2) / 2 - math.log(self.size * math.sqrt(2 * math.pi))
        mean = np.maximum(mean, _LEAST)
        if self._is_poisson:
            return seen * np.log(mean) - mean - special.gammaln(seen + 1)
        shape = 1 / self.size
        ways = -special.betaln(shape, seen + 1) - np.log(seen + shape)
        return ways + seen * np.log(mean * self.size) - (seen + shape) * np.log1p(mean * self.size)

    def slope(self, seen: Array, mean: Array) -> Array:
        """The derivative of that by the mean."""
        if self.kind == "normal":
            return (seen - mean) / self.size**2
        variance = mean * (1 if self._is_poisson else 1 + self.size * mean)
        return ratio(seen - mean, variance * (mean > _LEAST))

    def draw(self, mean: Array, rng: np.random.Generator) -> Array:
        if self.kind == "normal":
            return rng.normal(mean, self.size)
        mean = np.maximum(mean, 0)
        rate = mean if self._is_poisson else rng.gamma(1 / self.size, self.size * mean)
        return 1.0 * rng.poisson(np.minimum(rate, 1e15))
