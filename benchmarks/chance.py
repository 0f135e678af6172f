"""Stochastic SEIR for a year on the patch workload, against a hand-written chain-binomial, with each one's bias."""

import importlib.util
import resource
import time
from functools import partial

import numba
import numpy as np
import pandas as pd
from scipy.optimize import brentq

import patchnet as pn
from benchmarks.workload import DAYS, REAL, RECOVERY, county_workload, heading, patches, row, timed
from patchnet.models import Infection, Model, Movement, Transition

ONSET = 1 / 3


@numba.njit(cache=True)
def chain_binomial(people, starts, sources, weights, seeds, parts, days, seed):
    """The usual scheme: everything from the old state, in `parts` steps a day. Returns [compartment, day, patch]."""
    np.random.seed(seed)
    size, step = len(people), 1 / parts
    s, e, i, r = people.copy(), np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    s[0], i[0] = s[0] - seeds, seeds
    out, force = np.empty((4, days + 1, size), np.int64), np.empty(size)
    onset, recovery = -np.expm1(-ONSET * step), -np.expm1(-RECOVERY * step)
    for day in range(days + 1):
        out[0, day], out[1, day], out[2, day], out[3, day] = s, e, i, r
        for _ in range(parts if day < days else 0):
            for k in range(size):
                total = 0.0
                for edge in range(starts[k], starts[k + 1]):
                    total += weights[edge] * i[sources[edge]]
                force[k] = total
            for k in range(size):
                new = np.random.binomial(s[k], -np.expm1(-force[k] * step)) if force[k] else 0
                ill = np.random.binomial(e[k], onset) if e[k] else 0
                well = np.random.binomial(i[k], recovery) if i[k] else 0
                s[k], e[k], i[k], r[k] = s[k] - new, e[k] + new - ill, i[k] + ill - well, r[k] + well
    return out


def seir(network, moving=False):
    flows = [Infection("S", "E", by="I"), Transition("E", "I", ONSET), Transition("I", "R", RECOVERY)]
    return Model(network, [*flows, Movement(list("SEIR"))] if moving else flows)


def by_hand(network, seeds, parts, days, runs):
    """Each run's infections."""
    people, beta = network.nodes["population"].to_numpy().round().astype(np.int64), network.matrix("beta")
    given = people, beta.indptr, beta.indices, beta.data, seeds, parts, days
    return np.array([people.sum() - seeds - chain_binomial(*given, k)[0, -1].sum() for k in range(runs)])


def ours(model, seeds, days, runs, **options):
    found = pn.ensemble(model, {"I": {0: seeds}}, days, runs=runs, seed=1, progress=False, **options)
    return found.final_size().sum(axis=1).to_numpy()


def bias(sizes, people):
    """From one case at R0 = 2: the chance of dying out, and the attack rate otherwise."""
    major = sizes > people / 100
    return f"{1 - major.mean():.3f}", f"{sizes[major].mean() / people:.4f}"


def one_group():
    return pn.Network.from_matrices(pd.DataFrame({"population": [1e6]}), beta=[[2 * RECOVERY / 1e6]])


def speed():
    networks, runs = [patches(100).network, patches(3000).network], [100, 16]
    methods = {
        "patchnet, 1 thread": lambda net, seeds, days, runs: ours(seir(net), seeds, days, runs, threads=1),
        "patchnet, 2 threads": lambda net, seeds, days, runs: ours(seir(net), seeds, days, runs, threads=2),
        "patchnet, 1 thread, step=1": lambda net, seeds, days, runs: ours(
            seir(net), seeds, days, runs, threads=1, step=1
        ),
        "chain-binomial, 1/4 day": lambda net, seeds, days, runs: by_hand(net, seeds, 4, days, runs),
        "chain-binomial, 1 day": lambda net, seeds, days, runs: by_hand(net, seeds, 1, days, runs),
    }
    heading("method", "s a run, 100 patches", "3,000 patches", "dies out (+- 0.0035)", "attack rate")
    row("exact", "", "", "0.500", f"{brentq(lambda z: 1 - z - np.exp(-2 * z), 0.1, 1):.4f}")
    for name, method in methods.items():
        sizes = method(one_group(), 1, 400, 20_000)
        times = [timed(partial(method, net, 10, DAYS, count), 4)[1] / count for net, count in zip(networks, runs)]
        row(name, *times, *bias(sizes, 1e6))
    times = [timed(partial(ours, seir(net, True), 10, DAYS, 4, threads=1), 2)[1] / 4 for net in networks]
    row("patchnet, 1 thread, everyone migrating", *times, "", "")


