"""Looking over a finished run for what the steps cannot see."""

from contextlib import suppress

import numpy as np

from patchnet._support.arrays import Array
from patchnet.dynamics.deterministic.kernel.stepper import DEEPEST
from patchnet.dynamics.record import Accuracy
from patchnet.dynamics.result import Run, record_of
from patchnet.errors import InputError, SolverError, notify


def check_trough(run: Run, accuracy: Accuracy) -> None:
    """Say so if infection fell too low to follow, in a model where it would come back."""
    model, roles, floor = run.model, run.model.equations.roles, 1e10 * DEEPEST if accuracy.deep else 100 * accuracy.atol
    if not roles.infecting or not {*roles.infecting} <= {*run.columns} or roles.spontaneous:
        return
    totals = sum(record_of(run).array(name).sum(axis=1) for name in roles.infecting) + np.zeros(len(run.times))
    if totals.min() > floor or not any(roles.home in t.gains and t.role != "movement" for t in model.equations.terms):
        return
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


def check_signs(run: Run, accuracy: Accuracy, final_sizes: Array) -> None:
    """Set round-off below zero to zero, and refuse anything more."""
    rtol, atol, _ = accuracy
    allowed = 20 * rtol * np.maximum(np.sum(list(record_of(run).initial.values()), axis=0), final_sizes) + 1000 * atol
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
