"""`minimize` against Clarabel, closed forms and planted optima."""

import cvxpy
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import restore
from apps.meshes import mesh_problem
from apps.viscoplastic import BETAS, COSTS, flow
from restore.losses import LeastSquares, Poisson, Quadratic

N = 24


def differences(size, order):
    matrix = scipy.sparse.eye_array(size, format="csr")
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1]
    return matrix


def two_graphs(rng):
    edges = np.vstack([rng.integers(0, 10, (20, 2)), rng.integers(10, N - 1, (20, 2))])
    return np.eye(N)[edges[:, 0]] - np.eye(N)[edges[:, 1]]


def zero_and_repeated(rng):
    rows = rng.standard_normal((10, N)) * (rng.random((10, N)) < 0.3)
    return np.vstack([rows, np.zeros((2, N)), rows[:5]])


OPERATORS = {
    "wide": lambda rng: rng.standard_normal((N // 2, N)),
    "tall": lambda rng: rng.standard_normal((2 * N, N)),
    "rank-deficient": lambda rng: rng.standard_normal((N + 3, 6)) @ rng.standard_normal((6, N)),
    "zero and repeated rows": zero_and_repeated,
    "disconnected graph": lambda rng: two_graphs(rng) * rng.uniform(0.2, 3, (40, 1)),
    "Laplacian": lambda rng: (lambda D: D.T @ D)(two_graphs(rng)),
}

#: Each gives the loss ½‖Ax − y‖², up to a constant, and the kind of certificate that it must get.
LOSSES = {
    "identity": (lambda rng: np.eye(N), lambda y, A: LeastSquares(y), "gap"),
    "weights": (
        lambda rng: np.diag(10 ** rng.uniform(-1, 1, N)),
        lambda y, A: LeastSquares(y / A.diagonal(), weights=A.diagonal() ** 2),
        "gap",
    ),
    "sparse": (
        lambda rng: rng.standard_normal((40, N)),
        lambda y, A: LeastSquares(y, scipy.sparse.coo_matrix(A)),
        "gap",
    ),
    "wide": (lambda rng: rng.standard_normal((10, N)), LeastSquares, "residual"),
    "operator": (
        lambda rng: rng.standard_normal((40, N)),
        lambda y, A: LeastSquares(y, aslinearoperator(A)),
        "residual",
    ),
    "definite": (lambda rng: rng.standard_normal((30, N)), lambda y, A: Quadratic(A.T @ A, -A.T @ y), "gap"),
    "singular": (
        lambda rng: rng.standard_normal((10, N)),
        lambda y, A: Quadratic(A.T @ A, -A.T @ y),
        "residual",
    ),
}


def clarabel(smooth, C, beta):
    x = cvxpy.Variable(C.shape[1])
    problem = cvxpy.Problem(cvxpy.Minimize(smooth(x) + cvxpy.norm1(cvxpy.multiply(beta, C @ x))))
    return problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-10, tol_feas=1e-10)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("operator", OPERATORS)
def test_agrees_with_clarabel_at_every_beta_and_scale(operator, loss):
    rng = np.random.default_rng([list(OPERATORS).index(operator), list(LOSSES).index(loss)])
    make_A, make_loss, kind = LOSSES[loss]
    C, A = OPERATORS[operator](rng), make_A(rng)
    y, each_row = rng.standard_normal(len(A)), rng.random(len(C)) * (rng.random(len(C)) < 0.8)
    for beta, scale in [(1e-6, 1), (0.3, 1), (0.3, 1e6), (0.3, 1e-6), (each_row, 1)]:
        result = restore.minimize(make_loss(scale * y, A), C, scale * beta, tol=1e-9)
        x = result.x / scale
        ours = 0.5 * np.sum((A @ x - y) ** 2) + np.sum(beta * np.abs(C @ x))
        theirs = clarabel(lambda x: cvxpy.sum_squares(A @ x - y) / 2, C, beta)
        assert ours == pytest.approx(theirs, rel=1e-7, abs=1e-10)
        assert result.optimality_kind == kind
    # Past the point where Cx = 0, on which Clarabel fails, the answer is least squares on the null space.
    null = scipy.linalg.null_space(C)
    x = restore.minimize(make_loss(y, A), C, 1e4, tol=1e-9).x
    np.testing.assert_allclose(A @ x, A @ null @ np.linalg.lstsq(A @ null, y)[0], atol=1e-7)
    assert np.abs(C @ x).max() < 1e-12


@pytest.mark.parametrize("order", [1, 2, 3])
def test_poisson_agrees_with_clarabel(order):
    rng = np.random.default_rng(order)
    exposure, C = 10 ** rng.uniform(0, 2, 40), differences(40, order)
    counts = rng.poisson(exposure * rng.random(40))
    theirs = clarabel(lambda x: exposure @ cvxpy.exp(x) - counts @ x, C, 2.0)
    for x0 in (None, np.full(40, -8.0)):
        assert restore.minimize(Poisson(counts, exposure), C, 2.0, x0=x0).objective == pytest.approx(
            theirs, rel=1e-7
        )


@pytest.mark.parametrize(("order", "beta"), [(1, 300.0), (2, 1e4), (3, 1e4)])
def test_a_planted_optimum_of_a_long_series_is_found_with_its_face(order, beta):
    size, knots = 4000, np.array([700, 1500, 3200])
    C, jumps = differences(size, order), np.zeros(size)
    jumps[knots + order] = np.array([1, -1, 1]) / 1000.0 ** (order - 1)
    x = jumps
    for _ in range(order):
        x = np.cumsum(x)
    xi = np.interp(np.arange(size - order), [-1, *knots, size - order], [0, 1, -1, 1, 0])
    result = restore.minimize(LeastSquares(x + beta * (C.T @ xi)), C, beta, tol=1e-9)
    best = 0.5 * np.sum((beta * (C.T @ xi)) ** 2) + beta * np.abs(jumps).sum()
    assert result.objective == pytest.approx(best, rel=1e-8)
    np.testing.assert_allclose(result.x, x, atol=1e-4)
    assert np.flatnonzero(np.abs(C @ result.x) > 1e-9).tolist() == knots.tolist()


@pytest.mark.parametrize(("order", "optimum"), [(0, 315.39428103), (1, 367.43154118)])
def test_the_reference_meshes_and_an_exact_face(order, optimum):
    y, C = mesh_problem(3000, order)
    result = restore.minimize(LeastSquares(y), C, tol=1e-9)
    assert result.objective == pytest.approx(optimum, rel=1e-9)
    assert np.abs(C @ result.x)[np.abs(result.dual) < 1].max() < 1e-13
    dual_value = 0.5 * (y @ y - np.sum((y - C.T @ result.dual) ** 2))
    assert result.objective - dual_value <= (result.optimality + 1e-13) * result.objective


def test_the_viscoplastic_optima_are_below_the_papers():
    ours = [restore.minimize(*flow(), beta).objective for beta in BETAS]
    assert ours == pytest.approx([-2640.5626, -2096.4566, -1639.5323, -1261.9937, -956.6763], abs=5e-5)
    assert np.all(ours < np.min(list(COSTS.values()), axis=0))


def test_one_dense_row_does_not_fill_the_factor():
    y = np.random.default_rng(0).standard_normal(3000) + 1
    C = scipy.sparse.vstack([differences(3000, 2), np.ones((1, 3000))])
    free = restore.minimize(LeastSquares(y), differences(3000, 2)).x  # the last row only shifts it
    np.testing.assert_allclose(
        restore.minimize(LeastSquares(y), C, np.append(np.ones(2998), 0.25)).x, free - 0.25, atol=1e-6
    )


def test_a_large_linear_operator_is_never_written_out():
    rng = np.random.default_rng(0)
    A = scipy.sparse.diags_array([0.3, 1, 0.2], offsets=[-1, 0, 2], shape=(1200, 1200))
    y, C = rng.standard_normal(1200), differences(1200, 2)
    theirs = clarabel(lambda x: cvxpy.sum_squares(A @ x - y) / 2, C, 0.5)
    assert restore.minimize(LeastSquares(y, aslinearoperator(A)), C, 0.5).objective == pytest.approx(
        theirs, rel=1e-7
    )


@pytest.mark.parametrize("method", ["gsom", "admm", "gsom-classic"])
@pytest.mark.parametrize(
    ("Q", "q", "C"),
    [
        (np.zeros((2, 2)), [1, 1], [[1, -1]]),
        (np.diag([1.0, 0]), [1, 2], np.eye(2)),
        (np.ones((2, 2)), [3e6, -3e6], [[1e6, 0], [0, 1e6]]),
        (np.diag([1.0, -1]), [0, 0], [[1, -1]]),
    ],
)
def test_an_unbounded_problem_says_so(Q, q, C, method):
    with pytest.warns(restore.ConvergenceWarning, match="unbounded"):
        assert restore.minimize(Quadratic(Q, q), C, method=method).status == "unbounded"


def test_a_penalty_that_just_holds_a_flat_direction_is_bounded():
    result = restore.minimize(Quadratic(np.diag([1.0, 0]), [3, 0.999]), np.eye(2))
    assert result.x == pytest.approx([-2, 0], abs=1e-9)


def test_x_has_the_shape_of_y_and_a_missing_value_is_filled():
    y, weights = np.array([[4, np.nan], [4, 4]]), [[1, 0], [1, 1]]
    result = restore.minimize(LeastSquares(y, weights=weights), restore.operators.difference((2, 2)))
    np.testing.assert_allclose(result.x, np.full((2, 2), 4.0))
    assert result.filled.tolist() == [[False, True], [False, False]]
    assert np.isnan(y[0, 1])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: restore.minimize(LeastSquares([1, 2]), np.eye(3)), "C has 3 columns, but the loss has 2"),
        (lambda: restore.minimize(LeastSquares([1, 2]), [[1, np.nan]]), "C has NaN"),
        (lambda: restore.minimize(LeastSquares([1, 2]), scipy.sparse.csr_array([[1, np.nan]])), "C has NaN"),
        (lambda: restore.minimize(LeastSquares([1, 2]), [[1, -1]], [1, 2]), "beta has shape"),
        (lambda: restore.minimize(LeastSquares([1, 2]), [[1, -1]], -1), "beta must not be negative"),
        (lambda: restore.minimize(LeastSquares([1, 2]), x0=[1]), "x0 has 1 values"),
        (lambda: restore.minimize(LeastSquares([1, 2]), [[1, -1]], method="oesom"), "gsom"),
        (lambda: restore.minimize([1, 2]), "loss must be an object"),
        (lambda: LeastSquares([1, 2], np.eye(3)), "A has 3 rows, but y has 2"),
        (lambda: LeastSquares([1, np.nan]), "y has NaN"),
        (lambda: LeastSquares([1, 2], weights=[1, 2, 3]), "weights has shape"),
        (lambda: Quadratic([[1, 1], [0, 1]], [0, 0]), "Q must be symmetric"),
        (lambda: Quadratic(aslinearoperator(np.triu(np.ones((2, 2)))), [0, 0]), "Q must be symmetric"),
        (lambda: Quadratic(np.eye(2), [0, 0, 0]), "q has shape"),
        (lambda: restore.solvers.GSOM(linear_solver="lu"), "linear_solver must be one of"),
        (lambda: restore.solvers.GSOM(blocks=0), "blocks must be at least 1"),
        (lambda: restore.solvers.ClassicGSOM(gamma=-1), "gamma must not be negative"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


def test_a_perfect_fit_converges_however_large_x_must_be():
    rng = np.random.default_rng(0)
    rows = np.linalg.qr(rng.standard_normal((N, N)))[0]
    A, C, y = rows[:10] * 1e-3 + rng.standard_normal((10, 14)) @ rows[10:], rows[10:], rng.standard_normal(10)
    result = restore.minimize(LeastSquares(y, A), C, 0.1, tol=1e-9)
    np.testing.assert_allclose(result.x, 1e3 * y @ rows[:10], atol=1e-6)
