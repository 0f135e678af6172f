"""How often a fit's intervals hold the truth, and a transmission rate for each of 375 simulated cities."""

import numpy as np
import pandas as pd

import patchnet as pn
from benchmarks.workload import heading, patches, row, timed
from patchnet.models import Infection, Model, Transition
from patchnet.parallel import pool
from patchnet.studies import fitting

FLOWS = [Infection("S", "I", rate="r"), Transition("I", "R", 0.2)]


def reports(model, initial, weeks, share, rng):
    """Weekly, with an overdispersion of 0.05."""
    mean = share * pn.simulate(model, initial, 7 * weeks, 7)["new_infections"].iloc[1:]
    return pd.DataFrame(rng.poisson(rng.gamma(20, mean / 20)), mean.index, mean.columns)


def held(_, seed):
    """The truth is drawn from the prior, so a right posterior holds it 90% of the time."""
    rng, priors = np.random.default_rng(seed), {"r": [0.3, 0.5], "seen": [0.1, 0.9]}
    truth = {name: rng.uniform(*bounds) for name, bounds in priors.items()}
    town = pn.Network.from_matrices(pd.DataFrame({"population": [1e5]}), beta=[[1e-5]])
    model = Model(town, FLOWS, parameters={"r": 0.4, "seen": 0.5})
    data = reports(model.with_parameters(truth), {"I": 20}, 10, truth["seen"], rng)
    observe = {"cases": {"data": data, "share": "seen", "overdispersion": 0.05}}
    ends = pn.fit(model, observe, priors, initial={"I": 20}, seed=seed, workers=1).draws.quantile([0.05, 0.95])
    return [ends[name].iloc[0] <= value <= ends[name].iloc[1] for name, value in truth.items()]


def coverage():
    counts = np.sum([each for _, each in pool.run(held, None, range(100))], axis=0)
    row("90% intervals that hold the truth, of 100: transmission, and the share reported", f"{counts[0]}, {counts[1]}")


def cities():
    rng, net = np.random.default_rng(0), patches(375).network
    truth, model = rng.lognormal(0, 0.1, len(net)), Model(net, FLOWS, parameters={"r": 1.0})
    data = reports(model.with_parameters(r=truth), {"I": 20}, 6, 0.5, rng)
    problem = model, {"cases": {"data": data, "share": 0.5, "overdispersion": 0.05}}
    priors = {"r": {"kind": "lognormal", "mean": 1, "sd": 0.5, "spread": 0.1}}
    posterior = fitting._posterior(*problem, priors, {"I": 20})[0]  # noqa: SLF001  # to time its parts
    point, posterior.step = posterior.unknowns.first_guess(), 1.0
    posterior.with_gradient(point)  # which may compile
    gradient, run = (timed(lambda f=f: f(point), 1)[1] for f in (posterior.with_gradient, posterior.log_density))
    row("a gradient by 376 unknowns, in runs", gradient / run)
    found, seconds = timed(lambda: pn.fit(*problem, priors, initial={"I": 20}, seed=1), 0)
    table = found.table.iloc[1:]
    row("a rate for each of 375 cities, s", seconds)
    row(
        "converged; the share of 95% intervals that hold the truth",
        f"{found.converged}; {((table['low'] < truth) & (truth < table['high'])).mean():.2f}",
    )


def main():
    heading("task", "result")
    cities()
    coverage()
