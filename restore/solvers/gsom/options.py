"""The options that GSOM and classic GSOM share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from ...core import checks
from ...core.solver import Run, Solver

if TYPE_CHECKING:
    from ...linalg.cg import LinearSolver


@dataclass(frozen=True, kw_only=True)
class GSOMOptions(Solver):
    """The parts of the paper's method that can be turned off, and how its linear systems are solved."""

    projection: bool = True
    active_set: bool = True
    linear_solver: Literal["direct", "cg"] = "direct"
    blocks: int = 8
    overlap: int = 4

    def __post_init__(self) -> None:
        checks.switch(self.projection, "projection")
        checks.switch(self.active_set, "active_set")
        checks.choice(self.linear_solver, "linear_solver", ("direct", "cg"))
        checks.integer(self.blocks, "blocks")
        checks.integer(self.overlap, "overlap", minimum=0)

    def _linear_solver(self, run: Run) -> "LinearSolver":
        from ...linalg.cg import LinearSolver

        return LinearSolver(run.workers, self.blocks if self.linear_solver == "cg" else None, self.overlap)
