"""GSOM for one problem at one β after another."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ...core.solver import Run
from .method import GSOM

if TYPE_CHECKING:
    from ...linalg.cg import Analysis, LinearSolver


@dataclass(frozen=True, kw_only=True)
class Continuation(GSOM):
    """It orders the interior point's sparse system once for all its runs, and otherwise takes GSOM's own steps.

    The point itself is not kept: from near the last optimum, interior steps are too short to gain much.
    """

    _analyses: "list[Analysis]" = field(default_factory=list, repr=False, compare=False)

    def _linear_solver(self, run: Run) -> "LinearSolver":
        from ...linalg.cg import RememberingSolver

        return RememberingSolver(run.workers, analyses=self._analyses)
