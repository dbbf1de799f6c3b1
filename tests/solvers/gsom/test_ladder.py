"""ADMM on a Laplacian's factor, the sweeps by products, and the way from each to the next."""

import cvxpy
import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import restore
from apps.meshes import mesh_problem
from restore.linalg.sparse import factor, panels
from restore.losses import LeastSquares, Poisson
from restore.operators.laplacian import LaplacianRows
from restore.solvers import GSOM
from restore.solvers.gsom import ladder
from restore.solvers.gsom.minsub.interior import InteriorPoint
from restore.solvers.gsom.minsub.laplacian import LaplacianMinSub
from restore.solvers.gsom.minsub.products import ProductMinSub
from restore.solvers.gsom.projection.pivoting import PivotedFace

SIZE = 600
Y, FUSED = mesh_problem(SIZE, 1)
L = FUSED[:SIZE]


@pytest.fixture
def steps(monkeypatch):
    """The steps that each MinSub has taken, by its class."""
    taken = {}
    for kind in (ProductMinSub, LaplacianMinSub, InteriorPoint):

        def advance(self, count, kind=kind, original=kind.advance):
            taken[kind] = taken.get(kind, 0) + count
            original(self, count)

        monkeypatch.setattr(kind, "advance", advance)
    return taken


def planted(matrix, beta, weights=1.0, knots=0.05):
    """A solution that is harmonic off a few knots, and data for which it is optimal with room to spare."""
    rng, size = np.random.default_rng(0), matrix.shape[0]
    is_knot = rng.random(size) < knots
    x = np.where(is_knot, rng.standard_normal(size), 0.0)
    x[~is_knot] = -np.linalg.solve(matrix[~is_knot][:, ~is_knot].toarray(), (matrix @ x)[~is_knot])
    xi = np.where(is_knot, np.sign(matrix @ x), rng.uniform(-0.7, 0.7, size))
    return x, x + beta * (matrix @ xi) / weights, is_knot


@pytest.mark.parametrize("spread", [0, 1])
@pytest.mark.parametrize("scale", [1.0, 1e-9])
def test_admm_finds_a_planted_optimum_and_its_knots(spread, scale, steps):
    weights = np.exp(spread * np.random.default_rng(1).standard_normal(SIZE))
    x, y, is_knot = planted(L, 0.2, weights)
    result = restore.minimize(LeastSquares(scale * y, weights=weights), L, 0.2 * scale)
    assert list(steps) == [LaplacianMinSub] and result.optimality_kind == "gap"
    np.testing.assert_allclose(result.x / scale, x, atol=1e-7)
    np.testing.assert_array_equal(np.abs(L @ result.x) > 1e-12 * scale, is_knot)


def losses(size, y):
    rng, x = np.random.default_rng(2), cvxpy.Variable(size)
    seen, exposure = 1.0 * (rng.random(size) > 0.25), rng.lognormal(1, 1, size)
    counts = rng.poisson(exposure * np.exp(y / 2))
    return x, {
        "plain": (LeastSquares(y), cvxpy.sum_squares(x - y) / 2),
        "missing": (LeastSquares(y, weights=seen), cvxpy.sum_squares(cvxpy.multiply(seen, x - y)) / 2),
        "counts": (Poisson(counts, exposure), exposure @ cvxpy.exp(x) - counts @ x),
    }


def clarabel(x, loss, C, beta):
    return cvxpy.Problem(cvxpy.Minimize(loss + cvxpy.norm1(cvxpy.multiply(beta, C @ x)))).solve(
        solver="CLARABEL"
    )


@pytest.mark.parametrize("kind", ["plain", "missing", "counts"])
def test_admm_serves_each_loss_with_signs_islands_and_a_beta_for_each_row(kind, steps):
    rng, (x, both) = np.random.default_rng(3), losses(SIZE + 5, np.append(Y, np.ones(5)))
    signed = scipy.sparse.diags_array(rng.choice([-1.0, 1.0], SIZE)) @ L
    rows = scipy.sparse.hstack([signed[:, :100], scipy.sparse.csr_array((SIZE, 5)), signed[:, 100:]])
    C = scipy.sparse.vstack([-0.01 * scipy.sparse.eye_array(SIZE + 5), rows], format="csr")
    beta = rng.uniform(0.3, 0.6, C.shape[0])
    result = restore.minimize(both[kind][0], C, beta)
    assert steps[LaplacianMinSub] and result.objective == pytest.approx(
        clarabel(x, both[kind][1], C, beta), rel=1e-7
    )


def test_zeros_and_flat_rows_are_both_exact(steps):
    C = scipy.sparse.vstack([L, 0.05 * scipy.sparse.eye_array(SIZE)])
    result = restore.minimize(LeastSquares(Y), C)
    is_flat, is_zero = np.split(np.abs(result.dual) < 0.999, 2)
    assert list(steps) == [LaplacianMinSub] and (is_flat & is_zero).any()
    assert not result.x[is_zero].any() and np.abs(L @ result.x)[is_flat].max() < 1e-11


