"""Perron roots rho(V^-1 F) by strong component, each verified by a Collatz-Wielandt bracket.

For a non-negative M and any positive x, the least and greatest of (M x)_k / x_k enclose rho(M). Eigensolvers
here only propose vectors: an answer is returned when that bracket has closed around it.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from patchnet._support.arrays import Array, Sparse, diagonal, entries, greatest, least, ratio, with_values, within
from patchnet.errors import SolverError
from patchnet.graphs.components import strong_components
from patchnet.graphs.linear import SMALL, factorize, m_matrix_solver
from patchnet.graphs.operator import Operator

TOLERANCE = 1e-10
"""Relative width to which a bracket closes."""
_TIGHT = 1e-12
"""The same where factors are at hand, and further digits are nearly free."""
_TINY = 1e-250


@dataclass(frozen=True)
class Perron:
    labels: Array
    """The strong component of each index."""
    roots: Array
    """The root of each component."""
    vector: Array
    """Each component's own right vector, with greatest entry 1."""

    @property
    def root(self) -> float:
        return float(self.roots.max(initial=0.0))


def perron(gain: Operator, loss: Sparse | None = None, start: Array | None = None) -> Perron:
    """Solve gain @ x = root * loss @ x, for a non-negative `gain` and a nonsingular M-matrix `loss`."""
    size = gain.shape[0]
    loss = diagonal(np.ones(size)) if loss is None else loss
    links = gain + Operator.of(abs(loss))
    labels = strong_components(links)
    sizes = np.bincount(labels)
    roots = np.zeros(len(sizes))
    vector = np.ones(size) if start is None or not (start > 0).any() else np.maximum(start / start.max(), 1e-30)

    large = np.count_nonzero(sizes > SMALL)
    # Products are far quicker when linked entries lie close together.
    order = np.arange(size) if gain.factored or size < 10_000 else reverse_cuthill_mckee(links.multiply_out(), True)
    for label in range(large):
        index = order[labels[order] == label]
        roots[label], vector[index] = _large_component(gain.take(index), loss[index][:, index], vector[index])
    if large < len(sizes):
        index = np.flatnonzero(labels >= large)
        own = labels[index] - large
        blocks = (within(matrix, own) for matrix in (gain.take(index).multiply_out("R0"), loss[index][:, index]))
        roots[large:], vector[index] = _inverse_iteration(next(blocks), next(blocks), own, vector[index])
    return Perron(labels, roots, vector / greatest(vector, labels, len(sizes))[labels])


def dense_root(gain: Array, loss: Array) -> float | None:
    """The root of small arrays, by squaring until the bracket closes; None if it does not, as when reducible."""
    try:
        inverse = np.linalg.inv(loss)
    except np.linalg.LinAlgError:
        return None
    matrix = inverse @ gain
    if inverse.min() < -1e-14 * inverse.max() or not 0 < (bound := matrix.sum(axis=1).max()) < np.inf:
        return None
    if np.abs(loss).max() * inverse.max() > 1e4:  # the inverse has too few digits for the bracket to be believed
        return None
    power = matrix / bound + 0.05 * np.eye(len(matrix))  # the shift breaks any period
    for _ in range(6):
        for _ in range(4):
            power = power @ power
        power /= power.max() or 1.0
        vector = power.sum(axis=1)
        if vector.min() < 1e-30:
            return None
        ratios = matrix @ vector / vector
        if (high := ratios.max()) - (low := ratios.min()) <= _TIGHT * high:
            return float(low + high) / 2
    return None


