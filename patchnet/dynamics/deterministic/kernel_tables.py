"""Delay kernels as piecewise polynomials, accurate to a tolerance."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from patchnet._support.arrays import Amount, Array
from patchnet.flows.kernels import Fixed, Kernel

_MOST_SHAPES, _MOST_VALUES = 60, 5e7
_SAMPLES, _DEGREE = 200, 5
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


def tabulate(kernel: Kernel, discount: Amount, tolerance: float) -> Table:
    """Approximate density(s) exp(-discount s). An infinite tail is cut where a thousandth of `tolerance` remains."""
    kernel, discount, members = _distinct(kernel, discount)
    count = len(discount)
    if isinstance(kernel, Fixed):
        panels = np.zeros((count, 2 + _POINTS))
        panels[:, 0] = panels[:, 1] = kernel.mean
        panels[:, 2] = np.exp(-discount * kernel.mean)
        return Table(members, np.arange(count + 1), panels)

    edges = _first_cuts(kernel, count, tolerance / 1000)
    owner, low, high = np.tile(np.arange(count), len(edges) - 1), edges[:-1].ravel(), edges[1:].ravel()
    owner, low, high = owner[high > low], low[high > low], high[high > low]
    total, scale = kernel.tail(edges[0]) - kernel.tail(edges[-1]), kernel.occupancy(0.0) + np.zeros(count)
    finished = []
    while len(owner):
        values, done = _fit(kernel.take(owner), discount[owner], low, high, scale[owner], tolerance)
        finished.append(np.column_stack([owner, low, high, values / total[owner, None] @ _TO_POWERS])[done])
        owner, low, high = (array[~done] for array in (owner, low, high))
        owner, low, high = np.r_[owner, owner], np.r_[low, (low + high) / 2], np.r_[(low + high) / 2, high]
    panels = np.concatenate(finished)
    panels = panels[np.lexsort((panels[:, 1], panels[:, 0]))]
    return Table(members, np.searchsorted(panels[:, 0], np.arange(count + 1)), np.ascontiguousarray(panels[:, 1:]))


def as_mixture(kernel: Kernel, discount: Amount, tolerance: float, groups: int) -> list[tuple[Table, Array]] | None:
    """Many kernels of one smooth family as a few shared ones, each with a weight for every group or edge.

    A shared kernel is applied to all groups at once, hundreds of times faster than one of their own. The shared
    ones are the leading singular vectors of the family, cut where `tolerance` remains, which is less than they miss
    anyway. None if that would not pay.
    """
    kernel, discount, members = _distinct(kernel, discount)
    count = len(discount)
    if count < max(16, groups / 20) or isinstance(kernel, Fixed) or any(np.ndim(each) for each in kernel.corners()):
        return None
    found = _along_one_parameter(kernel, discount, tolerance) or _leading_shapes(kernel, discount, tolerance)
    return None if found is None else list(zip(found.tables, found.weights[members].T))


class _Mixture(NamedTuple):
    tables: list[Table]
    weights: Array
    """[kernel, table]"""


def _along_one_parameter(kernel: Kernel, discount: Array, tolerance: float) -> _Mixture | None:
    """The mixture of a sample of the kernels, with the others' weights interpolated.

    None if there are few, or if they are not a smooth function of the parameter that takes the most values.
    """
    from scipy.interpolate import make_interp_spline

    columns = [each for each in (discount, *kernel.parameters) if np.ndim(each)]
    along = max(columns, key=lambda each: len(np.unique(each)))
    if len(along) < 4 * _SAMPLES:
        return None
    scale, order = np.log(along) if along.min() > 0 else along, np.argsort(along)
    # The sample has the kernels on both sides of evenly spaced marks, so that it takes in all that stand alone.
    above = np.searchsorted(scale[order], np.linspace(scale.min(), scale.max(), _SAMPLES))
    beside = order[np.r_[above, (above - 1).clip(0)]]
    sample = beside[np.unique(np.round(scale[beside] / np.ptp(scale), 4), return_index=True)[1]]
    others = order[np.linspace(0, len(order) - 1, _SAMPLES).astype(int)]
    both = np.r_[sample, others]
    if len(sample) <= _DEGREE or (found := _leading_shapes(kernel.take(both), discount[both], tolerance)) is None:
        return None
    weights = make_interp_spline(scale[sample], found.weights[: len(sample)], _DEGREE)(scale)
    for each in columns:  # a kernel that is off the curve would be missed by the sample
        if not np.allclose(make_interp_spline(scale[sample], each[sample], _DEGREE)(scale), each, tolerance, 0):
            return None
    smooth = np.abs(weights[others] - found.weights[len(sample) :]).max() <= tolerance / 10
    return _Mixture(found.tables, weights) if smooth else None


def _leading_shapes(kernel: Kernel, discount: Array, tolerance: float) -> _Mixture | None:
    count = len(discount)
    edges, scale = _first_cuts(kernel, count, tolerance), kernel.occupancy(0.0) + np.zeros(count)
    cuts = np.unique([edges[0].min(), *edges[1:-1].max(axis=1), edges[-1].max()])
    waiting, spans = list(pairwise(cuts))[::-1], []
    blocks: list[Array] = []
    while waiting:
        low, high = waiting.pop()
        values, done = _fit(kernel, discount, np.full(count, low), np.full(count, high), scale, tolerance)
        if not done.all():
            waiting += [((low + high) / 2, high), (low, (low + high) / 2)]
        elif len(blocks) * values.size > _MOST_VALUES or len(blocks) > 200:
            return None
        else:
            spans.append((low, high))
            blocks.append(values)
    masses = np.outer(np.diff(spans).ravel() / 2, _WEIGHTS).ravel()
    family = np.hstack(blocks) * masses / np.reshape(kernel.tail(cuts[0]) - kernel.tail(cuts[-1]), (-1, 1))
    shapes = np.linalg.svd(np.linalg.qr(family, mode="r"), full_matrices=False)[2][:_MOST_SHAPES]
    weights = family @ shapes.T
    for rank, shape in enumerate(shapes, 1):
        family -= np.outer(weights[:, rank - 1], shape)
        if np.abs(family).sum(axis=1).max() <= max(10 * tolerance, 1e-12):
            panels = (np.c_[spans, (each / masses).reshape(-1, _POINTS) @ _TO_POWERS] for each in shapes[:rank])
            tables = [Table(np.zeros(1, int), np.array([0, len(spans)]), each) for each in panels]
            return _Mixture(tables, weights[:, :rank])
    return None


def _distinct(kernel: Kernel, discount: Amount) -> tuple[Kernel, Array, Array]:
    """The kernel and discount on the distinct sets of parameters, and which set each group or edge has."""
    columns = np.column_stack(np.broadcast_arrays(np.atleast_1d(discount), *kernel.parameters))
    if (columns == columns[0]).all():
        first = members = np.zeros(1, dtype=int)
    else:
        order = np.lexsort(columns.T[::-1])  # several times faster than numpy's unique rows
        is_new = np.r_[True, (columns[order[1:]] != columns[order[:-1]]).any(axis=1)]
        first, members = order[is_new], np.empty(len(order), dtype=int)
        members[order] = np.cumsum(is_new) - 1
    return kernel.take(first), columns[first, 0], members


def _first_cuts(kernel: Kernel, count: int, rest: float) -> Array:
    """[cut, class], rising from the start of each kernel to its end, beyond which a mass of `rest` may lie."""
    rest = max(rest, 1e-15)
    if kernel.bounded:
        cuts = [kernel.quantile(0.0), *kernel.corners(), kernel.quantile(0.0, upper=True)]
    else:
        cuts = [kernel.quantile(rest), *(kernel.quantile(mass, upper=True) for mass in (0.5, 1e-3, rest))]
    return np.sort([cut + np.zeros(count) for cut in cuts], axis=0)


def _fit(
    kernel: Kernel, discount: Array, low: Array, high: Array, scale: Array, tolerance: float
) -> tuple[Array, Array]:
    """The values at each panel's Gauss points, corrected to the panel's exact mass, and whether they will do."""
    half, middle = (high - low) / 2, (high + low) / 2
    lags = middle + half * _NODES[:, None]
    density = kernel.density(lags)
    missed = kernel.tail(low) - kernel.tail(high) - half * (_WEIGHTS @ density)
    values = ((density + missed / (2 * half)) * np.exp(-discount * lags)).T
    error = np.abs(missed) + half * np.abs(values @ _TO_LEGENDRE[:, -2:]).sum(axis=1)
    # Misplacing mass within a panel far narrower than the kernel matters little, which tames a pole at zero.
    return values, (error * np.minimum(1, 100 * half / scale) <= max(tolerance, 1e-13)) | (half < 1e-13 * middle)
