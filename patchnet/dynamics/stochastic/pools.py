"""Packing the parts of terms into the two arrays that the kernel reads: responses, factors, layers and kernels."""

from collections.abc import Hashable, Iterable

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy import special

from patchnet._support.arrays import Array, Sparse, entries
from patchnet.dynamics.stochastic.kernel import arrays
from patchnet.equations.timing import Curve, Season, Timing
from patchnet.errors import InputError
from patchnet.flows.kernels import Distribution, Fixed, Histogram, Kernel, Uniform
from patchnet.flows.responses import Function, Power, Response, Saturated, ShareOf
from patchnet.graphs.operator import Operator

_LEVELS = special.expit(-2 * np.sinh(np.linspace(-3, 3, 257)))
"""The tail masses at which a smooth kernel is tabulated. They reach 2e-9 on both sides."""
_COUNTS = np.r_[1 : arrays.WHOLE, arrays.WHOLE * 2 ** (np.arange(43 * arrays.PER_DOUBLING + 1) / arrays.PER_DOUBLING)]
_MOST_TABULATED = 5e7


class Pool:
    """One array, in which equal parts are stored once."""

    def __init__(self, dtype: type) -> None:
        self.dtype, self.size = dtype, 0
        self._places: dict[bytes, int] = {}

    def add(self, values: ArrayLike) -> int:
        part: Array = np.ascontiguousarray(values, self.dtype)
        if (content := part.tobytes()) not in self._places:
            self._places[content], self.size = self.size, self.size + part.size
        return self._places[content]

    def array(self) -> Array:
        return np.frombuffer(b"".join(self._places), self.dtype).copy()


class Pools:
    """Each method stores something and returns its place, or the fields of a channel that describe it."""

    def __init__(self, size: int, rows: dict[str, int]) -> None:
        self.size, self.rows, self.ints, self.reals = size, rows, Pool(np.int64), Pool(np.float64)
        self._kernels: dict[Hashable, tuple[dict[str, int], float]] = {}

    def values(self, values: ArrayLike, length: int | None = None) -> int:
        return self.reals.add(np.broadcast_to(values, self.size if length is None else length))

    def listed(self, items: Iterable[int]) -> int:
        found = list(items)
        return self.ints.add([len(found), *found])

    def response(self, response: Response, order: Array | None = None) -> int:
        """`order` takes the values of a response by edge into the order of the stored layer."""
        length = self.size
        if response.by_edge and order is not None:
            response, length = response.take(order), len(order)
        if isinstance(response, Saturated):
            return self.ints.add([arrays.SATURATED, self.values(response.a, length), self.values(response.p, length)])
        if isinstance(response, Power):
            return self.ints.add([arrays.POWER, self.values(response.p, length), 0])
        if isinstance(response, ShareOf):
            return self.ints.add([arrays.SHARE, self.listed(self.rows[x] for x in response.among if x in self.rows), 0])
        if isinstance(response, Function):
            return self.ints.add([arrays.TABULATED, self._tabulated(response), len(_COUNTS)])
        return self.ints.add([arrays.LINEAR, 0, 0])

    def _tabulated(self, response: Function) -> int:
        ones, lines = np.ones(self.size), []
        if response(0 * ones).any():
            raise InputError(f"{response.where} is above 0 where there is nobody. Use Import or Birth for arrivals.")
        with np.errstate(all="ignore"):
            for count in _COUNTS:
                each = response(count * ones) / count
                lines.append(each[:1].copy() if (each == each[0]).all() else each)
                if len(lines[-1]) * len(_COUNTS) > _MOST_TABULATED:
                    raise InputError(f"{response.where} differs among too many groups. Use Saturated or Power.")
        table = np.array(np.broadcast_arrays(*lines)).T
        if np.isnan(table[:, _COUNTS < 1e10]).any():
            raise InputError(f"{response.where} returns NaN for some counts; it must be a number for every one")
        first = self.reals.add(np.nan_to_num(table, posinf=1e200))
        return self.ints.add(first + len(_COUNTS) * (np.arange(self.size) % len(table)))

    def factors(self, timing: Timing) -> int:
        places = []
        for each in timing.factors:
            if isinstance(each, Season):
                fields = [arrays.SEASON, self.reals.add([each.period]), *map(self.values, (each.cosine, each.sine))]
            else:
                assert isinstance(each, Curve)
                fields = [arrays.INVERSE if each.inverse else arrays.CURVE, self.reals.add(each.knots), len(each.knots)]
                fields += [self.reals.add(each.pieces), each.pieces.shape[2]]
                fields += [self.ints.add(np.broadcast_to(each.columns, self.size))]
            places.append(self.ints.add(fields))
        return self.listed(places)

    def layer(self, layer: Operator, routes: bool) -> tuple[dict[str, int], Array]:
        """A layer by source, and the order of its edges. For `routes`, the weights are each source's running sums."""
        targets, sources, weights, vertices = _as_graph(layer, routes)
        order = np.argsort(sources, kind="stable")
        order = order[weights[order] > 0]
        starts, weights = np.r_[0, np.cumsum(np.bincount(sources[order], minlength=vertices))], weights[order]
        fields = {"vertices": vertices, "starts": self.ints.add(starts), "targets": self.ints.add(targets[order])}
        return fields | {"weights": self.reals.add(_running(weights, starts) if routes else weights)}, order

    def kernel(self, kernel: Kernel, order: Array | None = None) -> tuple[dict[str, int], float]:
        """A kernel as straight lines between its quantiles, and the longest wait."""
        length = self.size
        if kernel.by_edge and order is not None:
            kernel, length = kernel.take(order), len(order)
        if (key := (kernel.key, length)) not in self._kernels:
            kinds = np.zeros(length, int)
            if not kernel.shared:
                parameters = np.column_stack(np.broadcast_arrays(*kernel.parameters))
                _, firsts, kinds = np.unique(parameters, axis=0, return_index=True, return_inverse=True)
                kernel = kernel.take(firsts)
            levels, waits = _quantiles(kernel, int(kinds.max(initial=0)) + 1)
            areas = np.diff(waits) * (levels[1:] + levels[:-1]) / 2
            beyond = np.c_[np.cumsum(areas[:, ::-1], axis=1)[:, ::-1], np.zeros(len(waits))]
            tables = self.ints.add(self.reals.add(np.c_[waits, beyond]) + 2 * len(levels) * kinds.ravel())
            fields = {"levels": self.reals.add(levels), "points": len(levels), "tables": tables}
            self._kernels[key] = fields | {"kernel_by_edge": kernel.by_edge}, float(waits.max())
        return self._kernels[key]


