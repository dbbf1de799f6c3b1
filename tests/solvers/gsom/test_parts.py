"""Each part of the paper's method against dense algebra. Numbers in brackets are the paper's equations."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse

from restore.core.controls import Controls
from restore.core.problem import Iterate, Problem
from restore.core.solver import Run
from restore.core.workers import Workers
from restore.linalg.block_jacobi import BlockJacobi
from restore.linalg.cg import LinearSolver
from restore.linalg.symmetric import lower_triangle
from restore.losses import LeastSquares, Quadratic
from restore.operators import difference
from restore.operators.matrix import Matrix
from restore.solvers import ClassicGSOM
from restore.solvers.gsom import weak_hessian_step
from restore.solvers.gsom.active_set import free_unknowns
from restore.solvers.gsom.classic import ClassicSteps
from restore.solvers.gsom.minsub.base import Model
from restore.solvers.gsom.minsub.interior import InteriorPoint
from restore.solvers.gsom.projection.subspace import Projector
from restore.solvers.gsom.schedule import difference_minsub
from restore.solvers.gsom.weak_hessian_step import FaceNewton, weak_newton_direction

SIZE, BETA = 20, 0.3
#: First differences on a 4 × 5 grid, whose squares make rows dependent, and its Laplacian.
GRID = difference((4, 5))
FIRST = GRID.tocsr().toarray()
SECOND = FIRST.T @ FIRST
ROOT = np.eye(SIZE) + 0.3 * np.eye(SIZE, k=1) + 0.2 * np.eye(SIZE, k=-5)
B = ROOT.T @ ROOT
RUN = Run(Controls(1e-10), Workers())
DIRECT, BLOCKS = LinearSolver(Workers()), LinearSolver(Workers(), blocks=3, overlap=1)


def quadratic(gradient, at):
    """The loss with the Hessian B and this gradient at a point."""
    return Quadratic(scipy.sparse.csr_array(B), gradient - B @ at)


def onto(rows, x):
    null = scipy.linalg.null_space(rows)
    return null @ (null.T @ x)


def free_by_definition(C, flat, subgradient):
    """(19) and (20), entry by entry, with "≈ 0" as below 1% of the largest entry."""
    small = 0.01 * max(abs(subgradient))
    held = {j for i in np.flatnonzero(flat) for j in range(SIZE) if C[i, j] and abs(subgradient[j]) <= small}
    return np.array([j not in held for j in range(SIZE)])


def reduced_solution(matrix, rhs, free):
    """(21) and (22)."""
    direction = np.zeros(SIZE)
    direction[free] = np.linalg.solve(matrix[np.ix_(free, free)], rhs[free])
    return direction


def test_the_printed_minsub_gives_the_subgradient_of_least_norm():
    x, gradient = np.repeat([0.0, 0.0, 1.0, 3.0], 5), np.random.default_rng(1).normal(0, 0.4, SIZE)
    zero, signs = FIRST @ x == 0, np.sign(FIRST @ x)
    rest = gradient + BETA * FIRST.T @ signs
    least = scipy.optimize.lsq_linear(BETA * FIRST[zero].T, -rest, (-1, 1), tol=1e-14)
    steps = ClassicSteps(ClassicGSOM(), Problem(quadratic(gradient, x), GRID, BETA), RUN, DIRECT)
    u = steps.multipliers(x, gradient)
    np.testing.assert_allclose(gradient + FIRST.T @ u, least.fun, atol=1e-5)
    np.testing.assert_array_equal(u[~zero], BETA * signs[~zero])


@pytest.mark.parametrize("kernel", ["grid", "graph", "interior"])
def test_minsub_looks_ahead_in_its_metric(kernel):
    center, gradient, metric = np.random.default_rng(2).uniform(0.5, 2, (3, SIZE))
    C = SECOND if kernel == "interior" else FIRST
    problem = Problem(LeastSquares(center).distance, GRID if kernel == "grid" else Matrix(C), 0.1)
    minsub = InteriorPoint(problem, DIRECT) if kernel == "interior" else difference_minsub(problem, RUN)
    minsub.load(Model(center, gradient, metric))
    minsub.advance(12 if kernel == "interior" else 500)
    # ½(g + βCᵀξ)ᵀM⁻¹(g + βCᵀξ) − βξᵀCc is half this squared norm, but for a constant.
    root = np.sqrt(metric)
    best = scipy.optimize.lsq_linear(0.1 * (C / root).T, root * center - gradient / root, (-1, 1), tol=1e-14)
    np.testing.assert_allclose(C.T @ minsub.multipliers()[0], C.T @ best.x, atol=1e-4)


@pytest.mark.parametrize("C", [FIRST, SECOND], ids=["first", "second"])
def test_the_reduction_holds_the_stationary_unknowns_of_flat_rows(C):
    flat, subgradient = np.arange(len(C)) < 6, np.tile([5, -0.04, 0.0, -0.06], 5)
    free = free_unknowns(scipy.sparse.csr_array(C), flat, subgradient)
    np.testing.assert_array_equal(free, free_by_definition(C, flat, subgradient))
    assert not free[1] and free[3] and free[18]  # stationary; not quite; and in no flat row


@pytest.mark.parametrize("free", [np.ones(SIZE, bool), np.arange(SIZE) % 3 > 0], ids=["whole", "reduced"])
@pytest.mark.parametrize("solver", [DIRECT, BLOCKS], ids=["direct", "cg"])
def test_the_weak_hessians_system(free, solver, monkeypatch):
    monkeypatch.setattr(weak_hessian_step, "_FORCING", 1e-12)
    weights, rhs = np.where(np.arange(SIZE) % 4 == 0, 0.0, 30.0), np.random.default_rng(3).normal(size=SIZE)
    sparse = scipy.sparse.csr_array
    direction = weak_newton_direction(sparse(B), sparse(SECOND), weights, rhs, free, solver, 0.0)
    expected = reduced_solution(B + SECOND.T @ np.diag(weights) @ SECOND, rhs, free)
    np.testing.assert_allclose(direction, expected, atol=1e-8)
    assert not direction[~free].any()


@pytest.mark.parametrize("active_set", [False, True])
def test_the_printed_direction(active_set):
    """(10) and (11), and with the reduction (19) to (22). Some rows are within 1/γ of zero without being flat."""
    gamma, x = 40, np.repeat([0.0, 0.01, 1.0, 3.0], 5)
    flat, subgradient = FIRST @ x == 0, np.tile([1, 1e-3, -2, 0.5], 5)
    u = np.where(flat, 0.1, BETA)
    gradient = subgradient - FIRST.T @ u
    options = ClassicGSOM(gamma=gamma, active_set=active_set)
    steps = ClassicSteps(options, Problem(quadratic(gradient, x), GRID, BETA), RUN, DIRECT)
    weak = gamma * FIRST.T @ np.diag(abs(FIRST @ x) <= 1 / gamma) @ FIRST
    free = free_by_definition(FIRST, flat & active_set, subgradient)
    expected = reduced_solution(B + BETA * weak, -subgradient, free)
    np.testing.assert_allclose(steps.direction(x, gradient, u), expected, atol=1e-8)
    assert steps.free_unknowns == (15 if active_set else None)


@pytest.mark.parametrize("solver", [DIRECT, BLOCKS], ids=["direct", "cg"])
@pytest.mark.parametrize("active_set", [False, True])
def test_one_newton_step_on_second_differences(active_set, solver, monkeypatch):
    """Project, reduce, solve with the weak Hessian, and project again, also onto the rows of (13)."""
    monkeypatch.setattr(weak_hessian_step, "_FORCING", 1e-12)
    flat = np.arange(SIZE) < 5
    start = onto(SECOND[flat], 10 * np.random.default_rng(4).normal(size=SIZE))
    xi, subgradient = np.where(flat, 0.2, np.sign(SECOND @ start)), np.tile([0.1, 1e-4, -0.2, 0.05], 5)
    problem = Problem(quadratic(subgradient - BETA * SECOND.T @ xi, start), Matrix(SECOND), BETA)
    newton = FaceNewton(problem, solver, active_set=active_set, projection=True)
    step = newton.step(Iterate(start + 0.01 * SECOND[2], xi))

    weights = flat * weak_hessian_step._STIFFNESS / (SECOND**2 @ (1 / np.diag(B)))
    matrix = B + weak_hessian_step._FIRST_DAMPING * np.diag(np.diag(B)) + SECOND.T @ np.diag(weights) @ SECOND
    free = free_by_definition(SECOND, flat & active_set, subgradient)
    moved = onto(SECOND[flat], start + reduced_solution(matrix, -subgradient, free))
    turned = ~flat & (np.sign(SECOND @ moved) != xi)
    assert turned.any()
    expected = onto(SECOND[flat | turned], moved)
    np.testing.assert_allclose(step.x, expected, atol=1e-7)
    assert (step.face_size, step.free_unknowns) == (5, 17 if active_set else None)


@pytest.mark.parametrize("solver", [DIRECT, BLOCKS], ids=["direct", "cg"])
@pytest.mark.parametrize(
    ("C", "flat"),
    [
        (FIRST, np.abs(FIRST[:, 10:]).sum(axis=1) == 0),
        (SECOND, np.ones(SIZE, bool)),
        (
            np.vstack([SECOND, SECOND[:2].sum(axis=0), 1e3 * SECOND[3]]),
            np.r_[np.arange(SIZE) < 7, True, True],
        ),
    ],
    ids=["cycles of a grid", "a whole Laplacian", "sums and multiples"],
)
def test_the_projection_on_dependent_rows(C, flat, solver):
    assert np.linalg.matrix_rank(C[flat]) < flat.sum()
    x = np.random.default_rng(5).normal(size=SIZE)
    projector = Projector(Problem(LeastSquares(x).distance, Matrix(C), 1.0), solver)
    for rows in (flat, flat & (np.arange(len(C)) > 2), flat):  # it must not keep the last face's factor
        np.testing.assert_allclose(projector.project(x, rows), onto(C[rows], x), atol=1e-9)


@pytest.mark.parametrize("overlap", [0, 1, 3])
@pytest.mark.parametrize("threads", [1, 2])
def test_one_application_of_block_jacobi(overlap, threads):
    """(51), on a path of 12 unknowns that are numbered at random. Its thirds are the blocks."""
    rng = np.random.default_rng(6)
    path, links, residual = rng.permutation(12), rng.uniform(-1, -0.5, 11), rng.normal(size=12)
    matrix = np.zeros((12, 12))
    matrix[np.ix_(path, path)] = np.diag(rng.uniform(2, 3, 12)) + np.diag(links, 1) + np.diag(links, -1)
    expected = np.zeros(12)
    for first in (0, 4, 8):
        V = np.eye(12)[:, path[max(first - overlap, 0) : first + 4 + overlap]]
        expected += V @ np.linalg.solve(V.T @ matrix @ V, V.T @ residual)
    lower = lower_triangle(scipy.sparse.csr_array(matrix))
    with Workers(threads) as workers:
        applied = BlockJacobi(lower, 3, overlap, workers).factor(lower.data)(residual)
    np.testing.assert_allclose(applied, expected, atol=1e-12)
