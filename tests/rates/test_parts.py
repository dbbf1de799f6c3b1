import cvxpy
import networkx
import numpy as np
import pytest

from restore.graphs.convert import as_network
from restore.rates import precision
from restore.rates.candidates import Fit, candidates
from restore.rates.data import CountData
from restore.rates.pilot import Scales, fit_pilot
from restore.rates.weighting import Stacking, Tempering


def counts_on_a_grid(side, periods):
    network, random = as_network(networkx.grid_2d_graph(side, side)), np.random.default_rng(0)
    size = side * side * periods
    counts = random.poisson(np.where(np.arange(size) < size / 3, 20, 6)).astype(float)
    return CountData(network, counts, counts, np.ones(size), np.ones((size, 1)))


@pytest.mark.parametrize("periods", [1, 3])
def test_each_l1_fit_is_the_optimum_over_trend_and_effect(periods):
    data = counts_on_a_grid(4, periods)
    zeros = np.zeros(len(data.low))
    for each in candidates(data, Scales((0.5, 0.3)[: 1 + (periods > 1)], 0.2))[2::3]:
        u, z = cvxpy.Variable(len(zeros)), cvxpy.Variable(len(zeros))
        log_mean = data.level + u + each.sigma * z
        fit = cvxpy.sum(cvxpy.exp(log_mean)) - data.low @ log_mean + cvxpy.sum_squares(z) / 2
        penalty = each.beta * cvxpy.norm1(each.C.tocsr() @ u) + data.ridge @ cvxpy.square(u) / 2
        cvxpy.Problem(cvxpy.Minimize(fit + penalty)).solve(cvxpy.CLARABEL)
        found = each.fit(data, zeros, Fit(zeros, None), 1e-6)
        assert found.converged
        assert found.cells.mean == pytest.approx(np.exp(log_mean.value), rel=1e-3)


def test_variances_are_exact_on_a_band_and_a_little_larger_by_patches(monkeypatch):
    data = counts_on_a_grid(12, 3)
    rows, diagonal = Scales((0.7, 0.4), 0).rows(data.differences()), data.low / 4 + 0.1
    hessian = (rows.T @ rows).toarray() + np.diag(diagonal)
    truth = np.diag(np.linalg.inv(hessian))
    assert precision.Precision(rows).inverse_diagonal(diagonal, data) == pytest.approx(truth)
    assert precision.Precision(rows).factor(diagonal).log_det() == pytest.approx(
        np.linalg.slogdet(hessian)[1]
    )
    monkeypatch.setattr(precision, "_WIDEST_BAND", 0)
    monkeypatch.setattr(precision, "_PATCH_AREAS", 40)
    excess = precision.Precision(rows).inverse_diagonal(diagonal, data) / truth - 1
    assert -1e-12 < excess.min() < 1e-6 < excess.max() < 0.1
    assert precision.Precision(rows).solver(diagonal)(hessian[:, :2]) == pytest.approx(
        np.eye(len(truth), 2), abs=1e-5
    )


def test_a_map_too_large_to_factorise_gets_nearly_the_same_pilot(monkeypatch):
    data = counts_on_a_grid(10, 3)
    whole = fit_pilot(data)[1]
    monkeypatch.setattr(precision, "_WIDEST_BAND", 0)
    monkeypatch.setattr(precision, "_PATCH_AREAS", 50)
    by_patches = fit_pilot(data)[1]
    assert by_patches.u + by_patches.b == pytest.approx(whole.u + whole.b, abs=0.1)


def test_stacking_finds_the_mixture_that_made_the_counts():
    random = np.random.default_rng(0)
    means = dict(zip("abc", random.lognormal(2, 0.5, (3, 5000)), strict=True))
    counts = random.poisson(0.7 * means["a"] + 0.3 * means["c"]).astype(float)
    assert Stacking().weights(counts, means) == pytest.approx({"a": 0.7, "c": 0.3}, abs=0.02)
    assert Tempering().weights(counts, means) == {"a": 1.0}
