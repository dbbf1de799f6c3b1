"""The best picture that we can make of a blurred one, in stages.

A picture gets the DCT prior. A stack is taken to be fluorescence, and gets the smooth prior with three additions:

- The roughness also charges for curvature. That removes fine noise, and costs broad structures less.
- The scene has a floor: the level that the darkest part of the stack shares, such as a camera's offset. The smooth
  prior owes most of its effect to x ≥ 0, which says nothing about a scene on a pedestal.
- The penalty is fitted to each part of the specimen, as `smooth.reweighting` says. The last solve holds it fixed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from scipy.ndimage import uniform_filter

from ...core.controls import Controls
from ...core.solver import Solver
from ...core.types import Array
from ...losses.observed import Observed
from ...losses.roughness import RoughScene
from ..noise.base import Noise
from ..noise.gaussian import GaussianNoise
from ..noise.photon_transfer import variance_line
from ..noise.poisson import PoissonNoise
from ..observation import Observation
from ..picture import Picture, dimensions
from ..planes import Plan
from .auto.prior import CAVEAT
from .base import Prior
from .dct.passes import CAVEAT as DCT_CAVEAT
from .dct.prior import DCTPrior
from .smooth.prior import SmoothPrior
from .smooth.reweighting import pilot
from .smooth.weight import Expectation

# These were fitted to simulated widefield stacks of 24×64×64 voxels, at 8 to 200 photons a voxel.
#: See `RoughScene`. And a specimen is smoother from slice to slice than their distance says: this power of it counts.
_BENDING, _SPACING_POWER = 1.5, 0.55
#: The evidence alone gives sparse specimens too low a β, and dense ones too high.
_EXPECTED = Expectation(0.025, say=0.45, revisions=2)
#: The floor is the least mean of a box with this many pixels a side, less the haze that even such a box holds: this
#: share of its distance from the stack's mean. Rules of thumb, from the same stacks.
_FLOOR_BOX, _HAZE = 7, 0.1


@dataclass(frozen=True)
class AutoDeconvolution(Prior):
    name = "auto"
    takes_beta = False
    tolerances = DCTPrior.tolerances

    #: What was chosen on a larger picture, of which this is a tile.
    adopted: Mapping[str, Any] | None = None

    def noise_model(self, observation: Observation, noise: Noise) -> Noise:
        """A stack whose noise grows with its brightness holds photons, times a gain."""
        picture = observation.picture
        if not isinstance(noise, GaussianNoise) or noise.is_given or picture.color:
            return noise
        if self.adopted is not None:
            return PoissonNoise(finds_gain=True).adopt(self.adopted) if "gain" in self.adopted else noise
        if dimensions(picture.shape) < 3:
            return noise
        lines = (variance_line(picture, index) for index in range(len(picture)))
        return PoissonNoise(finds_gain=True) if all(line and line.slope for line in lines) else noise

    def plan(self, observation: Observation, noise: Noise, solver: Solver, controls: Controls) -> Plan:
        picture, prior = observation.picture, self.for_shape(observation.picture.shape)
        if isinstance(prior, _ReweightedSmooth) and prior.floors is None:
            prior = replace(
                prior, floors=tuple(self._floor(observation, noise, i) for i in range(len(picture)))
            )
        plan = prior.plan(observation, noise, solver, controls)
        stages = ("smooth", "reweighted smooth") if isinstance(prior, SmoothPrior) else ("tv", "dct")
        caveat = f"{CAVEAT} {plan.caveat.removeprefix(DCT_CAVEAT).strip()}".strip()
        return replace(plan, chosen={**plan.chosen, "stages": stages}, caveat=caveat)

    @classmethod
    def assumes_microscope(cls, shape: tuple[int, ...]) -> bool:
        return dimensions(shape) > 2

    def for_shape(self, shape: tuple[int, ...]) -> Prior:
        is_stack = self.assumes_microscope(shape) if self.adopted is None else "floor" in self.adopted
        prior = (_ReweightedSmooth if is_stack else DCTPrior)(
            None, self.strength, self.alpha, self.nonnegative
        )
        return prior if self.adopted is None else prior.adopt(self.adopted)

    def _floor(self, observation: Observation, noise: Noise, index: int) -> float:
        """A background that the user gave takes the floor's place. The one that read noise adds does not."""
        background = observation.background[index]
        if background.any() and not (isinstance(noise, PoissonNoise) and noise.finds_gain):
            return 0.0
        floor = _darkest_level(observation.picture, index) - float(background.max())
        return max(floor, 0.0) if self.nonnegative or noise.nonnegative else floor

    def adopt(self, chosen: Mapping[str, Any]) -> Self:
        return replace(self, adopted=chosen)


def _darkest_level(picture: Picture, index: int) -> float:
    means = uniform_filter(picture.plane(index), _FLOOR_BOX)
    return float(means.min() - _HAZE * (means.mean() - means.min()))


@dataclass(frozen=True)
class _ReweightedSmooth(SmoothPrior):
    expected = _EXPECTED
    # The pilot has all but solved it: on the same stacks, 0.2 did no better.
    tolerances = (0.5, 0.5)

    floors: tuple[float, ...] | None = None

    def rough_scene(self, data: Observed, spacing: tuple[float, ...], index: int) -> RoughScene:
        steps = tuple((step / min(spacing)) ** _SPACING_POWER for step in spacing)
        return RoughScene(data, steps, self.floors[index] if self.floors else 0.0, _BENDING)

    def report(self) -> dict[str, Any]:
        floors = list(self.floors or ())
        return {"floor": floors, "bending": [_BENDING] * len(floors)}

    def adopt(self, chosen: Mapping[str, Any]) -> Self:
        return replace(super().adopt(chosen), floors=tuple(chosen["floor"]))

    def prepare(self, loss: RoughScene, start: Array | None, controls: Controls) -> Array:
        return pilot(loss, start, controls)
