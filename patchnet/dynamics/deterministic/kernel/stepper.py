"""Adaptive Runge-Kutta steps with dense output, for ordinary and delay equations alike.

A step may be longer than a delay. It then reads its own interior: first from a prediction, and again from its own
result until the two agree.
"""

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import bare, inlined, inner
from patchnet.dynamics.deterministic.kernel.arrays import STAGES, TERMS, History, Matrices, Program, Share, Taps
from patchnet.dynamics.deterministic.kernel.growth import add_probe, step_for_growth
from patchnet.dynamics.deterministic.kernel.history import close_step, make_room, open_step, record
from patchnet.dynamics.deterministic.kernel.rates import evaluate, meet
from patchnet.dynamics.deterministic.kernel.stages import (
    ALL_STAGES,
    SPARE_STAGES,
    Output,
    Stepper,
    copy_rows,
    groups_in,
    integer,
    mix,
)
from patchnet.dynamics.deterministic.kernel.tableau import DENSE, ERROR, NODES, SAMPLES, WEIGHTS

REACHED, PAUSED, HISTORY_FULL, STALLED, TOO_COARSE = range(5)
_AGREEMENT = 0.1  # how closely, in tolerances, a step must agree with the history that it assumed
_MAX_PASSES = 6
_MOST_BEATS = 5
DEEPEST = 1e-240
"""The atol of an armed entry."""
_STEPS_BETWEEN_PROBES = 16
_REGRET = 1.8  # how much too long the earlier steps must prove for the run to start again


