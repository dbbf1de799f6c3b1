"""Sums over long vectors that stay in the calling thread. BLAS would start threads of its own for them."""

import math

import numpy as np

from .types import Array


def dot(a: Array, b: Array) -> float:
    return float(np.einsum("i,i", a, b))


def norm(vector: Array) -> float:
    return math.sqrt(dot(vector, vector))
