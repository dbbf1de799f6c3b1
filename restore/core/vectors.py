"""Long vectors: where they lie in memory, and sums that stay in the calling thread, as BLAS's would not."""

import math

import numpy as np
from numpy.typing import DTypeLike

from .types import Array
from .workers import LARGE, PIECE, Workers

_CACHE_LINE = 64


def dot(a: Array, b: Array) -> float:
    return float(np.einsum("i,i", a, b))


def norm(vector: Array) -> float:
    return math.sqrt(dot(vector, vector))


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that begin on a cache line, so that no vector load of a kernel straddles two."""
    size = math.prod(shape)
    memory: Array = np.zeros(size + _CACHE_LINE, dtype)
    return memory[-memory.ctypes.data % _CACHE_LINE // memory.itemsize :][:size].reshape(shape)


def compact(x: Array, threads: int = 1) -> Array:
    """A large array in float32, where that changes no value."""
    if x.size < LARGE or x.dtype == np.float32:
        return x
    single: Array = np.empty(x.shape, np.float32)

    def narrow(rows: slice) -> bool:
        with np.errstate(over="ignore"):
            single[rows] = x[rows]
        return np.array_equal(single[rows], x[rows])

    with Workers(threads) as workers:
        first = slice(PIECE * len(x) // x.size + 1)  # Most arrays that do not fit fail here.
        return single if narrow(first) and all(workers.over_rows(narrow, x.shape)) else x


def extremes(values: Array, threads: int = 1) -> tuple[float, float]:
    """The least and the greatest value. A large array is read from memory only once."""
    if values.size < LARGE:
        return float(values.min()), float(values.max())
    with Workers(threads) as workers:
        found = workers.over_rows(lambda rows: (values[rows].min(), values[rows].max()), values.shape)
    return float(np.min(found)), float(np.max(found))


def widened(x: Array, threads: int) -> Array:
    """``x`` in float64. Threads share a large one, since fresh memory is slow to come by."""
    if x.dtype == np.float64 or x.size < LARGE:
        return x.astype(np.float64, copy=False)
    wide = np.empty(x.size)
    with Workers(threads) as workers:
        workers.over_bands(lambda start, stop: np.copyto(wide[start:stop], x[start:stop]), x.size)
    return wide
