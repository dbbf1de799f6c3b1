"""The options that GSOM and classic GSOM share."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Literal

from ...core import checks
from ...core.problem import Problem
from ...core.solver import Run, Solver
from ...core.warn import warn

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

    def check(self, problem: Problem) -> None:
        """Warn of each option that was changed in vain."""
        changed = {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}
        if not changed:
            return
        for names, reason in self._idle_options(problem):
            if idle := [f"{name}={str(changed.pop(name)).lower()}" for name in names if name in changed]:
                warn(
                    f"the method's {', '.join(idle)} {'has' if len(idle) == 1 else 'have'} no effect {reason}"
                )

    def _idle_options(self, problem: Problem) -> Iterator[tuple[tuple[str, ...], str]]:
        """The options that can do nothing for ``problem``, in groups, each with the reason."""
        if self.linear_solver != "cg":
            yield ("blocks", "overlap"), "without linear_solver=cg"
        elif self.blocks == 1:
            yield ("overlap",), "with a single block"

    def _linear_solver(self, run: Run) -> "LinearSolver":
        from ...linalg.cg import LinearSolver

        return LinearSolver(run.workers, self.blocks if self.linear_solver == "cg" else None, self.overlap)
