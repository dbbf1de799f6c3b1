"""Inputs on which "converged" would be easy to say and wrong: offsets, scales, wild values and limits."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import restore
from apps import sweep
from restore.losses import LeastSquares, Logistic, Poisson, Quadratic
from restore.trend.signal import DataWarning


def noisy_wave(size=60, seed=0):
    return 20 + 3 * np.sin(np.arange(size) / 8) + np.random.default_rng(seed).normal(0, 1, size)


def quietly(task, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return task(*arguments, **options)


def test_rates_that_overflow_are_not_converged():
    counts = np.r_[np.random.default_rng(1).poisson(20, 10), np.full(390, np.nan)]
    with (
        pytest.warns(DataWarning, match="far behind"),
        pytest.warns(restore.ConvergenceWarning, match="overflows"),
    ):
        result = restore.trend_filter(counts, beta=1, order=2, exposure=1000)
    assert not result.converged and np.isfinite(result.x).all()


@pytest.mark.parametrize("missing", [0.0, 0.2])
@pytest.mark.parametrize("offset", [1e9, 1e6 * np.arange(1000.0)], ids=["constant", "slope"])
def test_a_large_offset_changes_nothing_else(missing, offset):
    rng = np.random.default_rng(0)
    y = np.sin(np.arange(1000) / 100) + rng.normal(0, 0.3, 1000)
    seen = rng.random(1000) >= missing
    centred = restore.trend_filter(np.where(seen, y, np.nan), beta=1e4, order=2)
    shifted = restore.trend_filter(np.where(seen, y + offset, np.nan), beta=1e4, order=2)
    general = restore.minimize(LeastSquares(y + offset, weights=seen), np.diff(np.eye(1000), 3, axis=0), 1e4)
    for result in (shifted, general):
        assert result.converged and "before x is rounded" in result.message
        np.testing.assert_allclose(result.x - offset, centred.x, atol=1e-4)


def test_each_connected_part_may_have_its_own_offset():
    y, offset = noisy_wave(), np.repeat([0, 1e11], 30)
    edges = [(i, i + 1) for i in range(59) if i != 29]
    shifted = restore.trend_filter(y + offset, edges, 30)
    np.testing.assert_allclose(shifted.x - offset, restore.trend_filter(y, edges, 30).x, atol=1e-3)


def test_an_offset_through_a_matrix():
    y, A = noisy_wave(), (np.eye(60) + np.eye(60, k=1))
    C = np.diff(np.eye(60), 2, axis=0)
    shifted = restore.minimize(LeastSquares(y + A @ np.full(60, 1e10), A), C, 300)
    np.testing.assert_allclose(shifted.x - 1e10, restore.minimize(LeastSquares(y, A), C, 300).x, atol=1e-3)


@pytest.mark.parametrize("beta", [3.0, None])
@pytest.mark.parametrize(("order", "wild"), [(1, 1e12), (0, 1e20), (2, -3.4e38), (1, 1e300)])
def test_a_wild_value_has_no_more_say_than_a_large_one(order, wild, beta):
    y = noisy_wave()
    y[5] = np.sign(wild) * 1e4
    expected = quietly(restore.trend_filter, y, beta=beta, order=order)
    y[5] = wild
    with pytest.warns(DataWarning, match=f"{wild:g}".replace("+", r"\+")):
        result = restore.trend_filter(y, beta=beta, order=order)
    assert result.converged and result.x[5] == pytest.approx(wild)
    np.testing.assert_allclose(np.delete(result.x, 5), np.delete(expected.x, 5), atol=0.01)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize(
    ("scale", "weight"), [(1e-300, 1), (1e160, 1), (1e300, 1), (1, 1e-250), (1e-80, 1e160)]
)
def test_the_result_scales_with_the_data(order, scale, weight):
    y = noisy_wave()
    y[7] = np.nan
    plain = restore.trend_filter(y, order=order)
    scaled = restore.trend_filter(y * scale, order=order, weights=weight)
    assert scaled.converged and scaled.beta / scale / weight == pytest.approx(plain.beta, rel=1e-3)
    assert scaled.chosen["sigma"] / scale / weight**0.5 == pytest.approx(plain.chosen["sigma"])
    np.testing.assert_allclose(np.delete(scaled.x / scale, 7), np.delete(plain.x, 7), atol=1e-3)


@pytest.mark.parametrize("scale", [1e-300, 1e160])
@pytest.mark.parametrize(
    "loss", [LeastSquares, lambda y: LeastSquares(y, np.eye(2)), lambda y: Quadratic(np.eye(2), -y)]
)
def test_minimize_scales_too(loss, scale):
    result = restore.minimize(loss(np.array([0, 10.0]) * scale), [[1, -1]], scale)
    assert result.converged and result.beta == scale
    np.testing.assert_allclose(result.x / scale, [1, 9])


@pytest.mark.parametrize("method", ["fista", "owlqn", "farsa", "ssn", "ista-bb", "iicg"])
def test_a_quadratic_takes_the_same_iterations_at_any_scale(method):
    rng = np.random.default_rng(0)
    A, q = rng.normal(size=(40, 12)), rng.normal(size=12)
    plain, *scaled = (
        restore.minimize(Quadratic(A.T @ A, q * s), None, s / 2, method=method)
        for s in (1, 1e9, 1e-9, 3, 0.7, 1e-5, 1e4)
    )
    assert [(result.status, result.n_iter) for result in scaled] == [("converged", plain.n_iter)] * 6


@pytest.mark.parametrize("beta", [0.0, 0.01])
@pytest.mark.parametrize("method", ["oesom", "ssn", "obm", "farsa", "gsom"])
def test_one_huge_column_does_not_hide_the_others(method, beta):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(200, 6))
    y = A @ rng.normal(size=6) + rng.normal(0, 0.1, 200)
    x = np.linalg.lstsq(A, y, rcond=None)[0]
    at_most = 0.5 * np.sum((A @ x - y) ** 2) + beta * np.abs(x).sum()
    loss = LeastSquares(y, aslinearoperator(A * [1e14, 1, 1, 1, 1, 1]))
    C = scipy.sparse.eye_array(6, format="csr")[:4] if method == "gsom" else None
    result = quietly(restore.minimize, loss, C, beta, method=method, max_iter=200)
    assert not result.converged or result.objective <= at_most * (1 + 1e-6)


@pytest.mark.parametrize("method", ["fista", "owlqn", "gsom"])
def test_one_huge_feature_does_not_hide_the_others(method):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 4))
    labels = X.sum(axis=1) + rng.normal(size=200) > 0
    best = restore.minimize(Logistic(X, labels), None, 0).objective
    result = quietly(
        restore.minimize, Logistic(X * [1e14, 1, 1, 1], labels), None, 0, method=method, max_iter=200
    )
    assert not result.converged or result.objective <= best * (1 + 1e-6)


def test_a_beta_whose_search_was_cut_short_is_not_converged():
    y, seen = noisy_wave(500), []
    with pytest.warns(restore.ConvergenceWarning, match="while beta was being chosen"):
        result = restore.trend_filter(y, order=0, time_limit=0, callback=seen.append)
    assert result.status == seen[-1].status == "time_limit" and result.message.startswith("Not converged")
    assert restore.trend_filter(y, beta=1, order=0, time_limit=0).converged  # The chain's one step is exact.


@pytest.mark.parametrize(
    "task",
    [
        lambda **options: restore.trend_filter(noisy_wave(), **options),
        lambda **options: restore.denoise(noisy_wave(144).reshape(12, 12), 1.0, **options),
        lambda **options: restore.denoise(noisy_wave(144).reshape(2, 6, 12), 1.0, channel_axis=0, **options),
        lambda **options: restore.deconvolve(noisy_wave(144).reshape(12, 12), "gaussian:1", 0.1, **options),
        lambda **options: restore.minimize(
            LeastSquares(noisy_wave(), np.tri(60)), None, np.ones(60), **options
        ),
    ],
)
def test_a_callback_cannot_change_the_run(task):
    def vandal(partial):
        for array in (partial.x, partial.dual, partial.beta, partial.filled):
            if isinstance(array, np.ndarray):
                array[...] = 1 if array.dtype == bool else 0

    expected, result = task(), task(callback=vandal)
    for name in ("x", "dual", "beta", "filled", "objective"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("size", "mean", "beta", "seed"), [(100, 0.1, 0.1, 1), (400, 0.1, 0.01, 1), (400, 0.03, 1, 2)]
)
def test_few_cases_converge_although_their_rates_underflow(size, mean, beta, seed):
    counts, C = np.random.default_rng(seed).poisson(mean, size), np.diff(np.eye(size), 3, axis=0)
    result = restore.minimize(Poisson(counts, 100), C, beta)
    case = sweep.Case(counts * 1.0, np.ones(size), C, beta, exposure=np.full(size, 100.0))
    assert result.converged and case.objective(result.x) <= case.objective(sweep.by_clarabel(case)) * (
        1 + 1e-7
    )
    assert restore.trend_filter(counts, beta=beta, order=2, exposure=100).converged


@pytest.mark.parametrize("seed", [*range(45), 1387, 1537, 1875])
def test_random_problems_in_disguise(seed):
    outcome, evidence = sweep.judge(sweep.draw(seed)[1])
    assert outcome == "right", evidence


def test_the_sweep_notices_a_wrong_answer():
    case = sweep.draw(0)[1]
    right = quietly(case.solve)
    case.solve = lambda: replace(right, x=right.x + 0.05 * case.scale)
    assert sweep.judge(case)[0] == "false"


def test_a_singular_bfgs_model_is_no_error():
    assert sweep.judge(sweep.draw(103193)[1])[0] in ("right", "not converged")
