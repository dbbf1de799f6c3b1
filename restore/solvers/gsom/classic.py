"""Algorithm 1 of De los Reyes and Merino as it is printed, with a fixed γ."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core import checks, driver
from ...core.problem import Iterate, Problem
from ...core.solver import Run
from ...core.types import Array
from ...linalg.cg import LinearSolver
from ...losses.distance import Distance
from ...operators.matrix import Matrix
from ..rays import is_endless
from .active_set import free_unknowns
from .line_search import backtrack
from .method import GSOM
from .options import GSOMOptions
from .projection.subspace import Projector
from .steps.models import factorable_hessian
from .weak_hessian_step import weak_newton_direction

#: cᵢ·x counts as zero below this share of ‖cᵢ‖₁·‖x‖∞, the largest that it could be.
_ZERO = 1e-13
#: The method has jammed when this many iterations gain less than `_CRAWL` of all that has been gained.
_WINDOW, _CRAWL = 10, 1e-9
#: The paper solves MinSub exactly. This relative gap stands for that.
_MINSUB_TOL = 1e-11
#: The share of the Hessian's diagonal that is added to it, so that a singular system can be solved.
_DAMPING = 1e-10


@dataclass(frozen=True, kw_only=True)
class ClassicGSOM(GSOMOptions):
    """GSOM as it was published, for comparison. It usually jams short of the optimum, with the status "stalled".

    Parameters
    ----------
    gamma
        The weak Hessian is γCᵀDC, where D picks the rows with |cᵢ·x| ≤ 1/γ. Zero leaves it out.
    active_set
        Whether to reduce the Newton system by (19) to (22), which the paper adds to its Algorithm 1.
    projection, linear_solver, blocks, overlap
        As for `GSOM`.
    """

    iteration_limit: ClassVar[int] = 500

    gamma: float = 500.0
    active_set: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number(self.gamma, "gamma")

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        steps, x = ClassicSteps(self, problem, run, self._linear_solver(run)), problem.start()
        objectives: deque[float] = deque(maxlen=_WINDOW)
        while True:
            gradient = problem.loss.gradient(x)
            u = steps.multipliers(x, gradient)
            yield Iterate(
                x,
                *problem.multipliers(u),
                face_size=steps.face_size,
                free_unknowns=steps.free_unknowns,
                cg_steps=steps.solver.new_block_steps(),
            )
            direction = steps.direction(x, gradient, u)
            if is_endless(problem, x, gradient, steps.hessian, direction):
                yield Iterate(x, *problem.multipliers(u), verdict="unbounded")
            x, length = steps.search(x, gradient, u, direction)

            objectives.append(run.history[-1].objective)
            gained = run.history[0].objective - objectives[-1]
            has_jammed = len(objectives) == _WINDOW and objectives[0] - objectives[-1] <= _CRAWL * gained
            if length == 0 or has_jammed:
                return


class ClassicSteps:
    """Steps 3 to 6 of the algorithm. The multipliers u = βξ are for the rows of `Problem.box`."""

    def __init__(self, options: ClassicGSOM, problem: Problem, run: Run, solver: LinearSolver) -> None:
        self.options, self.problem, self.run, self.solver = options, problem, run, solver
        self._projector = projector = Projector(problem, solver)
        self.rows, self.lower, self.upper = projector.rows, projector.lower, projector.upper
        self._row_sizes = abs(self.rows).sum(axis=1)
        self._xi = np.zeros(len(self.upper))
        #: Of the last step, where those parts ran.
        self.face_size: int | None = None
        self.free_unknowns: int | None = None

    def multipliers(self, x: Array, gradient: Array) -> Array:
        """(MinSub): those of the least subgradient. It is the dual of denoising −∇̃φ(x) on the rows that are zero."""
        image = self.rows @ x
        is_zero = self._projector.used & (np.abs(image) <= _ZERO * self._row_sizes * np.abs(x).max())
        # No multiplier of x ≥ 0 need be larger than all other terms of the subgradient together.
        lower = np.where(np.isinf(self.lower), -self._multiplier_bound(gradient), self.lower)
        u = np.where(image > 0, self.upper, lower)
        if is_zero.any():
            radius = (self.upper - lower)[is_zero] / 2
            u[is_zero] = self.upper[is_zero] - radius
            target = -(gradient + self.rows.T @ u)
            dual = Problem(Distance(target), Matrix(self.rows[is_zero]), radius, xi0=self._xi[is_zero])
            self._xi[is_zero] = driver.solve(dual, GSOM(), self.run.controls.for_trial(_MINSUB_TOL)).dual
            u[is_zero] += radius * self._xi[is_zero]
        return u

    def _multiplier_bound(self, gradient: Array) -> float:
        return 2 * float((np.abs(gradient) + abs(self.rows).T @ self.upper).max())

    def weights(self, x: Array) -> Array:
        """βγD of (10)."""
        gamma = self.options.gamma
        return np.where(gamma * np.abs(self.rows @ x) <= 1, gamma * self.upper, 0.0)

    def direction(self, x: Array, gradient: Array, u: Array) -> Array:
        """(11), or with the active-set reduction (21)."""
        subgradient, free = gradient + self.rows.T @ u, np.ones(x.size, dtype=bool)
        if self.options.active_set:
            free = free_unknowns(self.rows, self._projector.inside(u), subgradient)
            self.free_unknowns = int(np.count_nonzero(free))
        self.hessian = factorable_hessian(self.problem, x)
        return weak_newton_direction(
            self.hessian, self.rows, self.weights(x), -subgradient, free, self.solver, _DAMPING
        )

    def search(self, x: Array, gradient: Array, u: Array, direction: Array) -> tuple[Array, float]:
        """(18), with each trial projected onto the rows of (13) and those whose multiplier is inside its bounds."""
        projector = self._projector

        def trial(length: float) -> Array:
            point = x + length * direction
            if self.options.projection:
                flat = projector.inside(u) | projector.turned(point, u)
                point = projector.project(point, flat)
                self.face_size = int(np.count_nonzero(flat[: self.problem.C.shape[0]]))
            return np.maximum(point, 0.0) if self.problem.nonnegative else point

        return backtrack(self.problem, x, gradient, trial)
