"""Every part of the method can be chosen in every task, and leads to the same optimum."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse

import restore
from apps.meshes import mesh_problem, noisy_mesh
from apps.viscoplastic import flow
from restore.core.controls import Controls
from restore.core.problem import Iterate, Problem
from restore.core.solver import Run
from restore.core.workers import Workers
from restore.linalg.block_jacobi import BlockJacobi
from restore.linalg.cg import LinearSolver
from restore.losses import LeastSquares
from restore.operators.matrix import Matrix
from restore.solvers import ADMM, GSOM, ClassicGSOM
from restore.solvers.gsom.schedule import schedule
from restore.solvers.gsom.weak_hessian_step import FaceNewton

RNG = np.random.default_rng(0)
CLEAN = np.kron(RNG.random((3, 3)), np.ones((5, 5)))
PSF = np.outer([1, 6, 1], [1, 6, 1]) / 64
NOISY = CLEAN + 0.1 * RNG.standard_normal(CLEAN.shape)
SPIKY = CLEAN + 0.02 * RNG.standard_cauchy(CLEAN.shape)
BLURRED = scipy.ndimage.convolve(CLEAN, PSF, mode="wrap") + 0.01 * RNG.standard_normal(CLEAN.shape)
VALUES, EDGES = noisy_mesh(200)

TASKS = {
    "gaussian": lambda **k: restore.denoise(NOISY, 0.1, **k),
    "cauchy": lambda **k: restore.denoise(SPIKY, 3.0, noise="cauchy", sigma=0.05, **k),
    "blur": lambda **k: restore.deconvolve(BLURRED, PSF, 0.01, boundary="periodic", **k),
    "trend": lambda **k: restore.trend_filter(VALUES, EDGES, 0.3, order=1, alpha=0.01, **k),
}
METHODS = [
    GSOM(newton=True),
    GSOM(newton=True, active_set=False),
    GSOM(projection=False),
    GSOM(linear_solver="cg", blocks=3, overlap=2),
    ADMM(),
]


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("method", METHODS, ids=["newton", "no active set", "no projection", "cg", "admm"])
def test_each_part_reaches_the_same_objective(method, task, monkeypatch):
    factored, factor = [], BlockJacobi.factor
    monkeypatch.setattr(BlockJacobi, "factor", lambda *args: factored.append(1) or factor(*args))
    result = TASKS[task](method=method, tol=1e-6, threads=2)
    assert result.objective == pytest.approx(TASKS[task](tol=1e-9).objective, rel=2e-6)
    if task != "gaussian":  # where the projection may leave every unknown stationary
        assert bool(factored) == (getattr(method, "linear_solver", None) == "cg")


@pytest.mark.filterwarnings("ignore::restore.core.result.ConvergenceWarning")
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("linear_solver", ["direct", "cg"])
def test_the_classic_method_descends_in_every_task(task, linear_solver):
    result = TASKS[task](
        method=ClassicGSOM(gamma=20, linear_solver=linear_solver, blocks=2, active_set=linear_solver == "cg"),
        max_iter=15,
    )
    objectives, best = [record.objective for record in result.history], TASKS[task](tol=1e-9).objective
    assert np.all(np.diff(objectives) <= 1e-12 * abs(best))
    assert objectives[-1] - best < 0.2 * (objectives[0] - best)


def test_the_classic_method_says_that_it_has_jammed():
    y, C = mesh_problem(1500, 0)
    with pytest.warns(restore.ConvergenceWarning):
        result = restore.minimize(LeastSquares(y), C, method=ClassicGSOM(gamma=50))
    error = result.objective / restore.minimize(LeastSquares(y), C).objective - 1
    assert result.status == "stalled"
    assert 1e-8 < error <= result.optimality * (1 + error) < 0.1


@pytest.mark.filterwarnings("ignore::restore.core.result.ConvergenceWarning")
def test_the_second_order_term_helps_the_classic_method():
    without, weak = (
        restore.minimize(*flow(), 0.5, method=ClassicGSOM(gamma=g), max_iter=50) for g in (0, 50)
    )
    best = restore.minimize(*flow(), 0.5).objective
    assert weak.objective - best < (without.objective - best) / 2


@pytest.mark.parametrize(("active_set", "blocks"), [(True, None), (False, None), (True, 2)])
def test_the_newton_step_on_the_right_face_gains_most_of_what_is_left(active_set, blocks):
    x, xi = np.repeat([1.0, 4.0, 2.0], 10), np.interp(np.arange(29), [-1, 9, 19, 29], [0, 1, -1, 0])
    C, A = np.diff(np.eye(30), axis=0), np.eye(30) + 0.4 * np.eye(30, k=1)
    problem = Problem(LeastSquares(A @ x + np.linalg.solve(A.T, C.T @ xi), A), Matrix(C), 1.0)
    start = x + np.repeat([0.3, -0.2, 0.1], 10)
    stepped = FaceNewton(problem, LinearSolver(Workers(), blocks, 2), active_set).step(Iterate(start, xi))
    assert problem.objective(stepped) - problem.objective(x) < 0.01 * (
        problem.objective(start) - problem.objective(x)
    )


@pytest.mark.parametrize(("order", "kernel"), [(0, "GraphMinSub"), (1, "InteriorPoint")])
def test_the_structure_of_a_plain_matrix_picks_minsub(order, kernel):
    y, C = mesh_problem(50, order)
    problem = Problem(LeastSquares(y).distance, Matrix(scipy.sparse.coo_matrix(C)), 1.0)
    steps = next(
        schedule(problem, Run(Controls(1e-8), Workers()), lambda: LinearSolver(Workers()), projection=True)
    )
    assert type(steps.minsub).__name__ == kernel


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("method", [GSOM(), ADMM(), ADMM(rho=3.0)])
def test_the_node_term_and_the_bound_agree_with_clarabel(order, method):
    import cvxpy

    from restore.core import driver

    y, C = mesh_problem(60, order)
    x = cvxpy.Variable(60, nonneg=True)
    theirs = cvxpy.Problem(
        cvxpy.Minimize(cvxpy.sum_squares(x - y) / 2 + cvxpy.norm1(C @ x) + 0.2 * cvxpy.sum(x))
    )
    problem = Problem(LeastSquares(y).distance, Matrix(C), 1.0, alpha=0.2, nonnegative=True)
    result = driver.solve(problem, method, Controls(1e-8))
    assert result.objective == pytest.approx(theirs.solve(solver="CLARABEL"), rel=1e-7)
    assert result.converged and result.x.min() >= 0
