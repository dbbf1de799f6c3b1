"""ISTA-BB-LS, after Wright, Nowak and Figueiredo, "Sparse reconstruction by separable approximation"."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from .base import L1Solver
from .objective import Objective, Point
from .search import SpectralSteps


@dataclass(frozen=True)
class ISTABB(L1Solver):
    """Proximal gradient steps of Barzilai–Borwein length, with a non-monotone search.

    It takes any smooth loss with ``C=None``, and needs only its gradient.
    """

    iteration_limit: ClassVar[int] = 100_000
    patience: ClassVar[int] = 2000

    def _points(self, phi: Objective, point: Point) -> Iterator[Point]:
        steps = SpectralSteps(phi, point)
        while new := steps.take(point):
            point = new
            yield point
