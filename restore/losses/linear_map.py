"""Checking the matrices that losses are built from."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from ..core import checks
from ..core.operator import Operator
from ..core.types import Array


def linear_map(value: Any, name: str) -> Any:
    """Return a float64 array, a CSR array or a LinearOperator. It may share the user's data: never write to it."""
    if isinstance(value, Operator):
        value = value.tocsr()
    if hasattr(value, "matvec"):
        from scipy.sparse.linalg import aslinearoperator

        if np.dtype(getattr(value, "dtype", None)).kind == "c":
            raise TypeError(f"{name} is complex; it must map real vectors to real vectors")
        return aslinearoperator(value)
    matrix: Any = value if scipy.sparse.issparse(value) else checks.real_array(value, name)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must be a matrix, but its shape is {matrix.shape}")
    if not scipy.sparse.issparse(matrix):
        return matrix
    matrix = scipy.sparse.csr_array(matrix, copy=True)
    if matrix.nnz:
        checks.real_array(matrix.data, name)
    matrix = matrix.astype(np.float64, copy=False)
    matrix.sum_duplicates()
    return matrix


def probed_row_norms(product: Callable[[Array], Array], columns: int, probes: int = 3) -> Array:
    """The norm of each row of a matrix that offers products only, to within a small factor."""
    generator = np.random.default_rng(0)
    return np.mean([np.abs(product(generator.standard_normal(columns))) for _ in range(probes)], axis=0)
