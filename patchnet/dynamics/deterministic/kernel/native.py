"""What numba cannot express: four-wide vector arithmetic, calling a function by its address, and atomic memory."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_DOUBLE, _INT, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_FOUR = ir.VectorType(_DOUBLE, 4)
_AHEAD = 256  # edges


def _prefetch(builder: Any, address: Any) -> None:
    """A hint to load this for reading. It is harmless past the end of an array."""
    byte = ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [byte, _LANE, _LANE, _LANE])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
    builder.call(hint, [builder.bitcast(address, byte), _LANE(0), _LANE(3), _LANE(1)])


def _row_sums(lane_weights: list[int]) -> Any:
    """Make f(sources, weights, lanes, first, end), the four sums of weight * lanes[source] over a row's edges.

    Each edge stores one or two weights, and `lane_weights` says which of them each lane takes. Rows hold an even
    number of edges, so that two independent sums can hide the latency of the multiply-add.
    """
    stored = ir.VectorType(_DOUBLE, max(lane_weights) + 1)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sources, weights, lanes = (
            context.make_array(kind)(context, builder, value).data for kind, value in zip(signature.args, arguments[:3])
        )
        weights, lanes = builder.bitcast(weights, stored.as_pointer()), builder.bitcast(lanes, _FOUR.as_pointer())
        sums = [cgutils.alloca_once_value(builder, _FOUR([0.0] * 4)) for _ in range(2)]
        with cgutils.for_range_slice(builder, arguments[3], arguments[4], _INT(2)) as (first, _):
            for stream in (weights, sources):
                _prefetch(builder, builder.gep(stream, [builder.add(first, _INT(_AHEAD))]))
            for offset, total in enumerate(sums):
                edge = builder.add(first, _INT(offset))
                source = builder.zext(builder.load(builder.gep(sources, [edge])), _INT)
                values = builder.load(builder.gep(lanes, [source]), align=8)
                weight = builder.load(builder.gep(weights, [edge]), align=8)
                weight = builder.shuffle_vector(weight, weight, ir.VectorType(_LANE, 4)(lane_weights))
                product = builder.fmul(values, weight, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        both = builder.fadd(*map(builder.load, sums))
        parts = [builder.extract_element(both, _LANE(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, parts)

    @intrinsic
    def row_sums(_: Any, sources: Any, weights: Any, lanes: Any, first: Any, end: Any) -> Any:
        return types.UniTuple(types.float64, 4)(sources, weights, lanes, types.int64, types.int64), generate

    return row_sums


shared_sums = _row_sums([0, 0, 0, 0])
paired_sums = _row_sums([0, 0, 0, 1])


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


call_back: Any = intrinsic(_call_back)
publish: Any = intrinsic(_publish)
observe: Any = intrinsic(_observe)
