"""Finding the parts of the data that the penalty's multipliers do not depend on: offsets, and wild values' excess."""

from typing import Any

import numpy as np

from ..core.operator import Operator
from ..core.problem import Problem
from ..core.types import EPSILON, Array
from ..core.units import typical_size
from ..core.vectors import extremes
from ..losses.distance import Distance
from ..operators.grid import Grid

#: An offset is taken out where it is this many times what remains, and so costs three digits.
_LARGE_OFFSET = 1e3
#: Values are wild beyond a gap of this ratio in their distances from the median. The gap is narrowed to the second
#: ratio, which still leaves them further out than the penalty can move any value.
_WILD_GAP, _NARROWED_GAP = 1e4, 1e2
#: A row of Cz has a sign if it is more than this share of its terms, which is far above any solver's error.
_CLEARLY_NONZERO = 1e-6
#: The highest degree of a polynomial trend that is looked for in the null space of C.
_HIGHEST_DEGREE = 4


def may_have_large_values(problem: Problem, loss: Distance, threads: int) -> bool:
    """A quick test that most data fail: whether some value is far larger than their spread or a typical row of Cy."""
    y, C = loss.y, problem.C
    if C.shape[0] == 0 or not np.any(problem.beta) or not (observed := loss.observed(y)).size:
        return False
    largest, sample = max(map(abs, extremes(y, threads))), observed[:: y.size // 999 | 1]
    spread = typical_size(sample - np.median(sample))
    if isinstance(
        C, Grid
    ):  # Pictures are large, so the sample must do. Their sweeps cope with a moderate offset.
        return bool(largest / _WILD_GAP > spread + np.max(problem.beta))
    if loss.has_missing:  # Their first guesses would count as data.
        return True
    row = typical_size(C.matvec(y)) / (typical_size(C.magnitude(np.ones(y.size))) or 1.0)
    return bool(largest / _LARGE_OFFSET > min(row, spread))


def without_offset(problem: Problem, loss: Distance) -> tuple[Array, Array | None]:
    """The data less their offset, and that offset: the median of each connected part, and then a polynomial."""
    y, observed = loss.y, loss.hessian(loss.y) > 0
    if not _ignores_powers(problem, 0):
        return y, None
    level = _medians(y, observed, problem.C)
    is_large = 0 < typical_size((y - level)[observed]) < np.abs(level).max() / _LARGE_OFFSET
    y = y - level if is_large else y
    y, trend = (y, None) if problem.C.is_difference else without_trend(problem, y, observed)
    return y, (level + (0 if trend is None else trend) if is_large else trend)


def _ignores_powers(problem: Problem, degree: int) -> bool:
    """Whether the penalty stays the same when the unknown i grows by i to this power."""
    C = problem.C
    if problem.has_node_term or (C.is_difference and degree == 0):
        return not problem.has_node_term
    powers = np.arange(C.shape[1], dtype=np.float64) ** degree
    return bool(np.all(np.abs(C.matvec(powers)) <= 16 * EPSILON * C.magnitude(powers)))


def _medians(y: Array, observed: Array, C: Operator) -> Array:
    """For each unknown, a median of the observed values in its connected part, or 0 if there are none."""
    if isinstance(C, Grid):
        return np.broadcast_to(np.median(y[observed]), y.size)
    import scipy.sparse.csgraph

    rows = C.tocsr()
    firsts = np.repeat(rows.indices[rows.indptr[:-1].clip(max=rows.nnz - 1)], np.diff(rows.indptr))
    links = scipy.sparse.coo_array((np.ones(rows.nnz, bool), (firsts, rows.indices)), shape=(y.size, y.size))
    count, parts = scipy.sparse.csgraph.connected_components(links, directed=False)
    sizes = np.bincount(parts[observed], minlength=count)
    ordered = y[observed][np.lexsort((y[observed], parts[observed]))]
    return np.where(sizes > 0, ordered[np.cumsum(sizes) - sizes // 2 - 1], 0.0)[parts]


def without_trend(problem: Problem, y: Array, observed: Array, A: Any = None) -> tuple[Array, Array | None]:
    """y − Ap and p, for the best polynomial p in the null space of C, if that is a large offset."""
    largest, count = np.abs(y[observed]).max(), 0
    while count <= _HIGHEST_DEGREE and _ignores_powers(problem, count):
        count += 1
    if not (count and largest and problem.C.shape[0]):
        return y, None
    basis = np.vander(np.linspace(-1, 1, problem.loss.size), count)
    images = basis if A is None else np.column_stack([A @ column for column in basis.T])
    coefficients = np.linalg.lstsq(images[observed], y[observed] / largest, rcond=None)[0] * largest
    rest = y - images @ coefficients
    # Where only rounding is left, the data are that polynomial, and need no help.
    if 16 * EPSILON * largest < np.abs(rest[observed]).max() < largest / _LARGE_OFFSET:
        return rest, basis @ coefficients
    return y, None


def winsorised(problem: Problem, loss: Distance, y: Array) -> Array | None:
    """``y`` with its wild values brought nearer to the rest, or None if it has none."""
    values = loss.observed(y)
    level = np.median(values)
    distances = np.abs(values - level)
    # No observed value moves further than this from its datum, or without a null space from zero.
    bounds = np.broadcast_to(problem.C.pullback_bound(problem.beta) + problem.alpha, y.size)
    reach = (loss.observed(bounds) / loss.observed(loss.hessian(y))).max()
    reach += 0.0 if _ignores_powers(problem, 0) else abs(level)
    is_far = distances / _WILD_GAP > np.median(distances) + reach
    if not (reach and is_far.any()):
        return None
    ladder = np.concatenate([[distances[~is_far].max()], np.unique(distances[is_far])])
    nearer, further = ladder[:-1] + reach, ladder[1:]
    factors = np.cumprod(np.where(further / _WILD_GAP > nearer, _NARROWED_GAP * (nearer / further), 1.0))
    if factors[-1] == 1:
        return None
    nodes = loss.observed(np.arange(y.size))[is_far]
    factors, result = factors[np.searchsorted(further, distances[is_far])], y.copy()
    result[nodes] = np.where(factors < 1, level + (y[nodes] - level) * factors, y[nodes])
    return result


def signs_agree(problem: Problem, excess: Array, z: Array) -> bool:
    """Whether every term of the penalty that sees ``excess`` has the same sign at z."""
    C = problem.C
    signs = np.sign(problem.beta) * np.sign(C.matvec(excess))
    if problem.has_node_term and not np.all((excess == 0) | (np.sign(excess) * z > 0)):
        return False
    return bool(np.all((signs == 0) | (signs * C.matvec(z) > _CLEARLY_NONZERO * C.magnitude(z))))
