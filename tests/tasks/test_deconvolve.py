"""The solvers behind `deconvolve` and the other kinds of noise, against Clarabel and the optimality conditions."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.signal
import scipy.sparse.linalg
from scipy import ndimage

import restore
from restore.core.controls import Controls
from restore.core.driver import solve
from restore.core.problem import Problem
from restore.losses.photons import Photons
from restore.operators.blur import Blur
from restore.solvers import GSOM, IPiano
from restore.solvers.gsom import schedule
from restore.solvers.gsom.steps.blur import SplitSteps

SHAPE = (10, 12)
PSF = np.array([[1.0, 3, 1, 0], [2, 8, 3, 1], [0, 2, 1, 1]]) / 23
METHODS = [
    "gsom",
    "admm",
    "ipiano",
    GSOM(newton=True),
    GSOM(newton=True, active_set=False),
    GSOM(projection=False),
    GSOM(linear_solver="cg", blocks=3, overlap=2),
]


def blocks(shape=SHAPE):
    scene = np.zeros(shape)
    scene[..., 2:7, 3:9], scene[..., 5:, :4] = 1, 0.5
    return scene


def blur_matrix(boundary, psf=PSF, shape=SHAPE):
    """Built by SciPy, one column at a time. Returns the scene's shape too."""
    if boundary == "unknown":
        shape = tuple(np.add(shape, psf.shape) - 1)
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    if boundary == "unknown":
        columns = [scipy.signal.convolve(unit, psf, "valid") for unit in units]
    else:
        columns = [ndimage.convolve(unit, psf, mode=boundary.replace("periodic", "wrap")) for unit in units]
    return np.reshape(columns, (len(units), -1)).T, shape


def optimum(fit, A, shape, beta, alpha=0.0, nonnegative=False, spacing=None):
    x = cp.Variable(A.shape[1], nonneg=nonnegative)
    penalty = beta * cp.norm1(restore.operators.difference(shape, spacing).tocsr() @ x) + alpha * cp.norm1(x)
    return cp.Problem(cp.Minimize(fit(A @ x) + penalty)).solve(cp.CLARABEL), x.value.reshape(shape)


def squares(y, valid=True):
    return lambda u: cp.sum_squares(cp.multiply(np.ravel(valid) * 1.0, u - y.ravel())) / 2


def likelihood(counts, background, valid):
    rows, seen = np.flatnonzero(valid), np.flatnonzero(valid & (counts > 0))
    return lambda u: cp.sum((u + background)[rows]) - counts.ravel()[seen] @ cp.log((u + background)[seen])


@pytest.fixture(scope="module")
def seen():
    return ndimage.convolve(blocks(), PSF) + np.random.default_rng(0).normal(0, 0.05, SHAPE)


@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect"])
@pytest.mark.parametrize(
    ("alpha", "nonnegative", "masked"),
    [(0, False, False), (0.02, False, False), (0, True, False), (0.02, True, True)],
)
def test_it_agrees_with_clarabel(seen, boundary, alpha, nonnegative, masked):
    valid = np.random.default_rng(1).random(SHAPE) > 0.2 * masked
    best, scene = optimum(squares(seen, valid), *blur_matrix(boundary), 0.02, alpha, nonnegative)
    options = {"boundary": boundary, "alpha": alpha, "nonnegative": nonnegative, "mask": valid}
    result = restore.deconvolve(seen, 7 * PSF, 0.02, tol=1e-9, **options)
    assert result.objective == pytest.approx(best, rel=1e-7)
    assert result.optimality_kind == "residual"
    assert np.array_equal(result.filled, ~valid)
    if not masked:
        assert result.x == pytest.approx(scene[1:-1, 1:-2] if boundary == "unknown" else scene, abs=1e-4)
    assert restore.deconvolve(seen, PSF, 0.02, **options).objective == pytest.approx(best, rel=1e-4)


@pytest.fixture
def only_newton_steps(monkeypatch):
    """The majorant's steps would finish any run, and hide a fault in those before them."""
    monkeypatch.setattr(schedule, "_is_worth_splitting", lambda problem: True)
    monkeypatch.setattr(SplitSteps, "is_finished", False)


