"""Laying matrices out for the kernel: groups in a cache-friendly order, and layers merged into shared passes."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from patchnet._support.arrays import Array, Sparse, entries, select
from patchnet._support.jit import compiled

_REORDER_FROM = 1000
"""Below this many groups every row fits the fastest cache in any order."""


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


def pack(matrices: Sequence[Sparse], order: Array, places: Array) -> tuple[Array, Array, Array]:
    """One or two matrices in the kernel's order, on their joint pattern: (row starts, sources, flat weights)."""
    first, second = matrices[0], matrices[-1]
    a, b, c, d = (array.astype(np.int32, copy=False) for m in (first, second) for array in (m.indptr, m.indices))
    most = sum(matrix.nnz for matrix in matrices) + len(order)
    starts, sources = np.zeros(len(order) + 1, np.int64), np.empty(most, np.uint32)
    weights = np.empty(most * len(matrices))
    _merge(a, b, c, d, first.data, second.data, len(matrices), order, places, starts, sources, weights)
    return starts, sources[: starts[-1]], weights[: starts[-1] * len(matrices)]


@compiled
def _merge(
    first_starts: Array, first_sources: Array, second_starts: Array, second_sources: Array, first_weights: Array,
    second_weights: Array, count: int, order: Array, places: Array, starts: Array, sources: Array, weights: Array,
) -> None:  # fmt: skip
    slot, end = np.empty(len(order), np.int64), 0
    for k in range(len(order)):
        slot[k] = -1
    for k in range(len(order)):
        for which in range(count):
            row_starts, columns = (second_starts, second_sources) if which else (first_starts, first_sources)
            values = second_weights if which else first_weights
            for edge in range(row_starts[order[k]], row_starts[order[k] + 1]):
                source = places[columns[edge]]
                if slot[source] < starts[k]:
                    slot[source], sources[end] = end, source
                    weights[end * count] = weights[end * count + count - 1] = 0.0
                    end += 1
                weights[slot[source] * count + which] += values[edge]
        if (end - starts[k]) % 2:  # the kernel takes edges two at a time
            sources[end] = sources[end - 1]
            weights[end * count] = weights[end * count + count - 1] = 0.0
            end += 1
        starts[k + 1] = end
