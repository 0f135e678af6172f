"""A warm `pn.simulate`, set-up included, against scipy's RK45 at the same tolerances."""

from functools import partial

import numpy as np

import patchnet as pn
from benchmarks import baseline
from benchmarks.workload import DAYS, REAL, county_workload, error, fast_front, heading, patches, row, timed
from patchnet.dynamics.deterministic import prepared


def compare(name, work, delayed):
    exact = baseline.solve(work, delayed, "DOP853", rtol=1e-9, atol=1e-30 if "front" in name else 1e-18)[0]
    model = work.model(delayed)
    pn.simulate(model, work.initial, 1)

    def solve(**options):
        prepared.forget(model.network)  # so that the set-up is timed too
        return pn.simulate(model, work.initial, DAYS, rtol=1e-6, atol=1e-12, progress=False, **options)

    # In turns, so that a slow spell of the machine falls on both.
    their_time = time = np.inf
    for _ in range(3):
        (theirs, their_count), their_turn = timed(lambda: baseline.solve(work, delayed), 2, 8)
        run, turn = timed(solve, 3)
        their_time, time = min(their_time, their_turn), min(time, turn)
    alone = timed(partial(solve, threads=1), 2)[1]
    at_defaults = pn.simulate(model, work.initial, DAYS, keep="I", progress=False)
    errors = (error(each, exact) for each in (theirs, run["I"].to_numpy(), at_defaults["I"].to_numpy()))
    ratios = f"{their_time / time:.1f}x", f"{their_time / alone:.1f}x"
    evaluations = f"{their_count} / {run.work.evaluations}"
    row(name, "delayed" if delayed else "ODE", their_time, time, *ratios, *(f"{x:.2e}" for x in errors), evaluations)


def main(sizes=(100, 3000, 30_000)):
    times = "scipy, s", "patchnet, s", "ratio", "on one thread"
    heading("patches", "model", *times, "scipy's error", "patchnet's error", "at the defaults", "evaluations")
    for size in sizes:
        for name, uneven in ((f"{size:,}", False), (f"{size:,}, uneven", True)):
            for delayed in (False, True):
                compare(name, patches(size, uneven), delayed)
    compare(f"{sizes[-1]:,}, fast front", fast_front(sizes[-1]), delayed=False)
    if REAL.is_dir():
        for delayed in (False, True):
            compare("US counties", county_workload(), delayed)
