"""The posterior's mode, from several starts, and its curvature there."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from patchnet._support.arrays import Array
from patchnet.inference.posterior import Posterior

_STARTS = 4
_FAR = 25.0
"""On the unbounded scale, this is as good as on a bound."""


def find_mode(posterior: Posterior, rng: np.random.Generator, report: Callable[[float], None]) -> Array:
    """On the scale of the values as written, from the first guess and from the best of some draws of the prior."""
    unknowns, first = posterior.unknowns, posterior.unknowns.first_guess()
    tried = np.tile(first, (25 * len(unknowns.singles), 1))
    for at, each in enumerate(unknowns.singles):
        masses = (rng.permutation(len(tried)) + 0.5) / len(tried)
        tried[:, at] = [each.prior.unbounded(x) for x in each.prior.quantile(masses).tolist()]
    ranked = sorted(tried, key=lambda point: -posterior.log_density(point, False))
    starts = [first, *ranked[: _STARTS - 1 if posterior.step is None else 1]]
    found = []
    for done, start in enumerate(starts):
        found.append(climb(posterior, start, stretched=False))
        report((done + 1) / len(starts))
    return max(found, key=lambda point: posterior.log_density(point, False))


def climb(posterior: Posterior, start: Array, stretched: bool) -> Array:
    """The best point that a local search meets, which is never worse than its start."""
    best: list[Any] = [posterior.log_density(start, stretched), start]

    def kept(value: float, point: Array) -> float:
        if value > best[0]:
            best[:] = value, point.copy()
        return -value if np.isfinite(value) else 1e15

    def cost(point: Array) -> float:
        return kept(posterior.log_density(point, stretched), point)

    def with_gradient(point: Array) -> tuple[float, Array]:
        value, gradient = posterior.with_gradient(point, stretched)
        return kept(value, point), -gradient

    bounds = [(min(-_FAR, x), max(_FAR, x)) for x in start]
    if posterior.step is not None:
        # A long first step may leave the region that can be solved, so start again from the best point until it stalls.
        for radius in (0.5, 1.0, 2.0, 4.0, 8.0, _FAR):
            before, centre = best[0], np.asarray(best[1])
            box = list(zip(centre - radius, centre + radius))
            minimize(
                with_gradient,
                centre,
                jac=True,
                method="L-BFGS-B",
                bounds=box,
                options={"maxfun": 250, "maxcor": 30, "ftol": 1e-10},
            )
            if best[0] - before < 0.01 and radius > 1:
                break
        return np.asarray(best[1])
    for size in (0.5, 0.1, 0.02):
        before, centre = best[0], np.asarray(best[1])
        simplex = centre + size * np.vstack([np.zeros(len(start)), np.eye(len(start))])
        minimize(
            cost,
            centre,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "adaptive": True, "xatol": 1e-2, "fatol": 1e-4},
        )
        if len(start) > 4:
            minimize(cost, best[1], method="L-BFGS-B", bounds=bounds, options={"eps": 1e-5, "maxfun": 100 * len(start)})
        if best[0] - before < 1e-3:
            break
    return np.asarray(best[1])


def spread_at(posterior: Posterior, point: Array) -> Array:
    """A matrix A such that A A^T is the covariance of the Gaussian at this peak, kept finite in flat directions."""
    curvature = (_curvature_by_values if posterior.step is None else _curvature_by_gradients)(posterior, point)
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature + curvature.T, posinf=1e12, neginf=0) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), 0.3))


def _curvature_by_gradients(posterior: Posterior, point: Array) -> Array:
    """By central differences: the error of one-sided ones in the steepest directions would swamp the flattest."""
    step = 1e-3
    falls = [
        posterior.with_gradient(point - shift)[1] - posterior.with_gradient(point + shift)[1]
        for shift in step * np.eye(len(point))
    ]
    return np.array(falls) / (2 * step)


def _curvature_by_values(posterior: Posterior, point: Array) -> Array:
    top = posterior.log_density(point)
    shifts = np.diag([_step_along(posterior, point, unit) for unit in np.eye(len(point))])

    def fall(shift: Array) -> float:
        return 2 * top - posterior.log_density(point + shift) - posterior.log_density(point - shift)

    falls = np.diag([fall(shift) for shift in shifts])
    for i, j in itertools.combinations(range(len(point)), 2):
        falls[i, j] = falls[j, i] = (fall(shifts[i] + shifts[j]) - falls[i, i] - falls[j, j]) / 2
    return falls / np.outer(shifts.diagonal(), shifts.diagonal())


def _step_along(posterior: Posterior, point: Array, unit: Array) -> float:
    """One over which the density falls by little, but by far more than the solver's noise."""
    top, step = posterior.log_density(point), 0.3
    while (
        step > 1e-7 and not 2 * top - sum(posterior.log_density(point + sign * step * unit) for sign in (1, -1)) < 0.2
    ):
        step /= 3
    return step
