"""Responses: how a flow depends on the size of a compartment."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from patchnet._support.arrays import Array
from patchnet.errors import InputError
from patchnet.flows.parametric import Parametric, from_table
from patchnet.network.groups import Value


@dataclass(frozen=True, eq=False)
class Response(Parametric):
    """The linear response x, and the base of the others. Round-off below zero must do no harm in any."""

    kind = "linear"

    @property
    def linear(self) -> bool:
        return self.kind == "linear"

    def __call__(self, x: Array) -> Array:
        return x

    def secant(self, x: Array) -> Array:
        """response(x) / x, and its limit at 0, which may be infinite."""
        return np.ones_like(x)

    def slope(self, x: Array) -> Array:
        return self.secant(x)


@dataclass(frozen=True, eq=False)
class Saturated(Response):
    """x / (1 + a x^p)."""

    a: Value
    p: Value = 1.0
    kind = "saturated"
    varying = ("a", "p")

    @property
    def linear(self) -> bool:
        return not np.any(self.a)

    def check(self, where: str) -> None:
        self._require_positive(where, "p")

    def __call__(self, x: Array) -> Array:
        return x * self.secant(x)

    def secant(self, x: Array) -> Array:
        return 1 / (1 + self.a * np.maximum(x, 0) ** self.p)

    def slope(self, x: Array) -> Array:
        secant = self.secant(x)
        return secant * (1 - self.p * (1 - secant))


@dataclass(frozen=True, eq=False)
class Power(Response):
    """x^p."""

    p: Value
    kind = "power"
    varying = ("p",)

    @property
    def linear(self) -> bool:
        return bool(np.all(self.p == 1))

    def check(self, where: str) -> None:
        self._require_positive(where, "p")

    def __call__(self, x: Array) -> Array:
        return np.maximum(x, 0) ** self.p

    def secant(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.maximum(x, 0) ** (self.p - 1)

    def slope(self, x: Array) -> Array:
        return self.p * self.secant(x)


@dataclass(frozen=True, eq=False)
class Prevalence(Response):
    """x / N(t), where N is everyone then in the group: the standard incidence."""

    kind = "prevalence"  # the division is done by whoever knows N


@dataclass(frozen=True, eq=False)
class Function(Response):
    """A user's vectorised function."""

    function: Callable[[Array], ArrayLike]
    where: str = "response"
    kind = "function"

    def __call__(self, x: Array) -> Array:
        return checked(self.function(np.maximum(x, 0)), np.shape(x), self.where)

    def secant(self, x: Array) -> Array:
        if (positive := x > 0).all():
            return self(x) / x
        return np.where(positive, self(x) / np.where(positive, x, 1), self._limit(np.ones_like(x)))

    def slope(self, x: Array) -> Array:
        step = 1e-5 * np.where(x > 0, x, 1)
        difference = (self(x + step) - self(x - step)) / (2 * step)
        return difference if (x > 0).all() else np.where(x > 0, difference, self.secant(x))

    def _limit(self, ones: Array) -> Array:
        """The limit of function(x) / x at 0."""
        if self(0 * ones).any():
            return np.where(self(0 * ones) > 0, np.inf, 0)
        with np.errstate(all="ignore"):
            near, nearer = (self(tiny * ones) / tiny for tiny in (1e-100, 1e-200))
            limit = np.where(nearer > 1.001 * near, np.inf, np.where(nearer < 0.999 * near, 0, nearer))
            # Forms like 1 - exp(-x) round to nothing down there, so also extrapolate from moderate values.
            best, spread, previous, estimate = limit, 1e-6 * ones, 0 * ones, 0 * ones
            for size in 1000 / 2.1 ** np.arange(40):
                secant, older = self(size * ones) / size, estimate
                estimate, previous = secant + (secant - previous) / 1.1, secant
                change = np.abs(estimate - older) / np.abs(estimate)
                better = change < spread
                best, spread = np.where(better, estimate, best), np.where(better, change, spread)
        return np.where(best > 1.0001 * limit, best, limit)


ResponseLike: TypeAlias = Response | Mapping[str, Value] | Callable[[Array], ArrayLike] | None
"""A response, its table form or a vectorised function; None is the linear one."""
Joint: TypeAlias = Callable[[Array, Array], ArrayLike]
Incidence: TypeAlias = Mapping[str, ResponseLike] | Joint | None
"""A response for each compartment, or any elementwise f(S, I)."""
LINEAR = Response()
_KINDS: dict[str, type[Response]] = {each.kind: each for each in (Response, Saturated, Power, Prevalence)}


def checked(values: ArrayLike, shape: tuple[int, ...], where: str) -> Array:
    try:
        result = np.broadcast_to(np.asarray(values, dtype=float), shape)
    except (TypeError, ValueError):
        raise InputError(f"{where} must be vectorised: given arrays of shape {shape}, return one as well") from None
    if (result < 0).any():
        raise InputError(f"{where} returned {result.min():g}; a flow cannot be negative")
    return result


def as_response(given: ResponseLike, where: str) -> Response:
    if given is None or isinstance(given, Response):
        return given or LINEAR
    if isinstance(given, Mapping):
        return from_table(given, _KINDS, where)
    if callable(given):
        return Function(given, where)
    raise InputError(f'{where} must be a response such as {{ kind = "saturated", a = 1 }}, not {given!r:.60}')
