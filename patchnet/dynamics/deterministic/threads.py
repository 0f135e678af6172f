"""Stepping one run on several threads.

Every thread runs the same stepper on its own range of groups, and they meet wherever one reads another's. All take
the same decisions from the same sums, so the result does not depend on their number.
"""

import ctypes
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, cached_property
from itertools import pairwise

import numba
import numpy as np

from patchnet._support import machine
from patchnet._support.arrays import Array
from patchnet.dynamics.deterministic.kernel.arrays import BLOCK, History, Matrices, Program, Share, Taps
from patchnet.dynamics.deterministic.kernel.stages import Blend, Output, Stepper
from patchnet.dynamics.deterministic.kernel.stepper import PAUSED, advance

Arrays = tuple[Program, Matrices, Taps, History | None, Stepper]
_LEAST_LOAD = 40_000
"""Edges' worth of work for each thread, below which meeting costs more than sharing saves."""
_GROUP_LOAD = 15  # a group costs about as much as this many edges
_MOST_THREADS = 8
_PAGE = 512  # numbers


class Team:
    def __init__(self, program: Program, matrices: Matrices, taps: Taps, threads: int | None) -> None:
        self._polite, self._ranges = threads is None, _ranges(program, matrices, taps, threads)
        self._turn, self._slack = 2, 0.02

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(len(self._ranges), "patchnet")

    def touch(self, output: Array) -> None:
        """Have the system map new memory now, on all threads. During the run, the others would wait for each page."""
        if len(self._ranges) > 1:
            first, *others = np.array_split(output.reshape(-1)[::_PAGE], len(self._ranges))
            waiting = [self._pool.submit(part.fill, 0) for part in others]
            first.fill(0)
            wait(waiting)

    def advance(self, arrays: Arrays, output: Output, stops: Array, budget: int) -> int:
        """The stepper's `advance`."""
        status = PAUSED
        while status == PAUSED and budget:
            if len(self._ranges) == 1 or (self._polite and self._slack < 0):
                began = time.perf_counter()
                status = advance(*arrays, output, stops, budget)
                self._slack += 0.03 * (time.perf_counter() - began)  # in time, try the other cores again
                self._turn = 1
                return status
            self._turn = min(2 * self._turn, 2000)  # short turns at first, to find out cheaply if cores are free
            status = self._together(arrays, output, stops, turn := min(self._turn, budget))
            budget -= turn
        return status

    def _together(self, arrays: Arrays, output: Output, stops: Array, budget: int) -> int:
        program, matrices, taps, history, stepper = arrays
        gate, calls = np.zeros((len(self._ranges) + 1, 16), dtype=np.int64), []
        for member, (low, high) in enumerate(self._ranges):
            own = program._replace(share=Share(low, high, member, gate, _give_way()))
            if member:  # the first keeps the run's own books, and the others keep copies
                history = None if history is None else _with_own_books(history)
                stepper = stepper._replace(clock=stepper.clock.copy(), blend=Blend.empty())
            calls.append((own, matrices, taps, history, stepper, output, stops, budget))

        began, used = time.perf_counter(), time.process_time()
        try:
            others = [self._pool.submit(advance, *call) for call in calls[1:]]
            status = advance(*calls[0])
            for other in others:
                other.result()
        finally:
            gate[-1] = 1  # after Ctrl-C, nobody waits for a thread that never started
        # Threads that wait for a core hold each other up, so on a busy machine go on alone.
        gained = time.process_time() - used - 0.7 * len(calls) * (time.perf_counter() - began)
        self._slack = min(self._slack + gained, 0.2)
        return status


def _ranges(program: Program, matrices: Matrices, taps: Taps, threads: int | None) -> list[tuple[int, int]]:
    """Whole blocks of groups for each thread, with about the same work."""
    groups = program.work.shape[1]
    if groups <= BLOCK or program.callback:  # Python functions see all groups at once
        return [(0, groups)]
    load = matrices.starts.sum(axis=0) + _GROUP_LOAD * np.arange(groups + 1)
    load[1:] += 10 * np.cumsum(np.bincount(taps.ends[:, 1], minlength=groups))
    if threads is None:
        threads = min(numba.config.NUMBA_NUM_THREADS, machine.cores(), _MOST_THREADS, load[-1] // _LEAST_LOAD)  # type: ignore[attr-defined]
    count = max(int(threads), 1)
    cuts = BLOCK * np.rint(np.searchsorted(load, load[-1] * np.arange(count) / count) / BLOCK).astype(int)
    return list(pairwise(np.unique([*np.minimum(cuts, groups), groups]).tolist()))


def _with_own_books(history: History) -> History:
    return history._replace(**{name: getattr(history, name).copy() for name in ("spans", "live", "points", "moments")})


@cache
def _give_way() -> int:
    """The address of the system call that offers this core to another thread."""
    function = ctypes.windll.kernel32.SwitchToThread if sys.platform == "win32" else ctypes.CDLL(None).sched_yield  # type: ignore[attr-defined]
    return ctypes.cast(function, ctypes.c_void_p).value or 0
