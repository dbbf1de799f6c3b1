"""Denoising a Bayer mosaic z whose noise is white with variance 1. Its first pixel is red.

The mosaic is a sharp brightness L, which every pixel sees, plus colour that changes slowly: z = w·L + C. Here w is each
filter's share of the light, and C has three numbers for each square of four pixels, orthogonal to w. So

    C = denoise(z − w·L), as three pictures of half the size, and L = denoise((z − C)/w), at the full size.

A rough round of both gives the L that the last round starts from. Without it, edges would leak into the colour.
"""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import restore
from restore.core.result import Result, overruled
from restore.imaging.picture import Picture
from restore.imaging.sampling import stand_in

#: From red, green, green and blue: red against blue, green against both, and one green against the other.
DIFFERENCES = np.array([[2**0.5, 0, 0, -(2**0.5)], [1, -1, -1, 1], [0, 2**0.5, -(2**0.5), 0]]) / 2
#: The rough round is TV, with these β in units of the noise, for colour and for brightness, and this ``tol``.
#: Fitted to scikit-image's astronaut, coffee and chelsea, as simulated raw files. Being off by half costs under 0.2 dB.
_ROUGH_BETAS, _ROUGH_TOL = (1.0, 0.6), 1e-2
#: No filter's share is taken as under this much of the largest, since dividing by it amplifies the noise.
_LEAST_SHARE = 0.5
#: The parameters are chosen on this many squares, so that a region has those of the whole.
_SAMPLE = 1 << 17
#: The pixels around a box that its four solves need, each with a margin of its own.
MARGIN = 128


class Denoised(NamedTuple):
    z: np.ndarray
    brightness: Result
    colour: Result


def squares(mosaic: np.ndarray) -> np.ndarray:
    """Return the red, green, green and blue pictures."""
    return np.stack([mosaic[row::2, column::2] for row, column in np.ndindex(2, 2)])


def interleaved(planes: np.ndarray) -> np.ndarray:
    """The inverse of `squares`."""
    _, height, width = planes.shape
    return planes.reshape(2, 2, height, width).transpose(2, 0, 3, 1).reshape(2 * height, 2 * width)


def denoise_mosaic(planes: np.ndarray, box: tuple[slice, ...], arguments: Mapping[str, Any]) -> Denoised:
    """Denoise a box of the four pictures, with the `arguments` of `restore.denoise`."""
    shares = planes.mean(axis=(1, 2), dtype=float)
    shares = np.maximum(shares / shares.max(), _LEAST_SHARE)
    deadline = None if arguments.get("time_limit") is None else time.perf_counter() + arguments["time_limit"]
    sample, part = stand_in(Picture.checked(planes, 0, False, None, None), _SAMPLE).channels, planes[:, *box]
    if sample.shape == part.shape == planes.shape:
        return _two_rounds(part, shares, arguments, deadline, None)
    usual = _two_rounds(sample, shares, {**arguments, "strength": 1.0, "callback": None}, deadline, None)
    done = _two_rounds(part, shares, arguments, deadline, usual)
    if "time_limit" not in (usual.brightness.status, usual.colour.status):
        return done
    reason = "The time ran out while beta was being chosen, so it may be far off."
    return done._replace(brightness=overruled(done.brightness, "time_limit", reason))


def _two_rounds(
    z: np.ndarray,
    shares: np.ndarray,
    arguments: Mapping[str, Any],
    deadline: float | None,
    usual: Denoised | None,
) -> Denoised:
    basis = np.linalg.qr(np.column_stack([shares, DIFFERENCES.T]))[0].T[1:].astype(z.dtype)
    w = shares.astype(z.dtype)[:, None, None]
    sigma = float(np.mean(shares**-2.0)) ** 0.5
    light = squares(_softened(interleaved(z * w))) / np.mean(w**2)
    rough = {"tol": _ROUGH_TOL, "threads": arguments.get("threads")}

    def last(sigma: float, reuse: Result | None) -> dict[str, Any]:
        left = None if deadline is None else max(deadline - time.perf_counter(), 0.0)
        return {**arguments, "sigma": sigma, "reuse": reuse, "time_limit": left}

    for is_last in (False, True):
        own = last(1.0, usual and usual.colour) if is_last else {"beta": _ROUGH_BETAS[0], **rough}
        colour = restore.denoise(np.tensordot(basis, z - w * light, 1), channel_axis=0, color=False, **own)
        tint, colour = np.tensordot(basis.T, colour.x.astype(z.dtype), 1), _account(colour)
        own = (
            last(sigma, usual and usual.brightness) if is_last else {"beta": _ROUGH_BETAS[1] * sigma, **rough}
        )
        brightness = restore.denoise(interleaved((z - tint) / w), **own)
        light, brightness = squares(brightness.x.astype(z.dtype)), _account(brightness)
    return Denoised(w * light + tint, brightness, colour)


def _account(result: Result) -> Result:
    return replace(result, x=None, filled=None, dual=None)


def _softened(mosaic: np.ndarray) -> np.ndarray:
    """The filter [1, 2, 1]/4 along both axes weighs the four colours alike at every pixel."""
    padded = np.pad(mosaic, 1, "reflect")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return (rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]) / 16