def epydemix(network, seeds, days):
    """A function from a seed to a run's infections. Its contacts are a dense matrix."""
    from epydemix import EpiModel
    from epydemix.population import Population

    people, population = network.nodes["population"].to_numpy().round(), Population()
    population.add_population(people)
    population.add_contact_matrix(network.matrix("beta").toarray() * people)
    model = EpiModel(compartments=list("SEIR"))
    model.set_population(population)
    model.add_transition("S", "E", "mediated", (1.0, "I"))
    model.add_transition("E", "I", "spontaneous", ONSET)
    model.add_transition("I", "R", "spontaneous", RECOVERY)
    first, start = seeds * (np.arange(len(people)) == 0), pd.Timestamp("2021-01-01")
    initial = {"S": people - first, "E": 0 * first, "I": first, "R": 0 * first}

    def run(seed):
        found = model.run_simulations(start, start + pd.Timedelta(days=days), initial, Nsim=1, rng=seed)
        return people.sum() - seeds - found.trajectories[0].compartments["S_total"][-1]

    return run


def gemlib(network, seeds, days):
    """Likewise, compiled by JAX, with sparse contacts."""
    import jax
    from gemlib.distributions import DiscreteTimeStateTransitionModel
    from jax.experimental.sparse import BCSR

    jax.config.update("jax_enable_x64", True)
    beta, initial = BCSR.from_scipy_sparse(network.matrix("beta")), np.zeros((len(network), 4))
    initial[:, 0] = network.nodes["population"].round()
    initial[0] += -seeds, 0, seeds, 0
    rates = (lambda _, state: beta @ state[:, 2], lambda *_: ONSET, lambda *_: RECOVERY)
    model = DiscreteTimeStateTransitionModel(rates, np.eye(4, 3, -1) - np.eye(4, 3), initial, num_steps=days)
    infections = jax.jit(lambda key: model.sample(seed=key)[..., 0].sum())
    return lambda seed: float(infections(jax.random.key(seed)))


def peers():
    """At their default step of a day, after compiling. The attack rate is from 100 cases, so that all take off."""
    heading("peer", "s a run, 100 patches", "3,000 patches", "attack rate")
    for peer, sizes in (epydemix, [100]), (gemlib, [100, 3000]):
        if importlib.util.find_spec(peer.__name__) is None:
            row(peer.__name__, "not installed", "", "")
            continue
        times = [""] * 2
        for at, size in enumerate(sizes):
            run = peer(patches(size).network, 10, DAYS)
            run(0)
            times[at] = timed(partial(run, 1))[1]
        row(peer.__name__, *times, f"{np.mean([*map(peer(one_group(), 100, 400), range(10))]) / 1e6:.4f}")


def memory(runs=1000):
    """The peak is that of the whole process, so run this part alone."""
    began = time.perf_counter()
    found = pn.ensemble(seir(county_workload().network), {"I": {0: 10}}, DAYS, runs=runs, seed=1, progress=False)
    heading("US counties, a year", "seconds", "peak GB")
    row(f"{runs:,} runs", time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
    began = time.perf_counter()
    found.quantile("I", 0.9)
    row("a quantile by county", time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)


def main():
    if REAL.is_dir():
        memory()
        print()
    speed()
    print()
    peers()
