"""Diagonal cofactors of a graph's Laplacian, by elimination without subtraction.

The cofactors v solve sum_j v_j W[j, k] = v_k sum_j W[k, j]. Grassmann, Taksar and Heyman's elimination takes each
pivot as the sum of its row, so no digit cancels and every entry keeps its relative accuracy. The product of the
pivots is the cofactor of the last vertex, which fixes the scale.
"""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import spilu

from patchnet._support.arrays import Array, Sparse, diagonal, entries, select, with_values
from patchnet._support.jit import compiled
from patchnet.errors import InputError, SolverError
from patchnet.graphs.linear import SMALL

MAX_OPERATIONS = 2e11
"""Multiply-adds beyond which elimination is refused: about a minute."""


def log_cofactors(matrix: Sparse, labels: Array) -> Array:
    """The natural logarithm of each vertex's cofactor within its own strong component, given by `labels`."""
    rows, columns, values = entries(matrix)
    matrix = select(matrix, (rows != columns) & (labels[rows] == labels[columns]) & (values > 0))
    totals = matrix.sum(axis=1)
    totals[totals == 0] = 1
    shares = with_values(matrix, matrix.data / np.repeat(totals, np.diff(matrix.indptr)))
    dense = labels.max() == 0 and len(labels) > 1 and matrix.nnz > len(labels) ** 2 / 10
    logs, pivots = _dense(shares.toarray()) if dense else _sparse(shares)
    if not ((pivots > 1e-295).all() and np.isfinite(logs).all()):
        raise SolverError("cofactor weights underflow: parts of the network are coupled by less than 1e-295")
    return logs + np.bincount(labels, weights=np.log(pivots) + np.log(totals))[labels] - np.log(totals)


def _dense(work: Array) -> tuple[Array, Array]:
    """The log of the null vector, and the pivots, for a matrix that is already about as large as a dense one."""
    size = len(work)
    _factor_block(work[:-1, :-1], work[:-1, -1].copy())
    work[-1, :-1] = solve_triangular(work[:-1, :-1], -work[-1, :-1], trans="T")
    logs = np.zeros(size)
    with np.errstate(divide="ignore"):
        for k in range(size - 2, -1, -1):
            logs[k] = np.logaddexp.reduce(np.log(-work[k + 1 :, k]) + logs[k + 1 :])
    return logs, np.r_[work.diagonal()[:-1], 1]


