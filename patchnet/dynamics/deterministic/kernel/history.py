"""Writing the past, a step at a time."""

from patchnet._support.arrays import Array
from patchnet._support.jit import inner
from patchnet.dynamics.deterministic.kernel.arrays import STAGES, TERMS, History
from patchnet.dynamics.deterministic.kernel.stages import Stepper, choose, copy_rows, integer, mix
from patchnet.dynamics.deterministic.kernel.tableau import FIT

_FADE = 0.7  # a signal's integral only sets its error scale, so it is made to forget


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
def open_step(
    history: History | None, work: Array, size: int, end: float, step: float, overlaps: bool, fresh: bool, mine: range
) -> None:
    """Add a step to the history, predicted by extending the last one where that is safe, and otherwise constant."""
    if history is None:
        return
    mask = len(history.spans) - 1
    before, ring = history.live[1] & mask, (history.live[1] + 1) & mask
    history.live[1] += 1
    history.spans[ring, 0], history.spans[ring, 1] = end, step
    r = step / history.spans[before, 1]
    for signal in range(len(history.signals)):
        c, new = history.polynomials[before, signal], history.polynomials[ring, signal]
        if overlaps and not fresh and r < 4:
            for k in mine:
                c0, c1, c2, c3, c4 = c[0, k], c[1, k], c[2, k], c[3, k], c[4, k]
                new[0, k], new[1, k] = c0 + c1 + c2 + c3 + c4, r * (c1 + 2 * c2 + 3 * c3 + 4 * c4)
                new[2, k], new[3, k], new[4, k] = r**2 * (c2 + 3 * c3 + 6 * c4), r**3 * (c3 + 4 * c4), r**4 * c4
        elif overlaps:
            for power in range(TERMS):
                for k in mine:
                    new[power, k] = c[power, k] if power == 0 else 0.0
            for power in range(1, TERMS):
                for k in mine:
                    new[0, k] += c[power, k]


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
