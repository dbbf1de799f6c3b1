"""For any sparse C and a loss with a diagonal Hessian: cheap steps first, and dearer ones once those have become slow.

The rungs are products with C alone, ADMM on a factor of the Laplacian, and the interior-point method. A run starts on
ADMM, or without a Laplacian on the interior point, unless the analysis foresees that the factor fills in. Then it
starts a rung lower, and tries again whenever it has spent about what that factor would cost.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.operator import Operator
from ...core.problem import Problem
from ...core.solver import Run
from ...core.types import Sparse
from ...linalg.cg import LinearSolver
from ...linalg.limits import FillError, flops_without_fill
from ...operators.laplacian import LaplacianRows
from ...operators.matrix import Matrix
from .laplacian import OrderedLaplacian
from .minsub.interior import InteriorPoint
from .minsub.products import ProductMinSub
from .steps.base import Steps
from .steps.interior import InteriorSteps, ResumedSteps
from .steps.laplacian import LaplacianSteps
from .steps.sweeps import DampedSteps, ExactSteps

#: The sweeps before a factor that fills in is looked at again, and the ratio from each look to the next.
_FIRST_LOOK, _LOOK_RATIO = 1000, 4
#: For each entry that the cheap steps have passed over, this much arithmetic may go into one factorisation. A pass
#: takes as long as 40 operations of a factorisation, and a run needs about 15 of those.
_FLOPS_PER_ENTRY = _LOOK_RATIO * 40 / 15
#: Steps whose optimality is below this hand their point on. Further off it may be worse than the first one.
_NEAR = 1e-2
_CSR = "shape", "indptr", "indices", "data"


@dataclass
class Findings:
    """What has been found out about one C. Runs at other β may share it."""

    matrix: Sparse | None = None
    rows: LaplacianRows | None = None
    graph: OrderedLaplacian | None = None
    #: For the Laplacian and for the weak Hessian: the most arithmetic that is known not to be enough.
    too_little: dict[str, float] = field(default_factory=dict)

    def about(self, C: Operator) -> None:
        new, old = C.csr if isinstance(C, Matrix) else C.tocsr(), self.matrix
        if new is old:
            return
        if old is None or not all(np.array_equal(getattr(old, part), getattr(new, part)) for part in _CSR):
            self.matrix, self.rows, self.graph, self.too_little = new, LaplacianRows.of(new), None, {}


class Ladder:
    """The steps of one run."""

    def __init__(
        self, problem: Problem, run: Run, solver: LinearSolver, findings: Findings, *, projection: bool
    ) -> None:
        self._problem, self._run, self._solver, self._projection = problem, run, solver, projection
        self._findings = findings
        findings.about(problem.C)
        #: The latest steps, the entries that each of their sweeps passes over, and the arithmetic they have earned.
        self._steps: Steps | None = None
        self._entries = self._allowance = 0.0

    def __iter__(self) -> Iterator[Steps]:
        """It ends only where a warm start of the interior-point method has failed."""
        if self._findings.rows is not None and not self._problem.nonnegative:
            yield from self._reach("Laplacian", self._admm)
        yield from self._reach("weak Hessian", self._interior)

    def _reach(self, matrix: str, build: Callable[[Problem], Steps]) -> Iterator[Steps]:
        """Stay on the present rung until ``matrix`` can be factorised, and then take the steps that ``build`` makes."""
        too_little = self._findings.too_little
        while True:
            if self._steps is not None:
                self._allowance = _FLOPS_PER_ENTRY * self._entries * self._steps.sweeps
            if self._allowance > too_little.get(matrix, -1.0):
                try:
                    self._steps = build(self._continued())
                    break
                except FillError:
                    too_little[matrix] = self._allowance
            if self._steps is None:
                self._steps, self._entries = (
                    _product_steps(self._problem, self._run),
                    self._problem.C.tocsr().nnz,
                )
            self._steps.sweep_limit = max(_LOOK_RATIO * self._steps.sweeps, _FIRST_LOOK)
            yield self._steps
        yield self._steps

    def _continued(self) -> Problem:
        """The problem, which starts where the latest steps ended if they came near its optimum."""
        history = self._run.history
        if self._steps is None or not history or not history[-1].optimality < _NEAR:
            return self._problem
        minsub = self._steps.minsub
        return replace(self._problem, x0=minsub.point(), xi0=minsub.multipliers()[0])

    def _most_flops(self, entries: int) -> float:
        return max(flops_without_fill(entries), self._allowance)

    def _admm(self, problem: Problem) -> Steps:
        findings = self._findings
        assert findings.rows is not None
        findings.graph = findings.graph or OrderedLaplacian(
            findings.rows, self._most_flops(findings.rows.matrix.nnz)
        )
        self._entries = findings.graph.panels.entries
        return LaplacianSteps(problem, self._run, findings.graph, projection=self._projection)

    def _interior(self, problem: Problem) -> Steps:
        minsub = InteriorPoint(problem, replace(self._solver, most_flops=self._most_flops))
        kind = InteriorSteps if problem is self._problem else ResumedSteps
        steps = kind(problem, self._run, minsub, projection=self._projection)
        self._allowance = math.inf  # A surer form of its system may be needed later.
        return steps


def _product_steps(problem: Problem, run: Run) -> Steps:
    loss = problem.loss
    kind = ExactSteps if loss.quadratic and loss.hessian(loss.start()).all() else DampedSteps
    return kind(problem, run, ProductMinSub(problem), projection=False)
