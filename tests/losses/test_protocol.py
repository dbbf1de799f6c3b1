"""A user's own loss, with optima planted by choosing x and ξ and deriving a linear term."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import restore
from restore.solvers.gsom import schedule

X = np.repeat([1.0, 4.0, 2.0], 10)
XI = np.interp(np.arange(29), [-1, 9, 19, 29], [0, 1, -1, 0])
C = np.diff(np.eye(30), axis=0)


class Barrier:
    """Σ (bx − log x), which is finite only for x > 0."""

    b = 1 / X - 0.5 * C.T @ XI

    def value(self, x):
        return self.b @ x - np.log(x).sum()

    def gradient(self, x):
        return self.b - 1 / x


class Robust:
    """Σ √(1 + (x − y)²), on which an undamped Newton step diverges."""

    pull = -0.5 * C.T @ XI
    y = X - pull / np.sqrt(1 - pull**2)

    def value(self, x):
        return np.hypot(1, x - self.y).sum()

    def gradient(self, x):
        return (x - self.y) / np.hypot(1, x - self.y)

    def hessian(self, x):
        return np.hypot(1, x - self.y) ** -3


@pytest.mark.parametrize(
    "form", [None, np.array, np.diag, scipy.sparse.diags_array, lambda d: aslinearoperator(np.diag(d))]
)
def test_every_form_of_hessian_and_none(form):
    loss = Barrier()
    if form:
        loss.hessian = lambda x: form(x**-2)
    result = restore.minimize(loss, C, 0.5, x0=np.full(30, 50.0))
    np.testing.assert_allclose(result.x, X, rtol=1e-6)
    assert result.optimality_kind == "residual"


@pytest.mark.parametrize("method", ["gsom", "admm"])
@pytest.mark.parametrize("start", [0.0, 1e3])
def test_steps_are_damped_far_from_the_optimum(start, method):
    np.testing.assert_allclose(
        restore.minimize(Robust(), C, 0.5, x0=np.full(30, start), method=method).x, X, rtol=1e-6
    )


def test_a_large_graph_takes_damped_steps_through_the_sweeps(monkeypatch):
    monkeypatch.setattr(schedule, "_SMALL_GRAPH", 0)
    monkeypatch.setattr(schedule, "_GRAPH_SWEEPS", np.inf)
    np.testing.assert_allclose(restore.minimize(Robust(), C, 0.5, x0=np.full(30, 20.0)).x, X, rtol=1e-6)


def test_an_indefinite_hessian_still_leads_downhill():
    from scipy.optimize import rosen, rosen_der, rosen_hess

    class Rosenbrock:
        value, gradient, hessian = map(staticmethod, (rosen, rosen_der, rosen_hess))

    assert restore.minimize(Rosenbrock(), [[1, -1]], 0.1, x0=[0, 1]).x == pytest.approx([1, 1])


def test_slips_in_a_users_loss_are_named():
    with pytest.raises(ValueError, match="pass an x0 inside its domain"):
        restore.minimize(Barrier(), C)
    with pytest.raises(ValueError, match="number of unknowns is not known"):
        restore.minimize(Robust())
    loss = Robust()
    loss.hessian = lambda x: np.ones(3)
    with pytest.raises(ValueError, match=r"loss.hessian\(x\) has shape \(3,\)"):
        restore.minimize(loss, C)