def _large_component(gain: Operator, loss: Sparse, vector: Array) -> tuple[float, Array]:
    """Arnoldi iteration, rescaled by its last vector so that small entries gain digits; then inverse iteration."""
    solve, size = m_matrix_solver(loss), len(vector)
    estimate = None
    rounds, restarts = (12, 300) if gain.factored else (4, 12)
    for attempt in range(rounds + 1):
        image = solve(gain @ vector)
        low, high = (image / vector).min(), (image / vector).max()
        if high - low <= TOLERANCE * high:
            return (low + high) / 2, vector
        # Each round gains about twelve digits, which is too slow for a vector that dies away exponentially.
        if attempt == rounds or (not gain.factored and attempt and vector.min() < 1e-10 * vector.max()):
            break
        # A rough first round is enough to tell which way to go on.
        rough = attempt == 0 and not gain.factored
        inverse, accuracy = (m_matrix_solver(loss, 1e-6), 1e-8) if rough else (solve, 1e-14)
        action = LinearOperator((size, size), lambda x, d=vector, f=inverse: f(gain @ (d * x)) / d, dtype=float)
        try:
            values, vectors = eigs(action, k=1, which="LR", v0=np.ones(size), ncv=24, maxiter=restarts, tol=accuracy)
        except ArpackError:
            break
        estimate, found = float(values[0].real) * (1 + 1e-6 * rough), np.abs(vectors[:, 0])
        vector = vector * np.maximum(found / found.max(), 1e-16)
    labels = np.zeros(size, dtype=int)
    roots, vector = _inverse_iteration(gain.multiply_out("verifying R0"), loss, labels, vector, estimate)
    return roots[0], vector


def _inverse_iteration(
    gain: Sparse, loss: Sparse, labels: Array, vector: Array, estimate: float | None = None
) -> tuple[Array, Array]:
    """Noda's iteration on all the diagonal blocks at once, with bisection wherever it stalls.

    For a shift s above the root r, (s V - F)^-1 F is non-negative and has the root r / (s - r), so the bracket
    of that matrix is also one of r. The matrices are rescaled by the vector as it goes, so it cannot underflow.
    """
    count = labels.max() + 1
    image = m_matrix_solver(loss)(gain @ vector) / vector
    low, high = least(image, labels, count), greatest(image, labels, count)
    floor = low.copy()  # a shift found to be too low raises this, but only a bracket raises `low`
    shift = high * (1 + TOLERANCE) if estimate is None else np.array([estimate * (1 + 10 * TOLERANCE)])
    logs = np.zeros(len(vector))

    for _ in range(2000):
        unsettled = high - low > _TIGHT * high
        if not unsettled.any():
            logs += np.log(vector)
            return (low + high) / 2, np.exp(logs - greatest(logs, labels, count)[labels])
        gain, loss, logs = _similar(gain, vector), _similar(loss, vector), logs + np.log(vector)
        vector, width = np.ones(len(vector)), high - floor
        shift = np.where(unsettled, shift, 2 * high + 1)
        try:
            solve = factorize(sp.csr_array(diagonal(shift[labels]) @ loss - gain)).solve
        except SolverError:  # a shift fell exactly on an eigenvalue
            shift = shift * (1 + 1e-7)
            continue
        for sweep in range(500):
            image = solve(gain @ vector)
            bottom, top = least(image / vector, labels, count), greatest(image / vector, labels, count)
            valid = unsettled & (bottom > 0) & np.isfinite(top)
            floor = np.where(unsettled & ~valid, np.minimum(shift, high), floor)
            bottom, top = np.where(valid, bottom, 0), np.where(valid, top, 0)
            low = np.maximum(low, shift * bottom / (1 + bottom))
            high = np.where(valid, np.minimum(high, shift * top / (1 + top)), high)
            vector = np.where(valid[labels], ratio(image, greatest(image, labels, count)[labels]), vector)
            working = valid & (high - low > _TIGHT * high)
            far = sweep >= 12 and (shift - high > 1e-7 * high)[working].any()
            if not working.any() or far or vector.min() < _TINY:
                break
        vector = np.maximum(vector, 1e-300)
        floor = np.maximum(floor, low)
        stalled = (high - floor > width / 2) & (high - floor > 1e-7 * high)
        shift = np.where(stalled, (floor + high) / 2, high * (1 + TOLERANCE / 10))
    worst = np.argmax(high - low)
    raise SolverError(f"a Perron root could only be narrowed to [{low[worst]:.10g}, {high[worst]:.10g}]")


def _similar(matrix: Sparse, scale: Array) -> Sparse:
    rows, columns, values = entries(matrix)
    return with_values(matrix, values * (scale[columns] / scale[rows]))
