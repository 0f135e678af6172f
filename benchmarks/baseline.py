"""What a careful user writes with scipy's solve_ivp and CSR matrices."""

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.workload import DAYS, LAG, MORTALITY, RECOVERY, TRAVEL, WANING


def equations(work):
    """f(now, lagged I, compartments that arrive), and the initial state."""
    beta, alpha, size = work.beta, work.alpha, len(work.people)
    births, leave = MORTALITY * work.people, MORTALITY + alpha.sum(axis=0)
    leave_i, leave_r = leave + RECOVERY, leave + WANING

    def rates(y, lagged, arriving):
        S, I, R = y.reshape(3, size)
        new = S * (beta @ lagged)
        return np.concatenate([
            births - new - leave * S + WANING * R + alpha @ arriving[:size],
            new - leave_i * I + alpha @ arriving[size : 2 * size],
            RECOVERY * I - leave_r * R + alpha @ arriving[2 * size :],
        ])  # fmt: skip

    start = np.r_[work.people, np.zeros(2 * size)]
    start[[0, size]] += -work.seed, work.seed
    return rates, start


def solve(work, delayed, method="RK45", rtol=1e-6, atol=1e-12):
    """I as time x patch, and the number of evaluations."""
    (rates, start), size = equations(work), len(work.people)
    infectious, options = slice(size, 2 * size), {"method": method, "rtol": rtol, "atol": atol}
    if not delayed:
        found = solve_ivp(
            lambda t, y: rates(y, y[infectious], y), (0, DAYS), start, t_eval=np.arange(DAYS + 1), **options
        )
        return found.y[infectious].T, found.nfev

    # The method of steps, a day at a time, each day starting with the step that the last one could take.
    def delayed_rates(t, y):
        return rates(y, pieces[-2](t - LAG)[infectious], pieces[-1](t - TRAVEL))

    pieces, states, evaluations, step = [lambda t: start] * 2, [start], 0, None
    for day in range(DAYS):
        found = solve_ivp(delayed_rates, (day, day + 1), states[-1], dense_output=True, first_step=step, **options)
        pieces, step = [pieces[-1], found.sol], min(1.0, 1.5 * np.diff(found.t).max())
        states.append(found.y[:, -1])
        evaluations += found.nfev
    return np.array(states)[:, infectious], evaluations