@pytest.fixture
def failing_search(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(PivotedFace, "settle", fail)


@pytest.mark.parametrize(
    "matrix",
    [
        L,
        nx.laplacian_matrix(nx.grid_2d_graph(24, 25)),
        scipy.sparse.block_diag([mesh_problem(200, 1)[1][:200]] * 3),
    ],
    ids=["mesh", "grid", "three parts"],
)
@pytest.mark.parametrize(("beta", "alpha"), [(1.0, 0.0), (30.0, 0.0), (1e4, 0.0), (3.0, 0.02)])
def test_exchanges_find_the_exact_face_after_a_short_opening(matrix, beta, alpha, steps):
    C, x = (
        scipy.sparse.vstack([beta * matrix, alpha * scipy.sparse.eye_array(SIZE)], format="csr"),
        cvxpy.Variable(SIZE),
    )
    y = Y + np.sin(np.arange(SIZE) / 50)
    result = restore.minimize(LeastSquares(y), C)
    assert list(steps) == [LaplacianMinSub] and result.n_iter == 1 and result.optimality < 1e-10
    assert result.objective == pytest.approx(clarabel(x, cvxpy.sum_squares(x - y) / 2, C, 1.0), rel=1e-7)


@pytest.mark.parametrize("alpha", [0.0, 0.3])
def test_without_the_search_the_projection_ends_the_run(alpha, steps, failing_search):
    C, x = (
        scipy.sparse.vstack([0.2 * L, alpha * scipy.sparse.eye_array(SIZE)], format="csr"),
        cvxpy.Variable(SIZE),
    )
    result = restore.minimize(LeastSquares(Y), C, tol=1e-5)
    assert list(steps) == [LaplacianMinSub] and result.history[-1].face_size
    assert result.objective == pytest.approx(clarabel(x, cvxpy.sum_squares(x - Y) / 2, C, 1.0), rel=1e-5)


def test_whole_areas_of_zeros_are_exact(steps):
    rng = np.random.default_rng(4)
    is_zero = np.abs(Y) < 1.5
    x = np.where(is_zero, 0.0, Y)
    xi = np.where(L @ x == 0, rng.uniform(-0.5, 0.5, SIZE), np.sign(L @ x))
    y = x + 0.01 * (L @ xi) + np.where(is_zero, rng.uniform(-0.5, 0.5, SIZE), np.sign(x))
    result = restore.minimize(LeastSquares(y), scipy.sparse.vstack([0.01 * L, scipy.sparse.eye_array(SIZE)]))
    assert list(steps) == [LaplacianMinSub] and not result.x[is_zero].any()
    np.testing.assert_allclose(result.x, x, atol=1e-10)


def test_a_slow_run_is_finished_by_the_interior_point_from_where_it_stands(
    steps, failing_search, monkeypatch
):
    monkeypatch.setattr(ladder.OrderedLaplacian, "is_thin", False)  # Or the slowness would be foreseen.
    rng = np.random.default_rng(0)
    path, y = (
        nx.laplacian_matrix(nx.path_graph(SIZE)),
        np.sin(np.arange(SIZE) / 40) + rng.normal(0, 0.3, SIZE),
    )
    cold = restore.minimize(LeastSquares(y), path, 300.0, method=GSOM(minsub="interior"))
    assert list(steps) == [InteriorPoint]
    cold_steps = steps.pop(InteriorPoint)
    result = restore.minimize(LeastSquares(y), path, 300.0)
    assert steps[LaplacianMinSub] and 0 < steps[InteriorPoint] < cold_steps
    assert result.objective == pytest.approx(cold.objective, rel=1e-8)


@pytest.mark.parametrize(
    ("graph", "beta", "minsub"),
    [
        (nx.cycle_graph(600), 50, InteriorPoint),
        (nx.disjoint_union(nx.ladder_graph(250), nx.path_graph(3)), 50, InteriorPoint),
        (nx.cycle_graph(600), 0.1, LaplacianMinSub),
        (nx.balanced_tree(2, 8), 50, LaplacianMinSub),
    ],
)
def test_strong_smoothing_of_a_thin_graph_goes_straight_to_the_interior_point(graph, beta, minsub, steps):
    matrix = nx.laplacian_matrix(graph).astype(float)
    y = np.random.default_rng(1).normal(np.sin(np.arange(len(graph)) / 40), 0.3)
    result = restore.minimize(LeastSquares(y), matrix, beta)
    variable = cvxpy.Variable(len(y))
    objective = cvxpy.sum_squares(variable - y) / 2 + beta * cvxpy.norm1(matrix @ variable)
    assert next(iter(steps)) is minsub and result.converged
    assert result.objective == pytest.approx(cvxpy.Problem(cvxpy.Minimize(objective)).solve("CLARABEL"), 1e-6)


def test_a_warm_start_that_fails_is_followed_by_a_cold_one(steps, failing_search, monkeypatch):
    def spoil(self, gap):
        self._parts *= np.nan

    monkeypatch.setattr(InteriorPoint, "resume", spoil)
    monkeypatch.setattr(ladder.LaplacianSteps, "is_finished", property(lambda self: self.sweeps > 0))
    x, y, _ = planted(L, 30.0, knots=0.02)
    result = restore.minimize(LeastSquares(y), L, 30.0, tol=1e-13)
    assert steps[LaplacianMinSub] and steps[InteriorPoint] > 3
    np.testing.assert_allclose(result.x, x, atol=1e-5)


@pytest.fixture
def filling(monkeypatch):
    """A social network, on which even a factor that is small enough for a test counts as filling in."""
    monkeypatch.setattr(ladder, "flops_without_fill", lambda entries: entries**1.5)
    return scipy.sparse.csr_array(nx.laplacian_matrix(nx.barabasi_albert_graph(SIZE, 4, seed=0)), dtype=float)


@pytest.mark.parametrize("kind", ["plain", "missing", "counts"])
def test_a_graph_that_fills_in_is_solved_by_products(kind, filling, steps, monkeypatch):
    monkeypatch.setattr(ladder, "_FIRST_LOOK", np.inf)
    x, both = losses(SIZE, Y)
    result = restore.minimize(both[kind][0], filling, 0.05)
    assert list(steps) == [ProductMinSub]
    assert result.objective == pytest.approx(clarabel(x, both[kind][1], filling, 0.05), rel=1e-7)


def test_products_give_way_to_a_factor_once_they_have_cost_as_much(filling, steps, monkeypatch):
    monkeypatch.setattr(ladder, "_FIRST_LOOK", 64)
    weights = np.exp(2 * np.random.default_rng(1).standard_normal(SIZE))
    x, y, _ = planted(filling, 1.0, weights)
    result = restore.minimize(LeastSquares(y, weights=weights), filling, tol=1e-13)
    assert steps[ProductMinSub] and steps[LaplacianMinSub]
    np.testing.assert_allclose(result.x, x, atol=1e-3)


@pytest.mark.parametrize("method", ["gsom", "gsom:minsub=interior"])
def test_the_time_limit_ends_a_factorisation(method, steps, monkeypatch):
    monkeypatch.setattr(panels, "_FLOPS_AT_ONCE", 1e3)
    y, C = mesh_problem(1500, 1)
    with pytest.warns(restore.ConvergenceWarning):
        result = restore.minimize(LeastSquares(y), C, method=method, time_limit=1e-9)
    assert result.status == "time_limit" and LaplacianMinSub not in steps
    np.testing.assert_array_equal(result.x, y)


@pytest.mark.parametrize(
    "matrix",
    [
        L[1:],
        L @ L,
        L[::-1],
        scipy.sparse.diags_array(np.arange(1.0, SIZE + 1)) @ L,
        scipy.sparse.vstack([L, L]),
        abs(L),
        scipy.sparse.eye_array(SIZE),
    ],
)
def test_what_is_no_laplacian_is_not_taken_for_one(matrix):
    assert LaplacianRows.of(scipy.sparse.csr_array(matrix).sorted_indices()) is None


def test_an_automatic_beta_gives_what_that_beta_gives():
    edges = np.argwhere(scipy.sparse.triu(L, 1).toarray())
    chosen = restore.trend_filter(Y, edges)
    np.testing.assert_array_equal(chosen.x, restore.trend_filter(Y, edges, chosen.beta).x)


def test_the_baseline_reaches_the_planted_optimum_on_the_same_factor(monkeypatch):
    kinds, original = set(), factor.SparseFactor.__init__

    def noted(self, panels, values, *rest):
        kinds.add((values.dtype.name, len(values)))
        original(self, panels, values, *rest)

    monkeypatch.setattr(factor.SparseFactor, "__init__", noted)
    x, y, _ = planted(L, 0.2)
    np.testing.assert_allclose(
        restore.minimize(LeastSquares(y), L, 0.2, method="admm", tol=1e-11).x, x, atol=1e-5
    )
    assert kinds == {("complex64", L.nnz)}


def test_the_text_that_a_tiled_run_records_is_that_of_earlier_releases():
    text = "GSOM(projection=True, active_set=True, linear_solver='direct', blocks=8, overlap=4, newton=None"
    assert repr(GSOM()) == f"{text})" and repr(GSOM(minsub="interior")) == f"{text}, minsub='interior')"


@pytest.mark.parametrize(("order", "beta"), [(2, 1e-3), (3, 100.0)])
def test_counts_with_long_runs_of_zeros_are_proven(order, beta):
    """At order 2 the log rate falls below −700, where float64 has only zero. The dual value is computed here."""
    counts = np.random.default_rng(3 * (order - 2)).poisson(
        200 * np.exp(-(((np.arange(300) - 180) / 25) ** 2) / 2)
    )
    C = np.diff(np.eye(300), order + 1, axis=0)
    result = restore.minimize(Poisson(counts), C, beta)
    slopes = counts - beta * C.T @ result.dual
    assert slopes.min() > -1e-10
    slopes = slopes[slopes > 0]
    assert result.objective == pytest.approx((slopes - slopes * np.log(slopes)).sum(), rel=1e-9)
