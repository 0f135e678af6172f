"""Driving a machine from one sudden event to the next."""

import heapq
import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from patchnet._support.arrays import Array
from patchnet.dynamics import stiff
from patchnet.dynamics.breakpoints import echoes
from patchnet.dynamics.kernel.stepper import REACHED, STALLED, Output
from patchnet.dynamics.machine import Machine
from patchnet.errors import SolverError
from patchnet.models.kernels import Fixed
from patchnet.models.model import Model
from patchnet.models.schedule import Pulse
from patchnet.models.terms import Link, State, kernels_of

_WORK_PER_CALL = 1e8
"""Roughly how many numbers the kernel handles before Python looks at progress, stiffness and Ctrl-C."""


class Driver:
    def __init__(self, model: Model, machine: Machine, output: Output, until: float, method: str) -> None:
        self.model, self.machine, self.output, self.until, self.method = model, machine, output, until, method
        self.layout, self.clock = model._expanded[1], machine.clock
        self.stays = {term.source: term for term in machine.system.terms if term.role == "stay"}
        kernels = kernels_of(machine.system.terms)
        self._echoes = echoes(kernels, until) if kernels else np.zeros(0)
        self._stops = np.zeros(0)
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        handled = 6 * (machine.program.work.size + machine.matrices.weights.size + machine.taps.panels.size)
        self._budget = int(np.clip(_WORK_PER_CALL / handled, 5, 2000))
        self.clock["instant"], self.clock["step"] = 1e-13 * until, 1e-4 * until

    def start(self, initial: dict[str, Array]) -> None:
        """Set the state at time 0, and the past that leads up to it."""
        machine = self.machine
        if machine.past is None:
            for name, people in initial.items():
                self._place(name, people)
            self._begin(0.0)
        else:
            self._replay_past()
            for name, people in initial.items():
                if name not in self.model._staying:
                    machine.set(name, 0 * people)
                self._place(name, people)
        for name, people in initial.items():
            self._enrol(name, people)
        for time in self.model._schedule.changes:
            self._at(time, lambda: None)
        for pulse in self.model._schedule.pulses:
            self._at(pulse.time, partial(self._pulse, pulse))

    def run(self, report: Callable[[float], None]) -> None:
        time = 0.0
        while True:
            while self._events and self._events[0][0] <= time + self.clock["instant"]:
                heapq.heappop(self._events)[2]()
            if time >= self.until:
                break
            self.clock["regime"] = self.model._schedule.regime(time + self.clock["instant"])
            self._stops = np.union1d(self._stops[self._stops > time], time + self._echoes)
            time = min(self._events[0][0], self.until) if self._events else self.until
            self._advance(np.append(self._stops[self._stops < time], time), report)
        stiff.write_outputs(self.machine, self.output, np.inf, lambda _: self.machine.state)

    def _advance(self, stops: Array, report: Callable[[float], None]) -> None:
        machine, clock = self.machine, self.clock
        clock["fresh"] = 1
        while self.method in ("auto", "rk"):
            began, steps = float(clock["time"]), int(clock["steps"])
            status = machine.advance(self.output, stops, self._budget)
            report(max(clock["time"], 0) / self.until)
            if status == REACHED:
                return
            if status == STALLED:
                raise self._stalled()
            pace = (clock["time"] - began) / max(clock["steps"] - steps, 1)
            if self.method == "auto" and stiff.is_stiff(machine, pace, self.until):
                self.method = "bdf"
        stiff.integrate(machine, self.output, stops[-1], self.method, lambda time: report(time / self.until))

    def _stalled(self) -> SolverError:
        machine, size = self.machine, self.machine.program.size
        slopes = machine.get(machine.program.work[size : 2 * size])
        speed = np.nan_to_num(np.abs(slopes) / (np.abs(machine.get()) + machine.stepper.atol[:, None]), nan=np.inf)
        row, group = np.unravel_index(speed[: len(machine.system.people)].argmax(), speed.shape)
        return SolverError(
            f"the solver cannot pass t = {self.clock['time']:.6g}: {machine.system.rows[row].split('#')[0]} in "
            f"{self.model.network.ids[group]} is {machine.get()[row, group]:.3g} and changing at "
            f"{slopes[row, group]:.3g}. The solution may blow up there, or a function may return NaN."
        )

    def _begin(self, time: float) -> None:
        """Make the past constant: lags and journeys have always seen the present state, and stays are empty."""
        machine, system = self.machine, self.machine.system
        if not system.chains and not machine.signals:
            return machine.begin(time, {})
        state: State = system.equations([]).state(machine.get())

        def read(link: Link | None) -> Array:
            if link is None:
                return np.zeros(system.size)
            return state.respond(link.response, state.sum(link.rows)) * link.timing.factor(0, time)

        for rows, feed in system.chains:
            for row in rows:
                machine.set(row, read(feed))
        return machine.begin(time, {row: read(system.integrals.get(row, Link((row,)))) for row in machine.signals})

    def _replay_past(self) -> None:
        """Run up to time 0 with the compartments following `history`, which fills every delay, chain and stay."""
        machine, clock = self.machine, self.clock
        assert machine.past is not None
        rest = max(clock["rtol"] / 1e4, 1e-15)
        reach = [float(np.max(kernel.quantile(rest, upper=True))) for kernel in kernels_of(self.model._terms)]
        span = sum(sorted(reach)[-2:]) if self.model._staying else max(reach, default=0.0)  # a lag may feed a stay
        for row, values in machine.past(-span).items():
            machine.set(row, values)
        self._begin(-span)
        method, self.method, clock["regime"], clock["step"] = self.method, "rk", machine.past_regime, 1e-4 * span
        # Short steps near the end, so that a brief feature of the recent past is not stepped over.
        self._advance(np.append(-span * np.geomspace(1, 1e-3, 40), 0.0), lambda _: None)
        self.method, clock["step"], clock["time"] = method, 1e-4 * self.until, 0.0
        machine.state[len(machine.system.read_rows)] = 0  # infections are counted from time 0

    def _at(self, time: float, action: Callable[[], None]) -> None:
        if time <= self.until + self.clock["instant"]:
            heapq.heappush(self._events, (float(time), next(self._order), action))

    def _add(self, row: str, people: Array) -> None:
        self.machine.state[self.machine.index[row]] += people[self.machine.order]

    def _place(self, compartment: str, people: Array) -> None:
        for row, share in self.layout.entry[compartment].items():
            self._add(row, share * people)

    def _enrol(self, row: str, people: Array) -> None:
        """If `row` is a stay, arrange for these people, who enter it now, to leave it."""
        stay = self.stays.get(row)
        if stay is None or not people.any():
            return
        if not isinstance(stay.kernel, Fixed):
            self.machine.add_cohort(row, people)
            return
        lengths = stay.kernel.mean + np.zeros(len(people))
        alive = people * np.exp(-stay.rate * lengths)
        for length in np.unique(lengths[people != 0]):
            self._at(self.clock["time"] + length, partial(self._release, row, alive, lengths, length))

    def _release(self, row: str, alive: Array, lengths: Array, length: float) -> None:
        people = np.where(lengths == length, alive, 0)
        for target, share in self.stays[row].changes.items():
            self._add(target, share * people)
            if target != row:
                self._enrol(target, share * people)

    def _pulse(self, pulse: Pulse) -> None:
        people = pulse.amount
        if pulse.source is not None:
            rows = self.layout.of(pulse.source)
            taken = [pulse.amount * self.machine.get(self.machine.state[self.machine.index[row]]) for row in rows]
            for row, each in zip(rows, taken):
                self._add(row, -each)
            people = np.sum(taken, axis=0)
        self._place(pulse.target, people)
        self._enrol(pulse.target, people)
