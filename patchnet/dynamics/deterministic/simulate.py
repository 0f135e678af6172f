"""`simulate`: checking what was asked, and putting the pieces together."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np

from patchnet._support import display
from patchnet._support.arrays import Array
from patchnet.dynamics.deterministic.events import Driver
from patchnet.dynamics.deterministic.kernel.stepper import DEEPEST, Output
from patchnet.dynamics.deterministic.memory import with_hidden_rows
from patchnet.dynamics.deterministic.prepared import Setup
from patchnet.dynamics.deterministic.solver import Solver
from patchnet.dynamics.initial import Given, read_history, read_state
from patchnet.dynamics.outputs import output_times, stored_columns
from patchnet.dynamics.record import INFECTIONS, Accuracy, Record
from patchnet.dynamics.result import Run, Work, record_of
from patchnet.errors import InputError, SolverError, notify, unknown
from patchnet.models.model import Model
from patchnet.network.convert import number

METHODS = ("auto", "rk", "bdf", "radau")
_ATOL = 1e-13
"""The default atol, relative to the seed. Tiny values ahead of the front decide when it arrives."""


def simulate(
    model: Model,
    initial: Given | None = None,
    until: float | None = None,
    every: float | None = None,
    *,
    times: Sequence[float] | Array | None = None,
    keep: Sequence[str] | None = None,
    history: Callable[[float], Given] | None = None,
    rtol: float = 1e-7,
    atol: float | None = None,
    method: Literal["auto", "rk", "bdf", "radau"] = "auto",
    threads: int | None = None,
    progress: bool = True,
) -> Run:
    """Run a model from time 0 to `until`, with an output `every` so often (1 by default) or at the given `times`.

    `initial` maps compartments to a number, a node column or values by id. Those left out are 0, except that S is
    the population less the rest. `keep` names the columns to store. Delays see the initial state held constant,
    unless `history(t)` gives the state for t <= 0; it then fills the stays too, and `initial` may be left out.

    By default `atol` is 1e-13 of the seed, so that it suits people and fractions alike, and troughs between waves
    are followed far below that. "auto" takes explicit Runge-Kutta steps and changes to BDF if the problem turns
    out to be stiff. A failed solve raises `SolverError`.
    Large networks use the free cores, unless `threads` gives their number; the result is the same.

        run = simulate(model, initial={"I": {"NY": 10}}, until=365)
    """
    if not isinstance(model, Model):
        raise InputError(f"simulate needs a model, such as pn.models.sir(network, ...), not a {type(model).__name__}")
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if not 1e-13 <= number(rtol, "rtol") <= 0.01:
        raise InputError(f"rtol is {rtol:g}; it must lie between 1e-13 and 0.01")
    threads = None if threads is None else int(number(threads, "threads", positive=True, most=256))
    names = stored_columns(model, keep)
    until, moments = output_times(until, every, times, len(names) * len(model.network))
    past = None if history is None else read_history(model, history)
    if initial is None and past is None:
        raise InputError('simulate needs an initial state, such as initial={"I": {"NY": 10}}, or a history')
    state = past(0.0) if past and initial is None else read_state(model, {} if initial is None else initial, "initial")
    deep = atol is None
    atol = _default_atol(model, state) if atol is None else number(atol, "atol", positive=True)

    layout, size, implicit = model.equations.layout, len(model.network), method in ("bdf", "radau")
    system = with_hidden_rows(model.equations.timed, layout.rows, size, until, past is not None, implicit)
    largest, fractional = max(1.0, *(values.max() for values in state.values())), system.fractional
    tolerances = np.array([atol / largest if row in fractional else atol for row in system.rows])
    setup = Setup(float(rtol), int(model.equations.schedule.regimes.max()) + 1, past is not None, threads)
    solver = Solver(model.network, system, setup, tolerances, deep, past)
    if implicit and solver.signals:
        raise InputError(f"the {method} method cannot take delays other than gamma chains. Use method = 'auto'.")

    rows = [(INFECTIONS,) if name == INFECTIONS else layout.of(name) for name in names]
    columns = np.array([[solver.index[each[0]], solver.index[each[-1]] + 1] for each in rows])
    values = np.empty((len(names), len(moments), size))
    output = Output(np.append(moments, np.inf), values, columns, solver.places.astype(np.uint32))
    driver = Driver(model, solver, output, until, method)
    driver.start(state)
    with display.progress("simulating", progress) as report:
        driver.run(report)
    solver.finish()

    counts = (int(solver.clock[key]) for key in ("steps", "rejected", "evaluations"))
    work = Work(driver.method.replace("auto", "rk"), *counts, solver.history.polynomials.nbytes)  # type: ignore[call-arg]
    infectious, accuracy = model.equations.roles.infectious, Accuracy(rtol, atol, deep)
    record = Record(dict(zip(names, values)), infectious, state, history, accuracy)
    run = Run(model, model.network, moments, work, record)
    _check_signs(run, np.abs(solver.get()[: len(layout.rows)]).sum(axis=0))
    _check_trough(run)
    return run


def _default_atol(model: Model, state: dict[str, Array]) -> float:
    sizes = [state[name].sum() for name in model.equations.roles.infectious if name in state]
    sizes += [pulse.amount.sum() for pulse in model.equations.schedule.pulses if pulse.source is None]
    sizes += [values.max() for values in state.values()]
    return max(_ATOL * min((size for size in sizes if size > 0), default=1.0), 1e-200)


def _check_trough(run: Run) -> None:
    """Say so if infection fell too low to follow, in a model where it would come back."""
    model, floor = run.model, 1e10 * DEEPEST if record_of(run).accuracy.deep else 100 * record_of(run).accuracy.atol
    renewed = any(
        model.equations.roles.home in term.gains and term.role != "movement" for term in model.equations.terms
    )
    if (
        not renewed
        or not model.equations.roles.infectious
        or not {*model.equations.roles.infectious} <= {*run.columns}
        or model.equations.roles.spontaneous
    ):
        return
    totals = np.sum([record_of(run).array(name).sum(axis=1) for name in model.equations.roles.infectious], axis=0)
    lost = np.maximum.accumulate(totals > floor) & (totals <= floor)
    if not lost.any():
        return
    returns = (totals[lost.argmax() :] > 1e6 * floor).any() and not model.equations.schedule.pulses
    with suppress(InputError, SolverError):  # not every model has an R0
        returns = returns or (floor < 1e-200 and model.equations.spectrum.root > 1)
    if returns:
        notify(
            f"infection falls below {floor:.0e} at t = {run.times[lost.argmax()]:g}, too low to follow, so any later "
            "wave may be mistimed or missing. In a real population it would have died out; an Import keeps it going."
        )


def _check_signs(run: Run, final_sizes: Array) -> None:
    """Set round-off below zero to zero, and refuse anything more."""
    rtol, atol, _ = record_of(run).accuracy
    allowed = 20 * rtol * np.maximum(record_of(run).people, final_sizes) + 1000 * atol
    terms = run.model.equations.timed
    stays = {term.source for term in terms if term.role == "stay"}
    anchored = {row for term in terms if term.role == "movement" for row in term.gains if row in stays}
    for name, values in record_of(run).values.items():
        if values.min() >= 0:
            continue
        wrong = ~(values >= -allowed)
        if wrong.any():
            time, group = np.unravel_index(wrong.argmax(), wrong.shape)
            fact = f"{name} in {run.network.ids[group]} is {values[time, group]:.3g} at t = {run.times[time]:g}"
            if name not in anchored:
                raise SolverError(f"{fact}. Every flow out of a compartment must vanish when it is empty.")
            notify(f"{fact}: its stay ends in the group where it began, even for people who have since moved away")
        else:
            np.maximum(values, 0, out=values)
