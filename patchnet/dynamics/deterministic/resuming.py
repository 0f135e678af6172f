"""Carrying the stages and the past of one run into the next, whose model may differ in its rates and interventions."""

from collections.abc import Callable
from typing import cast

import numpy as np

from patchnet._support.arrays import Array
from patchnet.dynamics.deterministic.kernel.arrays import TERMS
from patchnet.dynamics.deterministic.memory import Form
from patchnet.dynamics.deterministic.solver import Solver
from patchnet.dynamics.ending import Ending, Kept, identity
from patchnet.dynamics.record import CUMULATIVE
from patchnet.equations.schedule import Pulse
from patchnet.equations.terms import Term
from patchnet.errors import InputError
from patchnet.models.model import Model

_REMEDY = "Keep the same stays, delays and earlier interventions, or give a table as the initial state."


def delay_identity(term: Term) -> str:
    if term.kernel is not None:
        return identity(term.source, term.kernel.key, term.rate)
    link = term.link
    assert link is not None and link.kernel is not None
    if term.role != "movement":
        return identity(link.rows, link.kernel.key, link.response.key, bool(link.timing), link.joint is not None)
    # Those under way arrive along the edges by which they left.
    assert link.layer is not None
    return identity(link.rows, link.kernel.key, [(x.indices, x.data) for each in link.layer.products for x in each])


def pulse_identity(pulse: Pulse) -> str:
    return identity(pulse.time, pulse.source, pulse.target, pulse.amount)


def form_as_before(ending: Ending, otherwise: Callable[[Term, float], Form], term: Term, fastest: float) -> Form:
    own = delay_identity(term)
    form = next((cast(Form, kept.form) for kept in ending.pasts if kept.identity == own), otherwise(term, fastest))
    # Departures are not the state once a ban has acted, so a journey gets a signal of its own.
    return "signal" if form == "state" and term.role == "movement" else form


def pasts_of(solver: Solver) -> tuple[list[Kept], Array]:
    """Each delay's past, and the steps that the signals refer to."""
    spans, polynomials = solver.remembered() if solver.signals else (np.zeros((0, 2)), np.zeros(0))
    pasts = []
    for term, form, rows in solver.system.memories:
        if form == "chain":
            values = solver.get(solver.state[[solver.index[row] for row in rows]])
        else:
            values = polynomials[:, solver.signals.index(rows[0])]
        pasts.append(Kept(term.name, term.role, delay_identity(term), form, values))
    return pasts, spans


def check_rows(model: Model, ending: Ending) -> None:
    """Refuse a model that has no place for someone."""
    if list(map(str, model.network.ids)) != list(map(str, ending.ids)):
        raise InputError("the run to go on from has other groups than this model, or has them in another order")
    occupied = {row.partition("#")[0] for row, values in ending.rows.items() if values.any()}
    for name in sorted(each for each in occupied if each in model.compartments or not each.startswith(CUMULATIVE)):
        if name not in model.compartments:
            raise InputError(f"cannot go on from that run, because this model has no {name}. {_REMEDY}")
        if tuple(row for row in ending.rows if row.partition("#")[0] == name) != model.equations.layout.of(name):
            raise InputError(f"cannot go on from that run, because this model has other stages in {name}. {_REMEDY}")


def restore(solver: Solver, ending: Ending) -> None:
    for row, values in ending.rows.items():
        if row in solver.index:
            solver.set(row, values)
    for row, followed in ending.followed.items():
        if row in solver.index and np.isfinite(solver.stepper.arming[solver.index[row]]):
            solver.stepper.armed[solver.index[row]] = followed[solver.order]
    spans = ending.spans if len(ending.spans) else np.array([[ending.time, np.inf]])
    polynomials = np.zeros((len(spans), len(solver.signals), TERMS, solver.system.size))
    used = set()
    for term, form, rows in solver.system.memories:
        own = delay_identity(term)
        found = [
            kept.values for kept in ending.pasts if kept.identity == own and (kept.form == "chain") == (form == "chain")
        ]
        nobody_yet = term.role == "movement" or (
            term.role == "stay" and not solver.state[solver.index[str(term.source)]].any()
        )
        if not found and not nobody_yet:
            raise InputError(f"cannot go on from that run: it kept no past for the delay of {term.name}. {_REMEDY}")
        if found and not (term.role == "movement" and own in used):
            values = np.sum(found, axis=0) if term.role == "movement" else found[0]
            if form == "chain":
                solver.state[[solver.index[row] for row in rows]] = values[:, solver.order]
            else:
                polynomials[:, solver.signals.index(rows[0])] = values
        used.add(own)
    waiting = {cohort.row for cohort in ending.cohorts} - {term.source for term in solver.system.terms if term.kernel}
    for kept in ending.pasts:
        if kept.role != "infection" and kept.identity not in used and (kept.values.any() or waiting):
            raise InputError(f"cannot go on from that run: this model would lose those still in {kept.name}. {_REMEDY}")
    solver.remember(spans, polynomials)
    solver.clock["time"] = ending.time
