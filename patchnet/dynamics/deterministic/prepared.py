"""A model's structure, compiled once, into which the numbers of any model of that structure can be put."""

import ctypes
from collections.abc import Hashable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from patchnet._support.arrays import Array
from patchnet.dynamics.deterministic.compiler import Compiler, structure
from patchnet.dynamics.deterministic.kernel import arrays as op
from patchnet.dynamics.deterministic.kernel.stages import CLOCK
from patchnet.dynamics.deterministic.memory import Extended
from patchnet.dynamics.deterministic.program import Callback
from patchnet.dynamics.deterministic.threads import Team
from patchnet.equations.terms import Term, factors_of
from patchnet.equations.timing import Season
from patchnet.network.core import Network
from patchnet.network.memo import Memo

_C_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_double, ctypes.c_double)
_MOST_KEPT = 50_000_000
"""Bytes. A larger program is not worth holding on to, as its runs take far longer than making it."""
_idle: "Memo[Prepared]" = Memo()


class Listener(Protocol):
    """What a program that calls into Python needs of the solver that runs it."""

    def recall(self, kind: int, which: int, groups: Array, time: float, bias: float) -> tuple[Array, Array]: ...
    def prescribe(self, work: Array, shift: int, time: float, bias: float) -> None: ...
    def hold(self, work: Array, shift: int, time: float, bias: float) -> None: ...
    def guarded(self, callback: Callback, shift: int, time: float, bias: float) -> None: ...


class Setup(NamedTuple):
    rtol: float
    regimes: int
    prescribed: bool
    """Whether a function gives the past."""
    threads: int | None


class Prepared:
    def __init__(self, system: Extended, setup: Setup, listener: Listener) -> None:
        compiler = Compiler(system, setup.rtol / 10, listener.recall, in_order=setup.prescribed)
        code, past = compiler.code, frozenset([setup.regimes])
        # The past is a regime of its own, in which the same terms act as in the first.
        if setup.prescribed:
            code.call(past, listener.prescribe)
        compiler.compile()
        if setup.prescribed:
            code.call(past, listener.hold)
        address = 0
        if code.callbacks:
            self._entry = _C_CALLBACK(lambda number, *rest: listener.guarded(code.callbacks[number], *rest))
            address = ctypes.cast(self._entry, ctypes.c_void_p).value or 0
        self.program, self.matrices, self.taps = code.finish(setup.regimes + 1, address)
        self.program.active[:, setup.regimes] |= self.program.active[:, 0]
        self.team = Team(self.program, self.matrices, self.taps, setup.threads)
        self.index, self.order, self.places = compiler.index, code.order, code.places
        self.signals = list(compiler.signals)
        self.signal_rows = np.array([[self.index[row], row in system.integrals] for row in self.signals], np.int64)
        self.most_panels = int((self.taps.classes[:, 1] - self.taps.classes[:, 0]).max(initial=0))
        self.rule_slots = code.rule_slots
        self.infected = np.array([row in system.infected for row in system.rows])
        self.exact = np.array([row in system.infected - system.steep for row in system.rows])
        self.clock = _clock(system, self.taps, np.array(code.lags), setup.rtol)
        self.clock["sampled"] = any(row in system.integrals for row in self.signals)
        self.slot_rows, self.curves_of, self._code = code.slot_rows, code.curves_of, code

    def load(self, terms: Sequence[Term]) -> None:
        self.program.work[: 2 * self.program.size] = 0
        self.program = self._code.load(self.program, terms)


def prepare(network: Network, system: Extended, setup: Setup, listener: Listener) -> tuple[Prepared, Hashable]:
    """A program loaded with the system's numbers: the network's last one if it fits. Also returns its key."""
    key = structure(system), setup
    prepared = _idle.take(network, key) or Prepared(system, setup, listener)
    prepared.load(system.terms)
    return prepared, key


def release(network: Network, prepared: Prepared, key: Hashable) -> None:
    """Keep a program that is no longer running for the next model of the same structure."""
    arrays = prepared.program.work, prepared.matrices.weights, prepared.taps.panels, prepared.taps.values
    if not prepared.program.callback and sum(array.nbytes for array in arrays) < _MOST_KEPT:
        _idle.put(network, key, prepared)


def forget(network: Network) -> None:
    _idle.take(network, None)


def _clock(system: Extended, taps: op.Taps, lags: Array, rtol: float) -> Array:
    """What the structure says about the steps. `lags` has the least and greatest of those that matrices hold."""
    clock = np.zeros(1, CLOCK)
    periods = [each.period for each in factors_of(system.terms) if isinstance(each, Season)]
    clock["longest_step"] = min(periods, default=np.inf) / 8
    clock["growth_step"], clock["careful_step"], clock["next_probe"] = np.inf, np.inf, np.iinfo(np.int64).max
    clock["rtol"], clock["read_rows"] = rtol, len(system.read_rows)
    clock["shortest_delay"] = np.inf
    if len(taps.classes) or len(lags):
        fixed = taps.panels[taps.panels[:, 0] == taps.panels[:, 1], 0]
        clock["beat"] = fixed.min() if 0 < len(fixed) < 100 and len(set(fixed)) <= 4 else 0
        lags = np.r_[lags, taps.values[taps.values[:, op.LAG] >= 0, op.LAG]]
        clock["shortest_delay"] = np.r_[taps.panels[:, 0], lags].min(initial=np.inf)
        clock["reach"] = np.r_[taps.panels[:, 1], lags].max(initial=0)
    return clock