@bare
def advance(
    program: Program, matrices: Matrices, taps: Taps, history: History | None, stepper: Stepper, output: Output,
    stops: Array, budget: int,
) -> int:  # fmt: skip
    """Step through the rising times `stops`, restarting at each, for at most `budget` attempts."""
    clock, state, work, size = stepper.clock[0], stepper.state, program.work, program.size
    stop, zero, mine = 0, integer(0), groups_in(program.share)
    for _ in range(budget):
        while stops[stop] - clock.time <= clock.instant:
            clock.fresh |= stops[stop] >= clock.time - clock.instant  # not for one that an earlier call passed
            clock.time, stop = max(clock.time, stops[stop]), stop + 1
            if stop == len(stops):
                return REACHED
        if not make_room(history, clock.time - clock.reach - clock.instant):
            return HISTORY_FULL
        if clock.fresh:
            copy_rows(work, zero, state, zero, size, mine)
            evaluate(program, matrices, taps, history, zero, clock.regime, clock.time, clock.instant)
            clock.evaluations += 1
        if clock.steps >= clock.next_probe:
            add_probe(work, stepper, mine)
            evaluate(program, matrices, taps, history, zero + 1, clock.regime, clock.time, clock.instant)
            clock.growth_step = step_for_growth(work, stepper, program.share)
            # Often at first, while the steps grow and each carries infection only a few links further.
            pause = (
                min(clock.steps // 2, _STEPS_BETWEEN_PROBES) if clock.growth_step < np.inf else _STEPS_BETWEEN_PROBES
            )
            clock.evaluations, clock.next_probe = clock.evaluations + 1, clock.steps + pause
            if clock.longest_faint > _REGRET * clock.growth_step and clock.careful_step == np.inf:
                return TOO_COARSE

        wanted = min(clock.step, clock.longest_step, clock.growth_step)
        if clock.time < clock.careful_until:
            wanted = min(wanted, clock.careful_step)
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
            close_step(history, state, error <= 1, mine)
            if clock.step < 1e-15 * abs(clock.time) + 1e-300:
                return STALLED
            continue

        _emit(work, stepper, output, step, program.share)
        _accept(work, stepper, mine)
        close_step(history, state, error <= 1, mine)
        clock.step = max(step * factor, clock.step if step < wanted and factor > 1 else 0.0)
        clock.step = min(clock.step, step) if not clock.error <= 1 else clock.step
        clock.time = stops[stop] if step == left else clock.time + step
        if clock.growth_step < np.inf:
            clock.longest_faint = max(clock.longest_faint, step)
        clock.steps, clock.fresh, clock.error = clock.steps + 1, 0, error
    return PAUSED


@inlined
def _attempt(
    program: Program, matrices: Matrices, taps: Taps, history: History | None, stepper: Stepper, step: float
) -> float:
    """Compute a step and add it to the history. Returns its error in tolerances; the new state is in the work array."""
    clock, work, size, weights = stepper.clock[0], program.work, program.size, stepper.weights
    overlaps, sampled = step > clock.shortest_delay + clock.instant, clock.sampled != 0
    mine = groups_in(program.share)
    open_step(history, work, size, clock.time + step, step, overlaps, clock.fresh != 0, mine)

    error = disagreement = np.inf
    for _ in range(_MAX_PASSES):
        # The stages, then the samples inside the step, then the end once more.
        for stage in range(1, STAGES + SPARE_STAGES):
            if stage == STAGES:
                for j in range(STAGES):
                    weights[j] = step * ERROR[j]
                error = _norm(work, stepper, weights, integer(0), step, program.share)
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
                    mix(work[row], stepper.state[row], work, size + row, size, weights, min(stage, STAGES), mine)
            if last:
                record(history, work, stepper, step, mine)
            if last and not overlaps:
                return error
            bias = clock.instant * (1 - 2 * node)
            evaluate(program, matrices, taps, history, stage, clock.regime, clock.time + node * step, bias)
            clock.evaluations += 1

        for j in range(STAGES):
            weights[j] = 0.0
        weights[STAGES - 1 - SPARE_STAGES], weights[STAGES - 1] = step, -step
        previous, disagreement = disagreement, _norm(work, stepper, weights, integer(SPARE_STAGES), step, program.share)
        if disagreement <= _AGREEMENT:
            copy_rows(work, STAGES * size, work, (STAGES + SPARE_STAGES) * size, size, mine)
            return error
        if error > 1 and disagreement < error:
            return error
        if not disagreement < previous / 2:
            break
    return 20.0  # the passes did not settle: about halve the step


@inner
def _norm(work: Array, stepper: Stepper, weights: Array, first_stage: int, step: float, share: Share) -> float:
    """The root mean square, in tolerances, of a combination of seven stages."""
    state, scratch, rtol, mine = stepper.state, stepper.scratch, stepper.clock[0].rtol, groups_in(share)
    errors, squares = scratch[0], scratch[1]
    for k in mine:
        squares[k] = 0.0
    for row in range(len(state)):
        mix(errors, scratch[2], work, (1 + first_stage) * len(state) + row, len(state), weights, ALL_STAGES, mine)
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
    mine = groups_in(share)
    clock, values, places, size = stepper.clock[0], stepper.scratch[0], output.places, len(stepper.state)
    while output.times[clock.next_output] < clock.time + step - clock.instant:
        _dense_weights(stepper.weights, max(output.times[clock.next_output] - clock.time, 0.0) / step, step)
        for column in range(len(output.columns)):
            out = output.values[column, clock.next_output]
            for row in range(output.columns[column, 0], output.columns[column, 1]):
                mix(values, stepper.state[row], work, size + row, size, stepper.weights, ALL_STAGES, mine)
                least, doubtful = -1000 * stepper.atol[row], False
                for k in mine:
                    doubtful |= not values[k] >= least
                    values[k] = 0.0 if least <= values[k] < 0 else values[k]
                if doubtful:
                    output.doubtful[0] = True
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
def _accept(work: Array, stepper: Stepper, mine: range) -> None:
    state = stepper.state
    for row in range(len(state)):
        old, new, arming, armed = state[row], work[row], stepper.arming[row], stepper.armed[row]
        # Subnormal numbers are slow, and an infected entry's round-off below zero would grow like an outbreak.
        least = -1000 * stepper.atol[row] if arming == arming else -1e-250
        for k in mine:
            old[k] = 0.0 if least < new[k] < 1e-250 else new[k]
            armed[k] |= new[k] > arming
    copy_rows(work, len(state), work, STAGES * len(state), len(state), mine)
