"""Adaptive Runge-Kutta steps with dense output, for ordinary and delay equations alike.

A step may be longer than a delay. It then reads its own interior: first from a prediction, and again from its own
result until the two agree.
"""

from typing import Any, NamedTuple

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import bare, inlined, inner
from patchnet.dynamics.deterministic.kernel.arrays import STAGES, TERMS, History, Matrices, Program, Share, Taps
from patchnet.dynamics.deterministic.kernel.rates import evaluate, meet
from patchnet.dynamics.deterministic.kernel.tableau import DENSE, ERROR, FIT, NODES, SAMPLES, WEIGHTS

SPARE_STAGES = 3
"""Two for sampling signals inside a step, and one for checking a step against its own history."""
REACHED, PAUSED, HISTORY_FULL, STALLED = range(4)
_AGREEMENT = 0.1  # how closely, in tolerances, a step must agree with the history that it assumed
_MAX_PASSES = 6
_MOST_BEATS = 5
_int: Any = np.int64  # around a constant argument, which numba would otherwise compile for as a type of its own
_ALL = _int(STAGES)
DEEPEST = 1e-240
"""The atol of an armed entry."""
_FADE = 0.7  # a signal's integral only sets its error scale, so it is made to forget

CLOCK = np.dtype([
    ("time", "f8"), ("step", "f8"), ("rtol", "f8"), ("longest_step", "f8"), ("shortest_delay", "f8"), ("reach", "f8"),
    ("instant", "f8"), ("error", "f8"), ("regime", "i8"), ("read_rows", "i8"), ("fresh", "i8"), ("beat", "f8"),
    ("next_output", "i8"), ("steps", "i8"), ("rejected", "i8"), ("evaluations", "i8"), ("halt", "i8"),
    ("finest", "f8"),
], align=True)  # fmt: skip
"""`instant` is the least time told apart from zero. Rows from `read_rows` on are integrals that no flow reads.
`beat` is the shortest of a few fixed delays: steps of that length need no second pass and read the past where it is
most accurate, so they are taken unless far longer ones would do. Steps below `finest` do not follow troughs:
only a sudden inflow into one calls for them, and that makes its depth irrelevant."""


class Stepper(NamedTuple):
    clock: Array
    state: Array
    atol: Array
    """By row."""
    arming: Array
    """By row: the size past which an infected entry is followed in relative terms from then on, however low it
    falls, because the depth of a trough decides when the next wave comes. NaN for rows that are not infected."""
    armed: Array
    weights: Array
    scratch: Array
    """Two rows to work in, and one of zeros."""


class Output(NamedTuple):
    times: Array
    values: Array
    """[column, time, group]"""
    columns: Array
    """The (first, end) of the state rows that add up to each column."""
    places: Array
    """Where each group is in the kernel's order."""


@bare
def advance(
    program: Program, matrices: Matrices, taps: Taps, history: History, stepper: Stepper, output: Output,
    stops: Array, budget: int,
) -> int:  # fmt: skip
    """Step through the rising times `stops`, restarting at each, for at most `budget` attempts."""
    clock, state, work, size = stepper.clock[0], stepper.state, program.work, program.size
    delayed, stop, zero = len(history.signals) > 0, 0, _int(0)
    mine = _groups(program.share)
    for _ in range(budget):
        while stops[stop] - clock.time <= clock.instant:
            clock.fresh |= stops[stop] >= clock.time - clock.instant  # not for one that an earlier call passed
            clock.time, stop = max(clock.time, stops[stop]), stop + 1
            if stop == len(stops):
                return REACHED
        if delayed and not _make_room(history, clock.time - clock.reach - clock.instant):
            return HISTORY_FULL
        if clock.fresh:
            _copy(work, zero, state, zero, size, mine)
            evaluate(program, matrices, taps, history, zero, clock.regime, clock.time, clock.instant)
            clock.evaluations += 1

        wanted = min(clock.step, clock.longest_step)
        if clock.beat < wanted < _MOST_BEATS * clock.beat:
            wanted = clock.beat
        left = stops[stop] - clock.time
        step = left if left <= wanted * 1.0001 else min(wanted, left / 2)
        error = _attempt(program, matrices, taps, history, stepper, step)
        factor = min(10.0, max(0.2, 0.9 * error**-0.2)) if error == error else 0.2
        if clock.halt:
            return PAUSED
        if not error <= 1:
            clock.step, clock.rejected, clock.error = step * factor, clock.rejected + 1, error
            history.live[1] -= delayed
            if clock.step < 1e-15 * abs(clock.time) + 1e-300:
                return STALLED
            continue

        _emit(work, stepper, output, step, program.share)
        _accept(work, stepper, history, mine)
        clock.step = max(step * factor, clock.step if step < wanted and factor > 1 else 0.0)
        clock.step = min(clock.step, step) if not clock.error <= 1 else clock.step
        clock.time = stops[stop] if step == left else clock.time + step
        clock.steps, clock.fresh, clock.error = clock.steps + 1, 0, error
    return PAUSED


