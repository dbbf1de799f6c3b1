"""ADMM's step in x: minimise f(x) + ½ρ‖Kx‖² − bᵀx, by whatever the loss and K allow."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import scipy.fft
import scipy.sparse

from ...core.types import EPSILON, Array, Curvature
from ...core.workers import Workers
from ...linalg import symmetric
from ...linalg.cg import LinearSolver, conjugate_gradients
from ...linalg.direct import Solve
from ...linalg.weak_hessian import WeakHessian
from ...losses.observed import Observed
from ...operators.laplacian import LaplacianRows
from ..gsom.laplacian import OrderedLaplacian
from ..gsom.schedule import SMALL_SYSTEM
from ..gsom.steps.models import factorable_hessian
from .splitting import Splitting

#: Takes the last x, b and ρ, and returns the next x.
Step: TypeAlias = Callable[[Array, Array, float], Array]

#: CG starts from the last x, and need only shrink its residual by this much.
_FORCING, _CG_LIMIT = 0.1, 30
#: The share of the Hessian's diagonal that is added to it, so that a singular system can be solved.
_DAMPING = 1e-10
#: A Newton step must achieve this share of its predicted decrease, up to the second share of f for rounding.
_ARMIJO, _ROUNDING = 0.1, 1e-14


def x_step(split: Splitting, workers: Workers) -> Step:
    """A quadratic loss needs one linear system, and any other takes one damped Newton step."""
    loss = split.problem.loss
    if (
        isinstance(loss, Observed)
        and split.grid is not None
        and (loss.blur is None or loss.blur.boundary != "reflect")
    ):
        from .admm_blur import FourierStep

        return FourierStep(split, loss)
    if not loss.quadratic:
        return _NewtonStep(split, workers)
    hessian, offset = _hessian(split, loss.start()), -loss.gradient(np.zeros(loss.size))
    if split.grid is not None and symmetric.is_diagonal(hessian) and np.ptp(hessian) == 0:
        exact = lru_cache(1)(lambda rho: _cosine_solver(split, float(hessian[0]), rho, workers))
        return lambda x, b, rho: exact(rho)(b + offset)
    solver_for = lru_cache(1)(_one_hop_solvers(split, hessian) or _Systems(split, workers).loaded(hessian))

    def step(x: Array, b: Array, rho: float) -> Array:
        return x + solver_for(rho)(
            b + offset - symmetric.times(hessian, x) - rho * split.backward(split.forward(x))
        )

    return step


def _hessian(split: Splitting, x: Array) -> Curvature:
    return split.problem.loss.hessian(x) if split.grid else factorable_hessian(split.problem, x)


def _cosine_solver(split: Splitting, curvature: float, rho: float, workers: Workers) -> Solve:
    """The cosine transform diagonalises KᵀK on a grid."""
    grid = split.grid
    assert grid is not None
    spectrum = np.full(grid.lengths, curvature + rho * split.problem.has_node_term)
    for frequencies, scale in zip(
        np.ix_(*(np.arange(n) / n for n in grid.lengths)), grid.scales, strict=True
    ):
        spectrum += rho * (2 * scale * np.sin(np.pi / 2 * frequencies)) ** 2

    def solve(b: Array) -> Array:
        coefficients = scipy.fft.dctn(b.reshape(grid.lengths), workers=workers.threads)
        coefficients /= spectrum
        return scipy.fft.idctn(coefficients, overwrite_x=True, workers=workers.threads).ravel()

    return solve


def _one_hop_solvers(split: Splitting, hessian: Curvature) -> Callable[[float], Solve] | None:
    """For a Laplacian and a uniform diagonal, GSOM's own factor: (dI + ρL²)⁻¹b = Re (I + isL)⁻¹b/d, with s² = ρ/d."""
    if split.grid is not None or not symmetric.is_diagonal(hessian) or split.rows.shape[1] < SMALL_SYSTEM:
        return None
    found = LaplacianRows.of(split.rows.sorted_indices())
    if found is None:
        return None
    singles = np.bincount(found.single_nodes, found.single_values**2, split.rows.shape[1])
    if np.ptp(hessian) or np.ptp(singles) > 4 * EPSILON * singles[0] or not np.all(hessian):
        return None
    graph = OrderedLaplacian(found, np.inf)

    def solver_for(rho: float) -> Solve:
        diagonal = np.max(hessian) + rho * singles[0]
        factor = graph.shifted(graph.matrix.data, float(np.sqrt(rho / diagonal)), bool)

        def solve(b: Array) -> Array:
            size = np.abs(b).max() or 1.0  # complex64 has a narrow range
            return factor.solve(b / size).real.astype(np.float64) * (size / diagonal)

        return solve

    return solver_for


class _Systems:
    """Solvers of B + ρKᵀK: a factorisation, or CG where K is a grid or B offers products only."""

    def __init__(self, split: Splitting, workers: Workers) -> None:
        self.split, self.workers = split, workers
        if split.grid is None:
            self._system = WeakHessian(split.rows[np.diff(split.rows.indptr) > 0], LinearSolver(workers))

    def loaded(self, hessian: Curvature) -> Callable[[float], Solve]:
        split = self.split
        factorable = split.grid is None and not symmetric.is_matrix_free(hessian)
        if factorable:
            self._system.load(hessian, _DAMPING)
        curvature = float(symmetric.diagonal(hessian, split.problem.loss.size).mean() or 1.0)

        def factorised(rho: float) -> Solve:
            zeros = np.zeros(self._system.rows.shape[0])
            self._system.factor(zeros + rho)
            return lambda b: self._system.solve(b, zeros, (0.0, 0.0), insist=False)[0]

        def iterative(rho: float) -> Solve:
            def product(v: Array) -> Array:
                return symmetric.times(hessian, v) + rho * split.backward(split.forward(v))

            guess = _cosine_solver(split, curvature, rho, self.workers) if split.grid else np.copy
            return lambda b: conjugate_gradients(
                product, b, guess, _FORCING * float(np.linalg.norm(b)), _CG_LIMIT
            )[0]

        return factorised if factorable else iterative


class _NewtonStep:
    """The Hessian and its factor are kept until ρ changes, a step needs damping, or they are 20 steps old."""

    def __init__(self, split: Splitting, workers: Workers) -> None:
        self.split, self._systems, self._rho, self._age = split, _Systems(split, workers), 0.0, 0

    def __call__(self, x: Array, b: Array, rho: float) -> Array:
        split, loss = self.split, self.split.problem.loss
        if rho != self._rho or self._age >= 20:
            self._solve, self._rho, self._age = self._systems.loaded(_hessian(split, x))(rho), rho, 0
        self._age += 1
        value, gradient = loss.value_and_gradient(x)
        coupling = rho * split.backward(split.forward(x)) - b
        direction = self._solve(-gradient - coupling)
        slope, bend = float(coupling @ direction), rho * float((split.forward(direction) ** 2).sum())
        descent = slope + float(gradient @ direction)
        for length in 0.5 ** np.arange(50):
            change = loss.value(x + length * direction) - value + length * slope + length**2 * bend / 2
            if change <= _ARMIJO * length * descent + _ROUNDING * abs(value):
                return x + length * direction
            self._age = 20
        return x
