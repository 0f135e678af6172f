"""Sparse linear solves.

Factorising suits networks laid out in space and is ruinous on well-mixed ones; iterating is the other way round.
Large systems therefore get a bounded number of iterations first.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, SuperLU, gmres, splu

from patchnet._support.arrays import Array, Sparse, within, without_loops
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


def m_matrix_solver(matrix: Sparse) -> Callable[[Array], Array]:
    """A solver for a nonsingular M-matrix: the Neumann series where it settles quickly, LU factors otherwise."""
    pivots = matrix.diagonal()
    spread = -without_loops(matrix)
    if spread.nnz == 0:
        return lambda vector: vector / pivots
    if len(pivots) > SMALL:
        term = np.ones(len(pivots))
        for sweeps in range(_MAX_SWEEPS):
            term = (term / pivots) @ spread
            if term.max() < 1e-14:  # the share of any input that the series has not yet accounted for
                return lambda vector: _neumann(pivots, spread, vector, sweeps)  # noqa: B023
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
            inverse = factorize(within(operator.plain_part(), blocks), 0.1).solve
        except SolverError:
            inverse = np.asarray
        action = LinearOperator((size, size), lambda x: operator @ inverse(x), dtype=float)
        can_factorize = not operator.factored or operator.estimated_entries() < MAX_ENTRIES
        found, failed = gmres(action, vector, rtol=tolerance, restart=60, maxiter=5 if can_factorize else 50)
        if not failed or not can_factorize:
            return inverse(found)
    return factorize(operator.multiply_out(), 0.01).solve(vector)
