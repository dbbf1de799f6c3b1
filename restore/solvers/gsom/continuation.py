"""GSOM for one problem at one β after another."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ...core.solver import Run
from .ladder import Findings
from .method import GSOM

if TYPE_CHECKING:
    from ...linalg.cg import Analysis, LinearSolver


@dataclass(frozen=True, kw_only=True)
class Continuation(GSOM):
    """It analyses C once for all its runs, keeps the Laplacian's factors, and otherwise takes GSOM's own steps."""

    _analyses: "list[Analysis]" = field(default_factory=list, repr=False, compare=False)
    _found: Findings = field(default_factory=Findings, repr=False, compare=False)

    def _findings(self) -> Findings:
        return self._found

    def _linear_solver(self, run: Run) -> "LinearSolver":
        from ...linalg.cg import RememberingSolver

        return RememberingSolver(run.workers, analyses=self._analyses)
