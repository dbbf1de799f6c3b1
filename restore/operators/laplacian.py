"""Recognising a graph's Laplacian among the rows of a plain sparse matrix."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse

from ..core.jit import kernel
from ..core.types import EPSILON, Array, Sparse


@dataclass(frozen=True, eq=False)
class LaplacianRows:
    """A matrix whose rows are those of ±L, in the order of their nodes, and any multiples of rows of I.

    L is symmetric, with a positive diagonal and nothing positive beside it. A node with no edge needs no row.
    """

    #: L, with a place for every entry of its diagonal.
    matrix: Sparse
    #: The rows of L, and the node and the sign of each.
    rows: Array
    nodes: Array
    signs: Array
    #: The rows with one entry, and the node and the value of each.
    single_rows: Array
    single_nodes: Array
    single_values: Array

    @classmethod
    def of(cls, C: Sparse) -> Self | None:
        """The structure of a canonical CSR matrix, or None if it has none."""
        lengths, size = np.diff(C.indptr), C.shape[1]
        rows, singles = np.flatnonzero(lengths > 1), np.flatnonzero(lengths == 1)
        if not 0 < len(rows) <= size:
            return None
        entries = C.nnz - len(singles) + size - len(rows)  # With a zero on the diagonal of each island.
        starts, indices = np.zeros(size + 1, C.indptr.dtype), np.empty(entries, C.indices.dtype)
        values, nodes, signs = np.empty(entries), np.empty(len(rows), np.intp), np.empty(len(rows))
        if not _copy_rows(C.indptr, C.indices, C.data, rows, starts, indices, values, nodes, signs):
            return None
        if not _is_symmetric(starts, indices, values):
            return None
        matrix, first = (
            scipy.sparse.csr_array((values, indices, starts), shape=(size, size)),
            C.indptr[singles],
        )
        return cls(matrix, rows, nodes, signs, singles, C.indices[first], C.data[first])


@kernel()
def _copy_rows(
    old_starts: Array,
    old_indices: Array,
    old_values: Array,
    rows: Array,
    starts: Array,
    indices: Array,
    values: Array,
    nodes: Array,
    signs: Array,
) -> bool:
    """Give the ``rows`` in turn to the nodes that they touch. False unless only the diagonal has each row's sign."""
    is_touched = np.zeros(len(starts) - 1, np.bool_)
    for row in rows:
        for at in range(np.uint64(old_starts[row]), np.uint64(old_starts[row + 1])):
            is_touched[np.uint64(old_indices[at])] = True
    touched = 0
    for flag in is_touched:
        touched += 1 if flag else 0
    if touched != len(rows):
        return False
    taken, end = 0, np.uint64(0)
    for node in range(len(is_touched)):
        if is_touched[node]:
            first, last = np.uint64(old_starts[rows[taken]]), np.uint64(old_starts[rows[taken] + 1])
            diagonal, positive = 0.0, 0
            for at in range(first, last):
                diagonal += old_values[at] * (old_indices[at] == node)
            nodes[taken], signs[taken] = node, np.sign(diagonal)
            for at in range(first, last):
                indices[end], values[end] = old_indices[at], signs[taken] * old_values[at]
                positive, end = positive + (values[end] > 0), end + np.uint64(1)
            if positive != 1:
                return False
            taken += 1
        else:
            indices[end], values[end], end = node, 0.0, end + np.uint64(1)
        starts[node + 1] = end
    return True


@kernel()
def _is_symmetric(starts: Array, indices: Array, values: Array) -> bool:
    """Each entry above the diagonal must meet the first of its column's row that has not been met yet."""
    unmet, is_same = starts.copy(), True
    for row in range(len(starts) - 1):
        if not is_same or indices[unmet[row]] != row:
            return False
        for at in range(np.uint64(unmet[row] + 1), np.uint64(starts[row + 1])):
            column = np.uint64(indices[at])
            mirror = np.uint64(unmet[column])
            unmet[column] += 1
            is_same &= (indices[mirror] == row) & (
                abs(values[mirror] - values[at]) <= -4 * EPSILON * values[at]
            )
    return is_same
