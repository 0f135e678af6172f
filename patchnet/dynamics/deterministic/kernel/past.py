"""Reading the past.

History and kernels are both piecewise polynomials, so a Gauss rule on each piece where neither changes form
integrates their product exactly. Nothing depends on how the length of a delay compares with the step.
"""

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import bare, inlined, inner
from patchnet.dynamics.deterministic.kernel import arrays as op
from patchnet.dynamics.deterministic.kernel.arrays import (
    LAG,
    LINEAR,
    SATURATED,
    TERMS,
    History,
    Matrices,
    OperationRecord,
    Taps,
)
from patchnet.dynamics.deterministic.kernel.native import combine

GAUSS_POINTS = 6  # exact to degree 11: 7 for the kernel and 4 for the history
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(GAUSS_POINTS)


@inner
def respond(code: int, x: float, a: float, p: float) -> float:
    if code == LINEAR:
        return x
    size = max(x, 0.0)
    raised = size if p == 1 else size * size if p == 2 else size**p
    return x / (1 + a * raised) if code == SATURATED else raised


@inner
def _density(panels: Array, panel: int, lag: float) -> float:
    low, high = panels[panel, 0], panels[panel, 1]
    x, value = (2 * lag - low - high) / (high - low), 0.0
    for power in range(9, 1, -1):
        value = value * x + panels[panel, power]
    return value


@inner
def _step_at(spans: Array, live: Array, time: float) -> int:
    """The first step that ends at or after `time`, or the newest."""
    low, high, mask = live[0], live[1], len(spans) - 1
    while low < high:
        middle = (low + high) >> 1
        if spans[middle & mask, 0] < time:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def _locate(spans: Array, live: Array, time: float, bias: float) -> tuple[int, float]:
    """A moment's position in the ring, and that step's own time."""
    ring = _step_at(spans, live, time + bias) & (len(spans) - 1)
    return ring, 1 - (spans[ring, 0] - time) / spans[ring, 1]


@inner
def _value(polynomials: Array, ring: int, signal: int, group: int, own_time: float) -> float:
    value = 0.0
    for power in range(TERMS - 1, -1, -1):
        value = value * own_time + polynomials[ring, signal, power, group]
    return value


@bare
def rule(
    panels: Array, first: int, end: int, spans: Array, live: Array, points: Array, time: float, bias: float
) -> int:
    """Fill `points` with a rule for the integral of K(s) x(time - s), and return their number.

    At a jump in x, the sign of the tiny `bias` says which side a point mass reads.
    """
    mask, count = len(spans) - 1, 0
    if panels[first, 0] == panels[first, 1]:
        points[0, 0], points[0, 1] = _locate(spans, live, time - panels[first, 0], bias)
        points[0, 2] = panels[first, 2]
        return 1
    step = _step_at(spans, live, time - panels[first, 0])
    for panel in range(first, end):
        low = panels[panel, 0]
        while low < panels[panel, 1]:
            begins = time - spans[(step - 1) & mask, 0] if step > live[0] else np.inf
            if begins <= low:
                step -= 1
                continue
            high, ring = min(begins, panels[panel, 1]), step & mask
            middle, half, behind, rate = (low + high) / 2, (high - low) / 2, spans[ring, 0] - time, 1 / spans[ring, 1]
            for node in range(GAUSS_POINTS):
                lag = middle + half * _NODES[node]
                points[count, 0], points[count, 1] = ring, 1 - (behind + lag) * rate
                points[count, 2] = half * _WEIGHTS[node] * _density(panels, panel, lag)
                count += 1
            low = high
    return count


@inner
def _collapse(points: Array, count: int, moments: Array) -> int:
    """Turn a rule into one weight for each coefficient of each step, which is all that a linear reading needs."""
    steps = 0
    for point in range(count):
        if point == 0 or points[point, 0] != points[point - 1, 0]:
            moments[steps, 0] = points[point, 0]
            for power in range(TERMS):
                moments[steps, 1 + power] = 0.0
            steps += 1
        weight = points[point, 2]
        for power in range(TERMS):
            moments[steps - 1, 1 + power] += weight
            weight *= points[point, 1]
    moments[steps, 0] = -1
    return steps


@inlined
def read_past(
    operation: OperationRecord, work: Array, matrices: Matrices, taps: Taps, history: History, time: float,
    bias: float, low: int, high: int, first_block: bool,
) -> None:  # fmt: skip
    """Run one of the operations that read through kernels, for the groups from `low` to `high`."""
    if operation.code == op.COHORTS:
        _release_cohorts(operation, work[operation.out], taps, time, bias, low, high)
    elif operation.code == op.RECALL:
        _recall(operation, work, taps, history, time, bias, low, high, first_block)
    elif operation.code == op.GATHER_LAGGED:
        _clear(work[operation.out, low:high])
        _gather_lagged(operation, work[operation.out], matrices, history, time, bias, low, high)
    else:
        _clear(work[operation.out, low:high])
        _tap(operation, work, taps, history, time, bias, low, high)


@inner
def _clear(values: Array) -> None:
    for k in range(len(values)):
        values[k] = 0.0


