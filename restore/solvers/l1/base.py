"""What stands between each method's own steps and the driver."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ...core.problem import Iterate, Problem
from ...core.solver import Run, Solver
from ...core.types import Array
from ..rays import is_endless
from .hessian import Work
from .objective import Objective, Point

#: A step that changes the slope along it by this share has met curvature, and is no ray.
_CURVED = 1e-2
#: An entry of a ray below this share of its largest is rounding.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class L1Solver(Solver):
    """A method for C = I, written as the points that follow a first one."""

    def check(self, problem: Problem) -> None:
        C = problem.C
        if C.is_identity:
            return
        if C.shape[0] != C.shape[1] or (C.tocsr() != scipy.sparse.eye_array(C.shape[0])).nnz:
            raise ValueError(
                f"{type(self).__name__} takes only the plain ℓ1 penalty (C=None); method='gsom' takes any C"
            )

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        return as_iterates(self._points, problem, run)

    @abstractmethod
    def _points(self, phi: Objective, point: Point) -> Iterator[Point]:
        """The iterates after ``point``. It is never resumed at a point whose subgradient is zero."""


def require_quadratic(solver: Solver, problem: Problem, other: str) -> None:
    if not problem.loss.quadratic:
        raise ValueError(
            f"{type(solver).__name__} needs a quadratic loss, such as LeastSquares or Quadratic; "
            f"method='gsom' and method='{other}' take any smooth loss"
        )


def as_iterates(
    points: Callable[[Objective, Point], Iterator[Point]], problem: Problem, run: Run
) -> Iterator[Iterate]:
    """Run a method, and give each of its points the multipliers and the counts that the driver wants."""
    phi = Objective.of(problem, Work(run.controls))

    def iterate(point: Point, unbounded: bool = False) -> Iterate:
        force = phi.multipliers(point)
        xi, nu = problem.multipliers(_split(force, problem) if problem.has_node_term else force)
        verdict = "unbounded" if unbounded else point.verdict
        evaluation = point.value, point.gradient
        return Iterate(point.x, xi, nu, verdict, evaluation, phi.work.gradients, phi.work.products)

    start = last = phi.at(problem.start())
    if not (np.isfinite(start.value) and np.isfinite(start.gradient).all()):
        raise ValueError(
            "the loss or its gradient is not finite at the starting point; pass an x0 where it is"
        )
    if phi.residual(start) <= run.controls.tol:
        yield iterate(start)
    if phi.subgradient(start).any():
        for point in points(phi, start):
            yield iterate(point, _is_ray(problem, phi, last, point))
            last = point
            if not phi.subgradient(point).any():
                return
    if not run.history:
        yield iterate(start)


def _split(force: Array, problem: Problem) -> Array:
    """Share the penalty's multipliers between the rows of C and those of the node term."""
    rows = np.clip(force, -problem.beta, problem.beta)
    return np.concatenate([rows, force - rows])


def _is_ray(problem: Problem, phi: Objective, old: Point, new: Point) -> bool:
    """Whether φ falls for ever along the step from ``old`` to ``new``."""
    if phi.loss.floor is not None:
        return False
    ray = new.x - old.x
    if ray @ (new.gradient - old.gradient) >= _CURVED * abs(ray @ old.gradient):
        return False  # the usual case, which costs no product: the step met curvature
    ray[np.abs(ray) <= _NEGLIGIBLE * np.abs(ray).max()] = 0.0
    hessian = phi.hessian(old.x).matrix if phi.loss.quadratic else None
    return is_endless(problem, old.x, old.gradient, hessian, ray)
