"""Sparse linear solves.

Factorising suits networks laid out in space and is ruinous on well-mixed ones; iterating is the other way round.
Large systems therefore get a bounded number of iterations first.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, SuperLU, gmres, splu

from patchnet._support.arrays import Array, Sparse, diagonal, entries, within, without_loops
from patchnet.errors import SolverError
from patchnet.graphs.operator import MAX_ENTRIES, Operator

SMALL = 600
"""Unknowns up to which any system is factorised at once."""
_MAX_SWEEPS = 60


def factorize(matrix: Sparse, pivot: float = 0.0) -> SuperLU:
    """LU factors. Without pivoting, an M-matrix gives even the tiniest entries of a solution to full accuracy."""
    try:
        return splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=pivot, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise SolverError(f"a linear system is singular ({error})") from None


def m_matrix_solver(matrix: Sparse, accuracy: float = 1e-14) -> Callable[[Array], Array]:
    """A solver for a nonsingular M-matrix: the Neumann series where it settles quickly, LU factors otherwise."""
    pivots = matrix.diagonal()
    spread = -without_loops(matrix)
    if spread.nnz == 0:
        return lambda vector: vector / pivots
    if len(pivots) > SMALL:
        term = np.ones(len(pivots))
        for sweeps in range(_MAX_SWEEPS):
            term = (term / pivots) @ spread
            if term.max() < accuracy:  # the share of any input that the series has not yet accounted for
                return lambda vector: _neumann(pivots, spread, vector, sweeps)
    return factorize(matrix).solve


def _neumann(pivots: Array, spread: Sparse, vector: Array, sweeps: int) -> Array:
    solution = vector / pivots
    for _ in range(sweeps):
        solution = (vector + spread @ solution) / pivots
    return solution


def solve(operator: Operator, vector: Array, blocks: Array, tolerance: float = 1e-12) -> Array:
    """Solve a well-scaled system, preconditioned by the entries among unknowns with the same label in `blocks`."""
    size = len(vector)
    if size > SMALL:
        try:
            inverse = _block_inverse(operator.plain_part(), blocks)
        except np.linalg.LinAlgError:
            inverse = diagonal(np.ones(size))
        action = LinearOperator((size, size), lambda x: operator @ (inverse @ x), dtype=float)
        can_factorize = not operator.factored or operator.estimated_entries() < MAX_ENTRIES
        found, failed = gmres(action, vector, rtol=tolerance, restart=60, maxiter=5 if can_factorize else 50)
        if not failed or not can_factorize:
            return inverse @ found
    return factorize(operator.multiply_out(), 0.01).solve(vector)


def _block_inverse(matrix: Sparse, blocks: Array) -> Sparse:
    """The inverse of the small diagonal blocks, each padded to one size so that they are inverted together."""
    order = np.argsort(blocks, kind="stable")
    place = np.empty(len(blocks), dtype=int)
    place[order] = np.arange(len(blocks)) - np.searchsorted(blocks[order], blocks[order])
    members = np.full((blocks.max() + 1, place.max() + 1), -1)
    members[blocks, place] = np.arange(len(blocks))
    dense = (members < 0)[:, :, None] * np.eye(members.shape[1])
    rows, columns, values = entries(within(matrix, blocks))
    np.add.at(dense, (blocks[rows], place[rows], place[columns]), values)
    rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None, :])
    real = (rows >= 0) & (columns >= 0)
    return sp.csr_array((np.linalg.inv(dense)[real], (rows[real], columns[real])), shape=matrix.shape)
