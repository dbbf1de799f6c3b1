"""What a prior must offer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from ...core.controls import Controls
from ...core.solver import Solver
from ..noise.base import Noise
from ..observation import Observation
from ..picture import dimensions
from ..planes import Plan


@dataclass(frozen=True)
class Prior(ABC):
    """The term β‖Cx‖₁ + α‖x‖₁, and the choice of β. A subclass need only write `plan`."""

    #: As the user writes it.
    name: ClassVar[str]
    #: Whether the prior suits luma and chroma. Signs and zeros belong to single channels.
    allows_color: ClassVar[bool] = True
    #: Whether the user may give β.
    takes_beta: ClassVar[bool] = True
    #: Whether texture survives it. If not, the command may suggest another prior.
    keeps_texture: ClassVar[bool] = True
    #: The default ``tol`` without a blur, and with one.
    tolerances: ClassVar[tuple[float, float]] = (1e-5, 1e-4)
    #: How many pixels far it carries the effect of a border, in a plane and in a volume.
    reach: ClassVar[tuple[int, int]] = (32, 12)
    #: Whether it solves for `Observation.compact`, and so takes the PSF's faint tails for mere haze.
    is_compact: ClassVar[bool] = False
    #: The peak memory of a solve in one tile, in bytes for each pixel.
    bytes_per_pixel: ClassVar[int] = 260

    #: One for each plane, or None to choose them.
    betas: tuple[float, ...] | None = None
    #: Multiplies the β that is chosen.
    strength: float = 1.0
    alpha: float = 0.0
    nonnegative: bool = False

    @abstractmethod
    def plan(self, observation: Observation, noise: Noise, solver: Solver, controls: Controls) -> Plan:
        """Fit the ``noise``, choose what is still unknown, and say how each plane is solved."""

    def noise_model(self, observation: Observation, noise: Noise) -> Noise:
        """The model to plan with. A prior that chooses everything may refine the user's."""
        return noise

    @classmethod
    def assumes_microscope(cls, shape: tuple[int, ...]) -> bool:
        """Whether it takes planes of ``shape`` to be a microscope's, whatever their PSF."""
        return False

    def for_shape(self, shape: tuple[int, ...]) -> "Prior":
        """The prior that does the work on planes of ``shape``."""
        return self

    def halo(self, shape: tuple[int, ...]) -> int:
        """The margin that a tile needs around it, so that its border does not show."""
        return self.reach[dimensions(shape) > 2]

    def adopt(self, chosen: Mapping[str, Any]) -> Self:
        """A tile takes over the `Plan.chosen` of the whole picture."""
        return replace(self, betas=tuple(chosen["beta"]), strength=1.0) if "beta" in chosen else self
