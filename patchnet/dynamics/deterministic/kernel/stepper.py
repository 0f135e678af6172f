"""Adaptive Runge-Kutta steps with dense output, for ordinary and delay equations alike.

A step may be longer than a delay. It then reads its own interior: first from a prediction, and again from its own
result until the two agree.
"""

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import bare, inlined, inner
from patchnet.dynamics.deterministic.kernel.arrays import History, Matrices, Program, Share, Taps
from patchnet.dynamics.deterministic.kernel.growth import add_probe, step_for_growth
from patchnet.dynamics.deterministic.kernel.history import close_step, make_room, open_step, record
from patchnet.dynamics.deterministic.kernel.rates import evaluate, meet
from patchnet.dynamics.deterministic.kernel.stages import Output, Stepper, choose, copy_rows, groups_in, integer, mix

REACHED, PAUSED, HISTORY_FULL, STALLED, TOO_COARSE, OUTGROWN = range(6)
_AGREEMENT = 0.1  # how closely, in tolerances, a step must agree with the history that it assumed
_MAX_PASSES = 6
_MOST_BEATS = 5
DEEPEST = 1e-240
"""The atol of an armed entry."""
_STAGES_BETWEEN_PROBES = 96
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
            pause = _STAGES_BETWEEN_PROBES // stepper.method.end
            if clock.growth_step < np.inf:  # often at first, while steps grow and each reaches a few links further
                pause = min(pause, clock.steps // 2)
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
        if step > clock.trusted_step:
            return OUTGROWN
        has_output = output.times[clock.next_output] < clock.time + step - clock.instant
        error = _attempt(program, matrices, taps, history, stepper, step, has_output)
        factor = min(10.0, max(0.2, 0.9 * error**-stepper.method.exponent)) if error == error else 0.2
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
    program: Program, matrices: Matrices, taps: Taps, history: History | None, stepper: Stepper, step: float,
    has_output: bool,
) -> float:  # fmt: skip
    """Compute a step into `ahead`, and add it to the history. Returns its error in tolerances."""
    clock, method, blend, work, size = stepper.clock[0], stepper.method, stepper.blend, program.work, program.size
    overlaps, mine, zero = step > clock.shortest_delay + clock.instant, groups_in(program.share), integer(0)
    looks_inside, again = clock.sampled != 0 or (has_output and method.extends_inside), len(method.nodes) - 1
    open_step(history, stepper, step, overlaps, mine)

    error = disagreement = np.inf
    for _ in range(_MAX_PASSES):
        for stage in range(1, again + 1):
            if stage == method.end + 1:
                error = _error(work, stepper, step, program.share)
                if not overlaps and not error <= 1:
                    return error
            if stage == again:
                record(history, work, stepper, step, mine)
                if not overlaps:
                    return error
            elif stage > method.end and not looks_inside:
                continue
            choose(blend, method.weights[stage], step)
            for row in range(size if stage == method.end else clock.read_rows):
                mix(work[row], stepper.state[row], work, row, size, blend, mine)
            if stage == method.end:
                copy_rows(stepper.ahead, zero, work, zero, size, mine)
            node = method.nodes[stage]
            bias = clock.instant * (1 - 2 * node)
            evaluate(program, matrices, taps, history, stage, clock.regime, clock.time + node * step, bias)
            clock.evaluations += 1

        for stage in range(len(blend.wanted)):
            blend.wanted[stage] = (stage == method.end) - (stage == again)
        previous, disagreement = disagreement, _norm(work, stepper, blend.wanted, step, program.share)
        if disagreement <= _AGREEMENT:
            copy_rows(work, (1 + method.end) * size, work, (1 + again) * size, size, mine)
            return error
        if error > 1 and disagreement < error:
            return error
        if not disagreement < previous / 2:
            break
    return 20.0  # the passes did not settle: about halve the step


@inlined
def _error(work: Array, stepper: Stepper, step: float, share: Share) -> float:
    error = _norm(work, stepper, stepper.method.errors[0], step, share)
    if len(stepper.method.errors) > 1 and error > 0:
        rougher = _norm(work, stepper, stepper.method.errors[1], step, share)
        error /= np.sqrt(1 + 0.01 * (rougher / error) ** 2)
    return error


@inner
def _norm(work: Array, stepper: Stepper, weights: Array, step: float, share: Share) -> float:
    """The root mean square, in tolerances, of the step times a weighted sum of its stages."""
    state, scratch, rtol, mine = stepper.state, stepper.scratch, stepper.clock[0].rtol, groups_in(share)
    errors, squares = scratch[0], scratch[1]
    choose(stepper.blend, weights, step)
    for k in mine:
        squares[k] = 0.0
    for row in range(len(state)):
        mix(errors, scratch[2], work, row, len(state), stepper.blend, mine)
        old, new, atol, armed = state[row], stepper.ahead[row], stepper.atol[row], stepper.armed[row]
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
def _choose_dense(stepper: Stepper, own_time: float, step: float) -> None:
    dense, weights = stepper.method.dense, stepper.blend.wanted[: len(stepper.method.nodes)]
    for stage in range(len(weights)):
        value = 0.0
        for power in range(len(dense) - 1, -1, -1):
            value = value * own_time + dense[power, stage]
        weights[stage] = value
    choose(stepper.blend, weights, step)


@inner
def _emit(work: Array, stepper: Stepper, output: Output, step: float, share: Share) -> None:
    """Write the outputs that fall in this step. One at its very end waits, in case something happens then."""
    mine = groups_in(share)
    clock, values, places, size = stepper.clock[0], stepper.scratch[0], output.places, len(stepper.state)
    while output.times[clock.next_output] < clock.time + step - clock.instant:
        _choose_dense(stepper, max(output.times[clock.next_output] - clock.time, 0.0) / step, step)
        for column in range(len(output.columns)):
            out = output.values[column, clock.next_output]
            for row in range(output.columns[column, 0], output.columns[column, 1]):
                mix(values, stepper.state[row], work, row, size, stepper.blend, mine)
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
        old, new, arming, armed = state[row], stepper.ahead[row], stepper.arming[row], stepper.armed[row]
        # Subnormal numbers are slow, and an infected entry's round-off below zero would grow like an outbreak.
        least = -1000 * stepper.atol[row] if arming == arming else -1e-250
        for k in mine:
            old[k] = 0.0 if least < new[k] < 1e-250 else new[k]
            armed[k] |= new[k] > arming
    copy_rows(work, len(state), work, (1 + stepper.method.end) * len(state), len(state), mine)
