"""Where the models of the loss come from, and how a step on one is accepted."""

import math
from abc import ABC, abstractmethod

from ....core.problem import Iterate, Problem
from ....core.solver import Run
from ....core.types import Array
from ..minsub.base import MinSub
from ..projection.regions import face_size

#: Only at a tolerance this fine is further work spent on the face, once the stopping test has passed.
FINE_TOL = 1e-6


class Steps(ABC):
    """The part of GSOM that depends on the loss. Each iteration calls `advance` and then `search`."""

    #: The sweeps so far, counted by steps from which the interior-point method can take over, and when it does.
    sweeps, sweep_limit = 0, math.inf

    def __init__(self, problem: Problem, run: Run, minsub: MinSub, *, projection: bool) -> None:
        self.problem, self.run, self.minsub, self.projection = problem, run, minsub, projection

    @property
    def is_finished(self) -> bool:
        """Whether the next steps of the schedule should take over."""
        return self.sweeps >= self.sweep_limit

    @abstractmethod
    def advance(self) -> None:
        """Load a model into MinSub and solve it inexactly: once, or as often as one iteration is worth."""

    @abstractmethod
    def search(self) -> Iterate:
        """Accept a step, projected onto the face if ``projection`` is set and the point is better for it."""

    def marking_the_face(self, iterate: Iterate) -> Iterate:
        """``iterate`` with multipliers that lie on their bounds for every row off the face."""
        return iterate

    def _iterate(self, x: Array, evaluation: tuple[float, Array] | None = None) -> Iterate:
        """``x`` with MinSub's present multipliers."""
        xi, nu = self.minsub.multipliers()
        size = face_size(xi, self.problem.beta, self.run.workers) if self.projection else None
        return Iterate(x, xi, nu, evaluation=evaluation, face_size=size)

    @abstractmethod
    def move_to(self, x: Array) -> None:
        """Go on from ``x``, where the Newton step on the face has found a lower objective."""
