"""For any sparse C and a loss with a diagonal Hessian: cheap steps first, and dearer ones once those have become slow.

The rungs are products with C alone, ADMM on a factor of the Laplacian, and the interior-point method. A run starts on
ADMM, or without a Laplacian on the interior point, unless the analysis foresees that the factor fills in. Then it
starts a rung lower, and tries again whenever it has spent about what that factor would cost.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.operator import Operator
from ...core.problem import Problem
from ...core.solver import Run
from ...core.types import Sparse
from ...linalg.cg import LinearSolver
from ...linalg.limits import FillError, flops_without_fill
from ...operators.laplacian import LaplacianRows
from .laplacian import OrderedLaplacian
from .minsub.interior import InteriorPoint
from .steps.base import Steps
from .steps.interior import InteriorSteps

#: The sweeps before a factor that fills in is looked at again, and the ratio from each look to the next.
_FIRST_LOOK, _LOOK_RATIO = 1000, 4
#: For each entry that the cheap steps have passed over, this much arithmetic may go into one factorisation. A pass
#: takes as long as 40 operations of a factorisation, and a run needs about 15 of those.
_FLOPS_PER_ENTRY = _LOOK_RATIO * 40 / 15
_CSR = "shape", "indptr", "indices", "data"


@dataclass
class Findings:
    """What has been found out about one C. Runs at other β may share it."""

    matrix: Sparse | None = None
    rows: LaplacianRows | None = None
    graph: OrderedLaplacian | None = None
    #: For the Laplacian and for the weak Hessian: the most arithmetic that is known not to be enough.
    too_little: dict[bool, float] = field(default_factory=dict)

    def about(self, C: Operator) -> None:
        new, old = C.tocsr(), self.matrix
        if old is None or not all(np.array_equal(getattr(old, part), getattr(new, part)) for part in _CSR):
            self.matrix, self.rows, self.graph, self.too_little = new, LaplacianRows.of(new), None, {}


def climb(
    problem: Problem, run: Run, solver: LinearSolver, findings: Findings, *, projection: bool
) -> Iterator[Steps]:
    """Yield the steps to take, of which the last never finish."""
    findings.about(problem.C)
    wants_admm = findings.rows is not None and not problem.nonnegative
    steps: Steps | None = None
    entries = allowance = 0.0

    def most_flops(size: int) -> float:
        return max(flops_without_fill(size), allowance)

    while True:
        posed = problem if steps is None else steps.continued()
        try:
            if allowance <= findings.too_little.get(wants_admm, -1.0):
                raise FillError
            if wants_admm:
                from .steps.laplacian import LaplacianSteps

                assert findings.rows is not None
                graph = findings.graph or OrderedLaplacian(
                    findings.rows, most_flops(findings.rows.matrix.nnz)
                )
                steps, entries = (
                    LaplacianSteps(posed, run, graph, projection=projection),
                    graph.panels.entries,
                )
                findings.graph, wants_admm = graph, False
            else:
                minsub = InteriorPoint(posed, replace(solver, most_flops=most_flops))
                steps = InteriorSteps(posed, run, minsub, projection=projection, is_warm=steps is not None)
                allowance = math.inf  # A surer form of its system may be needed later.
        except FillError:
            findings.too_little[wants_admm] = max(allowance, findings.too_little.get(wants_admm, 0.0))
            if steps is None:
                steps, entries = _product_steps(problem, run), problem.C.tocsr().nnz
            steps.sweep_limit = max(_LOOK_RATIO * steps.sweeps, _FIRST_LOOK)
        yield steps
        allowance = _FLOPS_PER_ENTRY * entries * steps.sweeps


def _product_steps(problem: Problem, run: Run) -> Steps:
    from .minsub.products import ProductMinSub
    from .steps.sweeps import DampedSteps, ExactSteps

    loss = problem.loss
    kind = ExactSteps if loss.quadratic and loss.hessian(loss.start()).all() else DampedSteps
    return kind(problem, run, ProductMinSub(problem), projection=False)
