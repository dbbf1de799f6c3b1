"""How the noise depends on the brightness: it is measured in each of a few ranges of brightness."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...core.types import Array
from .level import Level
from .patches import Patches

#: The ranges of brightness.
KNOTS = 8
#: Of the patches in a range, the flattest this many are measured.
FLATTEST_SHARE = 0.3
_FEWEST_PATCHES = 30
#: The deviation must vary by this ratio, beyond two standard errors, to count as depending on the brightness.
_SPREAD = 1.2
#: A textured range may have at most this many times the deviation of the untextured ranges beside it.
_ABOVE_NEIGHBOURS = 1.5
#: Noise changes smoothly with the brightness, so no range exceeds both its neighbours by more than this factor.
_PEAK = 1.2
#: An uneven range may have at most this many times the deviation of the quietest, which is taken as at least this
#: share of the picture's range. Without it, foliage beside a smooth sky would pass for noise.
_ABOVE_QUIETEST, _QUIETEST = 3.0, 0.008
#: No range has less than this share of the picture's deviation. Less would make the loss's weights too uneven.
_LEAST = 0.15


def ranges(patches: Patches) -> list[Patches]:
    """The edges lie halfway between equal widths and equal counts, which suits a few bright cells on black too."""
    ordered, trim = patches.brightness, len(patches) // 200
    by_count = ordered[np.linspace(0, len(ordered) - 1, KNOTS + 1).astype(int)]
    edges = (by_count + np.linspace(ordered[trim], ordered[-1 - trim], KNOTS + 1))[1:-1] / 2
    cuts = pairwise([0, *np.searchsorted(ordered, edges), len(ordered)])
    return [patches.only(slice(start, stop)) for start, stop in cuts if stop - start >= _FEWEST_PATCHES]


def deviations(
    patches: Patches,
    measure: Callable[[Patches], Level],
    purity: Callable[[list[Level]], list[bool]],
    *,
    may_peak: bool,
) -> tuple[Array, Array] | None:
    """Brightnesses and the deviation at each, in `Patches.unit`. None where the noise is the same at all of them.

    ``purity`` says which of the ranges' levels are free of texture. Noise that ``may_peak`` can be stronger
    in a textured range than in the pure ones on both sides of it, as a camera's tone curve makes it in the mid-tones.
    """
    parts = ranges(patches)
    levels = [measure(part) for part in parts]
    knots = np.array([part.brightness[len(part) // 2] for part in parts])
    found, margin = np.sqrt([level.variance for level in levels]), np.exp([level.error for level in levels])
    seen = found > 0

    def varies(among: Array) -> bool:
        return bool(among.any() and (found / margin)[among].max() > _SPREAD * (found * margin)[among].min())

    if not varies(seen):
        return None
    # Within a range too the noise changes with the brightness, and that must not count as texture.
    evened = [
        measure(part.divided_by(np.interp(part.brightness, knots[seen], found[seen]))) for part in parts
    ]
    most = _ABOVE_QUIETEST * max(found[seen].min(), _QUIETEST)
    found = np.where([level.is_even for level in evened], found, np.minimum(found, most))
    if not varies(pure := seen & purity(evened)):
        return None
    beside = np.interp(knots, knots[pure], found[pure])
    if may_peak:
        found = found.clip(beside / _ABOVE_NEIGHBOURS, beside * _ABOVE_NEIGHBOURS)
    else:
        # Photon noise goes on growing in the bright ranges, which are seldom free of texture.
        line = np.polyval(np.polyfit(knots[pure] - knots[0], found[pure] ** 2, 1), knots - knots[0])
        grown = np.sqrt(line.clip(beside**2))
        darker = found.clip(beside / _ABOVE_QUIETEST, beside)
        found = np.select([knots < knots[pure][0], knots > knots[pure][-1]], [darker, grown], beside)
        # Sensors' noise does not fall with the brightness, so where it seems to, any sign of texture explains that.
        ceilings = np.sqrt([level.at_most for level in levels])
        brighter = np.minimum.accumulate(np.where(ceilings > 0, ceilings, np.inf)[::-1])[::-1]
        found = np.minimum(
            found, np.where([level.below > 1 for level in levels], np.minimum(ceilings, brighter), ceilings)
        )
    found[1:-1] = np.minimum(found[1:-1], _PEAK * np.maximum(found[:-2], found[2:]))
    overall = math.sqrt(np.average(found**2, weights=[len(part) for part in parts]))
    return knots, np.maximum(found, _LEAST * overall)
