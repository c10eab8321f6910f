"""The vector operations that the kernels spend their time in.

The rows they work on are short, often 20 to 80 numbers. A plain loop then loses
most of its time to overlap checks and a scalar remainder. Rows are therefore
padded to a multiple of `LANES`, and `add_row` is emitted as whole vectors, which
LLVM splits to fit any processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from robustggm._typing import Array

LANES = 16
_CACHE_LINE = 64


def padded_zeros(rows: int, columns: int, dtype: type) -> Array:
    """Return zeros whose rows start on a cache line and fill whole vectors."""
    width = -(-columns // LANES) * LANES
    flat: Array = np.zeros(rows * width + LANES, dtype)
    skip = -flat.ctypes.data % _CACHE_LINE // flat.itemsize
    return flat[skip : skip + rows * width].reshape(rows, width)


@intrinsic
def add_row(_: Any, out: Any, factor: Any, matrix: Any, start: Any, width: Any) -> Any:
    """Compute ``out[:width] += factor * matrix.ravel()[start : start + width]``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = context.make_array(out)(context, builder, args[0]).data
        source = context.make_array(matrix)(context, builder, args[2]).data
        source = builder.gep(source, [args[3]])
        vector = ir.VectorType(args[1].type, LANES)
        first_lane = ir.VectorType(ir.IntType(32), LANES)(None)
        factors = builder.insert_element(vector(None), args[1], ir.IntType(32)(0))
        factors = builder.shuffle_vector(factors, factors, first_lane)
        index = args[4].type
        fused = ["contract"]
        with cgutils.for_range_slice(builder, index(0), args[4], index(LANES)) as (i, _):
            y = builder.bitcast(builder.gep(target, [i]), vector.as_pointer())
            x = builder.bitcast(builder.gep(source, [i]), vector.as_pointer())
            step = builder.fmul(factors, builder.load(x, align=4), flags=fused)
            total = builder.fadd(builder.load(y, align=4), step, flags=fused)
            builder.store(total, y, align=4)

    return types.void(out, out.dtype, matrix, types.intp, types.intp), emit


@intrinsic
def beyond(_: Any, a: Any, a_start: Any, b: Any, b_start: Any, bounds: Any) -> Any:
    """Return a bit for each of `LANES` places at which |a - b| exceeds `bounds`, laid out as a."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y, bound = (
            _lanes(context, builder, signature, args, *at) for at in ((0, 1), (2, 3), (4, 1))
        )
        above = builder.fcmp_ordered(">", builder.fsub(x, y), bound)
        return _bits(
            builder, builder.or_(above, builder.fcmp_ordered(">", builder.fsub(y, x), bound))
        )

    return types.intp(a, types.intp, b, types.intp, bounds), emit


@intrinsic
def nonzero(_: Any, matrix: Any, start: Any) -> Any:
    """Return a bit for each of the `LANES` entries from `start` on that is not zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x = _lanes(context, builder, signature, args, 0, 1)
        return _bits(builder, builder.fcmp_unordered("!=", x, x.type(None)))

    return types.intp(matrix, types.intp), emit


def _lanes(context: Any, builder: Any, signature: Any, args: Any, array: int, start: int) -> Any:
    data = context.make_array(signature.args[array])(context, builder, args[array]).data
    vector = ir.VectorType(context.get_data_type(signature.args[array].dtype), LANES)
    return builder.load(
        builder.bitcast(builder.gep(data, [args[start]]), vector.as_pointer()), align=4
    )


def _bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(types.intp.bitwidth))


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """Return the larger of two floats, in a form that lets a loop be vectorized."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        maxnum = builder.module.declare_intrinsic(
            "llvm.maxnum", [kind], ir.FunctionType(kind, [kind, kind])
        )
        return builder.call(maxnum, args, fastmath=["nnan", "nsz"])

    return a(a, a), emit
