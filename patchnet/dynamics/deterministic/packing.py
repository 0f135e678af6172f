"""Laying matrices out for the kernel: groups in a cache-friendly order, and layers merged into shared passes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from patchnet._support.arrays import Array, Sparse, entries, select
from patchnet._support.jit import bare
from patchnet.dynamics.deterministic.kernel.arrays import BLOCK, EDGES_AT_ONCE, LANES

_REORDER_FROM = 1000
"""Below this many groups every row fits the fastest cache in any order."""


class Packed(NamedTuple):
    """A matrix as `Matrices` holds it."""

    starts: Array
    sources: Array
    weights: Array

    def for_lanes(self) -> "Packed":
        return self._replace(sources=self.sources * np.uint32(LANES))


def locality_order(matrices: Sequence[Sparse], size: int) -> Array:
    """An order in which linked groups are close together."""
    if size < _REORDER_FROM or not matrices:
        return np.arange(size)
    # The search only needs to follow edges one way, so skip the cost of making the pattern symmetric.
    return reverse_cuthill_mckee(max(matrices, key=lambda matrix: matrix.nnz), symmetric_mode=True).astype(np.int64)


def same(first: Sparse, second: Sparse) -> bool:
    pairs = (first.indptr, second.indptr), (first.data, second.data), (first.indices, second.indices)
    return all(a is b or np.array_equal(a, b) for a, b in pairs)


def by_bands(matrix: Sparse) -> tuple[Sparse, int]:
    """If the matrix is kron(B, I), only the rows of each place's first band, and the number of bands; else it and 1."""
    rows, columns, _ = entries(matrix)
    bands = int(np.gcd.reduce(columns - rows, initial=matrix.shape[0]))
    if (
        not 4 <= bands < matrix.shape[0]
        or (sp.kron(matrix[::bands, ::bands], sp.eye_array(bands), "csr") != matrix).nnz
    ):
        return matrix, 1
    return select(matrix, rows % bands == 0), bands


def pack(matrices: Sequence[Sparse], order: Array, places: Array, narrow: bool, moves: Sequence[bool]) -> Packed:
    """One or two matrices in the kernel's order, on their joint pattern.

    If `narrow`, each row's last edge holds what rounding took from the group's link to itself. In a matrix that
    `moves` people, it holds what was taken from all the links out of that group, so that nobody is lost.
    """
    first, second, count = matrices[0], matrices[-1], len(matrices)
    a, b, c, d = (array.astype(np.int32, copy=False) for m in (first, second) for array in (m.indptr, m.indices))
    most = sum(matrix.nnz for matrix in matrices) + EDGES_AT_ONCE * len(order)
    starts, sources = np.zeros(len(order) + 1, np.int64), np.empty(most, np.uint32)
    weights, lost = np.empty((most, count), np.float32 if narrow else float), np.zeros((len(order), count))
    scratch = np.full(len(order), -1), np.empty((len(order) + EDGES_AT_ONCE, count)), lost
    _merge(
        a,
        b,
        c,
        d,
        first.data,
        second.data,
        order,
        places,
        int(narrow),
        np.array(moves),
        starts,
        sources,
        weights,
        *scratch,
    )
    if narrow:
        weights[starts[1:] - 1] = lost
    return Packed(starts, sources[: starts[-1]], weights[: starts[-1]].ravel().view(float))


def can_narrow(*weights: Array) -> bool:
    """Whether single precision has the range for them."""
    return all(each.max(initial=0) < 1e30 and not ((each > 0) & (each < 1e-30)).any() for each in weights)


def pack_four(pattern: Packed, entry_of: Array, weights: Array, narrow: bool) -> Packed:
    """A packed pattern with four weights on each edge. `entry_of` is each edge's row of them, or -1 for padding."""
    chosen = weights.astype(np.float32 if narrow else float)[entry_of]
    chosen[entry_of < 0] = 0
    return pattern._replace(weights=chosen.ravel().view(float))


def pack_lagged(matrix: Sparse, lags: Array, order: Array, places: Array) -> Packed:
    """Each edge's (source, target) and (weight, lag). Within a block of targets they are in the order of their lags."""
    targets, sources, weights = entries(matrix)
    edges = np.lexsort((lags, places[targets] // BLOCK))
    starts = np.r_[0, np.diff(matrix.indptr)[order].cumsum()].astype(np.int64)
    ends = places[np.column_stack([sources, targets])[edges]].astype(np.uint32)
    return Packed(starts, ends.ravel(), np.column_stack([weights, lags])[edges].ravel())


@bare
def _merge(
    first_starts: Array, first_sources: Array, second_starts: Array, second_sources: Array, first_weights: Array,
    second_weights: Array, order: Array, places: Array, spare: int, moves: Array, starts: Array, sources: Array,
    weights: Array, slot: Array, row: Array, lost: Array,
) -> None:  # fmt: skip
    """Rows are padded with at least `spare` edges from the group itself."""
    count, end = weights.shape[1], 0
    for k in range(len(order)):
        begin = end
        for which in range(count):
            row_starts, columns = (second_starts, second_sources) if which else (first_starts, first_sources)
            values = second_weights if which else first_weights
            for edge in range(row_starts[order[k]], row_starts[order[k] + 1]):
                source = places[columns[edge]]
                if slot[source] < begin:
                    slot[source], sources[end] = end, source
                    row[end - begin, 0] = row[end - begin, count - 1] = 0.0
                    end += 1
                row[slot[source] - begin, which] += values[edge]
        filled = end
        while end < filled + spare or (end - begin) % EDGES_AT_ONCE:
            sources[end] = k
            row[end - begin, 0] = row[end - begin, count - 1] = 0.0
            end += 1
        for edge in range(begin, end):
            for which in range(count):
                weights[edge, which] = row[edge - begin, which]
                if spare and (moves[which] or sources[edge] == k):
                    lost[sources[edge], which] += row[edge - begin, which] - weights[edge, which]
        starts[k + 1] = end
