"""The Newton step with the weak Hessian ∇²f + βγC_SᵀC_S, (11), where S is the set of flat rows.

It is a step of its own, which `newton=True` takes after MinSub. No default does.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.linalg import LinAlgError

from ...core.problem import Iterate, Problem
from ...core.types import Array, Curvature, Sparse
from ...linalg import symmetric
from ...linalg.cg import LinearSolver, conjugate_gradients
from ...linalg.forms import floored
from ...linalg.weak_hessian import WeakHessian
from .active_set import free_unknowns
from .line_search import backtrack
from .projection.subspace import Face, Projector

#: βγ for a row of unit norm, in units of the Hessian's diagonal. More would only make CG slower.
_STIFFNESS = 1e4
#: The share of the gradient that CG may leave.
_FORCING = 1e-2
#: A step that may well be thrown away is not worth more iterations of CG.
_CG_LIMIT = 50
#: The damping falls by this ratio after a full step, and rises by it after a shortened one.
_FIRST_DAMPING, _LEAST_DAMPING, _DAMPING_RATIO = 1e-2, 1e-8, 4.0
#: The most failures in a row that lengthen the pause.
_MOST_FAILURES = 4
#: The lengths that the search tries, and how often each trial is projected again onto rows that have turned.
_HALVINGS, _REPROJECTIONS = 6, 3


class NewtonStep(NamedTuple):
    #: A point with a lower objective, or None if the search found none.
    x: Array | None
    #: As in a `Record`.
    face_size: int | None
    free_unknowns: int | None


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


class FaceNewton:
    """Far from the optimum the face is wrong and a full step does harm, so the step is damped and searched."""

    def __init__(self, problem: Problem, solver: LinearSolver, *, active_set: bool, projection: bool) -> None:
        self.problem, self.solver = problem, solver
        self.active_set, self.projection = active_set, projection
        self._projector = Projector(problem, solver)
        #: The Levenberg–Marquardt damping, as a share of the Hessian's diagonal.
        self._damping = _FIRST_DAMPING
        #: Each failure in a row doubles the number of iterations that go without a step.
        self._failures = self._resting = 0

    def step(self, iterate: Iterate) -> NewtonStep | None:
        """Try a step from ``iterate``, whose multipliers mark the face. None if this iteration goes without one."""
        if self._resting:
            self._resting -= 1
            return None
        try:
            step = self._try(iterate)
        except LinAlgError:
            step = None
        self._failures = 0 if step and step.x is not None else min(self._failures + 1, _MOST_FAILURES)
        self._resting = 2**self._failures - 1
        return step

    def _try(self, iterate: Iterate) -> NewtonStep:
        problem, x, projector = self.problem, iterate.x, self._projector
        u = problem.beta * iterate.xi.astype(np.float64)
        if problem.has_node_term:
            u = np.concatenate([u, np.zeros(x.size) if iterate.nu is None else iterate.nu])
        face = Face(projector.rows, projector.inside(u))
        start = self._feasible(projector.project(x, face.flat) if self.projection else x)
        direction, free = self._direction(face, start, problem.loss.gradient(start) + face.rows.T @ u)
        path = self._projected_path(face, u, start, direction)
        point, length = backtrack(problem, x, problem.loss.gradient(x), path, _HALVINGS)
        self._damping = min(
            max(self._damping * _DAMPING_RATIO ** (-1 if length == 1 else 1), _LEAST_DAMPING), 1.0
        )
        return NewtonStep(
            point if length and problem.objective(point) < problem.objective(x) else None,
            int(np.count_nonzero(face.flat[: problem.C.shape[0]])) if self.projection else None,
            free if self.active_set else None,
        )

    def _direction(self, face: Face, x: Array, subgradient: Array) -> tuple[Array, int]:
        """The Newton direction, and the number of unknowns in its system."""
        hessian = self.problem.loss.hessian(x)
        scale = floored(symmetric.diagonal(hessian, x.size))
        if self.active_set and self.projection and self._projector.has_regions and self.solver.blocks is None:
            return self._by_regions(face, hessian, scale, subgradient)
        compliance = face.rows.power(2) @ (1 / scale)
        weights = np.divide(_STIFFNESS, compliance, out=np.zeros(len(compliance)), where=face.flat)
        free = np.ones(x.size, dtype=bool)
        if self.active_set:
            free = free_unknowns(face.rows, face.flat, subgradient)
        solver = replace(self.solver, limit=_CG_LIMIT)
        direction = weak_newton_direction(
            hessian, face.rows, weights, -subgradient, free, solver, self._damping
        )
        return direction, int(np.count_nonzero(free))

    def _by_regions(
        self, face: Face, hessian: Curvature, scale: Array, subgradient: Array
    ) -> tuple[Array, int]:
        """The limit γ → ∞, which for differences leaves one unknown for each region that is not held at zero."""
        labels, is_zero = face.regions()
        nodes = np.flatnonzero(~is_zero)
        firsts, region = np.unique(labels[nodes], return_inverse=True)
        basis = scipy.sparse.csr_array(
            (np.ones(nodes.size), (nodes, region)), shape=(scale.size, firsts.size)
        )
        mass, rhs = basis.T @ scale, -(basis.T @ subgradient)
        reduced = symmetric.shifted(symmetric.restricted(hessian, basis), self._damping * mass)
        tolerance = _FORCING * float(np.linalg.norm(rhs))
        values, _ = conjugate_gradients(
            lambda v: symmetric.times(reduced, v), rhs, lambda r: r / mass, tolerance, _CG_LIMIT
        )
        return basis @ values, firsts.size

    def _projected_path(self, face: Face, u: Array, x: Array, direction: Array) -> Callable[[float], Array]:
        """x + s·d, projected onto the face and onto the rows whose sign the step would turn: (13) and (14)."""
        projector = self._projector
        if not self.projection:
            return lambda length: self._feasible(x + length * direction)
        # The projection is linear and x is on the face, so one projection serves every length.
        along = projector.project(direction, face.flat)

        def trial(length: float) -> Array:
            point, flat = x + length * along, face.flat
            for _ in range(_REPROJECTIONS):
                turned = projector.turned(point, u) & ~flat
                if not turned.any():
                    break
                flat = flat | turned
                point = projector.project(point, flat)
            return self._feasible(point)

        return trial

    def _feasible(self, x: Array) -> Array:
        return np.maximum(x, 0.0) if self.problem.nonnegative else x
