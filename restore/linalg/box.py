"""A small dense quadratic programme in a box, by the primal active-set method."""

import math

import numpy as np

from ..core.jit import kernel
from ..core.types import Array

#: The method ends after this many steps for each unknown, in case rounding makes it cycle.
_STEPS_PER_UNKNOWN = 6


def least_in_box(P: Array, q: Array, lower: Array, upper: Array) -> Array:
    """The minimiser of ½ xᵀPx − qᵀx within the bounds, for a definite P. It starts from 0, which they must allow."""
    x, free = np.zeros(len(q)), np.argsort((lower == 0) | (upper == 0), kind="stable")
    count = np.count_nonzero((lower < 0) & (upper > 0))
    _descend(
        np.ascontiguousarray(P), -q, lower, upper, x, free, int(count), np.empty(P.shape), np.empty(len(q))
    )
    return x


@kernel(reorder=True)
def _descend(
    P: Array,
    slope: Array,
    lower: Array,
    upper: Array,
    x: Array,
    free: Array,
    count: int,
    root: Array,
    step: Array,
) -> None:
    """The first ``count`` of ``free`` are off their bounds. ``root`` has ``done`` rows of their Cholesky factor."""
    done = 0
    for _ in range(_STEPS_PER_UNKNOWN * len(x)):
        for i in range(count):
            for j in range(i + 1 if i >= done else 0):
                entry = P[free[i], free[j]]
                for k in range(j):
                    entry -= root[i, k] * root[j, k]
                root[i, j] = entry / root[j, j] if j < i else math.sqrt(entry) if entry > 0 else math.inf
            entry = -slope[free[i]]
            for k in range(i):
                entry -= root[i, k] * step[k]
            step[i] = entry / root[i, i]
        share, blocked, done = 1.0, -1, count
        for i in range(count - 1, -1, -1):
            step[i] /= root[i, i]
            for k in range(i):
                step[k] -= root[i, k] * step[i]
            room = (upper[free[i]] if step[i] > 0 else lower[free[i]]) - x[free[i]]
            if share * abs(step[i]) > abs(room):
                share, blocked = abs(room / step[i]), i
        for i in range(count):
            row, change = P[free[i]], share * step[i]
            x[free[i]] += change
            for k in range(len(x)):
                slope[k] += change * row[k]
        if blocked >= 0:
            unknown, count, done = free[blocked], count - 1, blocked
            x[unknown] = upper[unknown] if step[blocked] > 0 else lower[unknown]
            free[blocked], free[count] = free[count], unknown
            continue
        steepest, best = 0.0, -1
        for i in range(count, len(x)):
            inward = -slope[free[i]] if x[free[i]] == lower[free[i]] else slope[free[i]]
            if inward > steepest:
                steepest, best = inward, i
        if best < 0:
            return
        free[best], free[count], count = free[count], free[best], count + 1
