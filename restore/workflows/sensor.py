"""Denoising a camera's raw file on the sensor's own values, where each pixel's noise is still independent.

The four colours of a Bayer mosaic are four pictures of half the size. With the gain g, the black level b and the read
noise r, a value v has the variance g·(v − b) + r². The generalised Anscombe transform

    z = 2·√((v − b)/g + 3/8 + r²/g²)

makes that 1 everywhere. `mosaic.py` removes that noise.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from restore.core.merging import merge
from restore.core.result import Result
from restore.core.text import option
from restore.core.warn import warn
from restore.imaging.noise.photon_transfer import variance_line
from restore.imaging.picture import Picture
from restore.io.images import Image
from restore.io.images.raw import Bayer, bayer_of
from restore.tasks.models import default_tol, noise_class
from restore.workflows import mosaic

_CAMERA = ("noise", "gain", "offset", "read_noise")


def denoise_raw(
    image: Image,
    arguments: Mapping[str, Any],
    callback: Callable[[Result], Any] | None,
    region: tuple[slice, ...] | None = None,
    *,
    in_tiles: bool,
) -> Result | None:
    """Denoise the sensor's values. Or say why not and return None: the developed picture is then to be denoised."""
    if arguments.get("beta") == 0:
        return None
    # These speak of the developed picture's values or pixels.
    given = [option(name) for name in ("beta", "sigma", "background", "cauchy_a") if name in arguments]
    noise = arguments.get("noise", "gaussian")
    given += [option("noise", noise)] * noise_class(noise, "denoise").expects_outliers
    own, started = {**arguments, "callback": callback}, time.perf_counter()
    if given or image.mask is not None:
        cause = f"of {given[0]}" if given else "pixels are left out"
    elif in_tiles:
        cause = "it is solved in tiles"
    elif (bayer := bayer_of(image._header.native)) is None:
        cause = "it holds no Bayer mosaic"
    elif (result := _denoise_sensor(bayer, own, region, image.data.shape[:2])) is None:
        cause = "no noise can be measured on the sensor"
    else:
        return replace(result, elapsed=time.perf_counter() - started)
    warn(f"because {cause}, it is denoised after developing, which does worse")
    return None


def _denoise_sensor(
    bayer: Bayer, arguments: Mapping[str, Any], region: tuple[slice, ...] | None, shape: tuple[int, ...]
) -> Result | None:
    """Return the result with the developed picture as its `x`, or None if no noise can be measured."""
    values, black = bayer.mosaic()
    planes = mosaic.squares(values)
    black = np.full_like(black, arguments["offset"]) if "offset" in arguments else black
    camera = _camera(planes, black, arguments)
    if camera is None:
        return None
    gain, read_noise = camera
    if arguments.get("gain", "auto") == "auto":
        variance = _least_variance(_transformed(planes, black, gain, read_noise)[0])
        gain, read_noise = gain * variance, arguments.get("read_noise", read_noise * variance**0.5)
    box: tuple[slice, ...] = (slice(None),) * 2
    if region is not None:
        box = tuple(
            slice(max(part.start - mosaic.MARGIN, 0) // 2, (part.stop + mosaic.MARGIN) // 2)
            for part in bayer.box_under(region, shape)
        )
    z, shift = _transformed(planes, black, gain, read_noise)
    own = {name: value for name, value in arguments.items() if name not in _CAMERA}
    z, brightness, colour = mosaic.denoise_mosaic(z, box, own)
    # 1/8 in place of 3/8 makes up for the square root's bias, since the result estimates the mean of z.
    restored = gain * (np.maximum(z, 0) ** 2 / 4 - 1 / 8 - shift)
    # LibRaw knows a burnt-out highlight by the highest value, and would tint one that had been smoothed.
    top, part = planes.max(), planes[:, *box]
    np.copyto(part, np.rint(restored.clip(0, top)), "unsafe", where=part != top)
    x = bayer.developed(mosaic.interleaved(planes))[region or ...]
    # What was found of the noise after the transform would mislead: the camera's numbers describe it.
    chosen = {
        name: brightness.chosen[name] for name in ("stages", "stage_weights") if name in brightness.chosen
    }
    chosen |= {"beta": (brightness.beta, *colour.beta)}
    chosen |= {"gain": gain, "offset": float(black.mean()), "read_noise": read_noise}
    result = merge([colour, brightness], own.get("tol") or default_tol(own["prior"], "denoise"))
    return replace(result, x=x, filled=np.broadcast_to(False, x.shape), beta=chosen["beta"], chosen=chosen)


def _transformed(
    planes: np.ndarray, black: np.ndarray, gain: float, read_noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the four z, and what was added to v/g beside the 3/8."""
    shift = ((read_noise / gain) ** 2 - black[:, None, None] / gain).astype(np.float32)
    return 2 * np.sqrt(np.maximum(planes / np.float32(gain) + shift + 3 / 8, 0)), shift


def _least_variance(z: np.ndarray) -> float:
    """Fine texture passes for noise and inflates the gain. It mostly cancels in the differences between colours."""
    picture = Picture.checked(np.tensordot(mosaic.DIFFERENCES.astype(z.dtype), z, 1), 0, False, None, None)
    lines = [variance_line(picture, plane) for plane in range(len(picture))]
    return min([1.0, *(line.variance for line in lines if line is not None and line.variance > 0)])


def _camera(planes: np.ndarray, black: np.ndarray, given: Mapping[str, Any]) -> tuple[float, float] | None:
    """Return the gain and the read noise: as given, or the median of what the four colours show."""
    picture = Picture.checked(planes, 0, False, None, None)
    lines = [(variance_line(picture, plane), level) for plane, level in enumerate(black)]
    if given.get("gain", "auto") != "auto":
        lines = [(line and line._replace(slope=given["gain"]), level) for line, level in lines]
    found = [line.camera(level, given.get("read_noise")) for line, level in lines if line is not None]
    if not found:
        return None
    gain, _, read_noise = np.median(found, axis=0)
    return float(gain), float(read_noise)
