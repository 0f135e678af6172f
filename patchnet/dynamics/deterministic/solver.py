"""A prepared program with the state of one run."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numpy as np

from patchnet._support.arrays import Array, aligned_zeros
from patchnet.dynamics.deterministic.kernel import arrays as op
from patchnet.dynamics.deterministic.kernel.past import GAUSS_POINTS, rule
from patchnet.dynamics.deterministic.kernel.rates import derivative
from patchnet.dynamics.deterministic.kernel.stages import Blend, Output, Stepper
from patchnet.dynamics.deterministic.kernel.stepper import HISTORY_FULL, OUTGROWN
from patchnet.dynamics.deterministic.kernel.tableau import Method, eighth_order, fifth_order
from patchnet.dynamics.deterministic.memory import Extended
from patchnet.dynamics.deterministic.prepared import Setup, prepare, release
from patchnet.dynamics.deterministic.program import Callback
from patchnet.network.core import Network

Prescription = Callable[[float], dict[str, Array]]
_LEAST_GROUPS, _LOOSEST = 500, 1e-5
"""The fewest groups, and the greatest rtol, at which the higher order pays."""
_TRUSTED = 2.0
"""In shortest mean stays. In longer steps, the higher order's dense output falls behind the tolerance."""


class Solver:
    """`state` is [row, group] in the kernel's order of groups; `get` and `set` use the network's."""

    def __init__(
        self, network: Network, system: Extended, setup: Setup, atol: Array, deep: bool, past: Prescription | None
    ) -> None:
        """Before time 0, the rows that `past` returns follow it instead of their own equations.

        `deep` follows troughs of infection below `atol`.
        """
        self.system, self.past, self.past_regime = system, past, setup.regimes
        self._network, self._failure = network, list[BaseException]()
        self._prepared, self._key = prepared, _ = prepare(network, system, setup, self)
        self.program, self.matrices, self.taps = prepared.program, prepared.matrices, prepared.taps
        self.index, self.order, self.places = prepared.index, prepared.order, prepared.places
        self.signals, self.slot_rows, self.structure = prepared.signals, prepared.slot_rows, self._key
        self.curves_of, self.team = prepared.curves_of, prepared.team

        self.state, ahead = (aligned_zeros(len(self.index), system.size) for _ in range(2))
        arming = np.where(prepared.infected, np.where(prepared.exact & deep, atol / setup.rtol, np.inf), np.nan)
        flags = np.zeros(self.state.shape, dtype=bool), np.zeros(system.size, dtype=bool)
        scratch = Blend.empty(), aligned_zeros(3, system.size)
        self.stepper = Stepper(prepared.clock.copy(), fifth_order(), self.state, ahead, atol, arming, *flags, *scratch)
        self.clock = self.stepper.clock[0]
        self.clock["finest"] = 0.003 / max(system.fastest, 1e-300)
        self.clock["faint"] = atol.max() / setup.rtol
        self.history = self._empty_history(prepared.signal_rows.reshape(-1, 2), 4)

    @property
    def _history_if_read(self) -> op.History | None:
        return self.history if len(self.taps.classes) or self.signals else None

    def finish(self) -> None:
        """Hand the program on. Nothing may be stepped afterwards."""
        release(self._network, self._prepared, self._key)

    def get(self, values: Array | None = None) -> Array:
        return (self.state if values is None else values)[..., self.places]

    def set(self, row: str, values: Array) -> None:
        self.state[self.index[row]] = values[self.order]

    def begin(self, time: float, signals: dict[str, Array]) -> None:
        """Start the clock, with each signal having had its given value for ever."""
        self.clock["time"], self.history.spans[0] = time, (time, np.inf)
        for position, row in enumerate(self.signals):
            self.history.polynomials[0, position, 0] = signals[row][self.order]

    def derivative(self, time: float, state: Array, bias: float) -> Array:
        size = self.program.size
        self.program.work[:size] = state
        with self._interruptible():
            derivative(
                self.program,
                self.matrices,
                self.taps,
                self._history_if_read,
                int(self.clock["regime"]),
                float(time),
                bias,
            )
        self.clock["evaluations"] += 1
        self._raise_failure()
        return self.program.work[size : 2 * size].copy()

    def choose_method(self, stretch: float) -> None:
        """For stretches of about this length between stops.

        While a wave crosses a large network, the higher order saves a third of the passes over the edges.
        """
        trusted = _TRUSTED / max(self.system.fastest, 1e-300)
        is_large = self.system.size >= _LEAST_GROUPS and self.clock["rtol"] <= _LOOSEST and stretch >= trusted
        if is_large and self._history_if_read is None and not self.program.callback and self.system.is_smooth:
            self._use(eighth_order(), trusted)
        else:
            self._use(fifth_order(), np.inf)

    def _use(self, method: Method, trusted_step: float) -> None:
        self.stepper, self.clock["trusted_step"] = self.stepper._replace(method=method), trusted_step

    def advance(self, output: Output, stops: Array, budget: int) -> int:
        arrays = self.program, self.matrices, self.taps, self._history_if_read, self.stepper
        with self._interruptible():
            status = self.team.advance(arrays, output, stops, budget)
        self._raise_failure()
        if status == HISTORY_FULL:
            self._double_history()
        if status == OUTGROWN:
            for name in ("step", "growth_step", "longest_faint"):  # the lower order's steps are about a third as long
                self.clock[name] /= 3
            self._use(fifth_order(), np.inf)
        return status

    def add_step(self, begin: float, end: float, polynomials: Array) -> None:
        """Add a step that was taken outside the kernel to the past, as [signal, power, group]."""
        live, capacity = self.history.live, len(self.history.spans)
        earliest = begin - self.clock["reach"] - self.clock["instant"]
        while live[0] < live[1] and self.history.spans[live[0] % capacity, 0] < earliest:
            live[0] += 1
        if live[1] - live[0] >= capacity - 1:
            self._double_history()
        past = self.history
        past.live[1] += 1
        ring = past.live[1] % len(past.spans)
        past.spans[ring], past.polynomials[ring] = (end, end - begin), polynomials

    def _double_history(self) -> None:
        old, self.history = self.history, self._empty_history(self.history.signals, 2 * len(self.history.spans))
        self.history.live[:] = old.live
        for step in range(old.live[0], old.live[1] + 1):
            self.history.polynomials[step % len(self.history.spans)] = old.polynomials[step % len(old.spans)]
            self.history.spans[step % len(self.history.spans)] = old.spans[step % len(old.spans)]

    def add_cohort(self, row: str, amounts: Array, time: float) -> None:
        """Record people who entered the stay in `row` at one time, and forget cohorts that have all left."""
        kept = self.taps.cohorts[:, 1] + self.clock["reach"] >= self.clock["time"]
        cohorts = np.vstack([self.taps.cohorts[kept], [self.index[row], time]])
        self.taps = self.taps._replace(
            cohorts=cohorts, amounts=np.vstack([self.taps.amounts[kept], amounts[self.order]])
        )

    def _empty_history(self, signals: Array, capacity: int) -> op.History:
        panels, slots = self._prepared.most_panels, self._prepared.rule_slots + 1
        polynomials = aligned_zeros(capacity, len(signals), op.TERMS, self.system.size)
        points, moments = (
            np.zeros((GAUSS_POINTS * (capacity + panels), 3)),
            np.zeros((slots, capacity + 1, 1 + op.TERMS)),
        )
        return op.History(signals, polynomials, np.zeros((capacity, 2)), np.zeros(2, np.int64), points, moments)

    def remember(self, spans: Array, polynomials: Array) -> None:
        """Take these steps, in the network's order of groups, as the past."""
        self.history = self._empty_history(self.history.signals, 2 << len(spans).bit_length())
        self.history.spans[: len(spans)], self.history.live[1] = spans, len(spans) - 1
        self.history.polynomials[: len(spans)] = polynomials[..., self.order]

    def remembered(self) -> tuple[Array, Array]:
        """What `remember` takes."""
        rings = np.arange(self.history.live[0], self.history.live[1] + 1) % len(self.history.spans)
        return self.history.spans[rings], self.get(self.history.polynomials[rings])

    def recall(self, kind: int, which: int, groups: Array, time: float, bias: float) -> tuple[Array, Array]:
        past, (first, end) = self.history, self.taps.classes[kind, :2]
        count = rule(self.taps.panels, first, end, past.spans, past.live, past.points, time, bias)
        rings, own_times, weights = past.points[:count].T
        powers = np.vander(own_times, op.TERMS, increasing=True)
        return np.einsum("qp,qpg->qg", powers, past.polynomials[rings.astype(int), which])[:, groups], weights

    def prescribe(self, work: Array, shift: int, time: float, bias: float) -> None:
        assert self.past is not None
        prescribed = self.past(min(time + bias, 0.0))
        self._prescribed = [self.index[row] for row in prescribed]
        work[self._prescribed] = list(prescribed.values())

    def hold(self, work: Array, shift: int, time: float, bias: float) -> None:
        work[np.add(self._prescribed, self.program.size + shift)] = 0

    def guarded(self, callback: Callback, shift: int, time: float, bias: float) -> None:
        """No exception can cross compiled code, so keep it, halt the stepper, and raise it on the other side."""
        try:
            if not self._failure:
                callback(self.program.work, shift, time, bias)
        except BaseException as failure:
            self._failure.append(failure)
            self.clock["halt"] = 1

    def _interruptible(self) -> AbstractContextManager[object]:
        on_main_thread = threading.current_thread() is threading.main_thread()
        if self.program.callback and on_main_thread and callable(handler := signal.getsignal(signal.SIGINT)):
            return self._keeping_interrupts(handler)
        return nullcontext()

    @contextmanager
    def _keeping_interrupts(self, handler: Callable[..., object]) -> Iterator[None]:
        """Ctrl-C can strike on the way into or out of a callback, where it would be lost, so keep it as a failure.

        A second one goes through, to get out of a function that never returns.
        """

        def keep(*arguments: object) -> None:
            if self._failure:
                handler(*arguments)
            self.guarded(lambda *_: handler(*arguments), 0, 0.0, 0.0)  # type: ignore[arg-type]

        signal.signal(signal.SIGINT, keep)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure[0]
