"""Running a program: the right-hand side of any model."""

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import bare, inner
from patchnet.dynamics.deterministic.kernel import arrays as op
from patchnet.dynamics.deterministic.kernel.arrays import History, Matrices, Program, Share, Taps
from patchnet.dynamics.deterministic.kernel.native import call_back, observe, publish, row_sums
from patchnet.dynamics.deterministic.kernel.past import read_past, respond


@inner
def evaluate(
    program: Program,
    matrices: Matrices,
    taps: Taps,
    history: History | None,
    stage: int,
    regime: int,
    time: float,
    bias: float,
) -> None:
    """Write the derivative at the work array's first rows to the rows of `stage`, for this thread's groups."""
    work, size, share = program.work, program.size, program.share
    same_moment = stage == op.STAGES - 1  # the last stage always follows another at the end of the step
    for phase in range(len(program.phases)):
        meet(share)
        first, end, block = program.phases[phase, 0], program.phases[phase, 1], program.phases[phase, 2]
        for low in range(share.low, share.high, block):  # small blocks keep a phase's rows in the fastest cache
            high = min(low + block, share.high)
            for index in range(first, end):
                now = program.operations[index]
                if not program.active[now.mask, regime] or (now.settled and same_moment):
                    continue
                code, row = now.code, now.out + (stage * size if size <= now.out < 2 * size else 0)
                out, x, y = work[row, low:high], work[now.x, low:high], work[now.y, low:high]
                if code == op.PRODUCT:
                    _product(out, now.number, x, y, now.y >= 0, now.add != 0)
                elif code == op.GATHER_LANES:
                    _gather_lanes(now, work, matrices, low, high)
                elif code == op.PACK:
                    lanes, z, w = matrices.lanes[now.buffer, low:high], work[now.z, low:high], work[now.w, low:high]
                    for k in range(len(x)):
                        lanes[k, 0], lanes[k, 1], lanes[k, 2], lanes[k, 3] = x[k], y[k], z[k], w[k]
                elif code == op.GATHER:
                    sources, weights = matrices.sources[now.first_source :], matrices.weights[now.first_weight :]
                    if now.bands > 1:
                        _gather_bands(out, matrices.starts[now.matrix], sources, weights, work[now.x], low, now.bands)
                    else:
                        _gather(out, matrices.starts[now.matrix, low : high + 1], sources, weights, work[now.x])
                elif code == op.RESPOND:
                    a, p = work[now.a, low:high], work[now.p, low:high]
                    for k in range(len(out)):
                        out[k] = respond(now.response, x[k], a[k], p[k])
                elif code == op.DIVIDE:
                    for k in range(len(out)):
                        out[k] = x[k] / y[k] if y[k] > 0 else 0.0
                elif code == op.WAVE:
                    cosine, sine = np.cos(2 * np.pi * time / now.number), np.sin(2 * np.pi * time / now.number)
                    for k in range(len(out)):
                        out[k] = 1 + x[k] * cosine + y[k] * sine
                elif code == op.FOLLOW:
                    _follow(out, x, program, now.curve, now.inverse != 0, time, bias)
                elif code == op.CALL:
                    call_back(program.callback, now.callback, stage * size, time, bias)
                elif history is not None:
                    read_past(now, work, matrices, taps, history, time, bias, low, high, low == share.low)
    meet(share)


@bare
def derivative(
    program: Program, matrices: Matrices, taps: Taps, history: History | None, regime: int, time: float, bias: float
) -> None:
    """`evaluate`, for Python. It is apart so that only those who call it wait for it to compile."""
    evaluate(program, matrices, taps, history, np.int64(0), regime, time, bias)  # type: ignore[arg-type]


@inner
def meet(share: Share) -> None:
    """Wait until every thread has come as far as this one."""
    if share.give_way:
        gate, count, tries = share.gate, share.gate[share.member, 0] + 1, 0
        publish(gate[share.member], count)
        for other in range(len(gate) - 1):
            while observe(gate[other]) < count and not observe(gate[len(gate) - 1]):
                tries += 1
                if tries > 20_000:
                    call_back(share.give_way, 0, 0, 0.0, 0.0)


