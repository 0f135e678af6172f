"""A compiled model with its state: what the driver steps."""

import ctypes
from collections.abc import Callable

import numpy as np

from patchnet._support.arrays import Array
from patchnet.dynamics.compiler import Compiler
from patchnet.dynamics.hidden import System
from patchnet.dynamics.kernel import arrays as op
from patchnet.dynamics.kernel.past import GAUSS_POINTS, rule
from patchnet.dynamics.kernel.rates import derivative
from patchnet.dynamics.kernel.stepper import CLOCK, HISTORY_FULL, Output, Stepper
from patchnet.dynamics.team import Team
from patchnet.models.terms import fastest_rate

_C_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_double, ctypes.c_double)
Prescription = Callable[[float], dict[str, Array]]


class Machine:
    """`state` is [row, group] in the kernel's order of groups; `get` and `set` use the network's."""

    def __init__(
        self,
        system: System,
        rtol: float,
        atol: Array,
        deep: bool,
        regimes: int,
        past: Prescription | None,
        threads: int | None,
    ) -> None:
        """While `self.past` is set, the rows that it returns follow it instead of their own equations.

        `deep` follows troughs of infection below `atol`.
        """
        self.system, self.past, self._failure = system, past, list[BaseException]()
        compiler = Compiler(system, rtol / 10, self._recall, in_order=past is not None)
        code, self.index = compiler.code, compiler.index
        # The past is a regime of its own, in which the same terms act as in the first.
        self.past_regime = regimes
        if past is not None:
            code.call(frozenset([regimes]), self._prescribe)
        compiler.compile()
        if past is not None:
            code.call(frozenset([regimes]), self._hold)
        self._callbacks = code.callbacks
        self._entry = _C_CALLBACK(self._dispatch) if code.callbacks else None
        address = ctypes.cast(self._entry, ctypes.c_void_p).value if self._entry else 0
        self.program, self.matrices, self.taps = code.finish(regimes + 1, address or 0)
        self.program.active[:, regimes] |= self.program.active[:, 0]
        self.team = Team(self.program, self.matrices, self.taps, threads)
        self.order, self.places = code.order, code.places

        self.state = np.zeros((len(self.index), system.size))
        arming = np.where(np.isin(system.rows, list(system.infected)), atol / rtol if deep else np.inf, np.nan)
        scratch = np.zeros(self.state.shape, dtype=bool), np.zeros(op.STAGES), np.zeros((3, system.size))
        self.stepper = Stepper(np.zeros(1, CLOCK), self.state, atol, arming, *scratch)
        self.clock = self.stepper.clock[0]
        self.signals = list(compiler.signals)
        rows = np.array([[self.index[row], row in system.integrals] for row in self.signals], np.int64).reshape(-1, 2)
        self.history = self._empty_history(rows, 4)
        periods = [
            season.period for t in system.terms for each in (t, t.link) if each for season in each.timing.seasons
        ]
        self.clock["rtol"], self.clock["read_rows"] = rtol, len(system.read_rows)
        fixed = self.taps.panels[self.taps.panels[:, 0] == self.taps.panels[:, 1], 0]
        self.clock["beat"] = fixed.min() if 0 < len(fixed) < 100 and len(set(fixed)) <= 4 else 0
        self.clock["finest"] = 0.003 / max(fastest_rate(system.terms), 1e-300)
        self.clock["longest_step"] = min(periods, default=np.inf) / 8
        lags = self.taps.values[self.taps.values[:, op.LAG] >= 0, op.LAG]
        self.clock["shortest_delay"] = np.r_[self.taps.panels[:, 0], lags].min(initial=np.inf)
        self.clock["reach"] = np.r_[self.taps.panels[:, 1], lags].max(initial=0)

    def get(self, values: Array | None = None) -> Array:
        return (self.state if values is None else values)[..., self.places]

    def set(self, row: str, values: Array) -> None:
        self.state[self.index[row]] = values[self.order]

    def begin(self, time: float, signals: dict[str, Array]) -> None:
        """Start the clock, with each signal having had its given value for ever."""
        self.clock["time"], self.history.spans[0] = time, (time, np.inf)
        for position, row in enumerate(self.signals):
            self.history.polynomials[0, position, 0] = signals[row][self.order]

    def derivative(self, time: float, state: Array) -> Array:
        size = self.program.size
        self.program.work[:size] = state
        derivative(self.program, self.matrices, self.taps, self.history, int(self.clock["regime"]), float(time))
        self.clock["evaluations"] += 1
        self._raise_failure()
        return self.program.work[size : 2 * size].copy()

    def advance(self, output: Output, stops: Array, budget: int) -> int:
        arrays = self.program, self.matrices, self.taps, self.history, self.stepper
        status = self.team.advance(arrays, output, stops, budget)
        self._raise_failure()
        if status == HISTORY_FULL:
            old, self.history = self.history, self._empty_history(self.history.signals, 2 * len(self.history.spans))
            self.history.live[:] = old.live
            for step in range(old.live[0], old.live[1] + 1):
                self.history.polynomials[step % len(self.history.spans)] = old.polynomials[step % len(old.spans)]
                self.history.spans[step % len(self.history.spans)] = old.spans[step % len(old.spans)]
        return status

    def add_cohort(self, row: str, amounts: Array) -> None:
        """Record people who enter the stay in `row` now, and forget cohorts that have all left."""
        kept = self.taps.cohorts[:, 1] + self.clock["reach"] >= self.clock["time"]
        cohorts = np.vstack([self.taps.cohorts[kept], [self.index[row], self.clock["time"]]])
        self.taps = self.taps._replace(
            cohorts=cohorts, amounts=np.vstack([self.taps.amounts[kept], amounts[self.order]])
        )

    def _empty_history(self, signals: Array, capacity: int) -> op.History:
        panels = int((self.taps.classes[:, 1] - self.taps.classes[:, 0]).max(initial=0))
        polynomials = np.zeros((capacity, len(signals), op.TERMS, self.system.size))
        points, moments = np.zeros((GAUSS_POINTS * (capacity + panels), 3)), np.zeros((capacity, 1 + op.TERMS))
        return op.History(signals, polynomials, np.zeros((capacity, 2)), np.zeros(2, np.int64), points, moments)

    def _recall(self, kind: int, signal: int, groups: Array, time: float, bias: float) -> tuple[Array, Array]:
        past, (first, end) = self.history, self.taps.classes[kind, :2]
        count = rule(self.taps.panels, first, end, past.spans, past.live, past.points, time, bias)
        rings, own_times, weights = past.points[:count].T
        powers = np.vander(own_times, op.TERMS, increasing=True)
        return np.einsum("qp,qpg->qg", powers, past.polynomials[rings.astype(int), signal])[:, groups], weights

    def _prescribe(self, work: Array, shift: int, time: float, bias: float) -> None:
        assert self.past is not None
        prescribed = self.past(min(time + bias, 0.0))
        self._prescribed = [self.index[row] for row in prescribed]
        work[self._prescribed] = list(prescribed.values())

    def _hold(self, work: Array, shift: int, time: float, bias: float) -> None:
        work[np.add(self._prescribed, self.program.size + shift)] = 0

    def _dispatch(self, number: int, shift: int, time: float, bias: float) -> None:
        """No exception can cross compiled code, so keep it, halt the stepper, and raise it on the other side."""
        try:
            if not self._failure:
                self._callbacks[number](self.program.work, shift, time, bias)
        except BaseException as failure:
            self._failure.append(failure)
            self.clock["halt"] = 1

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure[0]
