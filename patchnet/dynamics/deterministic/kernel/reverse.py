"""Classical Runge-Kutta steps on a fixed mesh, and the same steps backwards for their exact gradient."""

from typing import NamedTuple

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import bare, inner
from patchnet.dynamics.deterministic.kernel import arrays as op
from patchnet.dynamics.deterministic.kernel.arrays import Matrices, Program, Taps
from patchnet.dynamics.deterministic.kernel.rates import evaluate, find_piece
from patchnet.equations.timing import POWERS

_NODES, _WEIGHTS = np.array([0, 0.5, 0.5, 1]), np.array([1, 2, 2, 1]) / 6


class Trail(NamedTuple):
    mesh: Array
    regimes: Array
    """Of each step."""
    states: Array
    """[mesh point, stage, row, group]"""
    instant: float


class Adjoints(NamedTuple):
    """The derivative of one number by everything that a program reads."""

    work: Array
    lanes: Array
    pieces: Array
    states: Array
    """[mesh point, row, group]: at first only the direct part, to which the steps add theirs."""


@bare
def forward(
    program: Program, matrices: Matrices, taps: Taps, history: None, trail: Trail, first: int, end: int
) -> None:
    work, size, states = program.work, program.size, trail.states
    for step in range(first, end):
        width = trail.mesh[step + 1] - trail.mesh[step]
        for stage in range(4):
            _evaluate_stage(program, matrices, taps, history, trail, step, stage)
            for row in range(size):
                start, slope, total = states[step, 0, row], work[size + row], states[step + 1, 0, row]
                for k in range(len(start)):
                    total[k] = (total[k] if stage else start[k]) + _WEIGHTS[stage] * width * slope[k]
                if stage < 3:
                    for k in range(len(start)):
                        states[step, stage + 1, row, k] = start[k] + _NODES[stage + 1] * width * slope[k]


@bare
def backward(
    program: Program,
    matrices: Matrices,
    taps: Taps,
    history: None,
    trail: Trail,
    adjoints: Adjoints,
    first: int,
    end: int,
) -> None:
    bar, size = adjoints.work, program.size
    for step in range(end - 1, first - 1, -1):
        width, later, here = trail.mesh[step + 1] - trail.mesh[step], adjoints.states[step + 1], adjoints.states[step]
        for stage in range(3, -1, -1):
            time, bias = _evaluate_stage(program, matrices, taps, history, trail, step, stage)
            through_next = _NODES[stage + 1] if stage < 3 else 0.0
            for row in range(size):
                for k in range(bar.shape[1]):
                    bar[size + row, k] = width * (_WEIGHTS[stage] * later[row, k] + through_next * bar[row, k])
                    bar[row, k] = 0.0
            _reverse(program, matrices, adjoints, trail.regimes[step], time, bias)
            for row in range(size):
                for k in range(bar.shape[1]):
                    here[row, k] += bar[row, k] + (0.0 if stage else later[row, k])


@inner
def _evaluate_stage(
    program: Program, matrices: Matrices, taps: Taps, history: None, trail: Trail, step: int, stage: int
) -> tuple[float, float]:
    for row in range(program.size):
        for k in range(program.work.shape[1]):
            program.work[row, k] = trail.states[step, stage, row, k]
    time = trail.mesh[step] + _NODES[stage] * (trail.mesh[step + 1] - trail.mesh[step])
    bias = trail.instant * (1 - 2 * _NODES[stage])
    evaluate(program, matrices, taps, history, step - step, trail.regimes[step], time, bias)
    return time, bias


@inner
def _reverse(program: Program, matrices: Matrices, adjoints: Adjoints, regime: int, time: float, bias: float) -> None:
    """Pass the adjoint of each operation's output on to its operands, from the last operation to the first."""
    work, bar, groups = program.work, adjoints.work, program.work.shape[1]
    for index in range(len(program.operations) - 1, -1, -1):
        now = program.operations[index]
        if not program.active[now.mask, regime]:
            continue
        code, out, x, y, x_bar, y_bar = now.code, bar[now.out], work[now.x], work[now.y], bar[now.x], bar[now.y]
        if code == op.PRODUCT and now.y >= 0:
            for k in range(groups):
                x_bar[k] += now.number * out[k] * y[k]
            for k in range(groups):
                y_bar[k] += now.number * out[k] * x[k]
        elif code == op.PRODUCT:
            for k in range(groups):
                x_bar[k] += now.number * out[k]
        elif code == op.DIVIDE:
            for k in range(groups):
                if y[k] > 0:
                    x_bar[k] += out[k] / y[k]
                    y_bar[k] -= out[k] * work[now.out, k] / y[k]
        elif code == op.RESPOND:
            for k in range(groups):
                x_bar[k] += out[k] * _slope(now.response, x[k], work[now.a, k], work[now.p, k])
        elif code == op.WAVE:
            cosine, sine = np.cos(2 * np.pi * time / now.number), np.sin(2 * np.pi * time / now.number)
            for k in range(groups):
                x_bar[k] += out[k] * cosine
                y_bar[k] += out[k] * sine
        elif code == op.FOLLOW:
            (piece, since), width = find_piece(program, now.curve, time, bias), program.curves[now.curve, 2]
            for k in range(groups):
                by_coefficient = -out[k] * work[now.out, k] ** 2 if now.inverse else out[k]
                for power in range(POWERS):
                    adjoints.pieces[piece + power * width + int(x[k])] += by_coefficient
                    by_coefficient *= since
        elif code == op.PACK:
            lanes = adjoints.lanes[now.buffer]
            for k in range(groups):
                for lane, row in enumerate((now.x, now.y, now.z, now.w)):
                    bar[row, k] += lanes[k, lane]
                    lanes[k, lane] = 0.0
            continue
        else:
            _scatter(now, matrices, adjoints)
        for row in range(now.out, now.out + (4 if code == op.GATHER_LANES else 0 if now.add else 1)):
            for k in range(groups):
                bar[row, k] = 0.0


@inner
def _scatter(now: op.OperationRecord, matrices: Matrices, adjoints: Adjoints) -> None:
    """A pass over the edges, against their direction."""
    bar, starts = adjoints.work, matrices.starts[now.matrix]
    sources, weights, x_bar = matrices.sources[now.first_source :], matrices.weights[now.first_weight :], bar[now.x]
    for k in range(bar.shape[1]):
        if now.code == op.GATHER:
            band, value = k % now.bands, bar[now.out, k]
            for edge in range(np.uint64(starts[k - band]), np.uint64(starts[k - band + 1])):
                x_bar[sources[edge] + np.uint64(band)] += weights[edge] * value
        else:
            lanes, stride = adjoints.lanes[now.buffer], now.per_edge
            a, b, c, d = bar[now.out, k], bar[now.out + 1, k], bar[now.out + 2, k], bar[now.out + 3, k]
            for at in range(starts[k], starts[k + 1]):
                source, weight = sources[at] // op.LANES, weights[stride * at]
                lanes[source, 0] += weight * a
                lanes[source, 1] += weight * b
                lanes[source, 2] += weight * c
                lanes[source, 3] += weights[stride * at + stride - 1] * d


@inner
def _slope(code: int, x: float, a: float, p: float) -> float:
    if x <= 0:
        return 1.0 if code == op.SATURATED else 0.0
    raised = x**p
    return (1 + a * (1 - p) * raised) / (1 + a * raised) ** 2 if code == op.SATURATED else p * raised / x
