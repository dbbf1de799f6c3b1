"""A quick estimate under Cauchy noise, from which the solve starts."""

import numpy as np

from ...core.types import Array
from ...losses.observed import Observed
from ...operators.dct.scale import cosines

#: The rounds, the side of the blocks, and the least coefficient that is detail, in noise scales.
_ROUNDS, _BLOCK, _THRESHOLD = 3, 8, 4.0
#: Values are held to this, well within float32.
_LARGEST = 1e30


def cauchy_start(loss: Observed, shape: tuple[int, ...], scale: float) -> Array:
    """A start that has the fine detail which a median removes, for a loss with no blur.

    The loss lets go of any pixel that starts far from its value, so detail that the start lacks is lost for good.
    Each round moves every pixel towards its value, by √a at most, and drops what a block DCT shows to be noise.
    """
    lengths = [length for length in shape if length > 1][-2:]
    if len(lengths) < 2 or min(lengths) < _BLOCK:
        return loss.start()
    x = loss.start().copy()
    # Values on a limit are salt and pepper, or were clipped, so they say little.
    steps = loss.masked((loss.y.min() < loss.y) & (loss.y < loss.y.max())) * (2 / loss.typical_curvature)
    for _ in range(_ROUNDS):
        # Half the misfit gives the slope of a loss that is twice as wide.
        x -= steps * loss.slopes((x + loss.y) / 2)
        for plane in x.reshape(-1, *lengths):
            plane -= scale * _faint_part((plane - plane[0, 0]) / scale)
    return x


def _faint_part(plane: Array) -> Array:
    """What the coefficients below the threshold add up to, averaged over shifts of the blocks.

    A block that needs few coefficients is more to be trusted, so it weighs more.
    """
    basis = cosines(_BLOCK).astype(np.float32)
    rows, columns = (-(-length // _BLOCK) + 1 for length in plane.shape)
    margins = [(_BLOCK, -length % _BLOCK + _BLOCK) for length in plane.shape]
    padded = np.pad(plane.clip(-_LARGEST, _LARGEST).astype(np.float32), margins, "reflect")
    total, weights = np.zeros_like(padded), np.zeros_like(padded)
    for top in range(_BLOCK):
        left = 3 * top % _BLOCK
        box = np.s_[top : top + rows * _BLOCK, left : left + columns * _BLOCK]
        strips = basis @ padded[box].reshape(rows, _BLOCK, -1)
        blocks = (strips.reshape(-1, _BLOCK) @ basis.T).reshape(rows, _BLOCK, columns, _BLOCK)
        kept = np.abs(blocks) > _THRESHOLD
        kept[:, 0, :, 0] = True
        counts = kept.sum(axis=1, dtype=np.uint8).sum(axis=-1, dtype=np.float32)
        weight = (1 / counts).repeat(_BLOCK, axis=1)[:, None]
        blocks *= ~kept
        strips = weight * (blocks.reshape(-1, _BLOCK) @ basis).reshape(strips.shape)
        total[box] += (basis.T @ strips).reshape(rows * _BLOCK, -1)
        weights[box] += weight[:, 0].repeat(_BLOCK, axis=0)
    inside = tuple(slice(_BLOCK, _BLOCK + length) for length in plane.shape)
    return (total[inside] / weights[inside]).astype(np.float64)