def _factor_block(block: Array, rest: Array) -> None:
    """Replace weights by the LU factors of their Laplacian, whose rows also lose `rest` to vertices outside.

    Halving turns the work into matrix products. Every term in them has the same sign.
    """
    if len(block) == 1:
        block[0, 0] = rest[0]
        return
    top, low = slice(None, len(block) // 2), slice(len(block) // 2, None)
    _factor_block(block[top, top], rest[top] + block[top, low].sum(axis=1))
    upper = solve_triangular(block[top, top], np.c_[block[top, low], rest[top]], lower=True, unit_diagonal=True)
    lower = solve_triangular(block[top, top], block[low, top].T, trans="T").T
    block[top, low], block[low, top] = -upper[:, :-1], -lower
    block[low, low] += lower @ upper[:, :-1]
    _factor_block(block[low, low], rest[low] + lower @ upper[:, -1])


def _sparse(shares: Sparse) -> tuple[Array, Array]:
    order = _elimination_order(shares)
    shares = shares[order][:, order]
    pattern = sp.csr_array(shares + shares.T)

    arrays = [array.astype(np.int64) for array in (pattern.indptr, pattern.indices, shares.indptr, shares.indices)]
    parent, counts = _elimination_tree(arrays[0], arrays[1])
    if (operations := np.sum(counts.astype(float) ** 2)) > MAX_OPERATIONS:
        raise InputError(
            f"cofactor weights of this densely mixed network of {len(order):,} groups would take {operations:.0e} "
            f"operations; the limit is {MAX_OPERATIONS:.0e}. Merge groups first (Network.merge)."
        )
    logs, pivots = _eliminate(
        arrays[0], arrays[1], arrays[2], arrays[3], shares.data, parent, np.r_[0, np.cumsum(counts)]
    )
    return logs[np.argsort(order)], pivots[np.argsort(order)]


def exact_cofactors(weights: list[list[Fraction]]) -> list[Fraction]:
    """The cofactors of a small strongly connected graph, in rational arithmetic."""
    work = np.array(weights, dtype=object)
    size, scale = len(work), Fraction(1)
    for k in range(size - 1):
        pivot = work[k, k + 1 :].sum()
        work[k + 1 :, k] /= pivot
        work[k + 1 :, k + 1 :] += np.outer(work[k + 1 :, k], work[k, k + 1 :])
        scale *= pivot
    cofactors = np.full(size, scale, dtype=object)
    for k in range(size - 2, -1, -1):
        cofactors[k] = cofactors[k + 1 :] @ work[k + 1 :, k]
    return list(cofactors)


def _elimination_order(matrix: Sparse) -> Array:
    """A minimum-degree order. scipy offers it only with a factorisation, so ask for one that drops everything."""
    size = matrix.shape[0]
    if size <= SMALL // 10:
        return np.arange(size)
    easy = sp.csc_array(with_values(matrix, np.full(matrix.nnz, 1e-12)) + diagonal(np.ones(size)))
    options = {"SymmetricMode": True}
    return np.argsort(spilu(easy, 1, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c)


@compiled
def _elimination_tree(starts: Array, neighbours: Array) -> tuple[Array, Array]:
    """Each vertex's parent in the elimination tree, and how many later vertices it ends up joined to."""
    size = len(starts) - 1
    parent, counts, mark = np.full(size, -1), np.zeros(size, np.int64), np.full(size, -1)
    for i in range(size):
        for k in neighbours[starts[i] : starts[i + 1]]:
            while k < i and mark[k] != i:
                mark[k] = i
                counts[k] += 1
                if parent[k] < 0:
                    parent[k] = i
                k = parent[k]
    return parent, counts


@compiled
def _eliminate(
    pattern_starts: Array, pattern: Array, starts: Array, columns: Array, values: Array, parent: Array, first: Array
) -> tuple[Array, Array]:
    """Eliminate row by row. Returns the log of the null vector, 0 at each tree's root, and the pivots."""
    size = len(parent)
    later, free = np.zeros(first[-1], np.uint32), first[:-1].copy()
    earlier, earlier_first = np.zeros(first[-1], np.uint32), np.zeros(size + 1, np.int64)
    mark, path, stack = np.full(size, -1), np.zeros(size, np.int64), np.zeros(size, np.int64)
    for i in range(size):  # the pattern: paths up the tree, listed so that children come before parents
        top = size
        for k in pattern[pattern_starts[i] : pattern_starts[i + 1]]:
            length = 0
            while k < i and mark[k] != i:
                mark[k], path[length], later[free[k]] = i, k, i
                free[k] += 1
                length, k = length + 1, parent[k]
            for step in range(length):
                stack[top - length + step] = path[step]
            top -= length
        earlier_first[i + 1] = earlier_first[i] + size - top
        for step in range(size - top):
            earlier[earlier_first[i] + step] = stack[top + step]

    lower, upper, pivots, row = np.zeros(first[-1]), np.zeros(first[-1]), np.ones(size), np.zeros(size)
    free = first[:-1].copy()
    for i in range(size):
        for entry in range(starts[i], starts[i + 1]):
            row[columns[entry]] = values[entry]
        for k in earlier[earlier_first[i] : earlier_first[i + 1]]:
            factor, row[k] = row[k] / pivots[k], 0.0
            lower[free[k]] = factor
            free[k] += 1
            for entry in range(np.uint64(first[k]), np.uint64(first[k + 1])):
                row[later[entry]] += factor * upper[entry]
        row[i], pivots[i] = 0.0, 1.0 if parent[i] < 0 else 0.0
        for entry in range(first[i], first[i + 1]):
            upper[entry], row[later[entry]] = row[later[entry]], 0.0
            pivots[i] += upper[entry]

    logs = np.zeros(size)
    for k in range(size - 1, -1, -1):
        if parent[k] >= 0:
            peak, total = -np.inf, 0.0
            for entry in range(first[k], first[k + 1]):
                lower[entry] = np.log(lower[entry]) + logs[later[entry]]
                peak = max(peak, lower[entry])
            for entry in range(first[k], first[k + 1]):
                total += np.exp(lower[entry] - peak)
            logs[k] = peak + np.log(total)
    return logs, pivots
