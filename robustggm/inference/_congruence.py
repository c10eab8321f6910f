"""Chosen entries of C Psi C', for one matrix C and many symmetric matrices Psi.

The matrices Psi are stacked along the last axis, one for each row of a table. C is a scaled
precision matrix, which is sparse whenever the variables are many and the rows are few.
"""

import numpy as np
from numba import types
from scipy.sparse import csr_array

from robustggm._typing import Array
from robustggm.glasso._compile import kernel
from robustggm.glasso._simd import LANES, add_row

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
        variables = np.arange(p)
        # Entry (a, b) of C Psi is row a of C times row b of Psi.
        b, a = np.repeat(variables, p), np.tile(variables, p)
        half = self._products(a, psi, b, a * p + b).reshape(psi.shape)
        entries = self._products(k, half, j, np.arange(len(j)))
        return entries[:, :count], self._products(variables, half, variables, variables)[:, :count]

    def _products(self, of_c: Array, stack: Array, of_stack: Array, places: Array) -> Array:
        """Multiply rows of C by rows of the stacked matrices, and put each product in its place."""
        assert self._sparse is not None
        c = self._sparse
        out = np.zeros((len(places), LANES), np.float32)
        indices = (c.indptr, c.indices, of_c, of_stack, places)
        whole = (np.ascontiguousarray(part, np.intp) for part in indices)
        _add_products(*whole, c.data, np.ascontiguousarray(stack), out)
        return out


@kernel((*[_INDICES] * 5, types.float32[::1], types.float32[:, :, ::1], types.float32[:, ::1]))
def _add_products(
    starts: Array,
    columns: Array,
    of_c: Array,
    of_stack: Array,
    places: Array,
    values: Array,
    stack: Array,
    out: Array,
) -> None:
    p = stack.shape[1]
    for m in range(len(places)):
        total = out[places[m]]
        for entry in range(starts[of_c[m]], starts[of_c[m] + 1]):
            add_row(total, values[entry], stack, (of_stack[m] * p + columns[entry]) * LANES, LANES)