@inlined
def _attempt(
    program: Program, matrices: Matrices, taps: Taps, history: History, stepper: Stepper, step: float
) -> float:
    """Compute a step and add it to the history. Returns its error in tolerances; the new state is in the work array."""
    clock, work, size, weights = stepper.clock[0], program.work, program.size, stepper.weights
    delayed, overlaps = len(history.signals) > 0, step > clock.shortest_delay + clock.instant
    mine, sampled = _groups(program.share), False
    for signal in range(len(history.signals)):
        sampled |= history.signals[signal, 1] != 0
    if delayed:
        _open_step(history, work, size, clock.time + step, step, overlaps, clock.fresh != 0, mine)

    error = disagreement = np.inf
    for _ in range(_MAX_PASSES):
        # The stages, then the samples inside the step, then the end once more.
        for stage in range(1, STAGES + SPARE_STAGES):
            if stage == STAGES:
                for j in range(STAGES):
                    weights[j] = step * ERROR[j]
                error = _norm(work, stepper, weights, _int(0), step, program.share)
                if not overlaps and not error <= 1:
                    return error
            inside = STAGES <= stage < STAGES + len(SAMPLES)
            if inside and not sampled:
                continue
            node = SAMPLES[stage - STAGES] if inside else NODES[min(stage, STAGES - 1)]
            if inside:
                _dense_weights(weights, node, step)
            else:
                for j in range(STAGES):
                    weights[j] = step * WEIGHTS[min(stage, STAGES - 1), j]
            last = stage == STAGES + len(SAMPLES)
            if not last or sampled:
                for row in range(size if stage == STAGES - 1 else clock.read_rows):
                    _mix(work[row], stepper.state[row], work, size + row, size, weights, min(stage, STAGES), mine)
            if last and delayed:
                _record(history, work, stepper, step, mine)
            if last and not overlaps:
                return error
            bias = clock.instant * (1 - 2 * node)
            evaluate(program, matrices, taps, history, stage, clock.regime, clock.time + node * step, bias)
            clock.evaluations += 1

        for j in range(STAGES):
            weights[j] = 0.0
        weights[STAGES - 1 - SPARE_STAGES], weights[STAGES - 1] = step, -step
        previous, disagreement = disagreement, _norm(work, stepper, weights, _int(SPARE_STAGES), step, program.share)
        if disagreement <= _AGREEMENT:
            _copy(work, STAGES * size, work, (STAGES + SPARE_STAGES) * size, size, mine)
            return error
        if error > 1 and disagreement < error:
            return error
        if not disagreement < previous / 2:
            break
    return 20.0  # the passes did not settle: about halve the step


@inner
def _groups(share: Share) -> range:
    return range(np.uint64(share.low), np.uint64(share.high))  # unsigned, which spares a check on every index


@inner
def _copy(out: Array, to: int, values: Array, start: int, rows: int, mine: range) -> None:
    for row in range(rows):
        target, source = out[to + row], values[start + row]
        for k in mine:
            target[k] = source[k]


@inner
def _mix(out: Array, base: Array, work: Array, row: int, size: int, weights: Array, stages: int, mine: range) -> None:
    """out = base + weights @ some stages of one row, which lie `size` rows apart. The other weights must be 0."""
    last = row + (stages - 1) * size  # stages that do not count reread this one, which is in the cache
    k0, k1, k2 = work[row], work[min(row + size, last)], work[min(row + 2 * size, last)]
    k3, k4, k5 = work[min(row + 3 * size, last)], work[min(row + 4 * size, last)], work[min(row + 5 * size, last)]
    k6 = work[last]
    w0, w1, w2, w3, w4, w5, w6 = weights[0], weights[1], weights[2], weights[3], weights[4], weights[5], weights[6]
    for k in mine:
        out[k] = base[k] + (w0 * k0[k] + w1 * k1[k] + w2 * k2[k] + w3 * k3[k] + w4 * k4[k] + w5 * k5[k] + w6 * k6[k])


