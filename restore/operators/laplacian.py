"""Recognising a graph's Laplacian among the rows of a plain sparse matrix."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse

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
        in_long_row = np.repeat(lengths > 1, lengths)
        indices, values = C.indices[in_long_row], C.data[in_long_row]
        counts = np.bincount(indices, minlength=size)
        nodes = np.flatnonzero(counts)
        if not np.array_equal(counts[nodes], lengths[rows]):
            return None
        on_diagonal = indices == np.repeat(nodes.astype(indices.dtype), counts[nodes])
        signs = np.sign(values[on_diagonal])
        if len(signs) < len(rows):
            return None
        values *= np.repeat(signs, counts[nodes])
        if np.count_nonzero(values > 0) > len(rows):
            return None
        if len(nodes) < size:
            islands = np.flatnonzero(counts == 0)
            places = np.cumsum(counts)[islands]
            indices, values = np.insert(indices, places, islands), np.insert(values, places, 0.0)
        starts = np.concatenate([[0], np.cumsum(np.maximum(counts, 1))]).astype(indices.dtype)
        matrix = scipy.sparse.csr_array((values, indices, starts), shape=(size, size))
        mirror = matrix.tocsc()
        if (
            not np.array_equal(mirror.indices, indices)
            or (abs(mirror.data - values) > 4 * EPSILON * abs(values)).any()
        ):
            return None
        first = C.indptr[singles]
        return cls(matrix, rows, nodes, signs, singles, C.indices[first], C.data[first])