def _quantiles(kernel: Kernel, kinds: int) -> tuple[Array, Array]:
    """Tail masses, and the waits [kind, level] that have them."""
    if isinstance(kernel, Histogram):
        edges = np.array(kernel.edges)
        return np.r_[kernel.tail(edges[:-1]), 0], edges[None]
    straight = isinstance(kernel, Fixed | Uniform)
    levels = np.array([1.0, 0.0]) if straight else _LEVELS
    if 2 * kinds * len(levels) > _MOST_TABULATED:
        raise InputError(f"{kernel} has {kinds:,} different sets of parameters. Round them, so that fewer differ.")
    waits = np.broadcast_to(kernel.quantile(levels[:, None], upper=True), (len(levels), kinds)).T
    if straight:
        return levels, waits
    levels = np.r_[1, levels[1:-1], 0]
    mean = kernel.frozen.mean() if isinstance(kernel, Distribution) else kernel.parameters[0]
    tabulated = (waits[:, 1:] + waits[:, :-1]) / 2 @ -np.diff(levels)
    return levels, waits * (mean / tabulated)[:, None]


def _as_graph(layer: Operator, routes: bool) -> tuple[Array, Array, Array, int]:
    """Targets, sources, weights and the number of vertices. An inner index of a product comes after all that feed it.

    For `routes`, each weight is multiplied by all that lies beyond it, so that a walker can choose step by step.
    """
    vertices = layer.shape[0]
    if not layer.factored:
        return *entries(layer.multiply_out()), vertices
    parts = []
    for product in layer.products:
        onward = [np.ones(layer.shape[0])]
        for factor in product[:-1]:
            onward.append(onward[-1] @ factor)
        source_offset = 0
        for position in reversed(range(len(product))):
            matrix: Sparse = sp.csr_array(product[position])
            targets, sources, weights = entries(matrix)
            target_offset = vertices if position else 0
            vertices += matrix.shape[0] if position else 0
            weights = weights * onward[position][targets] if routes else weights
            parts.append((targets + target_offset, sources + source_offset, weights))
            source_offset = target_offset
    targets, sources, weights = map(np.concatenate, zip(*parts))
    return targets, sources, weights, vertices


def _running(weights: Array, starts: Array) -> Array:
    """Running sums that begin again at each start. By doubling, so that no source's round-off reaches another."""
    sums, degrees = weights.copy(), np.diff(starts)
    rank, shift = np.arange(len(sums)) - np.repeat(starts[:-1], degrees), 1
    while shift < degrees.max(initial=0):
        sums[shift:] += np.where(rank[shift:] >= shift, sums[:-shift], 0)
        shift *= 2
    return sums
