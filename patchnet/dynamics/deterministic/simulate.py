"""`simulate`: checking what was asked, and putting the pieces together."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Literal, cast

import numpy as np

from patchnet._support import display
from patchnet._support.arrays import Array
from patchnet.dynamics.deterministic.checks import check_signs, check_trough
from patchnet.dynamics.deterministic.events import Driver, TooCoarse
from patchnet.dynamics.deterministic.kernel.stages import Output
from patchnet.dynamics.deterministic.memory import Form, cheapest_form, extend
from patchnet.dynamics.deterministic.prepared import Setup
from patchnet.dynamics.deterministic.resuming import check_rows, form_as_before
from patchnet.dynamics.deterministic.solver import Prescription, Solver
from patchnet.dynamics.ending import Ending
from patchnet.dynamics.initial import Given, read_history, read_state, warn_of_a_restart
from patchnet.dynamics.outputs import counts_of, output_times, stored_columns
from patchnet.dynamics.record import CUMULATIVE, INFECTIONS, Accuracy, Record
from patchnet.dynamics.result import Run, Work, record_of
from patchnet.equations.terms import Term, kernels_of, with_curves
from patchnet.errors import InputError, unknown
from patchnet.flows.dates import Time
from patchnet.models.model import Model
from patchnet.network.convert import number

METHODS = ("auto", "rk", "bdf", "radau")
_ATOL = 1e-13
"""The default atol, relative to the seed. Tiny values ahead of the front decide when it arrives."""


def simulate(
    model: Model,
    initial: Given | Run | None = None,
    until: Time | None = None,
    every: float | None = None,
    *,
    times: Iterable[Time] | None = None,
    keep: Sequence[str] | None = None,
    count: Sequence[str] | None = None,
    history: Callable[[float], Given] | None = None,
    rtol: float = 1e-7,
    atol: float | None = None,
    method: Literal["auto", "rk", "bdf", "radau"] = "auto",
    threads: int | None = None,
    progress: bool = True,
) -> Run:
    """Solve a model's equations over time.

    Args:
        model: What to run, with its interventions.
        initial: By compartment: a number, a node column or values by id. Those left out are 0, except that S is the
            population less the rest. Or a run, to go on from its end with its stages and its past.
        until: The last time or date, counted from time 0 even when going on from a run.
        every: The time between outputs; 1 by default.
        times: The outputs' times or dates, instead of `every`.
        keep: The columns to store; by default all.
        count: Flows to count by name, each as the columns `new_NAME` and `cumulative_NAME`.
        history: A function that gives the state for t <= 0. It fills the stays too, and `initial` may then be left
            out. Without it, delays see the initial state held constant.
        rtol: The relative tolerance of each step.
        atol: The absolute one. By default it is 1e-13 of the seed, so that it suits people and fractions alike, and
            troughs between waves are followed far below that.
        method: "auto" takes explicit Runge-Kutta steps, and changes to BDF if the problem turns out to be stiff.
        threads: By default large networks use the free cores. The result is the same with any number.
        progress: Whether a long run shows its progress.

    Returns:
        The run. A solve that fails raises `SolverError` instead.

    Examples:
        >>> model = pn.models.sir(pn.datasets.load("us-states"), recovery=1 / 5, r0=2)
        >>> spring = pn.simulate(model, initial={"I": {"NY": 10}}, until=90, count=["recovery"])
        >>> summer = pn.simulate(model, initial=spring, until=180)
    """
    if not isinstance(model, Model):
        raise InputError(f"simulate needs a model, such as pn.models.sir(network, ...), not a {type(model).__name__}")
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if not 1e-13 <= number(rtol, "rtol") <= 0.01:
        raise InputError(f"rtol is {rtol:g}; it must lie between 1e-13 and 0.01")
    threads = None if threads is None else int(number(threads, "threads", positive=True, most=256))
    equations, size = model.equations, len(model.network)
    past = None if history is None else read_history(model, history)
    state, ending = _origin(model, initial, past)
    counts = counts_of(model, count if ending is None or count is not None else _counted_before(model, ending))
    names, began = stored_columns(model, counts, keep), 0.0 if ending is None else ending.time
    end, moments = output_times(equations.scope, began, until, every, times, len(names) * size)
    deep = atol is None
    atol = number(atol, "atol", positive=True) if not deep else (ending and ending.atol) or _default_atol(model, state)

    implicit = method in ("bdf", "radau")
    form_of: Callable[[Term, float], Form] = partial(cheapest_form, end, past is not None, implicit)
    form_of = form_of if ending is None else partial(form_as_before, ending, form_of)
    system = extend(with_curves(equations.timed, end, rtol / 10), equations.layout.rows, size, counts, form_of)
    deep = deep and not system.infects_from_a_stay
    tolerances = np.full(len(system.rows), atol)
    if fractional := system.fractional:
        tolerances[np.isin(system.rows, list(fractional))] /= max(1.0, *(values.max() for values in state.values()))
    setup = Setup(float(rtol), max(equations.schedule.regimes) + 1, past is not None, threads)
    rows = [equations.layout.of(name) if name in model.compartments else (name,) for name in names]
    values = np.empty((len(names), len(moments), size))

    def started() -> Driver:
        solver = Solver(model.network, system, setup, tolerances, deep, past)
        columns = np.array([[solver.index[each[0]], solver.index[each[-1]] + 1] for each in rows])
        output = Output(np.append(moments, np.inf), values, columns, solver.places.astype(np.uint32), np.zeros(1, bool))
        solver.team.touch(values)
        driver = Driver(model, solver, output, end, method)
        if ending is None:
            driver.start(state)
        else:
            driver.resume(ending)
        return driver

    driver = _run(started, progress)
    solver = driver.solver
    steps, rejected, evaluations = (int(solver.clock[key]) for key in ("steps", "rejected", "evaluations"))
    work = Work(driver.method.replace("auto", "rk"), steps, rejected, evaluations, solver.history.polynomials.nbytes)
    accuracy, roles = Accuracy(rtol, atol, deep), equations.roles
    record = Record(
        dict(zip(names, values)), state, {name: ending.rows.get(name, 0.0) if ending else 0.0 for name in counts},
        roles.populations[0].compartments, roles.infectious, model.start, began, history, accuracy, driver.ending(atol),
    )  # fmt: skip
    run = Run(model.network, moments, work, record, model)
    if driver.output.doubtful[0]:
        check_signs(run, accuracy, np.abs(solver.get()[: len(equations.layout.rows)]).sum(axis=0))
    check_trough(run, accuracy)
    return run


def _run(started: Callable[[], Driver], progress: bool) -> Driver:
    """Run to the end, starting again once if the first steps prove to have been too long."""
    driver = started()
    with display.progress("simulating", progress) as report:
        try:
            driver.run(report)
        except TooCoarse:
            first = driver.clock
            driver.solver.finish()
            driver = started()
            driver.clock["careful_until"] = first["time"]
            driver.clock["careful_step"] = 0.75 * first["growth_step"]  # since the growth may still be speeding up
            driver.clock["evaluations"] += first["evaluations"]
            driver.run(report)
    driver.solver.finish()
    return driver


def _origin(
    model: Model, initial: Given | Run | None, past: Prescription | None
) -> tuple[dict[str, Array], Ending | None]:
    """The compartments at the start, and the end of the run that this one goes on from."""
    if initial is None and past is None:
        raise InputError('simulate needs an initial state, such as initial={"I": {"NY": 10}}, or a history')
    if initial is None and past is not None:
        return {name: np.zeros(len(model.network)) for name in model.compartments} | past(0.0), None
    if not isinstance(initial, Run):
        state = read_state(model, cast(Given, initial), "initial")
        warn_of_a_restart(model, cast(Given, initial), state)
        return state, None
    if past is not None:
        raise InputError("a run to go on from has its own past, so it cannot be joined with `history`")
    if record_of(initial).start not in (None, model.start):
        raise InputError(f"the run to go on from has the start {record_of(initial).start}; give this model the same")
    ending, layout = record_of(initial).ending or _last_row(model, initial), model.equations.layout
    check_rows(model, ending)
    nobody = np.zeros(len(model.network))
    return {
        name: sum(ending.rows.get(row, nobody) for row in layout.of(name)) + nobody for name in model.compartments
    }, ending


def _last_row(model: Model, run: Run) -> Ending:
    """For a run that has only its outputs, which will do if the model remembers nothing more."""
    equations, values = model.equations, record_of(run).values
    if (
        equations.layout.rows != model.compartments
        or kernels_of(equations.timed)
        or not {*model.compartments} <= {*values}
    ):
        raise InputError(
            "that run holds only its outputs, but this model also needs all its compartments, stages and delays. "
            "Go on from a run of pn.simulate itself, or from one that was saved as .parquet."
        )
    return Ending(float(run.times[-1]), {name: each[-1] for name, each in values.items()}, ids=run.network.ids)


def _counted_before(model: Model, ending: Ending) -> list[str]:
    names = {term.name for each in model.equations.schedule.variants for term in each.terms}
    return [
        name for row in ending.rows if (name := row.removeprefix(CUMULATIVE)) in names and row not in (name, INFECTIONS)
    ]


def _default_atol(model: Model, state: dict[str, Array]) -> float:
    sizes = [state[name].sum() for name in model.equations.roles.infecting]
    sizes += [pulse.amount.sum() for pulse in model.equations.schedule.pulses if pulse.source is None]
    sizes += [values.max() for values in state.values()]
    return max(_ATOL * min((size for size in sizes if size > 0), default=1.0), 1e-200)
