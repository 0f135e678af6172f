"""Writing the past, a step at a time."""

from math import comb

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import inner
from patchnet.dynamics.deterministic.kernel.arrays import EVERY_TERM, STAGES, TERMS, History
from patchnet.dynamics.deterministic.kernel.native import combine
from patchnet.dynamics.deterministic.kernel.stages import Stepper, choose, copy_rows, integer, mix
from patchnet.dynamics.deterministic.kernel.tableau import FIT

_FADE = 0.7  # a signal's integral only sets its error scale, so it is made to forget
_MOST_STRETCH = 4
_BINOMIALS = np.array([[comb(other, power) for other in range(TERMS)] for power in range(TERMS)], dtype=float)
"""They move a polynomial's origin from 0 to 1."""


@inner
def make_room(history: History | None, earliest: float) -> bool:
    """Forget the steps that no kernel reaches. Returns whether another fits."""
    if history is None:
        return True
    live, mask = history.live, len(history.spans) - 1
    while live[0] < live[1] and history.spans[live[0] & mask, 0] < earliest:
        live[0] += 1
    return live[1] - live[0] < mask


@inner
def open_step(history: History | None, stepper: Stepper, step: float, overlaps: bool, mine: range) -> None:
    """Add a step to the history, predicted by extending the last one where that is safe, and otherwise constant."""
    if history is None:
        return
    clock, mask = stepper.clock[0], len(history.spans) - 1
    before, ring = history.live[1] & mask, (history.live[1] + 1) & mask
    history.live[1] += 1
    history.spans[ring, 0], history.spans[ring, 1] = clock.time + step, step
    if not overlaps:
        return
    stretch = step / history.spans[before, 1]
    if clock.fresh or stretch >= _MOST_STRETCH:
        stretch = 0.0  # which leaves only the value at the last step's end
    weights, zeros, scale = stepper.blend.wanted, stepper.scratch[2], 1.0
    for power in range(TERMS):
        for other in range(TERMS):
            weights[other] = scale * _BINOMIALS[power, other]
        for signal in range(len(history.signals)):
            old, new = history.polynomials[before, signal], history.polynomials[ring, signal, power]
            combine(new, zeros, old, EVERY_TERM, weights, len(zeros), TERMS, mine.start, mine.stop)
        scale *= stretch


@inner
def record(history: History | None, work: Array, stepper: Stepper, step: float, mine: range) -> None:
    """Fill in the newest step from its stages."""
    if history is None:
        return
    state, blend, size = stepper.state, stepper.blend, len(stepper.state)
    for signal in range(len(history.signals)):
        row, c = history.signals[signal, 0], history.polynomials[history.live[1] & (len(history.spans) - 1), signal]
        if history.signals[signal, 1]:
            start, end = work[size + row], work[STAGES * size + row]
            early, late, mean = work[(STAGES + 1) * size + row], work[(STAGES + 2) * size + row], stepper.scratch[0]
            choose(blend, stepper.method.weights[STAGES - 1], 1.0)
            mix(mean, stepper.scratch[2], work, row, size, blend, mine)
            for power in range(TERMS):
                f, out = FIT[power], c[power]
                for k in mine:
                    out[k] = f[0] * start[k] + f[1] * early[k] + f[2] * late[k] + f[3] * end[k] + f[4] * mean[k]
        else:
            copy_rows(c, integer(0), state, row, integer(1), mine)
            for power in range(1, TERMS):
                choose(blend, stepper.method.dense[power], step)
                mix(c[power], stepper.scratch[2], work, row, size, blend, mine)


@inner
def close_step(history: History | None, state: Array, accepted: bool, mine: range) -> None:
    if history is None:
        return
    if not accepted:
        history.live[1] -= 1
        return
    for signal in range(len(history.signals)):
        integral = state[history.signals[signal, 0]]
        if history.signals[signal, 1]:
            for k in mine:
                integral[k] *= _FADE
