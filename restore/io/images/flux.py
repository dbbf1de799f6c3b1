"""Whether rounding to integers changes a picture's total brightness, as it does where few photons fall."""

import numpy as np

from restore.core.text import option
from restore.core.warn import warn
from restore.io.images.header import Encoding

#: The share of a frame's flux that rounding may change without a warning. A rule of thumb.
_TOLERATED = 0.05
_BLOCK = 1 << 20


def rounded_flux(values: np.ndarray, valid: np.ndarray | None, encoding: Encoding) -> np.ndarray:
    """Return what rounding adds to the sum of the valid values, and the sum of their sizes.

    Both add up over the parts of a frame.
    """
    sums = np.zeros(2)
    if encoding.dtype.kind == "f" or values.dtype.kind != "f":
        return sums
    step = max(1, _BLOCK * len(values) // values.size)
    for start in range(0, len(values), step):
        block = values[start : start + step]
        block = block[np.isfinite(block) & (True if valid is None else valid[start : start + step])]
        exact = (block.astype(float) - encoding.offset) / encoding.scale
        sums += encoding.scale * np.sum(np.rint(exact) - exact), np.abs(block).sum(dtype=float)
    return sums


def warn_of_lost_flux(frames: list[np.ndarray], encoding: Encoding) -> None:
    """Warn once, of the worst frame. `frames` holds each one's `rounded_flux`."""
    change = max((added / total for added, total in frames if total), key=abs, default=0.0)
    if abs(change) > _TOLERATED:
        warn(
            f"rounding to {encoding.dtype} {'loses' if change < 0 else 'adds'} {abs(change):.0%} of the flux of "
            f"{'a faint frame' if len(frames) > 1 else 'this faint picture'}; "
            f"{option('dtype', 'float32')} keeps it"
        )
