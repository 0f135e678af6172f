"""Driving a solver from one sudden event to the next."""

import heapq
import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from patchnet._support.arrays import Array
from patchnet.dynamics.deterministic import beginning, implicit, resuming
from patchnet.dynamics.deterministic.echoes import echoes
from patchnet.dynamics.deterministic.kernel.stages import Output
from patchnet.dynamics.deterministic.kernel.stepper import OUTGROWN, REACHED, STALLED, TOO_COARSE
from patchnet.dynamics.deterministic.solver import Solver
from patchnet.dynamics.ending import Cohort, Ending
from patchnet.equations.schedule import Pulse
from patchnet.equations.terms import factors_of, kernels_of
from patchnet.equations.timing import Curve
from patchnet.errors import InputError, SolverError, notify
from patchnet.flows.kernels import Fixed
from patchnet.models.model import Model

_WORK_PER_CALL = 1e8
"""Roughly how many numbers the kernel handles before Python looks at progress, stiffness and Ctrl-C."""


_MOST_STEPS = 2e9
"""A run that keeps heading for more steps than this would take hours even on a single group."""
_MOST_IMPLICIT_STEPS = 2e7
"""The same for implicit steps, which cost far more."""


class TooCoarse(Exception):
    """Faint infection now grows too fast for the steps that were taken so far; see `kernel/growth.py`."""


