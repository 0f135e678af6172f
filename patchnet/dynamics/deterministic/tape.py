"""A run that can be differentiated by all of its numbers at once, for a few times its own cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from patchnet._support import machine
from patchnet._support.arrays import Array
from patchnet.dynamics.deterministic.events import Driver
from patchnet.dynamics.deterministic.kernel import reverse
from patchnet.dynamics.deterministic.kernel.arrays import Matrices, Program, Taps
from patchnet.dynamics.deterministic.kernel.stages import Output
from patchnet.dynamics.deterministic.memory import cheapest_form, extend
from patchnet.dynamics.deterministic.prepared import Setup
from patchnet.dynamics.deterministic.solver import Solver
from patchnet.dynamics.initial import Given, read_state
from patchnet.dynamics.outputs import Counts
from patchnet.equations.schedule import Pulse
from patchnet.equations.terms import factors_of, with_curves
from patchnet.equations.timing import Curve
from patchnet.errors import InputError
from patchnet.models.model import Model

_RTOL = 1e-8
"""Too fine for weights in single precision, which the backward pass does not read."""


class Tape:
    """Steps are at most `step` long and do not adapt, so the result is smooth in the model's numbers.

    `numbers` is [any, group]: the rates, the initial state, the pulses and the curves that differ by group. Call
    `finish` before making another tape, so that it can reuse the program.
    """

    def __init__(self, model: Model, initial: Given, counts: Counts, times: Array, step: float) -> None:
        equations, self._until = model.equations, float(times[-1])
        terms, form_of = (
            with_curves(equations.timed, self._until, _RTOL),
            partial(cheapest_form, self._until, False, True),
        )
        system = extend(terms, equations.layout.rows, len(model.network), counts, form_of)
        setup = Setup(_RTOL, max(equations.schedule.regimes) + 1, False, 1)
        self._solver = solver = Solver(model.network, system, setup, np.ones(len(system.rows)), False, None)
        if solver.signals or solver.program.callback or len(solver.taps.classes):
            raise InputError(
                "values by group and drift need gradients, which need a model with no Python function, no response by "
                "edge, and no delay but exponential or whole-shape gamma ones"
            )
        unused = Output(*[np.zeros(0)] * 5)
        Driver(model, solver, unused, self._until, "rk").start(read_state(model, initial, "initial"))
        self._equations, self._times, self._step = equations, times, step
        self._pulses = sorted(
            (each for each in equations.schedule.pulses if each.time <= self._until), key=lambda p: p.time
        )
        amounts = [pulse.amount[solver.order] for pulse in self._pulses]
        places = dict(zip(solver.curves_of(system.terms), solver.program.curves[:, 0]))
        self._places = {curve: place + len(curve.knots) for curve, place in places.items()}
        """Where each curve's coefficients start in the program's `pieces`."""
        rows = solver.get(np.vstack([solver.program.work[solver.slot_rows], solver.state, *amounts]))
        self.numbers = np.vstack([rows, *self._by_group(solver.program.pieces)])
        self.structure = solver.structure, *(curve.knots.tobytes() for curve in places)

    def finish(self) -> None:
        self._solver.finish()

    def run(self, columns: Sequence[str]) -> dict[str, Array]:
        """Time x group, for each column."""
        solver, mesh, schedule = self._solver, self._mesh(), self._equations.schedule
        if 40 * len(mesh) * solver.state.size > machine.memory() / 2:
            raise InputError("a gradient of this model would not fit in memory. Merge groups, or fit a shorter time.")
        regimes = np.array(schedule.regimes)[np.searchsorted(schedule.changes, (mesh[1:] + mesh[:-1]) / 2)]
        self._trail = reverse.Trail(mesh, regimes, np.empty((len(mesh), 4, *solver.state.shape)), 1e-13 * self._until)
        states, self._before = self._trail.states[:, 0], []
        states[0], done = solver.state, 0
        for pulse, point in zip([*self._pulses, None], [*self._points([p.time for p in self._pulses]), len(mesh) - 1]):
            reverse.forward(*self._arrays, done, point)
            if pulse is not None:
                self._before.append(states[point].copy())
                self._apply(pulse, states[point])
            done = point
        outputs = self._points(self._times)
        return {name: solver.get(sum(states[outputs, row] for row in self._rows(name))) for name in columns}  # type: ignore[arg-type]

    def gradient(self, by_outputs: Mapping[str, Array]) -> Array:
        """From the derivatives of a number by what `run` gave, its derivatives by `numbers`."""
        solver, outputs = self._solver, self._points(self._times)
        like = solver.program.work, solver.matrices.lanes, solver.program.pieces, self._trail.states[:, 0]
        self._adjoints = adjoints = reverse.Adjoints(*(np.zeros(each.shape) for each in like))
        for name, values in by_outputs.items():
            for row in self._rows(name):
                adjoints.states[outputs, row] += values[:, solver.order]
        done, amounts = len(self._trail.mesh) - 1, list[Array]()
        points = self._points([pulse.time for pulse in self._pulses])
        for pulse, point, before in reversed(list(zip(self._pulses, points, self._before))):
            reverse.backward(*self._arrays, adjoints, point, done)
            amounts.insert(0, self._undo(pulse, before, adjoints.states[point]))
            done = point
        reverse.backward(*self._arrays, adjoints, 0, done)
        rows = solver.get(np.vstack([adjoints.work[solver.slot_rows], adjoints.states[0], *amounts]))
        return np.vstack([rows, *self._by_group(adjoints.pieces)])

    def by_steps(self, intervention: int) -> Array:
        """After `gradient`: the derivatives by the values of an intervention that is a table, as [time, column]."""
        curve = next(each for each in self._places if each.intervention == intervention)
        return self._part(self._adjoints.pieces, curve)[1:, 0]

    def _part(self, pieces: Array, curve: Curve) -> Array:
        """A curve's part of the program's `pieces`, or of their adjoints, in the shape of its own."""
        return pieces[self._places[curve] :][: curve.pieces.size].reshape(curve.pieces.shape)

    def _by_group(self, pieces: Array) -> list[Array]:
        """[coefficient, group] for each curve that differs by group, with 0 where groups share a column."""
        found = []
        for curve in self._places:
            has_its_own = np.bincount(curve.columns)[curve.columns] == 1
            if has_its_own.any():
                coefficients = self._part(pieces, curve).reshape(-1, curve.pieces.shape[2])
                found.append(coefficients[:, curve.columns] * has_its_own)
        return found

    @property
    def _arrays(self) -> tuple[Program, Matrices, Taps, None, reverse.Trail]:
        return self._solver.program, self._solver.matrices, self._solver.taps, None, self._trail

    def _mesh(self) -> Array:
        breaks = [each.breaks for each in factors_of(self._solver.system.terms) if isinstance(each, Curve)]
        marks = np.unique(
            np.r_[0, self._times, self._equations.schedule.changes, [p.time for p in self._pulses], *breaks]
        )
        marks = marks[(marks >= 0) & (marks <= self._until)]
        parts = np.ceil(np.diff(marks) / self._step - 1e-9).astype(int).clip(1)
        return np.interp(np.arange(parts.sum() + 1), np.r_[0, parts.cumsum()], marks)

    def _points(self, times: Sequence[float] | Array) -> Array:
        return np.searchsorted(self._trail.mesh, times)

    def _rows(self, name: str) -> list[int]:
        rows = self._equations.layout.of(name) if name in self._equations.compartments else (name,)
        return [self._solver.index[row] for row in rows]

    def _entry(self, pulse: Pulse) -> list[tuple[int, Array]]:
        shares, solver = self._equations.layout.entry[pulse.target], self._solver
        return [(solver.index[row], (share + 0 * pulse.amount)[solver.order]) for row, share in shares.items()]

    def _apply(self, pulse: Pulse, state: Array) -> None:
        people = pulse.amount[self._solver.order]
        if pulse.source is not None:
            taken = people * state[self._rows(pulse.source)]
            state[self._rows(pulse.source)] -= taken
            people = taken.sum(axis=0)
        for row, share in self._entry(pulse):
            state[row] += share * people

    def _undo(self, pulse: Pulse, before: Array, adjoint: Array) -> Array:
        """Take the adjoint back across a pulse, and return the derivative by its amount."""
        worth = np.sum([share * adjoint[row] for row, share in self._entry(pulse)], axis=0)
        if pulse.source is None:
            return worth
        rows = self._rows(pulse.source)
        gain = worth - adjoint[rows]
        adjoint[rows] += pulse.amount[self._solver.order] * gain
        return (before[rows] * gain).sum(axis=0)
