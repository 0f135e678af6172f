"""A warm `pn.simulate`, set-up included, against scipy's RK45 at the same tolerances."""

from functools import partial

import numpy as np

import patchnet as pn
from benchmarks import baseline
from benchmarks.workload import DAYS, REAL, county_workload, error, heading, patches, row, timed
from patchnet.dynamics.deterministic import prepared


def compare(name, work, delayed):
    exact = baseline.solve(work, delayed, "DOP853", rtol=1e-9, atol=1e-18)[0]
    model = work.model(delayed)
    pn.simulate(model, work.initial, 1)
    (theirs, their_count), their_time = timed(lambda: baseline.solve(work, delayed), 20, 8)

    def solve(**options):
        prepared.forget(model.network)  # so that the set-up is timed too
        return pn.simulate(model, work.initial, DAYS, rtol=1e-6, atol=1e-12, progress=False, **options)

    (run, time), alone = timed(solve, 6), timed(partial(solve, threads=1), 6)[1]

    # The floor for any explicit method: one sequential read of both matrices for each evaluation.
    stored = np.ones((work.beta.nnz + work.alpha.nnz) * 12 // 8, dtype=np.int64)
    reading = timed(lambda: [stored.max() for _ in range(20)], 0.5)[1] / 20 * run.work.evaluations
    defaults = (
        error(
            pn.simulate(each.model(delayed), each.initial, DAYS, keep="I", progress=False)["I"].to_numpy() * scale,
            exact,
        )
        for each, scale in ((work, 1), (work.as_fractions(), work.people.sum()))
    )
    row(
        name,
        "delayed" if delayed else "ODE",
        their_time,
        time,
        f"{their_time / time:.1f}x",
        f"{their_time / alone:.1f}x",
        f"{error(theirs, exact):.2e}",
        f"{error(run['I'].to_numpy(), exact):.2e}",
        f"{their_count} / {run.work.evaluations}",
        reading,
        " / ".join(f"{each:.0e}" for each in defaults),
    )


def main(sizes=(100, 3000, 30_000)):
    heading(
        "patches",
        "model",
        "scipy, s",
        "patchnet, s",
        "ratio",
        "ratio on one thread",
        "scipy's error",
        "patchnet's error",
        "evaluations",
        "reading the matrices, s",
        "error at defaults: people / fractions",
    )
    workloads = {f"{size:,}": patches(size) for size in sizes} | (
        {"US counties": county_workload()} if REAL.is_dir() else {}
    )
    for name, work in workloads.items():
        for delayed in (False, True):
            compare(name, work, delayed)
