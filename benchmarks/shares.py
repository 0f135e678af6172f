"""Where a run's time goes, on one thread: by timing it without its output, and without its edges."""

from dataclasses import replace

import scipy.sparse as sp

import patchnet as pn
from benchmarks.workload import DAYS, heading, patches, row, timed


def measure(work, delayed, **outputs):
    model, options = work.model(delayed), {"rtol": 1e-6, "atol": 1e-12, "threads": 1, "progress": False}
    run, time = timed(lambda: pn.simulate(model, work.initial, **outputs, **options), 8, 10)
    return run.work.evaluations, time


def main():
    heading("patches", "model", "set-up", "passes over the edges", "stages, history and local flows", "output")
    for size in (3000, 30_000):
        work = patches(size)
        bare = replace(work, beta=sp.diags_array(work.beta.diagonal()), alpha=1e-3 * sp.eye_array(size, k=1))
        for delayed in (False, True):
            whole, set_up = measure(work, delayed, until=DAYS)[1], measure(work, delayed, until=1e-9)[1]
            (count, stepping), (bare_count, bare_time) = (measure(each, delayed, times=[DAYS]) for each in (work, bare))
            local = bare_time * count / bare_count
            parts = set_up, stepping - set_up - local, local, whole - stepping
            row(f"{size:,}", "delayed" if delayed else "ODE", *(f"{part / whole:.0%}" for part in parts))
