"""Centring and scaling a least-squares problem before it is solved, where its data need that.

The stopping test is relative to the objective, and allows for the rounding of x. So a large offset in the data, or one
wild value, can hide errors that are large beside the noise. Both are taken out by one substitution, x = p + z:

    ½‖x − y‖² + β‖Cx‖₁  =  ½‖z − (y − p)‖² + β‖Cz‖₁ + β‖Cp‖₁,

which holds wherever each row of Cp is zero or has the sign of that row of Cz. An offset lies in the null space of C,
so it always qualifies. For the excess of a wild value the signs are checked afterwards.

Ordinary data are handed to the driver as they are.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from ..core import driver
from ..core.controls import Controls
from ..core.operator import Operator
from ..core.problem import Problem
from ..core.result import Result
from ..core.solver import Solver
from ..core.types import EPSILON, Array
from ..core.units import Units, typical_size
from ..losses.distance import Distance
from ..losses.least_squares import LeastSquares
from ..losses.quadratic import Quadratic

#: An offset is taken out where it is this many times what remains, and so costs three digits.
_LARGE_OFFSET = 1e3
#: Values are wild beyond a gap of this ratio in their distances from the median. The gap is narrowed to the second
#: ratio, which still leaves them far outside the reach of the penalty.
_WILD_GAP, _NARROWED_GAP = 1e4, 1e2
#: A row of Cz has a sign if it is more than this share of its terms, which is far above any solver's error.
_CLEARLY_NONZERO = 1e-6
#: The highest degree of a polynomial trend that is looked for in the null space of C.
_HIGHEST_DEGREE = 4


def solve(problem: Problem, solver: Solver, controls: Controls) -> Result:
    """`driver.solve`, with the result in the units of ``problem``."""
    if not isinstance(problem.loss, Distance):
        return _solve_in(*_scaled(problem), problem, solver, controls)
    y, offset = problem.loss.y, None
    if _may_have_large_values(problem, problem.loss):
        y, offset = _centred(problem, problem.loss)
        if (tamed := _tamed(problem, problem.loss, y)) is not None:
            excess = y - tamed
            reduced, units = _reduced(problem, tamed, excess if offset is None else offset + excess)
            units = replace(units, constant=problem.penalty(excess))
            result = _solve(reduced, units, problem, solver, controls)
            if not result.converged or _signs_agree(problem, excess, result.x):
                return _as_posed(result, units, problem, controls.tol)
    return _solve_in(*_reduced(problem, y, offset), problem, solver, controls)


def _solve_in(reduced: Problem, units: Units, problem: Problem, solver: Solver, controls: Controls) -> Result:
    return _as_posed(_solve(reduced, units, problem, solver, controls), units, problem, controls.tol)


def _solve(reduced: Problem, units: Units, problem: Problem, solver: Solver, controls: Controls) -> Result:
    reduced = replace(reduced, beta=units.penalty(problem.beta), alpha=float(units.penalty(problem.alpha)))
    shown = controls.presenting(lambda partial: units.original(partial, problem.beta))
    return driver.solve(problem if units.changes_nothing else reduced, solver, shown)


def _as_posed(result: Result, units: Units, problem: Problem, tol: float) -> Result:
    result = units.original(result, problem.beta)
    if units.offset is None:
        return result
    rounding = EPSILON * float(np.sum(problem.beta * problem.C.magnitude(units.offset)))
    if rounding <= tol * abs(result.objective):
        return result
    return replace(
        result, message=f"{result.message} That holds before x is rounded at the data's large offset."
    )


def _reduced(problem: Problem, y: Array, offset: Array | None) -> tuple[Problem, Units]:
    """The denoising problem for the data ``y``, which are those of ``problem`` less ``offset``."""
    assert isinstance(problem.loss, Distance)
    weights, x0 = problem.loss.weights, problem.x0
    observed = y[problem.loss.hessian(y) > 0] if problem.loss.has_missing else y
    units = replace(Units.of(observed, weights), offset=offset)
    if units.changes_nothing:
        return problem, units
    if offset is not None:  # The first guesses, of missing values and of x, may have followed a wild value.
        y = y.clip(observed.min(), observed.max())
        x0 = None if x0 is None else (x0 - offset).clip(observed.min(), observed.max())
    loss = Distance(units.values(y), None if weights is None else units.weights(weights))
    return replace(problem, loss=loss, x0=None if x0 is None else units.values(x0)), units


def _scaled(problem: Problem) -> tuple[Problem, Units]:
    """The same for the other quadratic losses, whose solution is proportional to their data and β."""
    loss, units = problem.loss, Units()
    if isinstance(loss, LeastSquares) and loss.A is not None:
        y, offset = _without_trend(problem, loss.y, loss.distance.hessian(loss.y) > 0, loss.A)
        units = replace(Units.of(y, loss.weights), offset=offset)
        if not units.changes_nothing:
            loss = LeastSquares(
                units.values(y), loss.A, None if loss.weights is None else units.weights(loss.weights)
            )
    elif isinstance(loss, Quadratic) and not (units := Units.of(loss.q)).changes_nothing:
        loss = loss.with_linear_term(units.values(loss.q))
    x0 = problem.x0 if problem.x0 is None or units.offset is None else problem.x0 - units.offset
    return replace(problem, loss=loss, x0=None if x0 is None else units.values(x0)), units


def _may_have_large_values(problem: Problem, loss: Distance) -> bool:
    """A quick test that most data fail: whether some value is far larger than a typical row of Cy."""
    y, C = loss.y, problem.C
    if C.shape[0] == 0 or not np.any(problem.beta):
        return False
    if loss.has_missing:  # Their first guesses would count as data.
        return True
    rows = typical_size(C.matvec(y)) / (typical_size(C.magnitude(np.ones(y.size))) or 1.0)
    return bool(max(y.max(), -y.min()) / _LARGE_OFFSET > rows)


def _centred(problem: Problem, loss: Distance) -> tuple[Array, Array | None]:
    """The data less their offset, and that offset: the median of each connected part, and then a polynomial."""
    y, observed = loss.y, loss.hessian(loss.y) > 0
    if not _ignores(problem, np.ones(y.size)):
        return y, None
    level = _medians(y, observed, _connected_parts(problem.C))
    is_large = 0 < typical_size((y - level)[observed]) < np.abs(level).max() / _LARGE_OFFSET
    y, trend = _without_trend(problem, y - level if is_large else y, observed)
    return y, (level + (0 if trend is None else trend) if is_large else trend)


def _ignores(problem: Problem, vector: Array) -> bool:
    """Whether the penalty is the same at x and at x + ``vector``."""
    C = problem.C
    return not problem.has_node_term and bool(
        np.all(np.abs(C.matvec(vector)) <= 16 * EPSILON * C.magnitude(vector))
    )


def _connected_parts(C: Operator) -> Array:
    from scipy.sparse.csgraph import connected_components

    rows = C.tocsr()
    firsts = np.repeat(rows.indices[rows.indptr[:-1].clip(max=rows.nnz - 1)], np.diff(rows.indptr))
    links = scipy.sparse.coo_array((np.ones(rows.nnz, bool), (firsts, rows.indices)), shape=(C.shape[1],) * 2)
    return connected_components(links, directed=False)[1]


def _medians(y: Array, observed: Array, parts: Array) -> Array:
    """For each unknown, the lower median of the observed values in its part, or 0 if there are none."""
    counts = np.bincount(parts[observed], minlength=parts.max() + 1)
    ordered = y[observed][np.lexsort((y[observed], parts[observed]))]
    return np.where(counts > 0, ordered[np.cumsum(counts) - counts // 2 - 1], 0.0)[parts]


def _without_trend(problem: Problem, y: Array, observed: Array, A: Any = None) -> tuple[Array, Array | None]:
    """y − Ap and p, for the best polynomial p in the null space of C, if that is a large offset."""
    position = np.arange(problem.loss.size, dtype=np.float64)
    powers: list[Array] = []
    while len(powers) <= _HIGHEST_DEGREE and _ignores(problem, position ** len(powers)):
        powers.append(np.linspace(-1, 1, position.size) ** len(powers))
    largest = np.abs(y[observed]).max()
    if not (powers and largest and problem.C.shape[0]):
        return y, None
    basis = np.column_stack(powers)
    images = basis if A is None else np.column_stack([A @ power for power in powers])
    coefficients = np.linalg.lstsq(images[observed], y[observed] / largest, rcond=None)[0] * largest
    rest = y - images @ coefficients
    # Where only rounding is left, the data are that polynomial, and need no help.
    if 16 * EPSILON * largest < np.abs(rest[observed]).max() < largest / _LARGE_OFFSET:
        return rest, basis @ coefficients
    return y, None


def _tamed(problem: Problem, loss: Distance, y: Array) -> Array | None:
    """``y`` with its wild values brought nearer to the rest, or None if it has none."""
    weights = loss.hessian(y)
    observed = np.flatnonzero(weights)
    level = np.median(y[observed])
    # No observed value moves further than this from its datum.
    most = abs(problem.C.tocsr()).T @ np.broadcast_to(problem.beta, problem.C.shape[0]) + problem.alpha
    reach = (most[observed] / weights[observed]).max() + (
        0.0 if _ignores(problem, np.ones(y.size)) else abs(level)
    )
    far = observed[np.argsort(np.abs(y[observed] - level))][observed.size // 2 :]
    distances = np.abs(y[far] - level)
    nearer = distances[:-1] + reach
    is_gap = distances[1:] / _WILD_GAP > nearer
    if not (reach and is_gap.any()):
        return None
    shrinkage = np.cumprod(
        np.divide(_NARROWED_GAP * nearer, distances[1:], out=np.ones(nearer.size), where=is_gap)
    )
    tamed, wild = y.copy(), far[1:][shrinkage < 1]
    tamed[wild] = level + (y[wild] - level) * shrinkage[shrinkage < 1]
    return tamed


def _signs_agree(problem: Problem, excess: Array, z: Array) -> bool:
    """Whether every term of the penalty that sees ``excess`` has the same sign at z."""
    C, signs = problem.C, np.sign(problem.beta * problem.C.matvec(excess))
    rows_agree = np.all((signs == 0) | (signs * C.matvec(z) > _CLEARLY_NONZERO * C.magnitude(z)))
    return bool(
        rows_agree and (not problem.has_node_term or np.all((excess == 0) | (np.sign(excess) * z > 0)))
    )