@inner
def _recall(
    operation: OperationRecord, work: Array, taps: Taps, history: History, time: float, bias: float, low: int,
    high: int, first_block: bool,
) -> None:  # fmt: skip
    """Each step serves all the kernels while it is in the fastest cache."""
    moments, kernels = history.moments[operation.slot :], operation.end_class - operation.first_class
    for kernel in range(kernels):
        _clear(work[operation.out + kernel, low:high])
        if first_block:  # the rule is the same for all groups
            panels = taps.classes[operation.first_class + kernel]
            count = rule(taps.panels, panels[0], panels[1], history.spans, history.live, history.points, time, bias)
            _collapse(history.points, count, moments[kernel])
    step = 0
    while moments[0, step, 0] >= 0:
        c = history.polynomials[int(moments[0, step, 0]), operation.signal]
        for kernel in range(kernels):
            out, weights = work[operation.out + kernel], moments[kernel, step, 1:]
            combine(out, out, c, op.EVERY_TERM, weights, len(out), TERMS, low, high)
        step += 1


@inner
def _gather_lagged(
    operation: OperationRecord, out: Array, matrices: Matrices, history: History, time: float, bias: float, low: int,
    high: int,
) -> None:  # fmt: skip
    """A block's edges are in the order of their lags, so that each stretch of them reads one step."""
    ends, numbers = matrices.sources[operation.first_source :], matrices.weights[operation.first_weight :]
    spans, mask, one, two = history.spans, len(history.spans) - 1, np.uint64(1), np.uint64(2)
    edge, end = (
        two * np.uint64(matrices.starts[operation.matrix, low]),
        two * np.uint64(matrices.starts[operation.matrix, high]),
    )
    while edge < end:
        step = _step_at(spans, history.live, time - numbers[edge + one] + bias)
        begins = spans[(step - 1) & mask, 0] if step > history.live[0] else -np.inf
        c, rate = history.polynomials[step & mask, operation.signal], 1 / spans[step & mask, 1]
        c0, c1, c2, c3, c4, now = c[0], c[1], c[2], c[3], c[4], 1 - (spans[step & mask, 0] - time) * rate
        while True:
            source, own = ends[edge], now - numbers[edge + one] * rate
            value = (((c4[source] * own + c3[source]) * own + c2[source]) * own + c1[source]) * own + c0[source]
            out[ends[edge + one]] += numbers[edge] * value
            edge += two
            if edge == end or not time - numbers[edge + one] + bias > begins:
                break


@inner
def _tap(
    operation: OperationRecord, work: Array, taps: Taps, history: History, time: float, bias: float, low: int, high: int
) -> None:
    out, signal, response = work[operation.out], operation.signal, operation.response
    past, points, moments, values = history.polynomials, history.points, history.moments[-1], taps.values
    for kind in range(operation.first_class, operation.end_class):
        count = steps = 0
        first_item, end_item = taps.classes[kind, 2], taps.classes[kind, 3]  # in the order of their targets
        if end_item > first_item and (taps.ends[first_item, 1] >= high or taps.ends[end_item - 1, 1] < low):
            continue
        first, end = taps.classes[kind, 0], taps.classes[kind, 1]
        if end > first:
            count = rule(taps.panels, first, end, history.spans, history.live, points, time, bias)
            steps = _collapse(points, count, moments) if response == LINEAR else 0
        for item in range(first_item, end_item):
            source, target, a, p = taps.ends[item, 0], taps.ends[item, 1], values[item, 1], values[item, 2]
            if not low <= target < high:
                continue
            total = 0.0 if signal >= 0 else respond(response, work[operation.x, source], a, p)
            if values[item, LAG] >= 0:
                ring, own_time = _locate(history.spans, history.live, time - values[item, LAG], bias)
                total = respond(response, _value(past, ring, signal, source, own_time), a, p)
            for step in range(steps):
                for power in range(TERMS):
                    total += moments[step, 1 + power] * past[int(moments[step, 0]), signal, power, source]
            for point in range(0 if response == LINEAR else count):
                x = _value(past, int(points[point, 0]), signal, source, points[point, 1])
                total += points[point, 2] * respond(response, x, a, p)
            if operation.own >= 0:
                total *= respond(operation.own_response, work[operation.own, target], values[item, 3], values[item, 4])
            out[target] += values[item, 0] * total


@inner
def _release_cohorts(
    operation: OperationRecord, out: Array, taps: Taps, time: float, bias: float, low: int, high: int
) -> None:
    """Add the outflow of people who entered a stay all at one moment."""
    for cohort in range(len(taps.cohorts)):
        if taps.cohorts[cohort, 0] != operation.stay:
            continue
        lag, amounts = time - taps.cohorts[cohort, 1], taps.amounts[cohort]
        for kind in range(operation.first_class, operation.end_class):
            density = 0.0
            for panel in range(taps.classes[kind, 0], taps.classes[kind, 1]):
                if taps.panels[panel, 0] <= lag + bias < taps.panels[panel, 1]:
                    density = _density(taps.panels, panel, max(lag, taps.panels[panel, 0]))
            if taps.classes[kind, 3] < 0:
                for group in range(np.uint64(low), np.uint64(high)):
                    out[group] += density * amounts[group]
            for item in range(taps.classes[kind, 2], taps.classes[kind, 3]):
                if low <= taps.ends[item, 1] < high:
                    out[taps.ends[item, 1]] += density * amounts[taps.ends[item, 1]]
