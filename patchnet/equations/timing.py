"""When, and how strongly, a term acts under a schedule."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from patchnet._support.arrays import Amount, Array, ratio
from patchnet.errors import InputError

POWERS = 4
"""A curve's pieces are cubic."""


@dataclass(frozen=True, eq=False)
class Season:
    """The factor 1 + cosine cos(2 pi t / period) + sine sin(2 pi t / period), by group."""

    period: float
    cosine: Array
    sine: Array

    def __call__(self, time: float) -> Array:
        angle = 2 * np.pi * time / self.period
        return 1 + self.cosine * np.cos(angle) + self.sine * np.sin(angle)


@dataclass(frozen=True, eq=False)
class Curve:
    """A factor that is a polynomial between knots, and constant before the first and from the last on."""

    knots: Array
    pieces: Array
    """[knot + 1, power, column]. Piece i ends at knot i, and is in powers of the time since then, which is negative."""
    columns: Array
    """The column that each group follows."""
    breaks: Array
    """The times at which it jumps or turns sharply."""
    inverse: bool = False
    """Whether the factor is 1 over the polynomial, and 0 where that is 0."""
    intervention: int = 0
    """Which one it comes from, counted from 1."""

    @staticmethod
    def straight(knots: Array, firsts: Array, lasts: Array, outside: tuple[Amount, Amount], columns: Array) -> Curve:
        """Straight from `firsts` to `lasts` between each two knots, and `outside` before and after them all."""
        pieces = np.zeros((len(knots) + 1, POWERS, firsts.shape[1]))
        pieces[0, 0], pieces[-1, 0] = outside
        pieces[1:-1, 0], pieces[1:-1, 1] = lasts, (lasts - firsts) / np.diff(knots)[:, None]
        return Curve(knots, pieces, columns, knots)

    def __call__(self, time: float) -> Array:
        return self.at(np.array([time]))[0, self.columns]

    def at(self, times: Array) -> Array:
        """[time, column]"""
        piece = np.searchsorted(self.knots, times, side="right")
        since = times - self.knots[np.minimum(piece, len(self.knots) - 1)]
        values = np.maximum(np.einsum("tp,tpc->tc", np.vander(since, POWERS, increasing=True), self.pieces[piece]), 0)
        return ratio(1, values) if self.inverse else values


@dataclass(frozen=True, eq=False)
class Formula:
    """A factor that a user's function gives inside a window. An engine runs its `curve`."""

    function: Callable[[Array], Array]
    """From times to [time, 1] or [time, group]."""
    start: float
    end: float
    chosen: Array
    """The groups that follow it."""

    def __call__(self, time: float) -> Array:
        inside = self.start <= time < self.end
        return np.where(self.chosen, self.function(np.array([time]))[0] if inside else 1.0, 1.0)

    def curve(self, until: float, tolerance: float) -> Curve:
        """Cubic pieces, halved until they match. Where that was needed, the function may jump, so steps stop there."""
        end = min(self.end, until * (1 + 1e-9))
        if end <= self.start:
            return Curve.straight(np.zeros(1), np.zeros((0, 1)), np.zeros((0, 1)), (1, 1), 0 * self.chosen)
        cuts = np.linspace(self.start, end, int(np.clip(np.ceil(end - self.start), 64, 4096)) + 1)
        low, high, breaks = cuts[:-1], cuts[1:], [cuts[[0, -1]]]
        found: list[tuple[Array, Array]] = []
        while len(low):
            if len(low) > _MOST_PIECES:
                raise InputError("a function of time changes too often to follow. Give a table of its values instead.")
            times = (high - (high - low) * _POINTS[:, None]).T
            values = self.function(np.clip(times, self.start, np.nextafter(end, 0)).ravel()).reshape(*times.shape, -1)
            powers = _FIT @ values[:, :POWERS]
            error = np.abs(_CHECK @ powers - values[:, POWERS:]).max(axis=(1, 2))
            smooth = error <= tolerance * np.maximum(values.max(axis=(1, 2)), 1e-3)
            jumps = ~smooth & (high - low < 1e-11 * end)
            powers[jumps, 0], powers[jumps, 1:] = values[jumps, -1], 0
            breaks += [high[jumps]] if found else [low[~smooth], high[~smooth]]
            done = smooth | jumps
            found.append((high[done], powers[done] / ((low - high)[done, None] ** np.arange(POWERS))[:, :, None]))
            low, high = low[~done], high[~done]
            low, high = np.r_[low, (low + high) / 2], np.r_[(low + high) / 2, high]
        ends, inner = (np.concatenate(each) for each in zip(*found))
        pieces = np.zeros((len(ends) + 2, POWERS, inner.shape[2] + 1))
        pieces[:, 0], pieces[1:-1, :, 1:] = 1.0, inner[np.argsort(ends)]  # column 0 is for those who do not follow it
        columns = self.chosen * (1 + np.arange(len(self.chosen)) % inner.shape[2])
        return Curve(np.r_[self.start, np.sort(ends)], pieces, columns, np.unique(np.concatenate(breaks)))


_MOST_PIECES = 30_000
# How far before a piece's end it is sampled: at Chebyshev's points to fit it, then at its ends and middle to check it.
_POINTS = np.r_[(1 - np.cos(np.pi * (np.arange(POWERS) + 0.5) / POWERS)) / 2, 0, 0.5, 1]
_FIT = np.linalg.inv(np.vander(_POINTS[:POWERS], increasing=True))
_CHECK = np.vander(_POINTS[POWERS:], POWERS, increasing=True)

Factor: TypeAlias = Season | Curve | Formula


@dataclass(frozen=True, eq=False)
class Timing:
    regimes: frozenset[int] | None = None
    """In which of the schedule's regimes the term acts; None for all."""
    factors: tuple[Factor, ...] = ()

    def __bool__(self) -> bool:
        return self.regimes is not None or bool(self.factors)

    @property
    def pattern(self) -> Hashable:
        """Its structure, without the numbers of its factors."""
        return self.regimes, *((getattr(x, "period", None), getattr(x, "inverse", None)) for x in self.factors)

    def times(self, factor: Factor) -> Timing:
        return Timing(self.regimes, (*self.factors, factor))

    def factor(self, regime: int, time: float) -> Amount:
        if self.regimes is not None and regime not in self.regimes:
            return 0.0
        return np.prod([factor(time) for factor in self.factors], axis=0)


ALWAYS = Timing()
