"""GSOM for one problem at one β after another."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from ...core.problem import Iterate, Problem
from ...core.solver import Run
from .method import GSOM
from .minsub.interior import InteriorPoint
from .schedule import is_swept
from .steps.interior import InteriorSteps


@dataclass(frozen=True, kw_only=True)
class Continuation(GSOM):
    """It keeps the interior point's system from one run to the next. Sweeps go on from the problem's warm start."""

    _kept: list[InteriorPoint] = field(default_factory=list, repr=False, compare=False)

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        if is_swept(problem) or problem.has_node_term or not problem.beta:
            yield from super().iterates(problem, run)
            return
        if self._kept:
            self._kept[0].follow(problem)
        else:
            self._kept.append(InteriorPoint(problem, self._linear_solver(run)))
        steps = InteriorSteps(problem, run, self._kept[0], projection=self.projection)
        while True:
            steps.advance()
            yield steps.search()
