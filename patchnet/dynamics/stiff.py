"""Stiff problems: scipy's implicit methods on the compiled right-hand side, with the sparse analytic Jacobian."""

from collections.abc import Callable

import numpy as np

from patchnet._support.arrays import Array, Sparse
from patchnet.dynamics.kernel.stepper import DEEPEST, Output
from patchnet.dynamics.machine import Machine
from patchnet.errors import SolverError
from patchnet.models.equations import at_time

_TOO_MANY_STEPS = 20_000
"""Explicit steps are so cheap that factorising only pays when it saves this many."""


def jacobian(machine: Machine, time: float, state: Array) -> Sparse:
    """The Jacobian at a state in the network's order."""
    terms = at_time(machine.system.terms, int(machine.clock["regime"]), time)
    return machine.system.equations(terms).jacobian(state).multiply_out("an implicit method")


def is_stiff(machine: Machine, pace: float, until: float) -> bool:
    """Whether steps of length `pace` are held back by stability, with far to go, and an implicit method could help."""
    time = float(machine.clock["time"])
    factored = any(term.link and term.link.layer and term.link.layer.factored for term in machine.system.terms)
    if machine.signals or factored or until - time < _TOO_MANY_STEPS * pace:
        return False
    return bool(pace * np.abs(jacobian(machine, time, machine.get()).diagonal()).max() > 0.5)


def integrate(machine: Machine, output: Output, end: float, method: str, report: Callable[[float], None]) -> None:
    from scipy.integrate import BDF, Radau

    clock, shape = machine.clock, machine.state.shape

    atol, deep = np.repeat(machine.stepper.atol, shape[1]), np.repeat(np.isfinite(machine.stepper.arming), shape[1])

    def inward(x: Array) -> Array:
        return x.reshape(shape)[:, machine.order]

    solver = {"bdf": BDF, "radau": Radau}[method](
        lambda time, x: machine.get(machine.derivative(time, inward(x))).ravel(),
        float(clock["time"]),
        machine.get().ravel(),
        end,
        max_step=float(clock["longest_step"]),
        rtol=max(clock["rtol"] / (100 if method == "bdf" else 1), 1e-13),  # BDF's estimate is the less cautious
        atol=atol.copy(),
        jac=lambda time, x: jacobian(machine, time, x).tocsc(),
    )
    while solver.status == "running":
        if deep.any():  # stiffness mixes the groups, so one scale will do for the depth of a trough
            solver.atol[deep] = np.clip(1e-9 * np.abs(solver.y[deep]).max() or np.inf, DEEPEST, atol[deep])
        message = solver.step()
        if solver.status == "failed":
            raise SolverError(f"the {method} method cannot pass t = {solver.t:.6g}: {message}")
        clock["steps"] += 1
        write_outputs(machine, output, solver.t - clock["instant"], lambda time: inward(solver.dense_output()(time)))
        report(solver.t)
    machine.state[:], clock["time"] = inward(solver.y), end


def write_outputs(machine: Machine, output: Output, before: float, state_at: Callable[[float], Array]) -> None:
    while output.times[index := machine.clock["next_output"]] < before:
        state = state_at(output.times[index])
        for column, (first, end) in enumerate(output.columns):
            output.values[column, index] = machine.get(state[first:end].sum(axis=0))
        machine.clock["next_output"] += 1