@inner
def _norm(work: Array, stepper: Stepper, weights: Array, first_stage: int, step: float, share: Share) -> float:
    """The root mean square, in tolerances, of a combination of seven stages."""
    state, scratch, rtol, mine = stepper.state, stepper.scratch, stepper.clock[0].rtol, _groups(share)
    errors, squares = scratch[0], scratch[1]
    for k in mine:
        squares[k] = 0.0
    for row in range(len(state)):
        _mix(errors, scratch[2], work, (1 + first_stage) * len(state) + row, len(state), weights, _ALL, mine)
        old, new, atol, armed = state[row], work[row], stepper.atol[row], stepper.armed[row]
        deep = DEEPEST if step > stepper.clock[0].finest else atol
        for k in mine:
            squares[k] += (errors[k] / ((deep if armed[k] else atol) + rtol * max(abs(old[k]), abs(new[k])))) ** 2
    meet(share)
    total = 0.0
    for k in range(state.shape[1]):
        total += squares[k]
    meet(share)
    return np.sqrt(total / state.size)


@inner
def _dense_weights(weights: Array, own_time: float, step: float) -> None:
    for j in range(STAGES):
        value = 0.0
        for power in range(TERMS - 1, -1, -1):
            value = value * own_time + DENSE[power, j]
        weights[j] = step * value


@inner
def _emit(work: Array, stepper: Stepper, output: Output, step: float, share: Share) -> None:
    """Write the outputs that fall in this step. One at its very end waits, in case something happens then."""
    mine = _groups(share)
    clock, values, places, size = stepper.clock[0], stepper.scratch[0], output.places, len(stepper.state)
    while output.times[clock.next_output] < clock.time + step - clock.instant:
        _dense_weights(stepper.weights, max(output.times[clock.next_output] - clock.time, 0.0) / step, step)
        for column in range(len(output.columns)):
            out = output.values[column, clock.next_output]
            for row in range(output.columns[column, 0], output.columns[column, 1]):
                _mix(values, stepper.state[row], work, size + row, size, stepper.weights, _ALL, mine)
                meet(share)
                if row == output.columns[column, 0]:
                    for k in mine:
                        out[k] = values[places[k]]
                else:
                    for k in mine:
                        out[k] += values[places[k]]
                meet(share)
        clock.next_output += 1


@inner
def _accept(work: Array, stepper: Stepper, history: History, mine: range) -> None:
    state = stepper.state
    for row in range(len(state)):
        old, new, arming, armed = state[row], work[row], stepper.arming[row], stepper.armed[row]
        # Subnormal numbers are slow, and an infected entry's round-off below zero would grow like an outbreak.
        least = -1000 * stepper.atol[row] if arming == arming else -1e-250
        for k in mine:
            old[k] = 0.0 if least < new[k] < 1e-250 else new[k]
            armed[k] |= new[k] > arming
    _copy(work, len(state), work, STAGES * len(state), len(state), mine)
    for signal in range(len(history.signals)):
        integral = state[history.signals[signal, 0]]
        if history.signals[signal, 1]:
            for k in mine:
                integral[k] *= _FADE


@inner
def _make_room(history: History, earliest: float) -> bool:
    """Forget the steps that no kernel reaches. Returns whether another fits."""
    live, mask = history.live, len(history.spans) - 1
    while live[0] < live[1] and history.spans[live[0] & mask, 0] < earliest:
        live[0] += 1
    return live[1] - live[0] < mask


@inner
def _open_step(
    history: History, work: Array, size: int, end: float, step: float, overlaps: bool, fresh: bool, mine: range
) -> None:
    """Add a step to the history, predicted by extending the last one where that is safe, and otherwise constant."""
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
def _record(history: History, work: Array, stepper: Stepper, step: float, mine: range) -> None:
    state, weights, size = stepper.state, stepper.weights, len(stepper.state)
    for signal in range(len(history.signals)):
        row, c = history.signals[signal, 0], history.polynomials[history.live[1] & (len(history.spans) - 1), signal]
        if history.signals[signal, 1]:
            start, end = work[size + row], work[STAGES * size + row]
            early, late, mean = work[(STAGES + 1) * size + row], work[(STAGES + 2) * size + row], stepper.scratch[0]
            for j in range(STAGES):
                weights[j] = WEIGHTS[STAGES - 1, j]
            _mix(mean, stepper.scratch[2], work, size + row, size, weights, _ALL, mine)
            for power in range(TERMS):
                f, out = FIT[power], c[power]
                for k in mine:
                    out[k] = f[0] * start[k] + f[1] * early[k] + f[2] * late[k] + f[3] * end[k] + f[4] * mean[k]
        else:
            _copy(c, _int(0), state, row, _int(1), mine)
            for power in range(1, TERMS):
                for j in range(STAGES):
                    weights[j] = step * DENSE[power, j]
                _mix(c[power], stepper.scratch[2], work, size + row, size, weights, _ALL, mine)
