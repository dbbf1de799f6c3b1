"""The loss of photon counts."""

from collections.abc import Callable

import numpy as np

from ..core.caching import cached_property
from ..core.loss import Fenchel
from ..core.types import EPSILON, Array
from ..core.workers import Workers
from ..operators.blur import Blur
from .observed import Observed
from .poisson import half_deviance

# The numbers below set only how fast a solver is, and are rules of thumb.
#: A picture counts as lit everywhere if less than this share of its pixels counted nothing.
_DARK_SHARE = 0.002
#: μ is at least this share of the mean count, and 1/μ at most this many units, which float32 can square.
_LEAST_MEAN, _LARGEST_INVERSE = 1e-30, 1e12
#: The least metric, as a share of the Fisher information: through a blur, and at a missing pixel without one.
_METRIC_BLURRED, _METRIC_MISSING = 0.03, 0.2
#: In that floor μ is raised by this share of a photon, which is at least the second share of the mean count.
_PHOTON_SHARE, _LEAST_PHOTON = 0.25, 0.01
#: A μ below this share of its count has collapsed. Through a blur it is modelled at the second share.
_COLLAPSED, _LIFTED_BLURRED = 1e-7, 0.02
#: From one model to the next, the expansion point keeps at least this share of its μ.
_SLOWEST_FALL = 0.7
#: The first guess is at least this share of the mean count.
_LEAST_GUESS = 0.1


class Photons(Observed):
    """Σ (μ − y log μ) over the valid pixels, with μ = Ax + background. It is meant for x ≥ 0.

    ``y`` has the picture's shape, and ``background`` is one number or flat.
    """

    def __init__(
        self, y: Array, background: float | Array, valid: Array | None = None, blur: Blur | None = None
    ) -> None:
        super().__init__(y.ravel(), None if valid is None else valid.ravel(), blur)
        self.background, self._picture_shape = background, y.shape
        #: The counts, with zero where there are none to fit.
        self.counts = self.masked(self.y)
        seen = self.counts[self.counts > 0]
        self.floor = float((seen * (1 - np.log(seen))).sum())
        self.mean_count = float(seen.sum()) / (y.size if valid is None else max(valid.sum(), 1)) or 1.0
        #: One photon, in whatever unit the counts have.
        self._photon = float(seen.min()) if seen.size and seen.min() < 1 else 1.0

    @property
    def typical_curvature(self) -> float:
        return 1 / self.mean_count

    @property
    def has_even_curvature(self) -> bool:
        """Not so where the curvature 1/μ has no bound, in the dark, or is far below its usual value, on stars."""
        is_lit = np.count_nonzero(self.masked(self.y == 0)) < _DARK_SHARE * self.y.size
        return bool(is_lit and np.max(self._guess + self.background) < 10 * self.mean_count)

    def _mean(self, u: Array) -> Array:
        """μ, kept above zero: an FFT leaves rounding of either sign where the scene is dark."""
        return np.maximum(u + self.background, _LEAST_MEAN * self.mean_count)

    def terms(self, u: Array) -> Array:
        return half_deviance(self.counts, self._mean(u))

    def slopes(self, u: Array) -> Array:
        return 1 - self.counts / self._mean(u)

    def curvatures(self, u: Array) -> Array:
        return self.counts / np.square(self._mean(u))

    def bend(self, u: Array) -> Callable[[Array], Array]:
        inverse = np.minimum(self.unit / self._mean(u), _LARGEST_INVERSE).astype(np.float32)
        return lambda change: 1 / (1 + np.maximum(change, 0) * inverse)

    def least_metric(self, u: Array) -> Array:
        """A share of the Fisher information 1/μ. Where nothing was counted, ℓ has no curvature of its own."""
        share = (
            _METRIC_BLURRED
            if self.blur is not None
            else 1.0
            if self.valid is None
            else np.where(self.valid, 1.0, _METRIC_MISSING)
        )
        return share / (
            self._mean(u) + _PHOTON_SHARE * max(self._photon, _LEAST_PHOTON * min(self.mean_count, 1.0))
        )

    def expansion_point(self, u: Array, last: Array | None) -> Array:
        """Newton's method climbs back from μ near zero only by doubling, and from zero itself not at all."""
        if last is None:
            fallen = (u + self.background < _COLLAPSED * self.counts) & (self.counts > 0)
            if not fallen.any():
                return u
            # The model's slope at zero is 1 − 2y/μ. Through a blur it must outweigh all the dark pixels nearby.
            lifted = (0.5 if self.blur is None else _LIFTED_BLURRED) * self.counts - self.background
            return np.where(fallen, lifted, u)
        return np.where(
            self.counts > 0, np.maximum(u, _SLOWEST_FALL * (last + self.background) - self.background), u
        )

    def first_guess(self) -> Array:
        return self._guess

    @cached_property
    def _guess(self) -> Array:
        """A local mean, kept off zero, so that every count is possible."""
        from scipy.ndimage import uniform_filter

        smooth = uniform_filter(self.y.reshape(self._picture_shape), 3).ravel()
        least = _LEAST_GUESS * self.mean_count if self.counts.any() else 0.0
        return np.maximum(smooth - self.background, least)

    def gradient_size(self) -> float:
        return float(np.sqrt(self.y.size))

    def has_gap(self, *, within_data_range: bool) -> bool:
        return self.blur is None

    @cached_property
    def _ceiling(self) -> float:
        return max(float(self.masked(self.y - self.background).max()), 0.0)

    def fenchel(self, x: Array, pullback: Array, workers: Workers) -> Fenchel:
        """Each term is g(x) − min g for g(x) = ℓ(x) + vx, over 0 ≤ x ≤ max(y − background).

        Clipping to that range raises neither the loss nor the total variation, so it holds an optimum.
        """
        slope = pullback + (1.0 if self.valid is None else self.valid)
        with np.errstate(divide="ignore", invalid="ignore"):
            best = np.where(slope > 0, self.counts / slope - self.background, np.inf).clip(0, self._ceiling)
        least = self._mean(best)
        # With μ* the best mean: g(x) − g(x*) = y(t − log(1 + t)) + g′(x*)(x − x*), for t = μ/μ* − 1.
        gap = self.counts * half_deviance(np.ones(1), self._mean(x) / least)
        gap += (slope - self.counts / least) * (x - best)
        return Fenchel(self.value(x), float(gap.sum()), 32 * EPSILON**2 * float(self.counts.sum()))
