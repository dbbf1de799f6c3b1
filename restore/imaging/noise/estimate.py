"""Deciding what noise a picture has: white, correlated, a camera's, or none that can be told from its detail."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ..picture import Picture, dimensions
from . import profile, spectrum, traces
from .level import Level, from_jumps, white_level
from .patches import SIDE, Patches, patches_of
from .plane import PlaneNoise

#: With fewer patches, only the level of white noise can be told.
_FEWEST_PATCHES = 200
#: Colours are mixed in float32, which leaves under this share of the range in a chroma that is flat.
_ROUNDING = 1e-8

# These separate simulated correlated noise from scikit-image's textures, rendered print and a simulated weave.
#: Beyond this `Evidence`, what looks like correlated noise is texture. A camera's own noise is less even, so a picture
#: that may have come from one is not held to the first.
_TEXTURE = spectrum.Evidence(unevenness=1.6, skewness=0.22, peakiness=0.9)
#: Uneven noise is believed up to this share of the picture's range in each channel: removing so little does no harm.
_HARMLESS = 0.02
#: Below this unevenness more is believed, without bound as it falls to 1.
_NEARLY_EVEN = 1.35
#: White noise that had to be told from texture by extrapolation is taken at this share. Too much costs more than
#: too little.
_IN_DOUBT = 0.88
#: A level spectrum means white noise, unless the lowest frequencies have this many times its power.
_BURIED = 20.0

# These were set on two sets of real photographs: see docs/benchmarks/denoising.md.
#: The correlations that a camera leaves in luma and in chroma.
_CAMERA_LUMA, _CAMERA_CHROMA = 0.6, 0.88
#: A correlation fits if the `Evidence.peakiness` is under this.
_FITS = 0.45
#: A camera smooths flat areas most, so they understate its noise by this factor.
_CAMERA_SMOOTHING = 1.2
#: Chroma's deviation at the lowest frequencies, over luma's: the least in a JPEG, which empties chroma, and the most.
_CHROMA_SHARE = (0.7, 1.3)
#: Chroma is coarser than luma where its correlation is greater by this.
_COARSER = 0.1
#: A range of brightness is untextured if its `Level.impurity` is within this factor of the second purest one's.
_AS_PURE = 1.6


class Estimate(NamedTuple):
    noise: PlaneNoise
    #: False where the picture's finest detail may be noise or texture, so that less was taken for noise.
    is_certain: bool = True
    #: Where it is not certain: the noise, if all that detail is noise.
    at_most: PlaneNoise | None = None
    #: See `traces.jpeg_step`.
    jpeg_step: float = 0.0


def is_photograph(picture: Picture) -> bool:
    """Only these are searched for correlation and clipping."""
    return dimensions(picture.shape) == 2 and sorted(picture.shape)[-2] >= SIDE


def estimate_noise(picture: Picture) -> list[Estimate]:
    """For each plane."""
    if is_photograph(picture) and (original := traces.without_repeats(picture)):
        # A run of r equal pixels and this ρ have the same sum of covariances.
        correlation = round(math.exp(-math.pi / original[1] ** 2), 2)
        whites = [_white(patches) for patches in patches_of(original[0]) if patches]
        if len(whites) == len(picture):
            return [one._replace(noise=replace(one.noise, correlation=correlation)) for one in whites]
    planes = patches_of(picture)
    if picture.color and is_photograph(picture) and planes[0] and len(planes[0]) >= _FEWEST_PATCHES:
        return _of_color([patches for patches in planes if patches], traces.jpeg_step(picture, 0))
    return [_of_channel(picture, index, patches) for index, patches in enumerate(planes)]


def _of_channel(picture: Picture, index: int, patches: Patches | None) -> Estimate:
    if step := traces.two_levels(picture, index):
        return Estimate(PlaneNoise(step * math.sqrt(traces.flipped_share(picture, index))))
    if patches is None:
        return Estimate(PlaneNoise(from_jumps(picture, index)))
    if not is_photograph(picture) or len(patches) < _FEWEST_PATCHES:
        return _white(patches, with_profile=dimensions(picture.shape) > 2)
    step = traces.jpeg_step(picture, index)
    # Nothing but JPEG shows that a grey picture came from a camera, so it needs stronger evidence than a colour one.
    return _with_quantisation(_best_model(patches, may_be_camera=step > 0, channels=1), step, channels=1)


def _of_color(planes: list[Patches], step: float) -> list[Estimate]:
    luma = _with_quantisation(_best_model(planes[0], may_be_camera=True, channels=3), step, channels=3)
    estimates, is_camera = [luma], False
    for patches in planes[1:]:
        tied = _camera_chroma(patches, planes[0], luma.noise, is_jpeg=step > 0)
        # A JPEG's chroma is mostly rounded away, so it is no evidence of anything.
        own = None if step else _best_model(patches, may_be_camera=False, channels=3)
        if own and own.is_certain and _stands_alone(own.noise, tied, luma.noise):
            estimates.append(own)
        else:
            is_camera = True
            estimates.append(Estimate(tied))
    factor = _CAMERA_SMOOTHING if is_camera and luma.noise.correlation else 1.0
    sigmas = [factor * one.noise.sigma for one in estimates]
    return [
        one._replace(
            noise=replace(one.noise, sigma=sigma)
            if sigma > _ROUNDING * planes[0].unit
            else PlaneNoise(0.0, one.noise.correlation)
        )
        for one, sigma in zip(estimates, sigmas, strict=True)
    ]


def _stands_alone(own: PlaneNoise, tied: PlaneNoise, luma: PlaneNoise) -> bool:
    """Whether chroma's ``own`` model serves better than the one ``tied`` to luma's."""
    if own.correlation > luma.correlation + _COARSER:
        return _at_lowest(own) > _CHROMA_SHARE[1] * _at_lowest(luma)
    return 2 * _at_lowest(own) > _at_lowest(tied)


def _at_lowest(noise: PlaneNoise) -> float:
    """The deviation at the three lowest frequencies."""
    return noise.sigma * math.sqrt(spectrum.spectrum(noise.correlation)[:3].mean())


def _camera_chroma(patches: Patches, guide: Patches, luma: PlaneNoise, *, is_jpeg: bool) -> PlaneNoise:
    """It has too few frequencies to be measured at each brightness, so it follows luma's profile."""
    evened = patches.divided_by(luma.relative(patches.brightness))
    least, most = (share * _at_lowest(luma) for share in _CHROMA_SHARE)
    lowest = min(max(patches.unit * math.sqrt(spectrum.lowest_power(evened, guide)), least * is_jpeg), most)
    return replace(
        luma, sigma=lowest / _at_lowest(PlaneNoise(1.0, _CAMERA_CHROMA)), correlation=_CAMERA_CHROMA
    )


