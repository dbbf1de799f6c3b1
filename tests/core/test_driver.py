"""The driver and the stopping test, on solvers whose iterates are written out by hand."""

from dataclasses import dataclass

import numpy as np
import pytest

from restore.core.controls import Controls
from restore.core.driver import solve
from restore.core.problem import Iterate, Problem
from restore.core.solver import Solver
from restore.losses.distance import Distance
from restore.operators import difference


@dataclass(frozen=True)
class Scripted(Solver):
    steps: tuple

    def iterates(self, problem, run):
        for x, xi, *verdict in self.steps:
            yield Iterate(np.array(x, dtype=float), np.array([xi], dtype=float), None, *verdict)


class NoConjugate(Distance):
    def has_gap(self, *, within_data_range):
        return False


def run(*steps, loss=Distance, scale=1.0, shift=0.0, **controls):
    """½‖x − (0, 10)‖² + |x₁ − x₀|, whose optimum is 9 at (1, 9)."""
    problem = Problem(loss(scale * np.array([0.0, 10.0]) + shift), difference(2), scale)
    steps = tuple((scale * np.array(x) + shift, *rest) for x, *rest in steps)
    return solve(problem, Scripted(steps), Controls(**{"tol": 1e-9, **controls}))


def test_gap_is_primal_minus_dual_over_primal():
    result = run(([2, 7], 0.5))
    primal = 0.5 * (4 + 9) + 5
    dual = 0.5 * 10 - 0.5**2
    assert (result.objective, result.optimality_kind) == (primal, "gap")
    assert result.optimality == pytest.approx((primal - dual) / primal)


def test_residual_is_the_larger_of_stationarity_and_complementarity():
    stationary = run(([0.5, 9.5], 0.5), loss=NoConjugate)
    assert stationary.optimality == pytest.approx(4.5 / 9.25)
    complementary = run(([2, 8], 1), loss=NoConjugate)
    assert complementary.optimality == pytest.approx(0.5)
    assert complementary.optimality_kind == "residual"
    assert "not a proof" in complementary.message


@pytest.mark.parametrize("loss", [Distance, NoConjugate])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 273.0)])
def test_units_do_not_change_the_test(loss, scale, shift):
    plain = run(([2, 7], 0.5), loss=loss).optimality
    assert run(([2, 7], 0.5), loss=loss, scale=scale, shift=shift).optimality == pytest.approx(plain)


def test_stops_at_the_first_iterate_that_passes():
    result = run(([0, 10], 0), ([1, 9], 1), ([5, 5], 0))
    assert (result.status, result.n_iter, result.objective) == ("converged", 2, 9)
    assert [record.objective for record in result.history] == [10, 9]


def test_standing_still_is_not_convergence():
    result = run(*[([0, 10], 0)] * 500)
    assert (result.status, result.converged) == ("stalled", False)
    assert result.n_iter < 500


def test_an_early_end_returns_the_best_point_with_its_own_bound():
    result = run(([5, 5], 0), ([0.5, 9.5], 1), ([0, 10], 0), ([1, 9], 1), max_iter=3)
    assert result.status == "max_iter"
    assert result.x.tolist() == [0.5, 9.5]
    assert result.optimality == result.history[1].optimality


def test_a_point_with_nan_is_never_the_best():
    assert run(([np.nan, 0], 0), ([0, 10], 0), ([np.nan, 0], 0)).x.tolist() == [0, 10]


def test_time_limit_and_verdict():
    assert run(([0, 10], 0), ([1, 9], 1), time_limit=0).status == "time_limit"
    assert run(([0, 10], 0, "cycled"), ([1, 9], 1)).status == "cycled"


def test_callback_sees_each_iteration_and_can_stop():
    seen = []
    result = run(*[([0, 10], 0)] * 5, callback=lambda partial: seen.append(partial) or len(seen) == 2)
    assert (result.status, result.n_iter) == ("stopped", 2)
    assert [(partial.n_iter, partial.status) for partial in seen] == [(1, "running"), (2, "running")]


def test_result_shows_itself_and_escapes_text():
    from dataclasses import replace

    result = replace(run(([1, 9], 1)), chosen={"note": "<b>", "sigma": (0.123456, 2)})
    assert "sigma=(0.1235, 2)" in repr(result)
    assert "Converged" in repr(result)
    assert "note=&lt;b&gt;" in result._repr_html_()
