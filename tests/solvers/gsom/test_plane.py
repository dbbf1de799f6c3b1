"""The sweeps by squares where they are hardest pressed, and what only a large plane does."""

import numpy as np
import pytest
from skimage import data

import restore
from restore.core.controls import Controls
from restore.core.driver import solve
from restore.core.problem import Problem
from restore.core.workers import ALONE, LARGE
from restore.losses.distance import Distance
from restore.operators import difference
from restore.solvers import GSOM
from restore.solvers.gsom.minsub import settling, square_state
from restore.solvers.gsom.minsub.base import Model
from restore.solvers.gsom.minsub.plane import PlaneMinSub


def noisy(clean, sigma):
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)


def true_gap(x, xi, y, beta, weights=1.0):
    """1 − dual/primal, with the sparse matrix and none of the kernels."""
    C = difference(y.shape).tocsr()
    x, y, force = x.ravel(), y.ravel(), beta * (C.T @ xi)
    assert np.abs(xi).max() <= 1
    primal = np.sum(weights * (x - y) ** 2) / 2 + beta * np.abs(C @ x).sum()
    return 1 - (force @ y - np.sum(force**2 / weights) / 2) / primal


@pytest.fixture
def sweeps(monkeypatch):
    """The pixels that have been swept by squares."""
    swept, advance = [], PlaneMinSub._advance

    def counted(minsub, steps):
        swept.append(steps * minsub.grid.shape[1] * minsub.state.awake[:, 1:].mean())
        advance(minsub, steps)

    monkeypatch.setattr(PlaneMinSub, "_advance", counted)
    return swept


@pytest.mark.parametrize(("beta", "roughness"), [(1.0, 0.0), (0.08, 1.0), (1.0, 1.0)])
def test_a_strong_beta_and_rough_weights_leave_the_sweeps_stable(monkeypatch, beta, roughness):
    monkeypatch.setattr(PlaneMinSub, "refine", lambda _: pytest.fail("the sweeps stalled"))
    y = noisy(data.camera()[100:228, 200:328] / 255, 0.1)
    weights = np.exp(roughness * np.random.default_rng(1).standard_normal(y.size))
    problem = Problem(Distance(y.ravel(), weights), difference(y.shape), beta)
    result = solve(problem, GSOM(), Controls(1e-6))
    assert true_gap(result.x, result.dual, y, beta, weights) <= 1e-6


def test_sweeps_that_diverge_are_given_up(monkeypatch):
    monkeypatch.setattr(square_state, "_RELAXATIONS", (1.6, 1.6))
    y = noisy(data.camera()[100:164, 200:264] / 255, 0.1)
    result = restore.denoise(y, 0.3)
    assert max(record.optimality for record in result.history) > 0.5
    assert true_gap(result.x, result.dual, y, 0.3) <= 1e-5 and result.n_iter < 20


def test_a_wide_hole_takes_few_sweeps(sweeps):
    """Sweeps alone take thousands."""
    y, (down, right) = noisy(data.camera()[::2, ::2] / 255, 0.1), np.indices((256, 256))
    result = restore.denoise(y, 0.08, mask=np.hypot(down - 120, right - 128) > 70)
    assert result.converged and sum(sweeps) < 400 * y.size


@pytest.mark.parametrize("shape", [(37, 75), (64, 64), (95, 128)])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_sweeps_know_their_dual_value_and_their_energy(shape, weighted):
    y, grid, beta = noisy(data.camera()[: shape[0], : shape[1]], 20).ravel(), difference(shape, (1, 2)), 15.0
    weights = np.exp(np.random.default_rng(1).standard_normal(y.size)) if weighted else 0.25
    minsub = PlaneMinSub(Problem(Distance(y), grid, beta), ALONE, 1e-5)
    minsub.load(Model(y, None, weights))
    minsub.advance(9)
    before = minsub.xi
    minsub.advance(1)
    force = beta * (grid.tocsr().T @ minsub.xi)
    assert minsub.dual_value() == pytest.approx(force @ y - np.sum(force**2 / weights) / 2, rel=1e-4)
    if not weighted:
        step = beta * (minsub.xi - before) * abs(grid.tocsr()).max(axis=1).toarray().ravel()
        assert minsub.energies().sum() == pytest.approx(step @ step / weights / 2, rel=1e-3)


def one_slow_spot():
    """Fine texture settles at once, and a wide, gentle slope takes long."""
    y = noisy(np.zeros((640, 640)), 20.0)
    y[400:520, 96:216] = noisy(np.tile(np.linspace(0, 1, 120), (120, 1)), 0.3)
    return y


def test_settled_tiles_are_dropped_and_the_proof_is_of_the_whole(sweeps, monkeypatch):
    y = one_slow_spot()
    result = restore.denoise(y, 1.0, tol=1e-9)
    assert true_gap(result.x, result.dual, y, 1.0) <= 1e-9
    dropping = sum(sweeps)
    monkeypatch.setattr(settling, "_RESTLESS", (-1, -1))
    restore.denoise(y, 1.0, tol=1e-9)
    assert sum(sweeps) - dropping > 2 * dropping


def test_threads_drop_the_same_tiles():
    alone, shared = (restore.denoise(one_slow_spot(), 1.0, tol=1e-9, threads=count) for count in (1, 3))
    np.testing.assert_array_equal(alone.dual, shared.dual)


@pytest.mark.parametrize("is_hasty", [False, True])
def test_a_large_plane_is_proved_whether_or_not_its_forecast_holds(monkeypatch, is_hasty):
    monkeypatch.setattr(settling, "_CALM", settling._CALM * (100 if is_hasty else 1))
    y = noisy(np.tile(data.camera(), (2, 4)), 25)
    result = restore.denoise(y, 20)
    assert y.size >= LARGE and result.x.dtype == np.float64
    assert (result.n_iter > 1) == is_hasty
    assert true_gap(result.x, result.dual, y, 20) == pytest.approx(result.optimality, rel=1e-4)
    assert result.optimality <= 1e-5


def test_a_large_colour_picture_is_that_of_its_planes():
    y = np.tile(noisy(data.astronaut(), 10).clip(0, 255).astype(np.uint8), (2, 4, 1))
    result = restore.denoise(y, 4, channel_axis=-1)
    luma = restore.denoise(y.sum(axis=-1) / 3**0.5, 4, threads=1).x
    np.testing.assert_allclose(result.x.sum(axis=-1) / 3**0.5, luma, atol=1e-3)
