"""Stiff problems: scipy's implicit methods on the compiled right-hand side, with the sparse analytic Jacobian."""

from collections.abc import Callable

import numpy as np

from patchnet._support.arrays import Array, Sparse
from patchnet.dynamics.deterministic.kernel.arrays import TERMS
from patchnet.dynamics.deterministic.kernel.stages import Output
from patchnet.dynamics.deterministic.kernel.stepper import DEEPEST
from patchnet.dynamics.deterministic.solver import Solver
from patchnet.equations.system import at_time
from patchnet.errors import SolverError

_TOO_MANY_STEPS = 20_000
"""Explicit steps are so cheap that factorising only pays when it saves this many."""
_TOO_MANY_WITH_A_PAST = 2000
"""Short steps cost twice over where a kernel has to read them all again."""
_NODES = (1 - np.cos(np.linspace(0, np.pi, TERMS))) / 2
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))
"""From a signal at those times within a step to its polynomial."""


def jacobian(solver: Solver, time: float, state: Array) -> Sparse:
    """The Jacobian at a state in the network's order. What terms read from the past does not depend on it."""
    terms = at_time(solver.system.terms, int(solver.clock["regime"]), time)
    state, size = state.reshape(solver.state.shape).copy(), solver.program.size
    for row in solver.system.integrals:  # terms read the signal, which is the row's latest slope
        state[solver.index[row]] = solver.get(solver.program.work[size + solver.index[row]])
    return solver.system.equations(terms).jacobian(state, lagged=False).multiply_out("an implicit method")


def is_stiff(solver: Solver, pace: float, until: float) -> bool:
    """Whether steps of length `pace` are held back by stability, with far to go, and an implicit method could help."""
    time = float(solver.clock["time"])
    factored = any(term.link and term.link.layer and term.link.layer.factored for term in solver.system.terms)
    too_many = _TOO_MANY_WITH_A_PAST if solver.signals else _TOO_MANY_STEPS
    if factored or until - time < too_many * pace:
        return False
    return bool(pace * np.abs(jacobian(solver, time, solver.get()).diagonal()).max() > 0.5)


def integrate(solver: Solver, output: Output, end: float, method: str, report: Callable[[float], None]) -> None:
    from scipy.integrate import BDF, Radau

    clock, shape = solver.clock, solver.state.shape

    atol, deep = np.repeat(solver.stepper.atol, shape[1]), np.repeat(np.isfinite(solver.stepper.arming), shape[1])

    middle = (float(clock["time"]) + end) / 2

    def bias(time: float) -> float:
        """At either end, a factor that jumps there is read from the inside."""
        return float(np.copysign(clock["instant"], middle - time))

    def inward(x: Array) -> Array:
        return x.reshape(shape)[:, solver.order]

    scheme = {"bdf": BDF, "radau": Radau}[method](
        lambda time, x: solver.get(solver.derivative(time, inward(x), bias(time))).ravel(),
        float(clock["time"]),
        solver.get().ravel(),
        end,
        max_step=float(clock["longest_step"]),
        rtol=max(clock["rtol"] / (100 if method == "bdf" else 1), 1e-13),  # BDF's estimate is the less cautious
        atol=atol.copy(),
        jac=lambda time, x: jacobian(solver, time + bias(time), x).tocsc(),
    )
    while scheme.status == "running":
        if deep.any():  # stiffness mixes the groups, so one scale will do for the depth of a trough
            scheme.atol[deep] = np.clip(1e-9 * np.abs(scheme.y[deep]).max() or np.inf, DEEPEST, atol[deep])
        with np.errstate(invalid="ignore"):  # BDF subtracts a row of memory that it has not yet set, and never uses it
            message = scheme.step()
        if scheme.status == "failed":
            raise SolverError(f"the {method} method cannot pass t = {scheme.t:.6g}: {message}")
        clock["steps"] += 1
        if solver.signals:
            _remember_step(solver, scheme.t_old, scheme.t, lambda time: inward(scheme.dense_output()(time)))
        write_outputs(solver, output, scheme.t - clock["instant"], lambda time: inward(scheme.dense_output()(time)))
        report(scheme.t)
    solver.state[:], clock["time"] = inward(scheme.y), end


def _remember_step(solver: Solver, begin: float, end: float, state_at: Callable[[float], Array]) -> None:
    """Add a step to the past. While it was taken, a delay shorter than it read the previous step, extended."""
    rows, is_slope = solver.history.signals.T
    samples = []
    for node in _NODES:
        time = begin + node * (end - begin)
        values = state = state_at(time)
        if is_slope.any():
            values = solver.derivative(time, state, float(solver.clock["instant"] * (1 - 2 * node)))
        samples.append(np.where(is_slope[:, None], values[rows], state[rows]))
    solver.add_step(begin, end, np.einsum("pn,nsg->spg", _FIT, samples))


def write_outputs(solver: Solver, output: Output, before: float, state_at: Callable[[float], Array]) -> None:
    while output.times[index := solver.clock["next_output"]] < before:
        state = state_at(output.times[index])
        values = solver.get(np.array([state[first:end].sum(axis=0) for first, end in output.columns.tolist()]))
        least = -1000 * solver.stepper.atol[output.columns[:, :1]]
        output.doubtful[0] |= not (values >= least).all()
        output.values[:, index] = np.where((least <= values) & (values < 0), 0, values)
        solver.clock["next_output"] += 1