def _best_model(patches: Patches, *, may_be_camera: bool, channels: int) -> Estimate:
    level = white_level(patches)
    is_buried = spectrum.lowest_power(patches, patches) > _BURIED * level.variance
    if level.is_level and not is_buried:
        return _white(patches)
    noise, evidence = _correlated(patches, spectrum.fit_correlation(patches))
    is_camera = may_be_camera and not level.is_level
    is_uneven = evidence.unevenness > _NEARLY_EVEN
    if is_camera and (noise.correlation > _CAMERA_LUMA or is_uneven):
        usual, its = _correlated(patches, _CAMERA_LUMA)
        # Soft texture makes the fit too coarse, so a camera's usual ρ is taken unless the data refute it.
        if not noise.correlation or (
            noise.correlation > _CAMERA_LUMA and (its.peakiness < _FITS or is_uneven)
        ):
            noise, evidence = usual, its
        # Rounding makes the high frequencies uneven, and the usual ρ reads lower ones.
        evidence = evidence._replace(unevenness=min(evidence.unevenness, its.unevenness))
    limits = _TEXTURE._replace(unevenness=math.inf) if is_camera else _TEXTURE
    doubt = min(max(evidence.unevenness - 1, 0.0) / (_NEARLY_EVEN - 1), 1.0)
    most = _HARMLESS * patches.unit * math.sqrt(channels) / doubt**2 if doubt else math.inf
    # White noise may hide under texture, and be stronger than what is believed of correlated noise.
    if noise.correlation and all(np.less(evidence, limits)) and patches.unit * level.variance**0.5 < most:
        return Estimate(replace(noise, sigma=min(noise.sigma, most)), noise.sigma <= most, noise)
    white = _white(patches).noise
    return Estimate(
        white if level.is_level else replace(white, sigma=_IN_DOUBT * white.sigma), level.is_level, noise
    )


def _white(patches: Patches, *, with_profile: bool = True) -> Estimate:
    found = None
    if with_profile and len(patches) >= _FEWEST_PATCHES:
        found = profile.deviations(
            patches,
            partial(white_level, share=profile.FLATTEST_SHARE),
            lambda levels: [level.is_pure for level in levels],
            may_peak=False,
        )
    return Estimate(_as_noise(patches, white_level(patches), found, 0.0))


def _correlated(patches: Patches, correlation: float) -> tuple[PlaneNoise, spectrum.Evidence]:
    def purity(levels: list[Level]) -> list[bool]:
        second = sorted(level.impurity for level in levels)[:2][-1]
        return [level.impurity <= _AS_PURE * max(second, 1.0) for level in levels]

    measure = partial(spectrum.correlated_level, correlation=correlation)
    noise = _as_noise(
        patches, measure(patches), profile.deviations(patches, measure, purity, may_peak=True), correlation
    )
    return noise, spectrum.evidence(patches.divided_by(noise.relative(patches.brightness)), correlation)


def _as_noise(
    patches: Patches, whole: Level, found: tuple[Array, Array] | None, correlation: float
) -> PlaneNoise:
    if found is None:
        return PlaneNoise(patches.unit * math.sqrt(whole.variance), correlation)
    knots, deviations = found
    overall = math.sqrt(np.square(np.interp(patches.brightness, knots, deviations)).mean())
    # Every plane reports as many knots, so the last is repeated.
    knots, shares = (
        np.pad(one, (0, profile.KNOTS - len(one)), "edge") for one in (knots, deviations / overall)
    )
    return PlaneNoise(patches.unit * overall, correlation, tuple(knots.tolist()), tuple(shares.tolist()))


def _with_quantisation(estimate: Estimate, step: float, channels: int) -> Estimate:
    """JPEG rounds the noise of flat blocks away, and adds its own to the others."""
    # Rounding to a step has the deviation step/√12, and orthonormal luma is √3 times JPEG's.
    estimate, noise, rounding = (
        estimate._replace(jpeg_step=step),
        estimate.noise,
        step * math.sqrt(channels / 12),
    )
    if not (rounding and noise.correlation):
        return estimate
    sigma = math.hypot(noise.sigma, rounding)
    shares = tuple(math.hypot(share * noise.sigma, rounding) / sigma for share in noise.profile)
    return estimate._replace(noise=replace(noise, sigma=sigma, profile=shares))
