"""Minimum cuts in the wide holes of a plane, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import restore
from restore.core.controls import Controls
from restore.core.problem import Problem
from restore.core.solver import Run
from restore.core.workers import ALONE
from restore.losses.distance import Distance
from restore.operators.grid import Grid
from restore.solvers.gsom.minsub import cuts, hole, rims, wide_holes

DOWN, RIGHT = np.indices((61, 75))
RADIUS = np.hypot(DOWN - 30, RIGHT - 36)
MASKS = {
    "disc": RADIUS > 18,
    "ring around an island": (RADIUS > 29) | (RADIUS < 4),
    "one side": RIGHT > 25,
    "two corners": abs(DOWN + RIGHT - 67) < 26,
    "disc among dead pixels": (RADIUS > 18) & (np.random.default_rng(0).random(DOWN.shape) > 0.2),
    "all but two pixels": (DOWN == 3) & (RIGHT % 60 == 5),
}


def picture(shape=DOWN.shape):
    clean = data.camera()[100::4, 100::4][: shape[0], : shape[1]] / 255
    return clean + 0.1 * np.random.default_rng(0).standard_normal(shape)


def optimum(y, weights, beta, spacing=None):
    C, x = restore.operators.difference(y.shape, spacing).tocsr(), cp.Variable(y.size)
    fit = cp.sum(cp.multiply(weights.ravel(), cp.square(x - y.ravel()))) / 2
    return cp.Problem(cp.Minimize(fit + beta * cp.norm1(C @ x))).solve(cp.CLARABEL)


def edges_of(C, xi):
    scales = C.max(axis=1).toarray().ravel()
    return cuts.Edges(
        C.argmin(axis=1).astype(np.int32), C.argmax(axis=1).astype(np.int32), scales, scales * xi
    )


@pytest.fixture
def solves(monkeypatch):
    """What each call of the cuts has returned."""
    returned = []

    def recorded(*arguments):
        returned.append(cuts.solve_by_cuts(*arguments))
        return returned[-1]

    monkeypatch.setattr(hole, "solve_by_cuts", recorded)
    return returned


@pytest.mark.parametrize("seed", range(4))
def test_the_cuts_alone_reach_the_optimum_from_any_flow(seed):
    rng, spacing, beta = np.random.default_rng(seed), (1.0, 0.5 + seed), 0.05 * 3**seed
    y, grid = picture((14, 17)), Grid((14, 17), spacing)
    weights = rng.uniform(0.1, 3, y.shape) * (rng.random(y.shape) > 0.6)
    xi, mass = rng.uniform(-1.5, 1.5, grid.shape[0]).clip(-1, 1), weights.ravel() / beta
    C = grid.tocsr()
    edges = edges_of(C, xi)
    x = cuts.solve_by_cuts(edges, mass, mass * y.ravel() - C.T @ xi, lambda: False)
    xi = edges.flows / edges.capacities
    objective = np.sum(weights.ravel() * (x - y.ravel()) ** 2) / 2 + beta * np.abs(C @ x).sum()
    assert objective == pytest.approx(optimum(y, weights, beta, spacing), rel=1e-6)
    np.testing.assert_allclose(mass * (x - y.ravel()) + C.T @ xi, 0, atol=1e-9)
    np.testing.assert_allclose(xi * (C @ x), np.abs(C @ x), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "beta", "spacing"), [*((name, 0.08, None) for name in MASKS), ("disc", 1, (1, 3))]
)
def test_a_wide_hole_reaches_a_fine_tolerance(solves, name, beta, spacing):
    y, valid = picture(), MASKS[name]
    result = restore.denoise(y, beta, mask=valid, spacing=spacing, tol=1e-9)
    assert solves and result.converged and result.optimality_kind == "gap"
    assert result.objective == pytest.approx(optimum(y, valid * 1.0, beta, spacing), rel=1e-6)
    assert y[valid].min() <= result.x.min() and result.x.max() <= y[valid].max()


def test_holes_far_apart_are_solved_apart_and_alike_on_any_threads(solves):
    y, valid = np.tile(picture(), (1, 3)), np.hstack([MASKS["disc"], DOWN >= 0, MASKS["disc"]])
    one = restore.denoise(y, 0.08, mask=valid, threads=1)
    assert len(solves) >= 2 and all(len(levels) < y.size / 3 for levels in solves)
    np.testing.assert_array_equal(restore.denoise(y, 0.08, mask=valid, threads=2).x, one.x)


def test_cuts_that_run_out_of_time_leave_the_flow_as_it_was():
    y = np.tile(picture(), (4, 4))
    grid = Grid(y.shape, (1.0, 1.0))
    edges, mass = edges_of(grid.tocsr(), np.zeros(grid.shape[0])), np.full(y.size, 2.0)
    assert cuts.solve_by_cuts(edges, mass, mass * y.ravel(), lambda: True) is None
    assert not edges.flows.any()


def test_a_margin_that_keeps_widening_ends_by_solving_the_whole():
    y, valid = picture(), MASKS["disc"]
    problem = Problem(Distance(y.ravel(), valid.ravel() * 1.0), Grid(y.shape, (1.0, 1.0)), 0.08)
    holes, xi, fill = wide_holes.WideHoles.of(problem, ~valid), np.zeros(problem.C.shape[0]), y.ravel().copy()
    for _ in range(80):
        holes.solve(xi, fill, Run(Controls(0.0), ALONE))
    x = np.where(valid.ravel(), y.ravel() - 0.08 * problem.C.rmatvec(xi), fill)
    assert problem.objective(x) == pytest.approx(optimum(y, valid * 1.0, 0.08), rel=1e-6)


def clouds(shape, rng):
    return ndimage.zoom(rng.standard_normal((7, 7)), np.divide(shape, 7)) < rng.uniform(-0.8, 0.5)


def solved_whole(y, valid, beta, spacing, rng):
    """x, ξ and C after one solve from a random flow, with a margin that covers the picture."""
    grid = Grid(y.shape, spacing)
    holes = wide_holes.WideHoles.of(Problem(Distance(y.ravel(), valid.ravel() * 1.0), grid, beta), ~valid)
    holes.margin, xi, fill = 100, rng.uniform(-1, 1, grid.shape[0]), np.zeros(y.size)
    holes.solve(xi, fill, Run(Controls(0.0), ALONE))
    C = grid.tocsr()
    return np.where(valid.ravel(), y.ravel() - beta * (C.T @ xi), fill), xi, C


def assert_optimal(x, xi, C, valid):
    assert np.abs(xi).max() <= 1
    np.testing.assert_allclose((C.T @ xi)[~valid.ravel()], 0, atol=1e-7)
    np.testing.assert_allclose(xi * (C @ x), np.abs(C @ x), atol=1e-7)


@pytest.mark.parametrize("passes", [2, rims._MOST_PASSES])
@pytest.mark.parametrize("seed", range(8))
def test_cells_leave_every_pixel_optimal(seed, passes, monkeypatch):
    monkeypatch.setattr(rims, "_MOST_PASSES", passes)
    rng = np.random.default_rng(seed)
    shape, spacing = tuple(rng.integers(120, 200, 2)), (1.0, rng.choice([1, 0.3, 1.7]))
    y = data.camera()[::2, ::2][: shape[0], : shape[1]] / 255 + rng.normal(0, 0.05, shape)
    valid = clouds(shape, rng)
    assert_optimal(*solved_whole(y, valid, 0.02 * 3 ** (seed % 4), spacing, rng), valid)


def test_an_island_sends_out_no_more_than_a_path_around_it_can_carry():
    """A bright cross with a slot in each arm has a longer shore than its box has, and the box crosses cells."""
    down, right = np.indices((200, 200)) - 100
    radius, nearest = np.maximum(abs(down), abs(right)), np.minimum(abs(down), abs(right))
    island = (radius < 45) & (nearest < 22) & ((nearest > 14) | (radius < 20))
    y, valid = np.where(island, 5.0, 0.0), island | (radius > 95)
    assert_optimal(*solved_whole(y, valid, 0.1, (1.0, 1.0), np.random.default_rng(0)), valid)


def test_the_cuts_follow_a_hole_s_outline_and_not_its_area(solves):
    y, (down, right) = np.tile(picture((100, 100)), (8, 8)), np.indices((800, 800))
    valid = np.hypot(down - 400, right - 390) > 350
    assert restore.denoise(y, 0.08, mask=valid).converged
    assert max(map(len, solves)) < np.count_nonzero(~valid) / 6


def test_a_large_plane_has_its_scratches_cut_too_but_not_its_many_dead_pixels():
    shape = 1500, 1500
    problem, scratch = (
        Problem(Distance(np.zeros(1500**2)), Grid(shape, (1.0, 1.0)), 1.0),
        np.eye(1500, dtype=bool),
    )
    assert wide_holes.WideHoles.of(problem, scratch).pixels.sum() == 1500
    assert wide_holes.WideHoles.of(problem, np.random.default_rng(0).random(shape) < 1e-3) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_row_with_a_jump_is_exactly_full_under_any_spacing(seed):
    """The projection would join its two regions otherwise."""
    rng, (down, right) = np.random.default_rng(seed), np.indices((200, 160))
    y, valid = rng.normal(data.camera()[100:300, 100:260], 5), (down // 40 + right // 40) % 2 > 0
    x, xi, C = solved_whole(y, valid, 1.0, (1.0, 2.5), rng)
    assert (np.abs(xi[np.abs(C @ x) > 1e-6]) == 1).all()


def test_a_margin_does_not_widen_beyond_the_memory(monkeypatch, solves):
    monkeypatch.setattr(wide_holes, "free_memory", lambda: 1 << 20)
    y, valid = np.tile(picture(), (1, 3)), np.hstack([MASKS["disc"], DOWN >= 0, DOWN >= 0])
    problem = Problem(Distance(y.ravel(), valid.ravel() * 1.0), Grid(y.shape, (1.0, 1.0)), 0.08)
    holes = wide_holes.WideHoles.of(problem, ~valid)
    for _ in range(8):
        holes.solve(np.zeros(problem.C.shape[0]), y.ravel().copy(), Run(Controls(0.0), ALONE))
    assert max(map(len, solves)) < y.size / 3


def test_a_fill_that_could_be_anything_between_its_sides_is_halfway():
    y = np.where(RIGHT < 36, 0.0, 10.0)
    x = restore.denoise(y, 0.5, mask=abs(RIGHT - 36) > 12, tol=1e-9).x
    left, right = 0.5 / 24, 10 - 0.5 / 26  # Each side moves by β over its width.
    np.testing.assert_allclose(
        x, np.select([RIGHT < 24, RIGHT > 48], [left, right], (left + right) / 2), atol=1e-4
    )
