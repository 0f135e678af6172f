"""Delay kernels as piecewise polynomials, accurate to a tolerance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from patchnet._support.arrays import Array
from patchnet.models.kernels import Fixed, Kernel

_POINTS = 8
_NODES, _WEIGHTS = legendre.leggauss(_POINTS)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, _POINTS - 1)).T
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T


@dataclass(frozen=True)
class Table:
    """One class of panels for each distinct set of parameters."""

    members: Array
    """The class of each group or edge; a single 0 when all share one."""
    starts: Array
    """Where each class's panels start, and where the last one's end."""
    panels: Array
    """(low, high, coefficients on [-1, 1]); with low == high, a point mass."""


def tabulate(kernel: Kernel, discount: Any, tolerance: float) -> Table:
    """Approximate density(s) exp(-discount s). An infinite tail is cut where a thousandth of `tolerance` remains."""
    columns = np.column_stack(np.broadcast_arrays(np.atleast_1d(discount), *kernel.parameters))
    if (columns == columns[0]).all():
        first = members = np.zeros(1, dtype=int)
    else:
        _, first, members = np.unique(columns, axis=0, return_index=True, return_inverse=True)
    kernel, discount, count = kernel.take(first), columns[first, 0], len(first)
    if isinstance(kernel, Fixed):
        panels = np.zeros((count, 2 + _POINTS))
        panels[:, 0] = panels[:, 1] = kernel.mean
        panels[:, 2] = np.exp(-discount * kernel.mean)
        return Table(members, np.arange(count + 1), panels)

    if kernel.bounded:
        cuts = [kernel.quantile(0.0), *kernel.corners(), kernel.quantile(0.0, upper=True)]
    else:
        tails = (kernel.quantile(mass, upper=True) for mass in (0.5, 1e-3, max(tolerance / 1000, 1e-15)))
        cuts = [kernel.quantile(max(tolerance / 1000, 1e-15)), *tails]
    edges = np.sort([cut + np.zeros(count) for cut in cuts], axis=0)
    owner, low, high = np.tile(np.arange(count), len(edges) - 1), edges[:-1].ravel(), edges[1:].ravel()
    owner, low, high = owner[high > low], low[high > low], high[high > low]
    total, scale = kernel.tail(edges[0]) - kernel.tail(edges[-1]), kernel.occupancy(0.0) + np.zeros(count)

    finished = []
    while len(owner):
        own, half, middle = kernel.take(owner), (high - low) / 2, (high + low) / 2
        lags = middle + half * _NODES[:, None]
        density, survival = own.density(lags), np.exp(-discount[owner] * lags)
        missed = own.tail(low) - own.tail(high) - half * (_WEIGHTS @ density)
        values = ((density + missed / (2 * half)) * survival / total[owner]).T
        error = np.abs(missed) + half * np.abs(values @ _TO_LEGENDRE[:, -2:]).sum(axis=1)
        # Misplacing mass within a panel far narrower than the kernel matters little, which tames a pole at zero.
        done = (error * np.minimum(1, 100 * half / scale[owner]) <= max(tolerance, 1e-13)) | (half < 1e-13 * middle)
        finished.append(np.column_stack([owner, low, high, values @ _TO_POWERS])[done])
        owner, low, middle, high = (array[~done] for array in (owner, low, middle, high))
        owner, low, high = np.r_[owner, owner], np.r_[low, middle], np.r_[middle, high]
    panels = np.concatenate(finished)
    panels = panels[np.lexsort((panels[:, 1], panels[:, 0]))]
    return Table(members, np.searchsorted(panels[:, 0], np.arange(count + 1)), np.ascontiguousarray(panels[:, 1:]))
