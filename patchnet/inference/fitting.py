"""From a posterior to a fit: the mode, the draws, and what is wrong."""

import time
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from patchnet._support import display
from patchnet._support.arrays import Array
from patchnet.dynamics.deterministic.simulate import simulate
from patchnet.errors import Notice, SolverError, listing, notify
from patchnet.inference import faults, sampling
from patchnet.inference.mode import climb, find_mode, spread_at
from patchnet.inference.posterior import Posterior
from patchnet.inference.result import Fit
from patchnet.inference.sampling import Sample
from patchnet.parallel import pool
from patchnet.parallel.journal import Journal

_WORTH_A_POOL = 0.01
"""Seconds for one point, below which starting processes costs more than it saves."""


def fit_posterior(
    posterior: Posterior, seed: int, workers: int | None, client: pool.Cluster, journal: Journal | None
) -> Fit:
    unknowns, first = posterior.unknowns, posterior.unknowns.first_guess()
    if unknowns.places:
        sampling.require_nutpie()
        posterior.step = _first_step(posterior, first)
    posterior.check_start(first)
    with display.progress("finding the mode") as report, threadpool_limits(1):
        mode = find_mode(posterior, np.random.default_rng([seed, 0]), report)
        while posterior.step is not None and _mesh_is_coarse(posterior, mode):
            posterior.step /= 2
            mode = climb(posterior, mode, stretched=False)
        began, before = time.process_time(), posterior.evaluations
        peak = _peak(posterior, mode)
        seconds_each = (time.process_time() - began) / (posterior.evaluations - before)
        quick = posterior.step is None and seconds_each < _WORTH_A_POOL
        spread = spread_at(posterior, peak)
        with warnings.catch_warnings(action="ignore", category=Notice):
            loose = faults.unidentified(posterior, peak)
    with display.progress("sampling") as report, threadpool_limits(1):
        run = sampling.runner(posterior, 1 if quick and workers is None else workers, client, journal, report)
        drawn = sampling.sample(posterior, peak, spread, seed, run, patient=not loose)
    if posterior.step is None:  # the sampler may have found a higher peak
        points = drawn.points.reshape(-1, unknowns.size)
        best = max(points[:: max(len(points) // 100, 1)], key=lambda point: posterior.log_density(point, False))
        if posterior.log_density(best, False) > posterior.log_density(mode, False):
            mode = climb(posterior, best, False)
    with warnings.catch_warnings(action="ignore", category=Notice):
        found = _described(posterior, mode, drawn, loose, seed)
    for text in found.warnings:
        notify(text)
    return found


def _peak(posterior: Posterior, mode: Array) -> Array:
    """Of the density on the unbounded scale, where the sampler works. A mode on a bound is far from it."""
    starts = [mode]
    if posterior.step is None and np.abs(mode).max() > 6:
        starts.insert(0, np.clip(mode, -6, 6))
    return max([climb(posterior, start, stretched=True) for start in starts], key=posterior.log_density)


def _described(posterior: Posterior, mode: Array, drawn: Sample, loose: list[str], seed: int) -> Fit:
    unknowns = posterior.unknowns
    values = np.apply_along_axis(unknowns.named, 2, drawn.points)
    flat, (rhat, ess) = values.reshape(-1, unknowns.size), sampling.diagnostics(values)
    low, high = np.quantile(flat, [0.025, 0.975], axis=0)
    columns = {"estimate": unknowns.named(mode), "mean": flat.mean(axis=0), "sd": flat.std(axis=0, ddof=1)}
    table = pd.DataFrame(
        columns | {"low": low, "high": high, "rhat": np.minimum(rhat, 1e9), "ess": ess}, unknowns.names
    )
    said = [*faults.of_sampling(drawn, table), *faults.of_bounds(unknowns, table.drop(loose).reindex(table.index))]
    if loose:
        said.append(
            f"the data do not pin down {listing(loose, 9)}, alone or in combination; the prior decides the rest"
        )
    converged = bool(rhat.max() <= sampling.MOST_RHAT and ess.min() >= faults.least_ess(len(table)))
    likelihood = float(posterior.pointwise(mode).sum())
    found = Fit(table, likelihood, converged, loose, said, drawn.failures, seed, posterior, mode, drawn.points)
    said += faults.of_misfit(found.fitted)
    return found


def _first_step(posterior: Posterior, point: Array) -> float:
    """About the one that the adaptive solver takes at a loose tolerance, as a power of 2."""
    case, last = posterior.build(posterior.unknowns.values(point)), posterior.last
    steps = simulate(case.model, case.initial, times=[last], rtol=1e-5, atol=1e-6, progress=False).work.steps
    return float(2.0 ** np.floor(np.log2(last / max(steps, 10) / 2)))


def _mesh_is_coarse(posterior: Posterior, point: Array) -> bool:
    exact = float(posterior.pointwise(point).sum())
    if posterior.last / (posterior.step or 1) > 1e5:
        raise SolverError("the model is too stiff for gradients. Slow its fastest rates, or fit single values only.")
    return not abs(posterior.log_likelihood(point) - exact) < 0.1