@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect"])
@pytest.mark.parametrize(("alpha", "masked"), [(0, False), (0.02, True)])
@pytest.mark.parametrize("unit", [1, 1e-60])
def test_the_damped_newton_steps_reach_the_optimum_alone(
    only_newton_steps, seen, boundary, alpha, masked, unit
):
    valid = np.random.default_rng(1).random(SHAPE) > 0.2 * masked
    best, _ = optimum(squares(seen, valid), *blur_matrix(boundary), 0.02, alpha, masked)
    options = {"boundary": boundary, "alpha": unit * alpha, "nonnegative": masked, "mask": valid}
    result = restore.deconvolve(unit * seen, PSF, unit * 0.02, tol=1e-10, max_iter=200, **options)
    assert result.objective / unit**2 == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("shape", [(40,), (1, 40), (40, 1), (3, 4, 5)], ids=str)
def test_the_damped_newton_steps_take_any_shape(only_newton_steps, shape):
    rng = np.random.default_rng(0)
    y, psf = rng.random(shape), rng.random(np.minimum(shape, 3))
    best, _ = optimum(squares(y), *blur_matrix("unknown", psf / psf.sum(), shape), 0.01)
    assert restore.deconvolve(y, psf, 0.01, tol=1e-8, max_iter=200).objective == pytest.approx(best, rel=1e-6)


def test_the_damped_newton_steps_fit_photon_counts_alone(only_newton_steps):
    counts = np.random.default_rng(0).poisson(ndimage.convolve(200 * blocks(), PSF) + 20)
    best, _ = optimum(likelihood(counts, 20, counts >= 0), *blur_matrix("unknown"), 0.02, nonnegative=True)
    result = restore.deconvolve(counts, PSF, 0.02, noise="poisson", background=20, tol=1e-7, max_iter=200)
    assert result.objective == pytest.approx(best, abs=1e-2)


def test_a_counted_pixel_whose_mean_has_fallen_to_zero_is_lifted():
    counts, psf = np.zeros(40), np.full(11, 1 / 11)
    counts[:12], counts[30] = 60, 1
    A, _ = blur_matrix("periodic", psf, counts.shape)
    best, _ = optimum(likelihood(counts, 0.0, counts >= 0), A, counts.shape, 0.5, nonnegative=True)
    loss = Photons(counts, 0.0, None, Blur(psf, counts.shape, "periodic"))
    start = np.where(counts > 1, 60.0, 0.0)
    problem = Problem(loss, restore.operators.difference(40), 0.5, nonnegative=True, x0=start)
    result = solve(problem, GSOM(), Controls(1e-6))
    assert result.converged
    assert result.objective == pytest.approx(best, abs=1e-3)


def test_a_volume_with_spacing_agrees_with_clarabel():
    rng = np.random.default_rng(0)
    y, psf = rng.random((3, 4, 5)), rng.dirichlet(np.ones(12)).reshape(2, 3, 2)
    best, _ = optimum(squares(y), *blur_matrix("unknown", psf, y.shape), 0.01, spacing=(3, 1, 1))
    assert restore.deconvolve(y, psf, 0.01, spacing=(3, 1, 1), tol=1e-8).objective == pytest.approx(
        best, rel=1e-6
    )


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect"])
def test_every_method_deconvolves(seen, method, boundary):
    best, _ = optimum(squares(seen), *blur_matrix(boundary), 0.02, 0.01, True)
    result = restore.deconvolve(
        seen, PSF, 0.02, alpha=0.01, nonnegative=True, boundary=boundary, method=method
    )
    assert result.objective == pytest.approx(best, rel=3e-4)


@pytest.mark.parametrize("method", ["gsom", "admm", "ipiano"])
@pytest.mark.parametrize("background", [0.0, 1.5])
@pytest.mark.parametrize("blurred", [False, True])
def test_photon_counts_agree_with_clarabel(method, background, blurred):
    rng = np.random.default_rng(0)
    counts, valid = rng.poisson(ndimage.convolve(12 * blocks(), PSF) + background), rng.random(SHAPE) > 0.1
    operator = blur_matrix("unknown") if blurred else (np.eye(counts.size), SHAPE)
    best, _ = optimum(likelihood(counts, background, valid), *operator, 0.2, nonnegative=True)
    options = {"noise": "poisson", "background": background, "mask": valid, "method": method, "tol": 1e-6}
    result = (
        restore.deconvolve(counts, PSF, 0.2, **options)
        if blurred
        else restore.denoise(counts, 0.2, **options)
    )
    assert result.objective == pytest.approx(best, abs=1e-3)
    assert result.x.min() >= 0
    assert result.optimality_kind == ("residual" if blurred else "gap")


