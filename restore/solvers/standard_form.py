"""Centring and scaling a least-squares problem before it is solved, where its data need that.

The stopping test is relative to the objective, and allows for the rounding of x. So a large offset in the data, or one
wild value, can hide errors that are large beside the noise. Both are taken out by one substitution, x = p + z:

    ½‖x − y‖² + β‖Cx‖₁  =  ½‖z − (y − p)‖² + β‖Cz‖₁ + β‖Cp‖₁,

which holds wherever each row of Cp is zero or has the sign of that row of Cz. An offset lies in the null space of C,
so it always qualifies. For the excess of a wild value the signs are checked afterwards.

Ordinary data are handed to the driver as they are.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from ..core import driver
from ..core.controls import Controls
from ..core.problem import Problem
from ..core.result import Result
from ..core.solver import Solver
from ..core.types import EPSILON, Array
from ..core.units import Units
from ..losses.distance import Distance
from . import offsets


def solve(
    problem: Problem,
    solver: Solver,
    controls: Controls,
    *,
    keep_dual: bool = True,
    prepare: Callable[[Problem], Problem] = copy,
) -> Result:
    """`driver.solve`, with the result in the units of ``problem``. ``prepare`` may add a start in the new units."""

    def run(reduced: Problem, units: Units) -> Result:
        if not units.changes_nothing:
            reduced = replace(
                reduced, beta=units.penalty(problem.beta), alpha=float(units.penalty(problem.alpha))
            )
        shown = controls.presenting(lambda partial: units.original(partial, problem.beta))
        return driver.solve(prepare(reduced), solver, shown, keep_dual=keep_dual)

    loss = problem.loss
    if not isinstance(loss, Distance):
        reduced, units = _reduced_quadratic(problem)
        return _as_posed(run(reduced, units), units, problem, controls.tol)
    y, offset = loss.y, None
    if offsets.may_have_large_values(problem, loss, controls.threads):
        y, offset = offsets.without_offset(problem, loss)
        if (nearer := offsets.winsorised(problem, loss, y)) is not None:
            excess = y - nearer
            reduced, units = _reduced_distance(
                problem, loss, nearer, excess + (0 if offset is None else offset)
            )
            with np.errstate(over="ignore"):
                units = replace(units, constant=problem.penalty(excess))
            result = run(reduced, units)
            if not result.converged or offsets.signs_agree(problem, excess, result.x):
                return _as_posed(result, units, problem, controls.tol)
    reduced, units = _reduced_distance(problem, loss, y, offset)
    return _as_posed(run(reduced, units), units, problem, controls.tol)


def _as_posed(result: Result, units: Units, problem: Problem, tol: float) -> Result:
    result = units.original(result, problem.beta)
    if units.offset is None:
        return result
    with np.errstate(over="ignore"):
        rounding = EPSILON * float(np.sum(problem.beta * problem.C.magnitude(units.offset)))
    if rounding <= tol * abs(result.objective):
        return result
    return replace(
        result, message=f"{result.message} That holds before x is rounded at the data's large offset."
    )


def _reduced_distance(
    problem: Problem, loss: Distance, y: Array, offset: Array | None
) -> tuple[Problem, Units]:
    """The denoising problem for the data ``y``, which are those of ``problem`` less ``offset``."""
    observed, x0 = loss.observed(y), problem.x0
    units = replace(Units.of(observed, loss.weights), offset=offset)
    if units.changes_nothing:
        return problem, units
    if offset is not None:  # The first guesses, of missing values and of x, may have followed a wild value.
        y = y.clip(observed.min(), observed.max())
        x0 = None if x0 is None else (x0 - offset).clip(observed.min(), observed.max())
    loss = Distance(units.values(y), None if loss.weights is None else units.weights(loss.weights))
    return replace(problem, loss=loss, x0=None if x0 is None else units.values(x0)), units


def _reduced_quadratic(problem: Problem) -> tuple[Problem, Units]:
    """The same for the other quadratic losses, whose solution is proportional to their data and β together."""
    from ..losses.least_squares import LeastSquares  # Denoising starts without SciPy's sparse matrices.
    from ..losses.quadratic import Quadratic

    loss, units = problem.loss, Units()
    if isinstance(loss, LeastSquares) and loss.A is not None:
        y, offset = offsets.without_trend(problem, loss.y, loss.distance.hessian(loss.y) > 0, loss.A)
        units = replace(Units.of(y, loss.weights), offset=offset)
        if not units.changes_nothing:
            weights = None if loss.weights is None else units.weights(loss.weights)
            loss = LeastSquares(units.values(y), loss.A, weights)
    elif isinstance(loss, Quadratic) and not (units := Units.of(loss.q)).changes_nothing:
        loss = loss.with_linear_term(units.values(loss.q))
    x0 = problem.x0 if problem.x0 is None or units.offset is None else problem.x0 - units.offset
    return replace(problem, loss=loss, x0=None if x0 is None else units.values(x0)), units
