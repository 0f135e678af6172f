"""Quantiles over runs that are not kept: a histogram for each time and group."""

from collections.abc import Iterable

import numpy as np

from patchnet._support import machine
from patchnet._support.arrays import Array
from patchnet.errors import InputError

_BINS = 384
_CELLS_AT_ONCE = 20_000


class Histograms:
    """Small counts have a bin each. Larger ones share bins whose width is in proportion to them."""

    def __init__(self, batches: Iterable[Array], shape: tuple[int, ...], runs: int, greatest: float) -> None:
        self.shape, self.runs, self.edges = shape, runs, _edges(greatest)
        cells, kind = int(np.prod(shape)), np.min_scalar_type(runs)
        if (needed := cells * _BINS * kind.itemsize) > machine.memory() / 2:
            raise InputError(f"these quantiles would take {needed / 1e9:,.1f} GB. Raise `every`, or merge groups.")
        self.counts = np.zeros((cells, _BINS), kind)
        firsts = np.arange(cells) * _BINS
        for batch in batches:
            for run in batch:
                self.counts.ravel()[firsts + np.searchsorted(self.edges, run.ravel(), side="right") - 1] += 1
        low, high = self.edges[:-1], self.edges[1:] - 1
        self.middles = np.where(low == high, low, 2 * low * high / np.maximum(low + high, 1))
        self.error = float(((high - low) / np.maximum(high + low, 1)).max())
        """The most by which a quantile is off, as a share of it."""

    def quantile(self, level: float) -> Array:
        """Between the two nearest runs, as NumPy's is."""
        rank, share = divmod(level * (self.runs - 1), 1)
        found = np.empty(len(self.counts))
        for first in range(0, len(found), _CELLS_AT_ONCE):
            below = self.counts[first : first + _CELLS_AT_ONCE].cumsum(axis=1, dtype=self.counts.dtype)
            low, high = (self.middles[(below > min(at, self.runs - 1)).argmax(axis=1)] for at in (rank, rank + 1))
            found[first : first + _CELLS_AT_ONCE] = low + share * (high - low)
        return found.reshape(self.shape)


def _edges(greatest: float) -> Array:
    """The narrowest bins that reach beyond the greatest count."""
    growth = 0.001
    while True:
        edges = [0.0]
        for _ in range(_BINS):
            edges.append(edges[-1] + 1 + np.floor(edges[-1] * growth))
        if edges[-1] > greatest:
            return np.array(edges)
        growth *= 1.05
