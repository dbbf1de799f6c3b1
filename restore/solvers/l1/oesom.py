"""De los Reyes, Loayza and Merino, "Second-order orthant-based methods with enriched Hessian information for
sparse ℓ1-optimization".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar, Literal

import numpy as np

from ...core import checks
from ...core.types import EPSILON, Array
from .base import L1Solver
from .bfgs import BFGS
from .face import face_step
from .objective import Objective, Point
from .search import damped_descent

#: A stage of the continuation ends at this residual.
_STAGE_TOL = 1e-2
#: Without the reduction, γ never falls below its earlier values, up to this number over ‖x‖∞. A rule of thumb.
_KEPT_GAMMA = 1e4


@dataclass(frozen=True)
class OESOM(L1Solver):
    """The orthant-wise enriched second-order method, for any smooth loss with ``C=None``.

    It solves (B + βΓ)d = −∇̃φ, where Γᵢᵢ = γ if γ|xᵢ| ≤ 1 and 0 otherwise: the weak second derivative of the
    ℓ1 norm. A search along d, projected on the orthant of steepest descent, gives the next point.

    Parameters
    ----------
    reduced
        Whether to leave out of the system the unknowns that are zero and should stay so.
    gamma
        γ, in units of 1/x. None adapts it at each iteration, by the paper's rule (60), and then enriches
        only the zeros, as its Theorem 4 assumes: the rule would stop a small unknown just short of zero for ever.
    inexact
        The relative residual in [0, 1) at which CG stops solving the system. 0 solves it exactly.
    hessian
        B: ``"exact"`` for the loss's own Hessian, or ``"bfgs"`` for a limited-memory model made from gradients.
    continuation
        Whether to begin at a β large enough for a solution of zero, and lower it in stages.
    """

    reduced: bool = True
    gamma: float | None = None
    inexact: float = 0.0
    hessian: Literal["exact", "bfgs"] = "exact"
    continuation: bool = False

    patience: ClassVar[int] = 500

    def __post_init__(self) -> None:
        checks.switch(self.reduced, "reduced")
        checks.switch(self.continuation, "continuation")
        checks.choice(self.hessian, "hessian", ("exact", "bfgs"))
        if self.gamma is not None:
            checks.number(self.gamma, "gamma", positive=True)
        if checks.number(self.inexact, "inexact") >= 1:
            raise ValueError(f"inexact must be below 1, but is {self.inexact:g}")

    def _points(self, phi: Objective, point: Point) -> Iterator[Point]:
        for stage in _stages(phi, point) if self.continuation else ():
            if stage.subgradient(point).any():
                for point in islice(self._descend(stage, point), 20):  # noqa: B020 (each stage starts the next)
                    yield point
                    if stage.residual(point) <= _STAGE_TOL:
                        break
        yield from self._descend(phi, point)

    def _descend(self, phi: Objective, point: Point) -> Iterator[Point]:
        """Algorithms 1 and 2, both with the projected search."""
        bfgs = BFGS(phi, point) if self.hessian == "bfgs" else None
        hessian_at = phi.hessian if self.inexact else phi.formed_hessian
        least_gamma = 0.0

        def enrichment(point: Point) -> Array:
            """The diagonal of βΓ."""
            nonlocal least_gamma
            if self.gamma is not None:
                return np.where(self.gamma * np.abs(point.x) <= 1, self.gamma * phi.upper, 0.0)
            gamma = max(_adaptive_gamma(phi, point), least_gamma)
            if not self.reduced:  # γ alone holds the zeros, so it must not fall with the error
                least_gamma = max(least_gamma, min(gamma, _KEPT_GAMMA / (np.abs(point.x).max() or np.inf)))
            return np.where(point.x == 0, gamma * phi.upper, 0.0)

        def newton_step(point: Point, damping: float) -> tuple[Array, Array]:
            signs, shift = phi.orthant(point), enrichment(point)
            hessian = bfgs.at(point) if bfgs else hessian_at(point.x)
            if self.reduced:
                return face_step(phi, point, hessian, signs, shift, self.inexact, damping), signs
            return hessian.solve(-phi.subgradient(point), shift, self.inexact, damping), signs

        return damped_descent(phi, point, newton_step)


def _adaptive_gamma(phi: Objective, point: Point) -> float:
    """Rule (60): the least γ at which the step is a semismooth Newton step."""
    moving = (np.abs(point.x) > EPSILON * np.abs(point.x).max()) & (phi.upper > 0)
    return float(np.abs(phi.subgradient(point)[moving] / (phi.upper * point.x)[moving]).max(initial=0.0))


def _stages(phi: Objective, start: Point) -> Iterator[Objective]:
    """The objectives with β times 4ᵏ, …, 16, 4, from just below the β at which nothing leaves zero."""
    penalised = phi.upper > 0
    factor = float((np.abs(start.gradient[penalised]) / phi.upper[penalised]).max(initial=1.0))
    for power in range(min(int(np.log(max(factor, 1.0)) / np.log(4)), 12), 0, -1):
        yield Objective(phi.loss, 4**power * phi.lower, 4**power * phi.upper, phi.work)
