"""`restore.trend_path`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core import checks
from ..core.controls import Controls
from ..core.result import ConvergenceWarning, Result
from ..core.text import counted, list_names
from ..core.types import Array
from ..core.units import times_power_of_two
from ..core.warn import warn
from ..operators.graph import checked_order
from ..trend.beta import Search
from ..trend.study import Domain
from .trend_filter import DEFAULT_TOL

#: The default path goes this many steps below both the automatic β and the start of its search, and at most so
#: many above.
_STEPS_BELOW, _MOST_STEPS_ABOVE = 3, 60


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TrendPath:
    """The fits of one signal for several β. Every attribute but ``best`` is an array with an entry for each.

    Attributes
    ----------
    betas
        From the largest down.
    x
        A row for each β, whose entries follow those of ``best.x``.
    df
        The degrees of freedom: at order 0, the number of flat regions.
    score
        What the automatic β minimises. It is NaN where the data have no noise to judge by.
    best
        The `Result` with the lowest score.
    """

    betas: Array
    x: Array
    df: NDArray[np.intp]
    score: Array
    best: Result

    def __repr__(self) -> str:
        return (
            f"TrendPath: {counted(len(self.betas), 'value')} of beta from {self.betas[0]:.4g} to "
            f"{self.betas[-1]:.4g}; the best is {self.best.beta:.4g}"
        )


class _Row(NamedTuple):
    result: Result
    df: int
    score: float


def trend_path(
    values: Any,
    graph: Any = None,
    betas: Any = None,
    *,
    order: int = 1,
    weights: Any = None,
    exposure: Any = None,
    positions: Any = None,
    tol: float | None = None,
    threads: int | None = None,
) -> TrendPath:
    """Solve `trend_filter` for several β, and score each as the automatic choice does.

    Parameters
    ----------
    betas
        Positive numbers in any order. None takes equal ratios from the β that flattens everything, through the
        automatic one, to some that hardly smooth.
    values, graph, order, weights, exposure, positions, tol, threads
        As for `trend_filter`, for one signal.
    """
    controls = Controls.checked(tol, None, None, threads, None, default_tol=DEFAULT_TOL)
    if betas is not None:
        betas = checks.real_array(betas, "betas")
        if betas.ndim != 1 or not (betas > 0).all():
            raise ValueError("betas must be a list of numbers above zero")
    study = Domain(values, graph, checked_order(order), positions).read(values, weights, exposure)
    search, units = study.search(controls, tol=controls.tol), study.units
    found = (
        _default_rows(search)
        if betas is None
        else (_row(search, beta) for beta in np.unique(units.penalty(betas)))
    )
    rows = sorted(found, key=lambda row: -row.result.beta)
    if betas is None:
        search.warn_if_in_doubt()
    if short := [
        f"{units.original_penalty(row.result.beta):.4g}" for row in rows if not row.result.converged
    ]:
        warn(f"the fits did not converge at beta = {list_names(short, 5)}", ConvergenceWarning)

    fit, estimates = search.path.fit, study.noise_levels(search.criterion.estimates)
    betas = np.array([units.original_penalty(row.result.beta) for row in rows])
    scores = np.array([row.score for row in rows])
    index = -1 if np.isnan(scores).all() else int(np.nanargmin(scores))
    chosen = {"beta": float(betas[index])} | estimates | study.likelihood.diagnose(study.signal)
    best = study.shown(fit, rows[index].result, chosen["beta"], chosen)
    order_of_x = study.domain.alignment.scatter(np.arange(len(study.signal.values)))
    nodes = np.array(list(order_of_x.values()) if isinstance(order_of_x, Mapping) else order_of_x)
    return TrendPath(
        betas=betas,
        x=times_power_of_two(np.array([fit.estimate(row.result)[nodes] for row in rows]), units.size),
        df=np.array([row.df for row in rows]),
        score=times_power_of_two(scores, 2 * units.size + units.weight),
        best=controls.deliver(best),
    )


def _row(search: Search, beta: float) -> _Row:
    result, score = search.path.at(float(beta)), search.criterion.score
    return _Row(
        result, search.path.degrees_of_freedom(result), np.nan if score is None else score(float(beta))
    )


def _default_rows(search: Search) -> Iterator[_Row]:
    beta = search.best() or search.least
    steps_below = _STEPS_BELOW + round(
        np.log(max(beta / (search.criterion.start or beta), 1)) / np.log(search.step)
    )
    for step in range(-steps_below, _MOST_STEPS_ABOVE):
        yield (row := _row(search, beta * search.step**step))
        if step >= 0 and search.path.flat_rows(row.result)[search.path.fit.rows].all():
            return
