"""Distributed delays and the endemic equilibrium at 3,000 groups and 90,000 edges."""

import numpy as np

import patchnet as pn
from benchmarks.workload import DAYS, MORTALITY, RECOVERY, heading, patches, row, timed
from patchnet.dynamics.deterministic import prepared
from patchnet.models import Exponential, Fixed, Gamma, Lognormal


def main():
    work = patches(3000)
    network, rng = work.network, np.random.default_rng(0)
    lags, journeys = work.beta.copy(), work.alpha.copy()
    lags.data, journeys.data = rng.uniform(0.5, 3, lags.nnz), rng.uniform(0.5, 3, journeys.nnz)

    def seir(latency, days=DAYS, **more):
        migration = dict.fromkeys("SIR", "alpha")
        model = pn.models.seir(
            network, recovery=RECOVERY, mortality=MORTALITY, latency=latency, migration=migration, **more
        )

        def run():
            prepared.forget(network)  # so that the set-up is timed too
            return pn.simulate(model, work.initial, days, every=days / DAYS, progress=False)

        return timed(run, 12)

    heading("SEIR", "s", "times the ODE", "steps", "history, MB")
    plain = None
    for name, arguments, more in (
        ("exponential latency (the ODE)", [Exponential(4)], {}),
        ("lognormal latency", [Lognormal(4, 1)], {}),
        ("lognormal latency, ten years", [Lognormal(4, 1), 10 * DAYS], {}),
        ("lognormal latency, another in every group", [Lognormal(rng.uniform(3, 5, 3000), 1)], {}),
        ("exponential latency, another fixed lag on every edge", [Exponential(4)], {"infection_delay": Fixed(lags)}),
        ("exponential latency, another travel time on every edge", [Exponential(4)], {"travel_time": Fixed(journeys)}),
        (
            "exponential latency, another gamma lag on every edge",
            [Exponential(4)],
            {"infection_delay": Gamma(lags, 2.5)},
        ),
    ):
        run, time = seir(*arguments, **more)
        plain = plain or time
        row(name, time, time / plain, run.work.steps, run.work.history_bytes / 1e6)

    print()
    heading("endemic equilibrium of SIRS, from a new model", "s")
    row("3,000 groups", timed(lambda: pn.endemic_equilibrium(work.model()))[1])
