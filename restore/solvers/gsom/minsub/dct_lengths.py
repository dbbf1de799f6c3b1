"""The step lengths of the sweeps on the DCT frame.

A filter's dual step is its share over τ. With the shares on the diagonal of S, the sweeps are stable while
‖DᵀSD‖ < 4/3.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....core.types import Array
from ....operators.dct.frame import Weighting
from ....operators.dct.scale import Scale, is_dyadic_plane

#: The scales' shares, for any frame. Each scale has a norm of at most 1, and these sum to under 4/3.
_FINEST_SHARE, _SHARE_RATIO = 0.8, 0.375
#: Under correlated noise the low frequencies have the heavy weights, and so their ξ has the furthest to go. These are
#: each scale's share at its lowest frequency, and the power of the frequency by which it falls. Fitted to the gap
#: after ten sweeps, on luma and chroma of camera JPEGs. The norm is 1.16, and up to 1.28 where a length is odd.
_LOW_PASS_SHARES = (1.04, 0.15), (0.67, 1.85), (0.57, 1.85), (0.36, 1.85)
#: Those serve where the finest scale's lowest frequency has this many times the height of its highest.
_LOW_PASS_RATIO = 4
#: τ shrinks as if the model were this share as convex as it is.
_CONVEXITY = 0.2


class StepLengths(NamedTuple):
    #: The first τ.
    step: float
    #: Whether τ shrinks from sweep to sweep.
    accelerate: bool = False
    #: Whether the shares are `_LOW_PASS_SHARES`.
    low_pass: bool = False

    def shares(self, scales: Sequence[Scale]) -> list[Array]:
        """For each scale, one number for each filter."""
        if self.low_pass:
            pairs = zip(scales, _LOW_PASS_SHARES, strict=False)
            return [share * scale.frequencies.clip(1) ** -decay for scale, (share, decay) in pairs]
        return [
            np.full(scale.layout[1:3], _FINEST_SHARE * _SHARE_RATIO**depth)
            for depth, scale in enumerate(scales)
        ]

    def inertia(self, step: float, least_metric: float = 1.0) -> float:
        """The weight of the extrapolation after a sweep with this τ, and the factor by which τ then shrinks."""
        return 1 / math.sqrt(1 + 2 * _CONVEXITY * least_metric * step) if self.accelerate else 1.0


def is_low_pass(weighting: Weighting) -> bool:
    """Whether the frame is of the kind to which `_LOW_PASS_SHARES` were fitted."""
    scales, heights = weighting.scales, weighting.heights[0]
    fits = is_dyadic_plane(scales) and len(scales) <= len(_LOW_PASS_SHARES)
    return fits and bool(heights[0, 1] > _LOW_PASS_RATIO * heights[-1, -1])
