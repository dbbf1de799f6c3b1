"""The Newton step with the weak Hessian ∇²f + βγC_SᵀC_S, (11), where S is the set of flat rows.

It is a step of its own for iterations whose MinSub saw only a diagonal metric.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
from numpy.linalg import LinAlgError

from ...core.caching import cached_property
from ...core.problem import Box, Iterate, Problem
from ...core.types import Array, Curvature, Sparse
from ...linalg import symmetric
from ...linalg.cg import LinearSolver, conjugate_gradients
from ...linalg.forms import floored
from ...linalg.weak_hessian import WeakHessian
from .active_set import free_unknowns
from .line_search import backtrack
from .projection.subspace import Face

#: βγ for a row of unit norm, in units of the Hessian's diagonal. More would only make CG slower.
_STIFFNESS = 1e4
#: The share of the gradient that CG may leave.
_FORCING = 1e-2
#: A step that may well be thrown away is not worth more iterations of CG.
_CG_LIMIT = 50
#: The damping falls by this ratio after a full step, and rises by it after a shortened one.
_FIRST_DAMPING, _LEAST_DAMPING, _DAMPING_RATIO = 1e-2, 1e-8, 4.0


def weak_newton_direction(
    hessian: Curvature,
    rows: Sparse,
    weights: Array,
    rhs: Array,
    free: Array,
    solver: LinearSolver,
    damping: float,
) -> Array:
    """Solve (B + KᵀWK) d = rhs for the unknowns marked ``free``, with d = 0 at the others: (21) and (22)."""
    direction = np.zeros(rhs.size)
    if not free.any():
        return direction
    if not free.all():
        basis = scipy.sparse.eye_array(rhs.size, format="csc")[:, free]
        hessian, rows = symmetric.restricted(hessian, basis), rows[:, free]
    used = np.flatnonzero((weights > 0) & (np.diff(rows.indptr) > 0))
    system = WeakHessian(rows[used], solver)
    system.load(hessian, damping)
    system.factor(weights[used])
    slack = _FORCING * float(np.linalg.norm(rhs)), np.inf
    with system.threads():
        direction[free] = system.solve(rhs[free], np.zeros(used.size), slack, insist=False)[0]
    return direction


@dataclass
class FaceNewton:
    """Far from the optimum the face is wrong and a full step does harm, so the step is damped and searched."""

    problem: Problem
    solver: LinearSolver
    active_set: bool
    #: The Levenberg–Marquardt damping, as a share of the Hessian's diagonal.
    damping: float = _FIRST_DAMPING
    #: Each failure in a row doubles the number of iterations that go without a step.
    _failures: int = 0
    _resting: int = 0

    @cached_property
    def _box(self) -> Box:
        return self.problem.box()

    def step(self, iterate: Iterate) -> Array | None:
        """A point with a lower objective than ``iterate``, or None."""
        if self._resting:
            self._resting -= 1
            return None
        point = self._try(iterate)
        self._failures = 0 if point is not None else min(self._failures + 1, 4)
        self._resting = 2**self._failures - 1
        return point

    def _try(self, iterate: Iterate) -> Array | None:
        problem, x, (rows, lower, upper) = self.problem, iterate.x, self._box
        u = problem.beta * iterate.xi.astype(np.float64)
        if problem.has_node_term:
            u = np.concatenate([u, np.zeros(x.size) if iterate.nu is None else iterate.nu])
        face = Face(rows, (lower < u) & (u < upper))
        gradient, start = problem.loss.gradient(x), face.snapped(x)
        try:
            direction = self._direction(face, start, problem.loss.gradient(start) + rows.T @ u)
        except LinAlgError:
            return None
        point, length = backtrack(problem, x, gradient, self._projected_path(face, u, start, direction), 6)
        self.damping = min(
            max(self.damping * _DAMPING_RATIO ** (-1 if length == 1 else 1), _LEAST_DAMPING), 1.0
        )
        return point if length and problem.objective(point) < problem.objective(x) else None

    def _direction(self, face: Face, x: Array, subgradient: Array) -> Array:
        hessian = self.problem.loss.hessian(x)
        scale = floored(symmetric.diagonal(hessian, x.size))
        if self.active_set and self.solver.blocks is None:
            return self._by_regions(face, hessian, scale, subgradient)
        compliance = face.rows.power(2) @ (1 / scale)
        weights = np.divide(
            _STIFFNESS, compliance, out=np.zeros(len(compliance)), where=face.flat & (compliance > 0)
        )
        free = (
            free_unknowns(face.rows, face.flat, subgradient)
            if self.active_set
            else np.ones(x.size, dtype=bool)
        )
        solver = replace(self.solver, limit=_CG_LIMIT)
        return weak_newton_direction(hessian, face.rows, weights, -subgradient, free, solver, self.damping)

    def _by_regions(self, face: Face, hessian: Curvature, scale: Array, subgradient: Array) -> Array:
        """The limit γ → ∞, which for differences leaves one unknown for each region that is not held at zero."""
        labels, is_zero = face.regions()
        nodes = np.flatnonzero(~is_zero)
        firsts, region = np.unique(labels[nodes], return_inverse=True)
        basis = scipy.sparse.csr_array(
            (np.ones(nodes.size), (nodes, region)), shape=(scale.size, firsts.size)
        )
        mass, rhs = basis.T @ scale, -(basis.T @ subgradient)
        reduced = symmetric.shifted(symmetric.restricted(hessian, basis), self.damping * mass)
        tolerance = _FORCING * float(np.linalg.norm(rhs))
        values, iterations = conjugate_gradients(
            lambda v: symmetric.times(reduced, v), rhs, lambda r: r / mass, tolerance, _CG_LIMIT
        )
        self.solver.tally.cg_iterations.append(iterations)
        return basis @ values

    @staticmethod
    def _projected_path(face: Face, u: Array, x: Array, direction: Array) -> Callable[[float], Array]:
        """x + s·d, projected onto the face and onto the rows whose sign the step would turn: (13) and (14)."""

        def trial(length: float) -> Array:
            point, flat = face.snapped(x + length * direction), face.flat
            for _ in range(3):
                turned = (face.rows @ point * np.where(u == 0, 1.0, u) < 0) & ~flat
                if not turned.any():
                    break
                flat = flat | turned
                point = Face(face.rows, flat).snapped(point)
            return point

        return trial
