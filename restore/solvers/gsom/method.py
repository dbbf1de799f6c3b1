"""The GSOM loop."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...core.problem import Iterate, Problem
from ...core.solver import Run, Solver
from ...losses.distance import Distance
from ...operators.grid import Grid
from .chain import ChainMinSub
from .filling import Filling
from .grid import GridMinSub
from .minsub import Model
from .pacing import Pacing


@dataclass(frozen=True)
class GSOM(Solver):
    """The enriched second-order method, repaired so that it converges."""

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        loss, grid = problem.loss, problem.C
        assert isinstance(loss, Distance) and isinstance(grid, Grid)
        if len(grid.lengths) == 1 and not problem.has_node_term:
            minsub = ChainMinSub(problem, run.workers)
        else:
            minsub = GridMinSub(problem, run.workers, run.controls.tol)
        pacing, sweep = Pacing(run, minsub), minsub.advance
        if loss.has_missing:
            sweep = Filling(problem, loss, minsub).advance
        else:
            minsub.load(Model(loss.y, None, 1.0 if loss.weights is None else loss.weights))
        while True:
            pacing.advance(sweep)
            yield Iterate(minsub.projected_point(), *minsub.multipliers())
