"""`restore.trend_filter`."""

from collections.abc import Sequence
from typing import Any

from ..core import checks
from ..core.checks import checked_strength
from ..core.controls import Callback, Controls
from ..core.result import Result
from ..core.solver import Solver
from ..core.text import option
from ..operators.graph import checked_order
from ..solvers.registry import as_solver
from ..trend.columns import Columns, is_table, naming
from ..trend.smoothing import Smoothing
from ..trend.study import Domain
from .models import IS_ROBUST

DEFAULT_TOL = 1e-8


def trend_filter(
    values: Any,
    graph: Any = None,
    beta: float | Sequence[float] | None = None,
    *,
    strength: float = 1.0,
    order: int = 1,
    alpha: float = 0.0,
    weights: Any = None,
    exposure: Any = None,
    positions: Any = None,
    period: float | None = None,
    noise: str = "gaussian",
    method: str | Solver = "gsom",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
) -> Result:
    """Smooth values on a graph, a map or a series.

    With Δ = ``operators.trend(graph, order)``, measurements y are restored by

        min ½ Σ wᵢ(xᵢ − yᵢ)² + β‖Δx‖₁ + α‖x‖₁,

    and counts y out of an ``exposure`` E by the rates x = exp(θ) of

        min Σ wᵢ(Eᵢ exp(θᵢ) − yᵢθᵢ) + β‖Δθ‖₁.

    Parameters
    ----------
    values
        An array in the order of the nodes, or a dict or a pandas Series by node; ``x`` and ``filled`` come
        back in the same form. NaN, a masked entry and a node that is left out are missing, and are filled in
        from their neighbours. A connected part with no data stays NaN. The columns of an (n, k) array or a
        DataFrame are smoothed one by one: ``beta``, ``weights`` and ``exposure`` may then have an entry or a
        column for each, and the result's ``beta`` and ``chosen`` hold tuples.
    graph
        A networkx graph, a SciPy sparse adjacency matrix, an (m, 2) array or list of edges, or a
        GeoDataFrame (see `operators.contiguity`). None is a series, for which Δ takes ordinary
        differences of order ``order + 1``.
    beta, strength
        Larger smooths more. None chooses β from the data, the same in every run, and ``strength`` multiplies
        that choice.
    order
        0 gives flat regions, 1 piecewise linear trends, 2 piecewise quadratic ones, and so on, up to 20.
    alpha
        Shrinks x towards zero. It must be 0 for counts.
    weights
        w for each node, such as an inverse variance; 0 is missing. Edge weights belong to ``graph``.
    exposure
        What each count is out of, such as a population, or one number for all. A negative count or a zero
        exposure is missing, with a warning. Each connected part keeps its total of cases.
    positions
        For a series that is not evenly spaced, a number or a date for each value, in any order. Δ then takes
        divided differences, in units of the median step.
    period
        For a series, the length of a repeating pattern to fit beside the trend: in points, or else in the units
        of ``positions``, which are days for dates. ``x`` is the trend, and ``season`` the pattern.
    noise
        ``"cauchy"`` lets spikes go: each w(x − y)² becomes a·log(1 + w(x − y)²/a), with √a = 2.385σ.
    method, tol, max_iter, time_limit, threads, callback
        As for `minimize`. ``tol`` is 1e-8 by default. A callback sees each column's run in turn.
    """
    controls = Controls.checked(tol, max_iter, time_limit, threads, callback, default_tol=DEFAULT_TOL)
    solver = as_solver(method)
    order = checked_order(order)
    alpha, strength = checks.number(alpha, "alpha"), checked_strength(strength, beta)
    is_robust = IS_ROBUST[checks.choice(noise, "noise", IS_ROBUST)]
    if alpha and exposure is not None:
        raise ValueError("alpha must be 0 with exposure: it would shrink every rate towards 1")
    if is_robust and exposure is not None:
        raise ValueError(
            f"{option('noise', 'cauchy')} is for measurements, and cannot be used with an exposure"
        )
    if period is not None and (alpha or not strength):
        raise ValueError(f"with {option('period')}, alpha must be 0 and strength above 0")
    smoothing = Smoothing(strength, alpha, is_robust, solver)

    def checked_beta(beta: Any) -> float | None:
        # Without smoothing, any pattern would fit as well as any other.
        return None if beta is None else checks.number(beta, "beta", positive=period is not None)

    if not is_table(values):
        beta, study = (
            checked_beta(beta),
            Domain(values, graph, order, positions, period).read(values, weights, exposure),
        )
        return controls.deliver(smoothing.run(study, beta, controls))

    columns = Columns(values)
    betas = [checked_beta(each) for each in columns.each_number(beta, "beta")]
    labels = [f"column {name!r}" for name in columns.names]
    data = zip(
        columns.values, columns.each(weights, "weights"), columns.each(exposure, "exposure"), strict=True
    )
    domain = Domain(columns.blank, graph, order, positions, period)
    studies = []
    for label, signal in zip(labels, data, strict=True):  # All are checked before any is solved.
        with naming(label):
            studies.append(domain.read(*signal))
    results: list[Result] = []
    for label, study, own_beta in zip(labels, studies, betas, strict=True):
        is_stopped = any(result.status == "stopped" for result in results)
        with naming(label):
            results.append(
                smoothing.run(
                    study, own_beta, controls.for_trial(controls.tol, 1) if is_stopped else controls
                )
            )
    return controls.deliver(columns.joined(results, controls.tol))
