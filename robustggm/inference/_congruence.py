"""Chosen entries of C Psi C', for one matrix C and many symmetric matrices Psi.

The matrices Psi are stacked along the last axis, one for each row of a table. C is a scaled
precision matrix, which is sparse whenever the variables are many and the rows are few.
"""

from functools import cached_property
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy.sparse import csr_array

from robustggm._typing import Array
from robustggm.glasso._compile import kernel
from robustggm.glasso._simd import LANES, padded_zeros

# Below this share of non-zero entries, and from this many variables, skipping the zeros is
# faster than BLAS.
_SPARSE = 0.2
_MANY_VARIABLES = 64
_INDICES = types.intp[::1]


class Congruence:
    """The map from Psi to C Psi C', in single precision, which is enough for a variance."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix.astype(np.float32)
        is_sparse = len(matrix) >= _MANY_VARIABLES and np.mean(matrix != 0) < _SPARSE
        self._sparse = csr_array(self.matrix) if is_sparse else None

    def __call__(self, psi: Array, j: Array, k: Array) -> tuple[Array, Array]:
        """Return the entries (j, k), and the diagonal. Both have a column for each Psi."""
        if self._sparse is None:
            return self._by_blas(psi, j, k)
        parts = [
            self._skipping_zeros(psi[:, :, first : first + LANES], j, k)
            for first in range(0, psi.shape[2], LANES)
        ]
        if len(parts) == 1:
            return parts[0]
        entries, diagonals = zip(*parts)
        return np.hstack(entries), np.hstack(diagonals)

    def _by_blas(self, psi: Array, j: Array, k: Array) -> tuple[Array, Array]:
        c = self.matrix
        half = (c @ psi.reshape(len(c), -1)).reshape(psi.shape)
        firsts, place = np.unique(j, return_inverse=True)
        return (c @ half[firsts])[place, k], (c[:, None, :] @ half)[:, 0]

    def _skipping_zeros(self, psi: Array, j: Array, k: Array) -> tuple[Array, Array]:
        p, _, count = psi.shape
        if count < LANES:
            psi = np.pad(psi, ((0, 0), (0, 0), (0, LANES - count)))
        # Entry (a, b) of C Psi is row a of C times row b of Psi.
        a, b, places, half = self._first_product
        self._multiply(a, np.ascontiguousarray(psi), b, places, half)
        half = half.reshape(psi.shape)

        variables = np.arange(p)
        entries, diagonal = (np.empty((len(ends), LANES), np.float32) for ends in (j, variables))
        self._multiply(k, half, j, np.arange(len(j)), entries)
        self._multiply(variables, half, variables, variables, diagonal)
        return entries[:, :count], diagonal[:, :count]

    @cached_property
    def _first_product(self) -> tuple[Array, Array, Array, Array]:
        """The entries of C Psi, in an order that keeps to one row of Psi, and room for them."""
        p = len(self.matrix)
        b, a = np.divmod(np.arange(p * p), p)
        return a, b, a * p + b, padded_zeros(p * p, LANES, np.float32)

    def _multiply(
        self, of_c: Array, stack: Array, of_stack: Array, places: Array, out: Array
    ) -> None:
        """Multiply rows of C by rows of the stacked matrices, and put each product in its place."""
        assert self._sparse is not None
        c = self._sparse
        indices = (c.indptr, c.indices, of_c, of_stack, places)
        _products(*(np.ascontiguousarray(part, np.intp) for part in indices), c.data, stack, out)


@intrinsic
def _combine(
    _: Any, out: Any, vectors: Any, values: Any, columns: Any, start: Any, stop: Any
) -> Any:
    """Compute ``out[:] = values[start:stop] @ vectors[columns[start:stop]]``, for `LANES` columns.

    The sum stays in registers. A plain loop would store it after every term, at thrice the time.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target, source, factors, rows = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:4], args)
        )
        vector = ir.VectorType(ir.FloatType(), LANES)
        source = builder.bitcast(source, vector.as_pointer())
        total = cgutils.alloca_once_value(builder, vector(None))
        first_lane = ir.VectorType(ir.IntType(32), LANES)(None)
        with cgutils.for_range_slice(builder, args[4], args[5], args[4].type(1)) as (i, _):
            factor = builder.load(builder.gep(factors, [i]))
            factor = builder.insert_element(vector(None), factor, ir.IntType(32)(0))
            factor = builder.shuffle_vector(factor, factor, first_lane)
            row = builder.load(builder.gep(source, [builder.load(builder.gep(rows, [i]))]), align=4)
            term = builder.fmul(factor, row, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), builder.bitcast(target, vector.as_pointer()), align=4)

    return types.void(out, vectors, values, columns, types.intp, types.intp), emit


@kernel((*[_INDICES] * 5, types.float32[::1], types.float32[:, :, ::1], types.float32[:, ::1]))
def _products(
    starts: Array,
    columns: Array,
    of_c: Array,
    of_stack: Array,
    places: Array,
    values: Array,
    stack: Array,
    out: Array,
) -> None:
    for m in range(len(places)):
        row = of_c[m]
        _combine(out[places[m]], stack[of_stack[m]], values, columns, starts[row], starts[row + 1])
