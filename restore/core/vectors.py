"""Sums over long vectors that stay in the calling thread. BLAS would start threads of its own for them."""

import math

import numpy as np
from numpy.typing import DTypeLike

from .types import Array

_CACHE_LINE = 64


def dot(a: Array, b: Array) -> float:
    return float(np.einsum("i,i", a, b))


def norm(vector: Array) -> float:
    return math.sqrt(dot(vector, vector))


def aligned_zeros(size: int, dtype: DTypeLike) -> Array:
    """Zeros that begin on a cache line, so that no vector load of a kernel straddles two."""
    itemsize = np.dtype(dtype).itemsize
    spare = np.zeros(size + _CACHE_LINE // itemsize, dtype=dtype)
    return spare[-spare.ctypes.data % _CACHE_LINE // itemsize :][:size]
