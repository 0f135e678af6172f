"""The same workload in diffrax, epipack and jitcdde, each in a process of its own with a time limit."""

import contextlib
import importlib.util
import multiprocessing
import os
import signal
import tempfile
import time
import warnings

import numpy as np

from benchmarks import baseline
from benchmarks.workload import DAYS, LAG, MORTALITY, RECOVERY, TRAVEL, WANING, error, heading, patches, row, timed

LIMIT = 200
TIMES = np.arange(DAYS + 1.0)


def diffrax(work):
    import diffrax as dx
    import jax
    from jax.experimental.sparse import BCSR

    jax.config.update("jax_enable_x64", True)
    beta, alpha = map(BCSR.from_scipy_sparse, (work.beta, work.alpha))
    leave, start = MORTALITY + work.alpha.sum(axis=0), baseline.equations(work)[1].reshape(3, -1)

    def rates(t, y, _):
        S, I, R = y
        new = S * (beta @ I)
        local = [MORTALITY * work.people - new + WANING * R, new - RECOVERY * I, RECOVERY * I - WANING * R]
        return jax.numpy.stack(local) - leave * y + (alpha @ y.T).T

    control, save = dx.PIDController(rtol=1e-6, atol=1e-12), dx.SaveAt(ts=TIMES)
    solve = jax.jit(
        lambda y: (
            dx.diffeqsolve(dx.ODETerm(rates), dx.Tsit5(), 0, DAYS, None, y, saveat=save, stepsize_controller=control).ys
        )
    )
    return lambda: np.asarray(solve(start))[:, 1]


def epipack(work):
    import epipack as epk
    from scipy.integrate import solve_ivp

    groups = range(len(work.people))
    model = epk.MatrixEpiModel(
        [(name, k) for name in "SIR" for k in groups], correct_for_dynamical_population_size=False
    )
    steps = [("I", RECOVERY, "R"), ("R", WANING, "S"), *((name, MORTALITY, None) for name in "SIR")]
    linear = [((a, k), rate, b and (b, k)) for k in groups for a, rate, b in steps]
    linear += [(None, MORTALITY * work.people[k], ("S", k)) for k in groups]
    linear += [((name, int(j)), rate, (name, int(k))) for (k, j), rate in work.alpha.todok().items() for name in "SIR"]
    model.add_transition_processes(linear)
    infections = ((int(k), int(j), rate) for (k, j), rate in work.beta.todok().items())
    model.add_transmission_processes([(("S", k), ("I", j), rate, ("I", k), ("I", j)) for k, j, rate in infections])
    start = baseline.equations(work)[1]
    # Its own integrate() takes no tolerances, so its right-hand side is given to the same solver as the baseline.
    return lambda: (
        solve_ivp(model.dydt, (0, DAYS), start, t_eval=TIMES, rtol=1e-6, atol=1e-12).y[len(groups) : 2 * len(groups)].T
    )


def jitcdde(work):
    from jitcdde import jitcdde, t, y

    size, leave = len(work.people), MORTALITY + work.alpha.sum(axis=0)

    def read(matrix, k, block, lag):
        edges = slice(matrix.indptr[k], matrix.indptr[k + 1])
        return sum(w * y(int(block * size + j), t - lag) for j, w in zip(matrix.indices[edges], matrix.data[edges]))

    def rates():
        for block in range(3):
            for k in range(size):
                S, I, R = (y(each * size + k) for each in range(3))
                new = S * read(work.beta, k, 1, LAG) if block < 2 else 0
                local = [MORTALITY * work.people[k] - new + WANING * R, new - RECOVERY * I, RECOVERY * I - WANING * R]
                yield local[block] - leave[k] * y(block * size + k) + read(work.alpha, k, block, TRAVEL)

    system = jitcdde(
        rates, n=3 * size, delays=[LAG, TRAVEL], max_delay=LAG, automatic_anchor_helpers=True, verbose=False
    )
    system.compile_C(simplify=False)

    def solve():
        system.purge_past()
        system.constant_past(baseline.equations(work)[1])
        system.set_integration_parameters(rtol=1e-6, atol=1e-12, min_step=1e-14)
        system.adjust_diff()
        return np.array([system.integrate(time) for time in TIMES])[:, size : 2 * size]

    return solve


def measure(peer, size, results):
    os.setpgid(0, 0)  # so that a compiler which it starts can be stopped with it
    warnings.simplefilter("ignore")
    os.chdir(tempfile.gettempdir())  # jitcdde builds with setuptools, which would read this project's pyproject.toml
    work, began = patches(size), time.perf_counter()
    solve = peer(work)
    solve()
    first = time.perf_counter() - began
    found, warm = timed(solve)
    results.put((first, warm))
    results.put(f"{error(found, baseline.solve(work, peer is jitcdde, 'DOP853', 1e-9, 1e-18)[0]):.1e}")


def main():
    from queue import Empty

    heading("package", "model", "patches", "set-up and first run, s", "warm run, s", "error")
    context = multiprocessing.get_context("spawn")
    for peer in (diffrax, epipack, jitcdde):
        name = peer.__name__, "delayed" if peer is jitcdde else "ODE"
        if importlib.util.find_spec(peer.__name__) is None:
            row(*name, "", "not installed: pip install '.[peers]'", "", "")
            continue
        for size in (100, 3000, 30_000):
            process = context.Process(target=measure, args=(peer, size, results := context.Queue()))
            process.start()
            try:
                row(*name, f"{size:,}", *results.get(timeout=LIMIT), results.get(timeout=10 * LIMIT))
            except Empty:
                row(*name, f"{size:,}", f"stopped after {LIMIT}" if process.is_alive() else "failed", "", "")
                break
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
