"""Telling that a PSF is plainly wider than the blur in a picture.

Dividing the picture's spectrum by the PSF's gives the scene's. That of a real scene falls with frequency, or for
stars stays level. Under a PSF that is too wide it rises, wherever the picture has more than noise.
"""

import itertools
from functools import reduce

import numpy as np
import scipy.fft

from ...core.types import Array

# Rules of thumb, tried on photographs and star fields under simulated blur.
#: The PSF passes this share of the power at the coarse frequencies, and these shares in the bands that are tested.
_COARSE, _FINE = (0.1, 0.9), (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
#: A band holds more than noise if it has this many times the power of the quietest frequencies.
_ABOVE_NOISE = 3.0
#: The scene's spectrum must rise by this factor.
_RISE = 3.0
#: And the result must differ from the picture by this share of the picture's standard deviation.
_WILD = 0.4
#: A band needs this many frequencies, and the test looks at this many pixels along each axis.
_FEWEST, _SIDE = 12, 256


def is_too_wide(picture: Array, result: Array, psf: Array) -> bool:
    box = tuple(slice(max(n - _SIDE, 0) // 2, (n + _SIDE) // 2) for n in picture.shape)
    seen = picture[box] - picture[box].mean()
    unit = float(np.abs(seen).max())
    if not unit or not np.std((result[box] - picture[box]) / unit) > _WILD * np.std(seen / unit):
        return False
    window = reduce(np.multiply.outer, [np.hanning(n + 2)[1:-1] for n in seen.shape])
    lengths = np.maximum(seen.shape, psf.shape).tolist()
    power, passed = (
        np.square(np.abs(scipy.fft.rfftn(values.astype(np.float32), lengths)))
        for values in (seen / unit * window, psf)
    )
    coarse = (passed > _COARSE[0]) & (passed < _COARSE[1])
    if not coarse.any():
        return False
    noise = np.median(power[passed <= np.quantile(passed, 0.25)])
    allowed = _RISE * np.median(power[coarse] / passed[coarse])
    for upper, lower in itertools.pairwise(_FINE):
        band = (passed < upper) & (passed >= lower)
        is_seen = np.count_nonzero(band) >= _FEWEST and np.median(power[band]) > _ABOVE_NOISE * noise
        if is_seen and np.median((power[band] - noise) / passed[band]) > allowed:
            return True
    return False
