"""``psf="blind"`` and ``psf="blind:SIZE"``. Every deconvolution asks this module, so it imports nothing heavy."""

import math

# All are rules of thumb.
#: The default size is this many times the root of the picture's shorter side, up to this many pixels.
_SIZE_PER_ROOT, _LARGEST_DEFAULT = 2.2, 101
_LEAST_SIZE, _LEAST_SIDE = 5, 48
#: The error of an estimated PSF outweighs what a solve closer than this would change.
_FINEST_TOL = 2e-3


def is_requested(psf: object) -> bool:
    return isinstance(psf, str) and psf.strip().lower().partition(":")[0] == "blind"


def default_tol(psf: object, of_prior: float) -> float:
    return max(of_prior, _FINEST_TOL) if is_requested(psf) else of_prior


def requested_size(psf: object, shape: tuple[int, ...]) -> int:
    """The side of the square in which to seek the PSF, or 0 if ``psf`` does not ask for that."""
    if not is_requested(psf):
        return 0
    _, colon, number = str(psf).partition(":")
    if len(shape) != 2:
        raise ValueError(
            f"psf {psf!r} is for pictures with two axes, not counting channels, but this one is {shape}"
        )
    side = min(shape)
    if side < _LEAST_SIDE:
        raise ValueError(
            f"psf {psf!r} needs at least {_LEAST_SIDE} pixels each way, but the image is {shape}"
        )
    if not colon:
        return min(int(_SIZE_PER_ROOT * math.sqrt(side)), _LARGEST_DEFAULT) | 1
    if not (number.strip().isdecimal() and _LEAST_SIZE <= int(number) <= side // 2):
        raise ValueError(
            f"psf {psf!r} needs the largest size of the blur: a whole number of pixels from {_LEAST_SIZE} "
            f"to {side // 2}, which is half of the image's shorter side"
        )
    return int(number) | 1
