"""What a noise model must offer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ...core.loss import SmoothLoss
from ...core.types import Array
from ..observation import Observation


def own_generator() -> np.random.Generator:
    """For `Noise.split`. Its seed is fixed, and unlike any that a user's simulated noise may have come from."""
    return np.random.default_rng(list(b"restore: splitting the noise"))


class Calibration(NamedTuple):
    """The picture's values are scale·x + offset, with one of each for each plane."""

    scale: Array
    offset: Array


class Split(NamedTuple):
    """A noisier observation with its noise, and for each plane a second look at the same scene, with independent noise.

    The estimate from the first that is nearest to the second is, on average, also nearest to the truth.
    """

    observation: Observation
    noise: "Noise"
    targets: list[Array]


@dataclass(frozen=True)
class Noise(ABC):
    """The loss f is the model's negative log-likelihood. A subclass need only write `loss`.

    A model starts with what the user gave, and `fit` returns a copy that knows the rest.
    """

    #: As the user writes it.
    name: ClassVar[str]
    #: Whether the noise keeps its form in luma and chroma. Outliers and counts belong to single channels.
    allows_color: ClassVar[bool] = False
    #: Whether the estimate must not be negative.
    nonnegative: ClassVar[bool] = False
    #: Whether the observation may have a background.
    takes_background: ClassVar[bool] = False
    #: Whether f is a sum of squares. Its parameters then matter only to the choice of β, and outliers spoil it.
    is_least_squares: ClassVar[bool] = False
    #: Whether wild values are the model's own business, so that they are not screened out first.
    expects_outliers: ClassVar[bool] = False

    #: The size of the noise in each plane, in the picture's units. None until it is given or estimated.
    sigmas: tuple[float, ...] | None = None
    is_estimated: bool = False

    @property
    def is_given(self) -> bool:
        """Whether the user stated ``sigmas``."""
        return self.sigmas is not None and not self.is_estimated

    def check(self, observation: Observation) -> None:  # noqa: B027 - most models refuse nothing
        """Raise ValueError for arguments that the model cannot serve. It must not read the pixels."""

    def calibrated(self, observation: Observation) -> Self:
        """Estimate what `converted` needs."""
        return self

    def converted(self, observation: Observation) -> tuple[Observation, Calibration | None]:
        """The observation in the units that the model works in, and the way back. Priors see only those units."""
        return observation, None

    def fit(self, observation: Observation) -> Self:
        """Estimate whatever is still unknown."""
        if self.sigmas is not None:
            return self
        return replace(self, sigmas=tuple(self.estimate_sigmas(observation)), is_estimated=True)

    def estimate_sigmas(self, observation: Observation) -> list[float]:
        from .level import noise_levels

        return noise_levels(observation.picture)

    @abstractmethod
    def loss(self, observation: Observation, plane: int) -> SmoothLoss:
        """f for one plane, on the scene that `Observation.blur` sees."""

    def level(self, loss: Any, plane: int) -> float | None:
        """The size of the noise in the data of a ``loss``, or None where it is not known."""
        return None if self.sigmas is None else self.sigmas[plane]

    def start(self, loss: Any, shape: tuple[int, ...], plane: int) -> Array | None:
        """Where a solve should start, if not at the loss's own first guess."""
        return None

    def split(self, observation: Observation, rng: np.random.Generator) -> Split | None:
        """For comparing estimates without the truth. None where the model knows no way."""
        return None

    def signal_and_deviation(
        self, observation: Observation, plane: int, x: Array
    ) -> tuple[Array, Array | float, float] | None:
        """The plane as the scene plus noise of mean zero, that noise's deviation given an estimate x, and its ρ.

        None where a linear filter cannot serve the model.
        """
        return None

    def report(self) -> dict[str, Any]:
        """What was estimated, for `Result.chosen`. A list holds one value for each plane."""
        return {"sigma": list(self.sigmas or ())} if self.is_estimated else {}

    def settings(self) -> dict[str, Any]:
        """The model's own arguments, before `fit`, which a resumed run must repeat. None where one was not given."""
        return {}

    def adopt(self, chosen: Mapping[str, Any]) -> Self:
        """The inverse of `report`: a tile takes over what was estimated for the whole picture."""
        return replace(self, sigmas=tuple(chosen["sigma"]), is_estimated=True) if "sigma" in chosen else self
