"""How much of a blurred picture its PSF cannot explain.

A shake or a defocus all but removes some middle frequencies. Whatever the picture has there is an error: of the PSF,
or noise that the camera has smoothed, so that the highest frequencies do not show it. Deconvolution amplifies both.
So the periodogram is fitted, by Whittle's likelihood, with |K|²·S + e², where S is a smooth spectrum of the scene.
"""

import numpy as np
import scipy.fft

from ....core.types import Array

# The band was picked by looking at simulated blurs and at six of Levin's really shaken photographs.
#: In cycles a pixel. Below it the scene drowns the error, and above it a camera has removed most of both.
_BAND = (0.14, 0.24)
#: S falls as this power of the frequency, and has a level of its own in each of these rings and sectors.
_FALL, _RINGS, _SECTORS = 2.5, 2, 12
#: Under a Hann window, this many neighbouring frequencies are worth one independent one.
_CORRELATED = 3.8
#: The least e is taken whose log-likelihood is this near the best: two standard errors.
_CONFIDENCE = 2.0
#: The values of e that are tried, over the noise's σ.
_RATIOS = np.geomspace(1, 32, 37)
_LEAST_SIDE, _SCORING_STEPS = 48, 4


def model_error(picture: Array, psf: Array, sigma: float) -> float:
    """The least e that the picture calls for, as the deviation of white noise. It is at least ``sigma``.

    It is ``sigma`` where nothing can be told: for a PSF whose spectrum has no dips, a small picture or a volume.
    """
    shape = picture.shape
    if (
        len(shape) != 2
        or sigma == 0
        or np.any(np.less(shape, np.maximum(_LEAST_SIDE, np.multiply(psf.shape, 2))))
    ):
        return sigma
    window = np.outer(*(np.hanning(length + 2)[1:-1] for length in shape))
    window /= np.linalg.norm(window)
    down, across = scipy.fft.fftfreq(shape[0])[:, None], scipy.fft.rfftfreq(shape[1])
    frequency = np.hypot(down, across)
    band = (_BAND[0] <= frequency) & (frequency < _BAND[1])
    rings = (_RINGS * (frequency[band] - _BAND[0]) / np.ptp(_BAND)).astype(int)
    sectors = (_SECTORS * np.arctan2(down, across)[band] / np.pi % _SECTORS).astype(int)
    cells = np.unique(rings * _SECTORS + sectors, return_inverse=True)[1]

    power = np.abs(scipy.fft.rfft2(window * (picture - picture.mean()) / sigma)[band]) ** 2
    if not np.bincount(cells, power).all():
        return sigma
    # The window fills in the dips of |K|² a little, as it does those of the picture.
    passed = scipy.fft.rfft2(_autocorrelation(psf, shape) * _autocorrelation(window, shape)).real[band]
    signal = np.maximum(passed, 1e-12) / frequency[band] ** _FALL

    levels, costs = np.bincount(cells, power) / np.bincount(cells, signal), []
    for ratio in _RATIOS:
        for _ in range(_SCORING_STEPS):
            variance = levels[cells] * signal + ratio**2
            levels *= np.bincount(cells, signal * power / variance**2) / np.bincount(cells, signal / variance)
        variance = levels[cells] * signal + ratio**2
        costs.append(np.sum(np.log(variance) + power / variance) / _CORRELATED)
    return sigma * float(_RATIOS[np.argmax(np.less(costs, min(costs) + _CONFIDENCE))])


def _autocorrelation(values: Array, shape: tuple[int, ...]) -> Array:
    return scipy.fft.irfft2(np.abs(scipy.fft.rfft2(values, shape)) ** 2, shape)
