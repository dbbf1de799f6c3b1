"""What every automatic β shares: the search for the lowest score, and the strength that multiplies it."""

import math
from collections.abc import Callable

from ..core import checks


def checked_strength(strength: object, beta: object) -> float:
    """Check a user's ``strength``, which has no meaning beside a ``beta`` that is given."""
    strength = checks.number(strength, "strength")
    if beta is not None and strength != 1:
        raise ValueError("strength multiplies the automatic beta, so give either beta or strength, not both")
    return strength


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
