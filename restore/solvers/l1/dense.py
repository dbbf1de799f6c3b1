"""min gᵀ(z − x) + ½ (z − x)ᵀH(z − x) + penalty(z), exactly, for a dense H that may be singular.

Sweeps of MinSub, one unknown at a time, choose the face. On a well-conditioned H they also finish the job.
Otherwise a Newton step on the face follows, bent at each kink that it meets: the unknown stays at zero, leaves
the Cholesky factor in O(k²) work, and the step goes on. So one factorisation does the work of hundreds of
active-set iterations, and the objective never rises.
"""

import math

import numpy as np

from ...core.jit import kernel
from ...core.types import Array
from .linear import norm, scaled_cholesky, unit_scale
from .objective import Objective, Point

#: The most Newton steps, each with its factorisation, for one model.
ROUNDS = 50
#: Sweeps go on while each batch leaves less than this share of the error. A rule of thumb.
_FAST_ENOUGH = 0.6
#: Makes an unknown as good as zero, and keeps its sign.
_VANISHING = 1e-30


def minimise_dense(model: Objective, start: Point, matrix: Array, enough: float) -> Array:
    """Descend from ``start`` until the norm of the least subgradient is ``enough``, or stops falling."""
    matrix = np.ascontiguousarray(matrix)
    steps = unit_scale(matrix.diagonal()) ** 2
    point = Point(start.x.copy(), 0.0, start.gradient.copy())  # changed in place
    x, gradient = point.x, point.gradient
    error, last_face = norm(model.subgradient(point)), np.empty(0)
    for _ in range(ROUNDS):
        # Sweep for as long as that gains faster than a factorisation would.
        while True:
            _sweep(matrix, steps, model.lower, model.upper, x, gradient, 3)
            error, before = norm(model.subgradient(point)), error
            if error <= enough:
                return x
            if not error < _FAST_ENOUGH * before:
                break

        face = np.flatnonzero(~model.held(x))
        if face.size:
            factor, scale = scaled_cholesky(matrix, index=face)
            scaled, force = x[face] / scale, scale * model.subgradient(point)[face]
            _bent_newton_step(factor, scaled, force, ~model.smooth[face])
            x[face] = scale * scaled
            gradient[:] = start.gradient + matrix @ (x - start.x)
        error, signs = norm(model.subgradient(point)), np.sign(x)
        if error <= enough or np.array_equal(signs, last_face) or model.work.controls.expired:
            break
        last_face = signs
    return x


@kernel(reorder=True)
def _sweep(
    H: Array, steps: Array, lower: Array, upper: Array, x: Array, gradient: Array, sweeps: int
) -> None:
    for _ in range(sweeps):
        for i in range(x.size):
            above = x[i] - steps[i] * (gradient[i] + upper[i])
            below = x[i] - steps[i] * (gradient[i] + lower[i])
            new = above if above > 0 else min(below, 0.0)
            change = new - x[i]
            if change != 0:
                x[i] = new
                for j in range(x.size):
                    gradient[j] += change * H[i, j]


@kernel(reorder=True)
def _bent_newton_step(R: Array, x: Array, z: Array, kinked: Array) -> None:
    """Move x to the minimiser on the face that is left when no more unknowns reach zero.

    RᵀR is the face's Hessian, and z comes in as the gradient. R and z are destroyed.
    """
    k = x.size
    for i in range(k):  # z ← R⁻ᵀz
        z[i] /= R[i, i]
        row, rest, factor = R[i, i + 1 :], z[i + 1 :], z[i]
        for j in range(row.size):
            rest[j] -= factor * row[j]
    free = np.ones(k, np.bool_)
    direction = np.zeros(k)
    while True:
        step, blocker = 1.0, -1
        for i in range(k - 1, -1, -1):  # direction ← −R⁻¹z
            if free[i]:
                row, rest, total = R[i, i + 1 :], direction[i + 1 :], z[i]
                for j in range(row.size):
                    total += row[j] * rest[j]
                direction[i] = -total / R[i, i]
                if kinked[i] and x[i] * direction[i] < 0 and abs(x[i]) < step * abs(direction[i]):
                    step, blocker = -x[i] / direction[i], i
        for i in range(k):
            moved = x[i] + step * direction[i]
            # In a tie the others stop a hair short, so that they keep their side and block the next step.
            x[i] = moved if moved * x[i] > 0 or not kinked[i] else _VANISHING * x[i]
            z[i] *= 1 - step
        if blocker < 0:
            return
        x[blocker], direction[blocker], free[blocker] = 0.0, 0.0, False
        # Without its unknown, the blocker's row is a rank-one update of the rows below. Rotate it into them.
        extra = z[blocker]
        for i in range(blocker + 1, k):
            if free[i]:
                radius = math.sqrt(R[i, i] ** 2 + R[blocker, i] ** 2)
                cosine, sine = R[i, i] / radius, R[blocker, i] / radius
                row, rest = R[i, i:], R[blocker, i:]
                for j in range(row.size):
                    row[j], rest[j] = cosine * row[j] + sine * rest[j], cosine * rest[j] - sine * row[j]
                z[i], extra = cosine * z[i] + sine * extra, cosine * extra - sine * z[i]
