"""Draws from the posterior: by emcee for a few unknowns, and by nutpie where there are gradients."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec
from typing import NamedTuple, TypeAlias

import numpy as np

from patchnet._support.arrays import Array
from patchnet.errors import InputError
from patchnet.inference.posterior import Posterior
from patchnet.parallel import pool
from patchnet.parallel.journal import Journal

CHAINS = 4
MOST_RHAT, LEAST_ESS = 1.05, 400
_FREEDOM = 5
_ROUNDS = (20, 20, 50, 40, 80, 160)
"""Steps of each walker. The first two rounds are warm-up, and the rest are taken until the chains agree."""


class Leg(NamedTuple):
    """One round of one chain."""

    round: int
    chain: int
    seed: int
    length: int
    centre: Array
    spread: Array
    walkers: Array | None


class Sample(NamedTuple):
    points: Array
    """[chain, draw, unknown]"""
    failures: int
    evaluations: int
    divergences: int = 0


Runner: TypeAlias = Callable[[Callable[[Posterior, Leg], Sample], list[Leg]], list[Sample]]


def sample(posterior: Posterior, centre: Array, spread: Array, seed: int, run: Runner, patient: bool) -> Sample:
    """`centre` and `spread` are the Gaussian at the peak, which only guides the proposals.

    Unless `patient`, it stops early: a ridge that the data do not pin down takes long to explore, and says little.
    """
    if posterior.step is not None:
        parts = run(_hamiltonian, [Leg(0, chain, seed, 250, centre, spread, None) for chain in range(CHAINS)])
        counts = np.sum([each[1:] for each in parts], axis=0).tolist()
        return Sample(np.concatenate([each.points for each in parts]), *counts)
    size, kept, counts = len(centre), list[Array](), np.zeros(2, dtype=int)
    walkers: list[Array | None] = [None] * CHAINS
    for at, length in enumerate(_ROUNDS if patient else _ROUNDS[:4]):
        legs = [
            Leg(at, chain, seed, length * max(1, size // 4), centre, spread, walkers[chain]) for chain in range(CHAINS)
        ]
        parts = run(_ensemble, legs)
        points = np.array([each.points for each in parts])  # [chain, walker, step, unknown]
        walkers, counts = list(points[:, :, -1]), counts + np.sum([each[1:3] for each in parts], axis=0)
        late = points[:, :, points.shape[2] // 2 :].reshape(-1, size)
        centre, spread = late.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(late.T)) + 1e-4 * spread @ spread.T)
        if at >= 2:
            kept.append(points)
            draws = np.concatenate(kept, axis=2).reshape(CHAINS, -1, size)  # each walker's path stays in one piece
            rhat, ess = diagnostics(draws)
            if rhat.max() < 1.02 and ess.min() > 1.5 * LEAST_ESS:
                break
    return Sample(draws, *counts.tolist())


def diagnostics(draws: Array) -> tuple[Array, Array]:
    """The rank-normalised R-hat, and the bulk effective sample size, of each unknown."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        found = (each(draws, chain_axis=0, draw_axis=1) for each in (array_stats.rhat, array_stats.ess))
        return np.nan_to_num(next(found), nan=np.inf), np.nan_to_num(next(found))


def runner(
    posterior: Posterior,
    workers: int | None,
    client: pool.Cluster,
    journal: Journal | None,
    report: Callable[[float], None],
) -> Runner:
    """Runs legs on the pool, taking from the journal those that it has."""
    known = {
        (x["round"], x["chain"]): Sample(np.array(x["points"]), *x["counts"])
        for x in (journal.records if journal else ())
    }

    def run(function: Callable[[Posterior, Leg], Sample], legs: list[Leg]) -> list[Sample]:
        waiting = [leg for leg in legs if (leg.round, leg.chain) not in known]
        with closing(pool.run(function, posterior, waiting, workers=workers, client=client, warm=False)) as results:
            for leg, part in results:
                known[leg.round, leg.chain] = part
                if journal is not None:
                    journal.add(
                        {"round": leg.round, "chain": leg.chain, "points": part.points.tolist(), "counts": part[1:]}
                    )
                report(min(len(known) / CHAINS / (3 if function is _ensemble else 1), 0.99))
        return [known[leg.round, leg.chain] for leg in legs]

    return run


def _ensemble(posterior: Posterior, leg: Leg) -> Sample:
    """Independent proposals from a wide t, and differential evolution for the ridges that the t misses."""
    import emcee

    posterior, size = replace(posterior, failures=0, evaluations=0), len(leg.centre)
    random = np.random.RandomState(np.random.SeedSequence([leg.seed, leg.round, leg.chain]).generate_state(4))

    def log_t(points: Array) -> Array:
        distances = (np.linalg.solve(leg.spread, (points - leg.centre).T) ** 2).sum(axis=0)
        return -(_FREEDOM + size) / 2 * np.log1p(distances / _FREEDOM)

    def propose(points: Array, rng: np.random.RandomState) -> tuple[Array, Array]:
        normal = rng.standard_normal(points.shape) / np.sqrt(rng.chisquare(_FREEDOM, (len(points), 1)) / _FREEDOM)
        proposed = leg.centre + normal @ leg.spread.T
        return proposed, log_t(points) - log_t(proposed)

    walkers = leg.walkers
    if walkers is None:
        tried = leg.centre + random.standard_normal((2 * max(12, 2 * size + 2), size)) @ leg.spread.T
        walkers = np.array(sorted(tried, key=lambda point: -posterior.log_density(point))[: len(tried) // 2])
    moves = [(emcee.moves.MHMove(propose), 0.6), (emcee.moves.DEMove(), 0.4)]
    sampler = emcee.EnsembleSampler(len(walkers), size, posterior.log_density, moves=moves)
    with np.errstate(invalid="ignore"):
        sampler.run_mcmc(
            emcee.State(walkers, random_state=random.get_state()), leg.length, skip_initial_state_check=True
        )
    return Sample(sampler.get_chain().swapaxes(0, 1), posterior.failures, posterior.evaluations)


def require_nutpie() -> None:
    if find_spec("nutpie") is None:
        raise InputError("fitting values by group or drift needs nutpie: pip install nutpie")


def _hamiltonian(posterior: Posterior, leg: Leg) -> Sample:
    """On coordinates in which the Gaussian at the peak is standard."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ announces its next version
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

    posterior, size = replace(posterior, failures=0, evaluations=0), len(leg.centre)
    rng = np.random.default_rng([leg.seed, leg.chain])

    def density(white: Array) -> tuple[float, Array]:
        value, gradient = posterior.with_gradient(leg.centre + leg.spread @ white)
        return value, gradient @ leg.spread

    model = from_pyfunc(
        size, lambda: density, lambda *_: lambda white: {"white": white.copy()}, [np.dtype(float)], [(size,)],
        ["white"], make_initial_point_fn=lambda _: 0.3 * rng.standard_normal(size),
    )  # fmt: skip
    options = {"draws": leg.length, "tune": 100, "chains": 1, "cores": 1, "progress_bar": False, "maxdepth": 6}
    trace = nutpie.sample(model, seed=int(rng.integers(2**31)), **options)  # type: ignore[call-overload]
    points = leg.centre + trace.posterior["white"].to_numpy() @ leg.spread.T
    return Sample(points, posterior.failures, posterior.evaluations, int(trace.sample_stats["diverging"].sum()))
