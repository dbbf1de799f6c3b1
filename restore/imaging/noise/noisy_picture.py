"""A picture with its camera's noise: the planes to fit, and how much each pixel counts."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...core.caching import cached_property
from ...core.types import Array
from ...core.workers import ALONE, LARGE, Workers
from ...losses.distance import Distance
from ..colors import OPPONENT_COLORS
from ..picture import Picture, dimensions
from .clipping import WINDOW, Move, local_mean, moves
from .plane import PlaneNoise


@dataclass(frozen=True, eq=False)
class NoisyPicture:
    picture: Picture
    noises: list[PlaneNoise]
    #: Where the values were clipped. A side that was not is infinite.
    limits: tuple[float, float] | None = None
    #: Said to the user where little or nothing is removed.
    remark: str = ""
    #: The last map that was made. Luma and chroma mostly share one.
    _maps: dict[object, Array] = field(default_factory=dict, init=False)

    @property
    def caveat(self) -> str:
        """For `Plan.caveat`: how the problem that was solved differs from the plain one."""
        changes = []
        if any(noise.profile for noise in self.noises):
            changes.append("the smoothing follows the noise's dependence on brightness")
        if self.limits is not None:
            changes.append("clipped values stand beyond their limit, to which the result is then held")
        return (f"In the problem solved, {' and '.join(changes)}. " * bool(changes) + self.remark).strip()

    @cached_property
    def _moves(self) -> list[Move]:
        return [] if self.limits is None else moves(self.picture, self.limits, self.noises)

    def plane(self, index: int, workers: Workers = ALONE) -> Array:
        """`Picture.plane`, with the clipped values made good."""
        plane, color = self.picture.plane(index, workers), self.picture.color
        if self._moves and np.may_share_memory(plane, self.picture.channels):
            plane = plane.copy()
        for channel, pixels, amounts in self._moves:
            if share := OPPONENT_COLORS[index, channel] if color else channel == index:
                plane.ravel()[pixels] += share * amounts
        return plane

    def channels(self) -> Array:
        """`Picture.channels` as floats, with the clipped values made good and the missing ones NaN."""
        channels = self.picture.channels.astype(np.result_type(self.picture.channels, np.float32), order="C")
        if self.picture.missing is not None:
            channels[self.picture.missing] = np.nan
        for channel, pixels, amounts in self._moves:
            channels[channel].ravel()[pixels] += amounts
        return channels

    def noise_map(
        self, index: int, workers: Workers = ALONE, *, inverse: bool = False, plane: Array | None = None
    ) -> Array | None:
        """The noise at each pixel of a plane over its σ, or None where that is 1 everywhere. Do not write to it.

        A caller that has the `plane` already may pass it.
        """
        noise, source = self.noises[index], 0 if self.picture.color else index
        if not noise.profile:
            return None
        key = source, noise.brightness, noise.profile, inverse
        if key not in self._maps:
            self._maps.clear()
            lit = plane if plane is not None and source == index else self.plane(source, workers)
            found, reach = np.empty(lit.shape, np.float32), WINDOW // 2

            def fill(rows: slice) -> None:
                first = max(rows.start - reach, 0)
                brightness = local_mean(lit[first : rows.stop + reach])[
                    rows.start - first : rows.stop - first
                ]
                found[rows] = noise.relative(brightness / math.sqrt(3) if self.picture.color else brightness)
                if inverse:
                    np.reciprocal(found[rows], out=found[rows])

            workers.over_rows(fill, lit.shape, least=8 * reach)
            self._maps[key] = found
        return self._maps[key]

    def variances(self, index: int) -> Array | None:
        """s² at each pixel for Stein's identity, cov(x, y) = σ²s²·∂x/∂y, or None where it is 1 everywhere.

        Photon noise is skewed, and the identity then misses the bright spikes. It holds to second order with the
        variance taken halfway between the local mean and the pixel's own value.
        """
        noise, noise_map = self.noises[index], self.noise_map(index)
        if noise_map is None:
            return None
        variances = np.square(noise_map, dtype=np.float64)
        if noise.gain and not self.picture.color:
            y = self.plane(index)
            variances += noise.gain / noise.sigma**2 * (y - local_mean(y)) / 2
        return np.maximum(variances, 0)

    def signal_and_deviation(
        self, index: int, workers: Workers = ALONE
    ) -> tuple[Array, Array | float, float]:
        noise, plane = self.noises[index], self.plane(index, workers)
        noise_map = self.noise_map(index, workers, plane=plane)
        deviation = noise.caution * noise.sigma * (1.0 if noise_map is None else noise_map)
        return plane, deviation, noise.correlation

    def loss(self, index: int, workers: Workers = ALONE) -> Distance:
        """A weight of 1/s makes the smoothing grow in proportion to the noise, as the best β does."""
        plane = self.plane(index, workers)
        weights = self.noise_map(index, workers, inverse=True, plane=plane)
        return distance_to(plane, self.picture.valid(index), weights)


def distance_to(plane: Array, valid: Array | None, weights: Array | None = None) -> Distance:
    if valid is not None:
        weights = np.multiply(valid, 1 if weights is None else weights, dtype=np.float64)
    elif weights is not None and (plane.size < LARGE or dimensions(plane.shape) != 2):
        weights = weights.astype(np.float64)
    return Distance(plane.ravel(), None if weights is None else weights.ravel())
