"""Which MinSub solver and which models suit a problem. Each is imported only when it is picked."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...core.problem import Problem
from ...core.solver import Run
from ...losses.distance import Distance
from ...operators.dct.frame import AnyFrame
from ...operators.grid import Grid
from .minsub.differences import DifferenceMinSub
from .steps.base import Steps

if TYPE_CHECKING:
    from ...linalg.cg import LinearSolver
    from .ladder import Findings

#: The sweeps that cost about as much as a whole interior-point run. Long paths with a large β, and weights of
#: very different sizes, can need far more, and the interior-point method then takes over.
_GRAPH_SWEEPS, _GRID_SWEEPS = 5_000, 40_000
#: Below this many unknowns, interior steps cost less than sweeping on one model after another.
_SMALL_GRAPH = 20_000
#: Below this many, a whole interior-point run takes about 20 ms, and needs no kernel that is slow to compile.
SMALL_SYSTEM = 500
#: Above this many unknowns, even finding out what a factorisation would cost takes too long.
_LARGEST_FACTORED_GRID, _LARGEST_FACTORED_GRAPH = 300_000, 3_000_000
#: A factorisation counts as cheap up to this much arithmetic, plus this much for each row of C.
_CHEAP_FLOPS, _CHEAP_FLOPS_PER_ROW = 1e10, 3e4


def schedule(
    problem: Problem,
    run: Run,
    linear_solver: Callable[[], "LinearSolver"],
    *,
    projection: bool,
    only_interior: bool = False,
    findings: "Findings | None" = None,
) -> Iterator[Steps]:
    """Yield the steps to take. Each kind runs until it is finished, and then the next takes over."""
    if isinstance(problem.C, AnyFrame):
        from .steps.dct import frame_steps

        yield frame_steps(problem, run)
    kind = _sweeping_steps(problem) if problem.C.is_difference and not only_interior else None
    if kind is not None:
        minsub = difference_minsub(problem, run)
        if _is_worth_splitting(problem):
            from .steps.blur import SplitSteps

            split = SplitSteps(problem, run, minsub, projection=projection)
            yield split
            problem = replace(problem, x0=split.finish())
        steps = _paced(kind, problem, projection=projection)(problem, run, minsub, projection=projection)
        steps.sweep_limit = _GRID_SWEEPS if isinstance(problem.C, Grid) else _GRAPH_SWEEPS
        yield steps
        if not _is_cheap_to_factorise(problem):
            steps.sweep_limit = math.inf
            yield steps
    elif not only_interior and _has_cheaper_steps(problem) and linear_solver().blocks is None:
        from .ladder import Findings, Ladder

        yield from Ladder(problem, run, linear_solver(), findings or Findings(), projection=projection)
    from .minsub.interior import InteriorPoint
    from .steps.interior import InteriorSteps

    yield InteriorSteps(problem, run, InteriorPoint(problem, linear_solver()), projection=projection)


def is_swept(problem: Problem) -> bool:
    """Whether the schedule begins with the sweeps for differences, which solve no linear system."""
    return problem.C.is_difference and _sweeping_steps(problem) is not None


def difference_minsub(problem: Problem, run: Run) -> DifferenceMinSub:
    """The compiled kernel for a C whose rows are differences."""
    if not isinstance(problem.C, Grid) or np.ndim(problem.beta):
        from .minsub.graph import GraphMinSub

        return GraphMinSub(problem, run.workers, run.controls.tol)
    from .minsub.chain import ChainMinSub
    from .minsub.grid import GridMinSub
    from .minsub.plane import PlaneMinSub, is_plane

    if len(problem.C.lengths) == 1 and not problem.has_node_term:
        return ChainMinSub(problem, run.workers)
    return (PlaneMinSub if is_plane(problem) else GridMinSub)(problem, run.workers, run.controls.tol)


def _sweeping_steps(problem: Problem) -> Callable[..., Steps] | None:
    """The steps that give the sweeps a diagonal metric, or None where the interior-point method does better."""
    from .steps.sweeps import DampedSteps, ExactSteps

    loss, on_grid = problem.loss, isinstance(problem.C, Grid)
    if isinstance(loss, Distance) and (on_grid or not loss.has_missing or loss.size > _SMALL_GRAPH):
        return ExactSteps
    from ...linalg import symmetric
    from ...losses.observed import Observed
    from .steps.models import SMALL

    hessian = loss.hessian(problem.start()) if loss.convex and not isinstance(loss, Observed) else None
    if hessian is None or (symmetric.is_matrix_free(hessian) and loss.size > SMALL):
        from .steps.majorant import MajorantSteps

        return MajorantSteps
    if not symmetric.is_diagonal(hessian):
        return None
    if loss.quadratic:
        return ExactSteps if hessian.all() else None
    return DampedSteps if loss.size > 5 * _SMALL_GRAPH else None


def _paced(kind: Callable[..., Steps], problem: Problem, *, projection: bool) -> Callable[..., Steps]:
    """Where a graph's sweeps solve the dual of the whole problem, they can tell when a test is worth its cost."""
    loss = problem.loss
    if not projection or isinstance(problem.C, Grid) or not isinstance(loss, Distance) or loss.has_missing:
        return kind
    from .minsub.graph_pacing import GraphPacing

    return partial(kind, pacing=GraphPacing)


def _has_cheaper_steps(problem: Problem) -> bool:
    """Whether the loss is a sum over the unknowns and has a minimum, and the interior point is not quick anyway."""
    from ...linalg import symmetric

    loss = problem.loss
    if loss.size < SMALL_SYSTEM or not loss.convex or loss.floor is None:
        return False
    hessian = loss.hessian(loss.start())
    return symmetric.is_diagonal(hessian) and np.ndim(hessian) == 1 and bool(hessian.any())


def _is_worth_splitting(problem: Problem) -> bool:
    if isinstance(problem.loss, Distance):  # denoising starts without SciPy's FFT
        return False
    from .steps.blur import is_worth_splitting

    return is_worth_splitting(problem)


def _is_cheap_to_factorise(problem: Problem) -> bool:
    """True of series, pictures and maps of moderate size, and not of large volumes or random graphs."""
    import scipy.sparse

    from ...linalg import symmetric
    from ...linalg.direct import analyze
    from ...linalg.limits import FillError

    if problem.loss.size > (
        _LARGEST_FACTORED_GRID if isinstance(problem.C, Grid) else _LARGEST_FACTORED_GRAPH
    ):
        return False
    rows = abs(problem.C.tocsr())
    pattern = symmetric.lower_triangle(rows.T @ rows + scipy.sparse.eye_array(problem.loss.size))
    try:
        analyze(pattern, definite=True, most_flops=_CHEAP_FLOPS + _CHEAP_FLOPS_PER_ROW * rows.shape[0])
    except FillError:
        return False
    return True
