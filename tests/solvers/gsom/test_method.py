"""Every part of the method can be chosen in every task, and leads to the same optimum."""

import functools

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
COUNTS = RNG.poisson(20 * np.exp(VALUES / 5))

TASKS = {
    "gaussian": lambda **k: restore.denoise(NOISY, 0.1, **k),
    "cauchy": lambda **k: restore.denoise(SPIKY, 3.0, noise="cauchy", sigma=0.05, **k),
    "blur": lambda **k: restore.deconvolve(BLURRED, PSF, 0.01, boundary="periodic", **k),
    "trend": lambda **k: restore.trend_filter(VALUES, EDGES, 0.3, order=1, alpha=0.01, **k),
    "counts": lambda **k: restore.trend_filter(COUNTS, EDGES, 2.0, exposure=np.full(200, 20), **k),
}
ALL_PARTS = "gsom:linear_solver=cg,newton=true,blocks=3,overlap=2"
#: Each method, and the counts that its history must hold.
METHODS = {
    "gsom": {"face_size"},
    "gsom:projection=false": set(),
    "gsom:newton=true": {"face_size", "free_unknowns"},
    "gsom:newton=true,active_set=false": {"face_size"},
    "gsom:newton=true,projection=false": {"free_unknowns"},
    ALL_PARTS: {"face_size", "free_unknowns", "cg_steps"},
    "admm": set(),
}


@functools.cache
def lowest(task):
    return TASKS[task](tol=1e-9).objective


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("method", METHODS)
def test_each_choice_of_parts_runs_them_and_reaches_the_optimum(method, task):
    result = TASKS[task](method=method, tol=1e-6, threads=2)
    assert result.objective == pytest.approx(lowest(task), rel=2e-6)
    for count in ("face_size", "free_unknowns", "cg_steps"):
        values = [getattr(record, count) for record in result.history]
        assert any(values) if count in METHODS[method] else set(values) == {None}, count


@pytest.mark.parametrize("task", TASKS)
def test_the_history_counts_what_the_parts_really_did(task, monkeypatch):
    sizes, applications, factor = set(), [], BlockJacobi.factor

    def counted(self, *values):
        precondition = factor(self, *values)
        return lambda residual: (sizes.add(residual.size), applications.append(1), precondition(residual))[-1]

    monkeypatch.setattr(BlockJacobi, "factor", counted)
    result = TASKS[task](method=ALL_PARTS)
    reduced = {record.free_unknowns for record in result.history} - {None, 0}
    assert reduced <= sizes and min(reduced) < result.x.size
    # A run of CG that meets no more curvature applies the preconditioner without taking the step.
    assert sum(record.cg_steps or 0 for record in result.history) == pytest.approx(
        len(applications), rel=0.05
    )


@pytest.mark.parametrize("order", [0, 1])
def test_the_face_size_is_the_number_of_flat_rows(order):
    result = restore.trend_filter(VALUES, EDGES, 0.3, order=order)
    rows = restore.operators.trend(EDGES, order) @ result.x
    # An edge inside a flat region may have its multiplier on a bound, and is then not of the face.
    assert (
        result.history[-1].face_size
        == np.count_nonzero((np.abs(rows) < 1e-10) & (np.abs(result.dual) < 1))
        > 99
    )


@pytest.mark.parametrize("task", ["blur", "trend", "counts"])
def test_the_newton_step_halves_the_error_of_an_early_iteration(task):
    plain, newton = (TASKS[task](method=method).history for method in ("gsom", "gsom:newton=true"))
    assert any(
        ours.objective - lowest(task) < (theirs.objective - lowest(task)) / 2
        for theirs, ours in zip(plain[:-1], newton, strict=False)
    )


@pytest.mark.filterwarnings("ignore::restore.core.result.ConvergenceWarning")
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("linear_solver", ["direct", "cg"])
def test_the_classic_method_descends_in_every_task(task, linear_solver):
    options = {"linear_solver": "cg", "blocks": 2, "active_set": True} if linear_solver == "cg" else {}
    result = TASKS[task](method=ClassicGSOM(gamma=20, **options), max_iter=15)
    objectives, best = [record.objective for record in result.history], lowest(task)
    assert np.all(np.diff(objectives) <= 1e-12 * abs(best))
    assert objectives[-1] - best < 0.2 * (objectives[0] - best)
    step = result.history[1]
    assert step.face_size is not None
    assert (step.free_unknowns is not None) == bool(step.cg_steps) == (linear_solver == "cg")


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
    newton = FaceNewton(problem, LinearSolver(Workers(), blocks, 2), active_set=active_set, projection=True)
    stepped = newton.step(Iterate(start, xi)).x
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
