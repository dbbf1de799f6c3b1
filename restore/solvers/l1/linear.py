"""The linear algebra of a face, whose Hessian may be singular.

It differs from `restore.linalg` in that a factorisation never fails, and in that CG hands over each of its steps,
which the methods inspect and cut short.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg.lapack

from ...core.jit import kernel
from ...core.types import EPSILON, Array

#: What is added to a unit diagonal, so that a singular block has a factor.
RIDGE = 1e-13
#: A curvature below this share of the largest counts as none, and is replaced by the second share.
_NO_CURVATURE, _BORROWED = 1e-100, 1e-12


def norm(vector: Array) -> float:
    return math.sqrt(vector @ vector)


class CGStep(NamedTuple):
    length: float  #: infinite where the direction has no curvature
    direction: Array
    product: Array  #: the matrix times ``direction``
    gradient: Array  #: of the quadratic, after the step


def cg_steps(
    multiply: Callable[[Array], Array], gradient: Array, preconditioner: Array | float = 1.0
) -> Iterator[CGStep]:
    """The steps that minimise gᵀd + ½ dᵀHd from d = 0. Zeros in the diagonal preconditioner fix unknowns."""
    direction = -preconditioner * gradient
    size, steepest = -float(gradient @ direction), 0.0
    while size > 0:
        product = multiply(direction)
        curvature = float(direction @ product)
        steepest = max(steepest, curvature / size)
        if not curvature > EPSILON * steepest * size:
            yield CGStep(math.inf, direction, product, gradient)
            return
        gradient = gradient + (size / curvature) * product
        yield CGStep(size / curvature, direction, product, gradient)
        scaled = preconditioner * gradient
        size, previous = float(gradient @ scaled), size
        direction = (size / previous) * direction - scaled


def scaled_cholesky(matrix: Array, ridge: float = RIDGE, index: Array | None = None) -> tuple[Array, Array]:
    """R and s with RᵀR = diag(s) H diag(s) + ridge·I, where s makes the diagonal 1.

    H is ``matrix``, or its principal block on ``index``. The ridge grows until there is a factor. R is in C order,
    and nothing below its diagonal is meaningful.
    """
    index = np.arange(len(matrix)) if index is None else index
    scale = unit_scale(matrix.diagonal()[index])
    while ridge <= 100 * index.size:
        block = _upper_block(np.ascontiguousarray(matrix), index, scale, ridge)
        factor, failed = scipy.linalg.lapack.dpotrf(block.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            return factor.T, scale
        ridge *= 100
    return np.eye(index.size), scale


@kernel()
def _upper_block(matrix: Array, index: Array, scale: Array, ridge: float) -> Array:
    block = np.empty((index.size, index.size))
    for i in range(index.size):
        row = matrix[index[i]]
        for j in range(i, index.size):
            block[i, j] = scale[i] * row[index[j]] * scale[j]
        block[i, i] += ridge
    return block


def solve_dense(matrix: Array, rhs: Array, ridge: float) -> Array:
    factor, scale = scaled_cholesky(matrix, ridge)

    def solve(rhs: Array) -> Array:
        return scale * scipy.linalg.lapack.dpotrs(factor.T, scale * rhs, lower=True)[0]

    solution = solve(rhs)
    # One refinement takes back the bias of a ridge that was there only for safety.
    return solution + solve(rhs - matrix @ solution) if ridge == RIDGE else solution


def unit_scale(diagonal: Array) -> Array:
    """1/√diagonal, where an unknown without curvature borrows a trace of the largest."""
    largest = diagonal.max(initial=0.0)
    return np.where(diagonal > _NO_CURVATURE * largest, diagonal, _BORROWED * largest or 1.0) ** -0.5
