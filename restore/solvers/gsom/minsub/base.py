"""MinSub, the box QP that picks the subgradient, as the rest of GSOM sees it.

For a model q(z) = gᵀ(z − c) + ½ (z − c)ᵀM(z − c) of the loss, MinSub is

    min over |ξ| ≤ 1 of  ½ (g + βCᵀξ)ᵀ M⁻¹ (g + βCᵀξ) − β ξᵀCc,

the dual of minimising q(z) + β‖Cz‖₁. The paper's MinSub is its limit for M = I/t, t → 0. The linear term
looks ahead: it lets rows that are nearly flat act as flat, which is what keeps the method from jamming.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ....core.types import Array, Curvature


@dataclass(frozen=True, eq=False)
class Model:
    """A quadratic model of the loss."""

    center: Array
    #: The gradient at the centre. None stands for zeros.
    gradient: Array | None
    #: M ≻ 0: one number, a 1-D array for a diagonal or, for the interior-point method, a matrix.
    metric: Curvature

    @property
    def target(self) -> Array:
        """c − M⁻¹g, where the model alone is least. M must be diagonal."""
        return self.center if self.gradient is None else self.center - self.gradient / self.metric


class MinSub(ABC):
    """A solver of MinSub for one problem. It keeps ξ from each model to the next."""

    #: The sweeps that it needs, as a share of those of accelerated projected gradient.
    pace = 1.0
    #: Its sweeps are best tested after a multiple of this many.
    period = 1

    @abstractmethod
    def load(self, model: Model) -> None:
        """Turn to a new model."""

    @abstractmethod
    def advance(self, steps: int) -> None:
        """Take ``steps`` more steps on the loaded model: sweeps of a kernel, or interior-point steps."""

    def refine(self) -> bool:
        """Give up speed for precision, because progress has stopped. False if there is none left to gain."""
        return False

    @abstractmethod
    def multipliers(self) -> tuple[Array, Array | None]:
        """The current (ξ, ν), as an `Iterate` holds them, in new arrays."""

    @abstractmethod
    def point(self) -> Array:
        """c − M⁻¹(g + βCᵀξ + ν), the model's minimiser for the current multipliers, in a new array."""

    @abstractmethod
    def projected_point(self) -> Array:
        """`point`, projected in the metric M onto the face: C_S x = 0 for S = {i : |ξᵢ| < 1}."""