def test_the_gap_of_photon_counts_bounds_the_error():
    counts = np.random.default_rng(0).poisson(3 * blocks() + 0.3)
    best, _ = optimum(likelihood(counts, 0.3, counts >= 0), np.eye(counts.size), SHAPE, 0.8, nonnegative=True)
    perfect = (counts - scipy.special.xlogy(counts, counts)).sum()
    history = restore.denoise(counts, 0.8, noise="poisson", background=0.3, method="admm").history
    assert history[0].objective - best > 1e-2
    assert all(r.objective - best <= r.optimality * (r.objective - perfect) + 1e-6 for r in history)


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("blurred", [False, True])
def test_every_method_finds_a_stationary_point_under_cauchy_noise(method, blurred):
    A = blur_matrix("periodic")[0] if blurred else np.eye(120)
    y = (A @ blocks().ravel() + 0.02 * np.random.default_rng(0).standard_cauchy(120)).reshape(SHAPE)
    options = {"noise": "cauchy", "method": method, "tol": 1e-6}
    result = (
        restore.deconvolve(y, PSF, boundary="periodic", **options)
        if blurred
        else restore.denoise(y, **options)
    )
    C, x, a = restore.operators.difference(SHAPE).tocsr(), result.x.ravel(), result.chosen["a"]
    residual = A @ x - y.ravel()
    assert result.objective == pytest.approx(
        np.log(a + residual**2).sum() + result.beta * np.abs(C @ x).sum()
    )
    force = A.T @ (2 * residual / (a + residual**2)) + result.beta * C.T @ result.dual
    assert np.abs(force).max() < 1e-3 * result.beta
    assert result.dual @ (C @ x) == pytest.approx(np.abs(C @ x).sum(), rel=1e-4)
    assert np.abs(result.x - blocks()).mean() < 0.05
    assert result.optimality_kind == "residual"


@pytest.mark.filterwarnings("ignore::restore.ConvergenceWarning")
@pytest.mark.parametrize("noise", ["gaussian", "cauchy", "poisson"])
def test_classic_gsom_comes_near(seen, noise):
    options = {"noise": noise, "boundary": "periodic"}
    y = np.abs(20 * seen).round()
    ours = restore.deconvolve(y, PSF, **options)
    classic = restore.deconvolve(y, PSF, ours.beta, method="gsom-classic", max_iter=60, **options)
    assert np.abs(classic.x - ours.x).mean() < 0.2 * np.abs(y - ours.x).mean()


def test_a_solver_for_plain_l1_is_refused(seen):
    with pytest.raises(ValueError, match="gsom"):
        restore.deconvolve(seen, PSF, 0.02, method="fista")


@pytest.mark.parametrize("lowest", [-1, 0], ids=["no eigenvalue stands out", "one does"])
def test_gsom_takes_any_operator(lowest):
    rng = np.random.default_rng(0)
    A = rng.uniform(lowest, 1, (60, 120))
    y = A @ blocks().ravel() + rng.normal(0, 0.05, 60)
    best, _ = optimum(squares(y), A, SHAPE, 0.3)
    loss = restore.losses.LeastSquares(y, scipy.sparse.linalg.aslinearoperator(A))
    result = restore.minimize(loss, restore.operators.difference(SHAPE), 0.3, max_iter=30)
    assert result.objective == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize(
    "rows", [np.eye(30), np.diff(np.eye(30), 2, axis=0)], ids=["identity", "second differences"]
)
def test_ipiano_takes_any_penalty(rows):
    y, x = np.random.default_rng(0).standard_normal(30), cp.Variable(30)
    best = cp.Problem(cp.Minimize(squares(y)(x) + 0.4 * cp.norm1(rows @ x))).solve(cp.CLARABEL)
    result = restore.minimize(restore.losses.LeastSquares(y), rows, 0.4, method="ipiano")
    assert result.objective == pytest.approx(best, rel=1e-7)


def test_ipiano_refuses_an_inertia_that_diverges():
    with pytest.raises(ValueError, match="less than 1"):
        IPiano(inertia=1)