class Driver:
    def __init__(self, model: Model, solver: Solver, output: Output, until: float, method: str) -> None:
        self.model, self.solver, self.output, self.until, self.method = model, solver, output, until, method
        self.layout, self.schedule, self.clock = model.equations.layout, model.equations.schedule, solver.clock
        self.stays = {term.source: term for term in solver.system.terms if term.role == "stay"}
        kernels = kernels_of(solver.system.terms)
        self._echoes = echoes(kernels, until) if kernels else np.zeros(0)
        curves = [each.breaks for each in factors_of(solver.system.terms) if isinstance(each, Curve)]
        self._stops = np.unique(np.concatenate(curves)) if curves else np.zeros(0)
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._cohorts: list[Cohort] = []
        self._pulses: list[Pulse] = []
        self._resumed_at, self._was_too_slow = -np.inf, False
        self._instant, self._began, self._checked = 1e-13 * until, 0.0, (0.0, 0)
        handled = 6 * (solver.program.work.size + solver.matrices.weights.size + solver.taps.panels.size)
        self._budget = int(min(max(_WORK_PER_CALL / handled, 5), 500 if solver.signals else 2000))
        self.clock["instant"], self.clock["step"] = self._instant, 1e-4 * until
        if until > _MOST_STEPS * self.clock["longest_step"]:
            raise InputError(
                f"a season of period {8 * self.clock['longest_step']:g} is too short to follow to {until:g}"
            )

    def start(self, initial: dict[str, Array]) -> None:
        """Set the state at time 0, and the past that leads up to it."""
        solver = self.solver
        if solver.past is None:
            for name, people in initial.items():
                self._place(name, people)
            beginning.from_state(solver, 0.0)
        else:
            self._replay_past()
            for name, people in initial.items():
                if name not in self.model.equations.roles.staying:
                    solver.set(name, 0 * people)
                self._place(name, people)
        for name, people in initial.items():
            self._enrol(Cohort(name, 0.0, people))
        self._plan(self.schedule.pulses)

    def resume(self, ending: Ending) -> None:
        """Go on from another run. Of the pulses at that very moment, those that it did not have still happen."""
        resuming.restore(self.solver, ending)
        self._resumed_at = self._began = ending.time
        self._stops = np.union1d(self._stops, ending.echoes)
        for cohort in ending.cohorts:
            self._enrol(cohort)
        coming = []
        for pulse in self.schedule.pulses:
            happened = ending.pulses is None or resuming.pulse_identity(pulse) in ending.pulses
            if pulse.time > ending.time + self._instant or (not happened and pulse.time >= ending.time - self._instant):
                coming.append(pulse)
                continue
            self._pulses.append(pulse)
            if not happened:
                notify(f"the pulse at t = {pulse.time:g} has no effect, since this run begins at t = {ending.time:g}")
        self._plan(coming)

    def run(self, report: Callable[[float], None]) -> None:
        time = self._began
        while True:
            while self._events and self._events[0][0] <= time + self._instant:
                heapq.heappop(self._events)[2]()
            if time >= self.until:
                break
            self.clock["regime"] = self.schedule.regime(time + self._instant)
            if len(self._stops) or len(self._echoes):
                self._stops = np.union1d(self._stops[self._stops > time], time + self._echoes)
            if self.solver.system.grows_exponentially:
                self.clock["next_probe"] = self.clock["steps"] + 2  # by when a new infection has begun to spread
            time = min(self._events[0][0], self.until) if self._events else self.until
            self._advance(np.append(self._stops[self._stops < time], time), report)
        implicit.write_outputs(self.solver, self.output, np.inf, lambda _: self.solver.state)

    def ending(self, atol: float) -> Ending:
        solver, rows = self.solver, (*self.layout.rows, *self.solver.system.counts)
        state, armed = solver.get(), solver.get(solver.stepper.armed)
        waiting = [each for each in self._cohorts if each.time + self.clock["reach"] >= self.until]
        return Ending(
            self.until,
            {row: state[solver.index[row]] for row in rows},
            atol,
            dict(zip(self.layout.rows, armed)),
            *resuming.pasts_of(solver),
            waiting,
            self._stops[self._stops > self.until],
            [resuming.pulse_identity(pulse) for pulse in self._pulses],
            self.model.network.ids,
        )

    def _plan(self, pulses: Sequence[Pulse]) -> None:
        for time in self.schedule.changes:
            self._at(time, lambda: None)
        for pulse in pulses:
            self._at(pulse.time, partial(self._pulse, pulse))

    def _advance(self, stops: Array, report: Callable[[float], None]) -> None:
        solver, clock = self.solver, self.clock
        clock["fresh"] = 1
        solver.choose_method((stops[-1] - clock["time"]) / len(stops))
        while self.method in ("auto", "rk"):
            began, steps = float(clock["time"]), int(clock["steps"])
            status = solver.advance(self.output, stops, self._budget)
            if status == REACHED:
                return report(max(clock["time"] - self._began, 0) / (self.until - self._began))
            if status == STALLED:
                raise self._stalled()
            if status == TOO_COARSE:
                raise TooCoarse
            if status == OUTGROWN:
                continue
            pace = (clock["time"] - began) / max(clock["steps"] - steps, 1)
            if self.method == "auto" and implicit.is_stiff(solver, pace, self.until):
                self.method = "bdf"
            self._watch(report, float(clock["time"]))
        for end in stops[stops > clock["time"] + self._instant]:
            implicit.integrate(solver, self.output, end, self.method, partial(self._watch, report))
        return None

    def _watch(self, report: Callable[[float], None], time: float) -> None:
        """Report progress, and give up on a run that will not end."""
        report(max(time - self._began, 0) / (self.until - self._began))
        (then, before), steps = self._checked, int(self.clock["steps"] + self.clock["rejected"])
        window, most = (150_000, _MOST_STEPS) if self.method in ("auto", "rk") else (4000, _MOST_IMPLICIT_STEPS)
        if steps - before < window:
            return
        too_slow = (self.until - time) * (steps - before) > most * abs(time - then)
        if too_slow and self._was_too_slow:  # once could be a passing stretch of short steps
            raise SolverError(
                f"the last {steps - before:,} steps took the run only from t = {then:.6g} to {time:.6g}, so it would "
                f"need more than {most:.0e} to reach {self.until:g}. Shorten it, or slow its fastest rates."
            )
        self._checked, self._was_too_slow = (time, steps), too_slow

    def _stalled(self) -> SolverError:
        solver, size = self.solver, self.solver.program.size
        slopes = solver.get(solver.program.work[size : 2 * size])
        speed = np.nan_to_num(np.abs(slopes) / (np.abs(solver.get()) + solver.stepper.atol[:, None]), nan=np.inf)
        row, group = np.unravel_index(speed[: len(solver.system.people)].argmax(), speed.shape)
        return SolverError(
            f"the solver cannot pass t = {self.clock['time']:.6g}: {solver.system.rows[row].split('#')[0]} in "
            f"{self.model.network.ids[group]} is {solver.get()[row, group]:.3g} and changing at "
            f"{slopes[row, group]:.3g}. The solution may blow up there, or a function may return NaN."
        )

    def _replay_past(self) -> None:
        """Run up to time 0 with the compartments following `history`, which fills every delay, chain and stay."""
        solver, clock = self.solver, self.clock
        span = beginning.from_history(solver, self.model.equations.terms)
        method, self.method, clock["regime"], clock["step"] = self.method, "rk", solver.past_regime, 1e-4 * span
        clock["instant"] = max(self._instant, 1e-13 * span)
        # Short steps near the end, so that a brief feature of the recent past is not stepped over.
        self._advance(np.append(-span * np.geomspace(1, 1e-3, 40), 0.0), lambda _: None)
        self.method, clock["step"], clock["time"], clock["instant"] = method, 1e-4 * self.until, 0.0, self._instant
        solver.state[[solver.index[row] for row in solver.system.counts]] = 0  # flows are counted from time 0

    def _at(self, time: float, action: Callable[[], None]) -> None:
        if time <= self.until + self._instant:
            heapq.heappush(self._events, (float(time), next(self._order), action))

    def _add(self, row: str, people: Array) -> None:
        self.solver.state[self.solver.index[row]] += people[self.solver.order]

    def _place(self, compartment: str, people: Array) -> None:
        for row, share in self.layout.entry[compartment].items():
            self._add(row, share * people)

    def _enrol(self, cohort: Cohort) -> None:
        """If these people entered a stay, arrange for them to leave it."""
        (row, time, people), stay = cohort, self.stays.get(cohort.row)
        if stay is None or not people.any():
            return
        self._cohorts.append(cohort)
        if not isinstance(stay.kernel, Fixed):
            self.solver.add_cohort(row, people, time)
            return
        lengths = stay.kernel.mean + np.zeros(len(people))
        alive = people * np.exp(-stay.rate * lengths)
        for length in np.unique(lengths[people != 0]):
            if time + length > self._resumed_at * (1 + 1e-13):  # or else the earlier run released them
                self._at(time + length, partial(self._release, row, alive, lengths, length))

    def _release(self, row: str, alive: Array, lengths: Array, length: float) -> None:
        people = np.where(lengths == length, alive, 0)
        for target, share in self.stays[row].changes.items():
            self._add(target, share * people)
            if target != row:
                self._enrol(Cohort(target, float(self.clock["time"]), share * people))

    def _pulse(self, pulse: Pulse) -> None:
        people = pulse.amount
        if pulse.source is not None:
            rows = self.layout.of(pulse.source)
            taken = [pulse.amount * self.solver.get(self.solver.state[self.solver.index[row]]) for row in rows]
            for row, each in zip(rows, taken):
                self._add(row, -each)
            people = np.sum(taken, axis=0)
        self._place(pulse.target, people)
        self._enrol(Cohort(pulse.target, float(self.clock["time"]), people))
        self._pulses.append(pulse)
