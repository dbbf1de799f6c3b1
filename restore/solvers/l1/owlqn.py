"""Andrew and Gao, "Scalable training of L1-regularized log-linear models"."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from .base import L1Solver
from .bfgs import BFGS
from .objective import Objective, Point
from .search import projected_search


@dataclass(frozen=True)
class OWLQN(L1Solver):
    """Orthant-wise limited-memory quasi-Newton, with 20 pairs.

    It takes any smooth loss with ``C=None``, and needs only its gradient. Only the unknowns at zero have their
    direction held to the sign of steepest descent. The paper holds them all, which discards curvature that BFGS
    has learnt, and took up to several times as many gradients on ill-conditioned problems.
    """

    iteration_limit: ClassVar[int] = 100_000
    patience: ClassVar[int] = 500

    def _points(self, phi: Objective, point: Point) -> Iterator[Point]:
        model = BFGS(phi, point)
        while True:
            direction = model.at(point).solve(-phi.subgradient(point))
            found = projected_search(phi, point, direction, phi.orthant(point))
            if not found:
                return
            point = found[0]
            yield point
