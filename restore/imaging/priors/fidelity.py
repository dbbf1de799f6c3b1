"""The data term of one plane, for the priors that solve through a blur or under noise that is not Gaussian."""

from dataclasses import dataclass, replace
from typing import Self

from ...core.result import Result
from ...losses.observed import Observed
from ...operators.grid import Grid
from ..noise.base import Noise
from ..observation import Observation


@dataclass(frozen=True, eq=False)
class Fidelity:
    """One plane's loss Σ ℓ(Ax), on a scene that an unknown border makes larger than the plane."""

    loss: Observed
    #: The shape of the scene, and its differences.
    shape: tuple[int, ...]
    grid: Grid
    #: The size of the noise in the data's units: σ, the Cauchy scale, or the root of the mean count.
    noise: float | None

    @classmethod
    def of(cls, observation: Observation, noise: Noise, plane: int) -> Self:
        picture, loss = observation.picture, noise.loss(observation, plane)
        assert isinstance(loss, Observed)
        shape = picture.shape if loss.blur is None else loss.blur.scene_shape
        return cls(loss, shape, Grid(shape, picture.spacing), noise.level(loss, plane))

    @property
    def slope(self) -> float:
        """The size of ℓ′ at a pixel whose residual is only noise. It is the natural unit of β."""
        assert self.noise is not None
        return self.noise * self.loss.typical_curvature

    @property
    def dispersion(self) -> float:
        """By how much each degree of freedom lowers the loss: σ², or 1 for counts."""
        return self.slope**2 / self.loss.typical_curvature

    def crop(self, result: Result) -> Result:
        """``result`` with the part of its flat x that lies under the plane."""
        return result if self.loss.blur is None else replace(result, x=self.loss.blur.crop(result.x))
