"""Choosing a parameter: the search for the lowest score, and the order in which parts are sampled."""

import math
from collections.abc import Callable

import numpy as np

from .types import Array


def spread_out(count: int) -> Array:
    """The indices up to ``count`` in golden-ratio order: every prefix of it is spread evenly."""
    return np.argsort(np.arange(count) * (math.sqrt(5) - 1) / 2 % 1)


def lowest_score(score: Callable[[float], float], start: float, ratio: float, reach: int = 10) -> float:
    """Step from ``start`` by ``ratio`` until the score rises, then take the vertex of a parabola in log β.

    It goes up first, and at most ``reach`` steps either way. Consecutive calls are near each other, so that
    ``score`` can start each solve from the last.
    """
    scores = {0: score(start), 1: score(start * ratio)}
    best, direction = (1, 1) if scores[1] < scores[0] else (0, -1)
    while abs(best) < reach:
        ahead = best + direction
        scores[ahead] = score(start * ratio**ahead)
        if not scores[ahead] < scores[best]:
            below, above = scores[best - 1] - scores[best], scores[best + 1] - scores[best]
            offset = (below - above) / (2 * (below + above)) if 0 < below + above < math.inf else 0.0
            return float(start * ratio ** (best + offset))
        best = ahead
    return start * ratio**best