@inner
def _product(out: Array, number: float, a: Array, b: Array, two: bool, add: bool) -> None:
    if two and add:
        for k in range(len(out)):
            out[k] += number * a[k] * b[k]
    elif two:
        for k in range(len(out)):
            out[k] = number * a[k] * b[k]
    elif add:
        for k in range(len(out)):
            out[k] += number * a[k]
    else:
        for k in range(len(out)):
            out[k] = number * a[k]


@inner
def find_piece(program: Program, curve: int, time: float, bias: float) -> tuple[int, float]:
    """Where a curve's present piece lies in `pieces`, and the time since that piece's end."""
    first, knots, width = program.curves[curve, 0], program.curves[curve, 1], program.curves[curve, 2]
    low, high = knots - knots, knots
    while low < high:
        middle = (low + high) >> 1
        if program.pieces[first + middle] <= time + bias:
            low = middle + 1
        else:
            high = middle
    return first + knots + 4 * width * low, time - program.pieces[first + min(low, knots - 1)]


@inner
def _follow(out: Array, columns: Array, program: Program, curve: int, inverse: bool, time: float, bias: float) -> None:
    (piece, since), c, width = find_piece(program, curve, time, bias), program.pieces, program.curves[curve, 2]
    for k in range(len(out)):
        at = piece + int(columns[k])
        value = max(((c[at + 3 * width] * since + c[at + 2 * width]) * since + c[at + width]) * since + c[at], 0.0)
        out[k] = 1 / value if inverse and value > 0 else value


@inner
def _gather(out: Array, starts: Array, sources: Array, weights: Array, values: Array) -> None:
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)  # unsigned indices spare a check for negative ones
    for k in range(len(out)):
        a = b = c = d = 0.0
        edge, end = np.uint64(starts[k]), np.uint64(starts[k + 1])
        while edge < end:
            a += weights[edge] * values[sources[edge]]
            b += weights[edge + one] * values[sources[edge + one]]
            c += weights[edge + two] * values[sources[edge + two]]
            d += weights[edge + three] * values[sources[edge + three]]
            edge += np.uint64(op.EDGES_AT_ONCE)
        out[k] = (a + b) + (c + d)


@inner
def _gather_bands(
    out: Array, starts: Array, sources: Array, weights: Array, values: Array, low: int, bands: int
) -> None:
    """Each place's edges are stored once, in the row of its first band, and serve all its bands in one sweep."""
    high = low + len(out)
    for place in range(low - low % bands, high, bands):
        first, end = max(place, low), min(place + bands, high)
        part = out[first - low : end - low]
        for k in range(len(part)):
            part[k] = 0.0
        for edge in range(np.uint64(starts[place]), np.uint64(starts[place + 1]), np.uint64(2)):
            a, b = np.uint64(sources[edge] + first - place), np.uint64(sources[edge + np.uint64(1)] + first - place)
            u, v = weights[edge], weights[edge + np.uint64(1)]
            for k in range(np.uint64(len(part))):
                part[k] += u * values[a + k] + v * values[b + k]


@inner
def _gather_lanes(now: op.OperationRecord, work: Array, matrices: Matrices, low: int, high: int) -> None:
    """One pass over the edges for up to four rows at once: every migrating compartment, and transmission too."""
    starts, lanes = matrices.starts[now.matrix, low : high + 1], matrices.lanes[now.buffer]
    sources, weights, row = matrices.sources[now.first_source :], matrices.weights[now.first_weight :], now.out
    a, b, c, d = work[row, low:high], work[row + 1, low:high], work[row + 2, low:high], work[row + 3, low:high]
    per_edge, narrow = now.per_edge, now.narrow
    for k in range(len(a)):
        a[k], b[k], c[k], d[k] = row_sums(sources, weights, lanes, starts[k], starts[k + 1], per_edge, narrow)
