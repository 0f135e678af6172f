"""What numba cannot express: vector arithmetic, calling a function by its address, and atomic memory."""

import itertools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from patchnet.dynamics.deterministic.kernel.arrays import EDGES_AT_ONCE

_DOUBLE, _INT, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_FOUR = ir.VectorType(_DOUBLE, 4)
_AHEAD = 256  # edges
_WIDTHS = 32, 4, 1  # groups that `combine` takes at once, for as long as that many are left


def _prefetch(builder: Any, address: Any) -> None:
    """A hint to load this for reading. It is harmless past the end of an array."""
    byte = ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [byte, _LANE, _LANE, _LANE])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
    builder.call(hint, [builder.bitcast(address, byte), _LANE(0), _LANE(3), _LANE(1)])


_LANE_WEIGHTS = {1: [0, 0, 0, 0], 2: [0, 0, 0, 1], 4: [0, 1, 2, 3]}
"""By the number of weights that each edge stores: which of them each lane takes."""


def _sum_row(builder: Any, pointers: list[Any], first: Any, end: Any, per_edge: int, number: Any) -> Any:
    """The vector of four sums over one row's edges. Independent sums hide the latency of the multiply-add."""
    sources, weights, lanes = pointers
    weights = builder.bitcast(weights, number.as_pointer())
    sums = [cgutils.alloca_once_value(builder, _FOUR([0.0] * 4)) for _ in range(EDGES_AT_ONCE)]
    with cgutils.for_range_slice(builder, first, end, _INT(EDGES_AT_ONCE)) as (start, _):
        ahead = builder.add(start, _INT(_AHEAD))
        _prefetch(builder, builder.gep(sources, [ahead]))
        _prefetch(builder, builder.gep(weights, [builder.mul(ahead, _INT(per_edge))]))
        for offset, total in enumerate(sums):
            edge = builder.add(start, _INT(offset))
            if offset * per_edge % 4 == 0:  # one load serves as many edges as it holds
                address = builder.gep(weights, [builder.mul(edge, _INT(per_edge))])
                loaded = builder.load(builder.bitcast(address, ir.VectorType(number, 4).as_pointer()), align=4)
                loaded = loaded if number == _DOUBLE else builder.fpext(loaded, _FOUR)
            picks = [offset * per_edge % 4 + each for each in _LANE_WEIGHTS[per_edge]]
            weight = builder.shuffle_vector(loaded, loaded, ir.VectorType(_LANE, 4)(picks))
            source = builder.zext(builder.load(builder.gep(sources, [edge])), _INT)
            values = builder.load(builder.bitcast(builder.gep(lanes, [source]), _FOUR.as_pointer()), align=8)
            product = builder.fmul(values, weight, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    a, b, c, d = map(builder.load, sums)
    return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))


def _row_sums(_: Any, sources: Any, weights: Any, lanes: Any, first: Any, end: Any, per_edge: Any, narrow: Any) -> Any:
    """The four sums of weight * lanes[source] over the edges from `first` to `end`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = zip(signature.args, arguments[:3])
        pointers = [context.make_array(kind)(context, builder, value).data for kind, value in arrays]
        first, end, per_edge, narrow = arguments[3:]
        result, layout = cgutils.alloca_once(builder, _FOUR), builder.add(builder.shl(per_edge, _INT(1)), narrow)
        done = builder.append_basic_block()
        choice = builder.switch(layout, done)
        for count, (is_narrow, number) in itertools.product(_LANE_WEIGHTS, enumerate((_DOUBLE, ir.FloatType()))):
            choice.add_case(_INT(2 * count + is_narrow), case := builder.append_basic_block())
            builder.position_at_end(case)
            builder.store(_sum_row(builder, pointers, first, end, count, number), result)
            builder.branch(done)
        builder.position_at_end(done)
        parts = [builder.extract_element(builder.load(result), _LANE(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float64, 4)(sources, weights, lanes, *[types.int64] * 4), generate


def _combine_chunk(builder: Any, pointers: list[Any], stride: Any, count: Any, at: Any, width: int) -> None:
    """`width` groups of a combination. The sum stays in registers until its last term."""
    out, base, values, rows, weights = pointers
    chunk = ir.VectorType(_DOUBLE, width)

    def address(array: Any, index: Any) -> Any:
        return builder.bitcast(builder.gep(array, [index]), chunk.as_pointer())

    total = cgutils.alloca_once(builder, chunk)
    builder.store(chunk([0.0] * width), total)
    with cgutils.for_range(builder, count) as loop:
        row, weight = (builder.load(builder.gep(array, [loop.index])) for array in (rows, weights))
        weight = builder.insert_element(chunk(ir.Undefined), weight, _LANE(0))
        weight = builder.shuffle_vector(weight, weight, ir.VectorType(_LANE, width)([0] * width))
        term = builder.load(address(values, builder.add(builder.mul(row, stride), at)), align=8)
        product = builder.fmul(weight, term, flags=["contract"])
        builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    start = builder.load(address(base, at), align=8)
    builder.store(builder.fadd(start, builder.load(total)), address(out, at), align=8)


def _combine(
    _: Any, out: Any, base: Any, values: Any, rows: Any, weights: Any, stride: Any, count: Any, low: Any, high: Any
) -> Any:
    """out[k] = base[k] + the sum of weights[j] * values.flat[rows[j] * stride + k] over j < count, for low <= k < high.

    Written as a loop, this takes numba seconds to vectorise, and for a fixed number of terms only.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = zip(signature.args, arguments[:5])
        pointers = [context.make_array(kind)(context, builder, value).data for kind, value in arrays]
        stride, count, low, high = arguments[5:]
        for width in _WIDTHS:
            end = builder.add(low, builder.and_(builder.sub(high, low), _INT(-width)))
            with cgutils.for_range_slice(builder, low, end, _INT(width)) as (at, _):
                _combine_chunk(builder, pointers, stride, count, at, width)
            low = end
        return context.get_dummy_value()

    return types.void(out, base, values, rows, weights, *[types.int64] * 4), generate


def _call_back(_: Any, address: Any, number: Any, shift: Any, time: Any, bias: Any) -> Any:
    """Call a C function. Its address is passed as data, because a compiled-in address could not be cached."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_INT, _INT, _DOUBLE, _DOUBLE])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64, types.float64, types.float64), generate


def _publish(_: Any, cell: Any, value: Any) -> Any:
    """cell[0] = value, which other threads see only after all that this one wrote before."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store_atomic(arguments[1], context.make_array(cell)(context, builder, arguments[0]).data, "release", 8)
        return context.get_dummy_value()

    return types.void(cell, types.int64), generate


def _observe(_: Any, cell: Any) -> Any:
    """cell[0], as another thread published it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(context.make_array(cell)(context, builder, arguments[0]).data, "acquire", 8)

    return types.int64(cell), generate


row_sums: Any = intrinsic(_row_sums)
combine: Any = intrinsic(_combine)
call_back: Any = intrinsic(_call_back)
publish: Any = intrinsic(_publish)
observe: Any = intrinsic(_observe)
