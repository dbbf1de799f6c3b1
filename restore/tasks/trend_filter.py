"""`restore.trend_filter`."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core import checks
from ..core.checks import checked_strength
from ..core.controls import Callback, Controls
from ..core.result import Result
from ..core.solver import Solver
from ..operators.graph import checked_order
from ..solvers.registry import as_solver
from ..trend.alignment import Alignment
from ..trend.beta import choose_beta
from ..trend.fit import GraphFit, differences
from ..trend.reading import read_data
from ..trend.signal import warn_of

DEFAULT_TOL = 1e-8


def trend_filter(
    values: Any,
    graph: Any = None,
    beta: float | None = None,
    *,
    strength: float = 1.0,
    order: int = 1,
    alpha: float = 0.0,
    weights: Any = None,
    exposure: Any = None,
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
        from their neighbours. A connected part with no data stays NaN.
    graph
        A networkx graph, a SciPy sparse adjacency matrix, an (m, 2) array or list of edges, or a
        GeoDataFrame (see `operators.contiguity`). None is an evenly spaced series, for which Δ takes ordinary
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
    method, tol, max_iter, time_limit, threads, callback
        As for `minimize`. ``tol`` is 1e-8 by default.
    """
    controls = Controls.checked(tol, max_iter, time_limit, threads, callback, default_tol=DEFAULT_TOL)
    solver = as_solver(method)
    order = checked_order(order)
    alpha, strength = checks.number(alpha, "alpha"), checked_strength(strength, beta)
    beta = None if beta is None else checks.number(beta, "beta")
    if alpha and exposure is not None:
        raise ValueError("alpha must be 0 with exposure: it would shrink every rate towards 1")

    alignment = Alignment(values, graph)
    signal, likelihood = read_data(alignment, values, weights, exposure, is_series=graph is None)
    network, matrix = signal.network, differences(signal, order)
    remark = ""
    if graph is not None:
        islands = network.is_island
        if islands.any():
            remark = f" Islands, which were not smoothed: {network.names(np.flatnonzero(islands))}."
        warn_of(network, islands & signal.observed, "an island has no neighbour and is not smoothed")
        warn_of(network, signal.part_sums(signal.weights) == 0, "a connected part with no data stays empty")
    units = likelihood.units(signal)
    signal = replace(signal, values=units.values(signal.values), weights=units.weights(signal.weights))
    chosen: dict[str, float] = {}
    if beta is None:
        with controls.choosing("beta"):
            automatic, estimates = choose_beta(signal, likelihood, matrix, order, controls)
        beta = units.original_penalty(automatic * strength)
        chosen = {"beta": beta} | {name: units.original_noise(sigma) for name, sigma in estimates.items()}
    chosen |= likelihood.diagnose(signal)
    fit = GraphFit(signal, likelihood, matrix, float(units.penalty(alpha)), penalised=beta > 0)

    def show(result: Result) -> Result:
        result = units.original(fit.complete(result), beta)
        x, filled = alignment.scatter(result.x), alignment.scatter(result.filled)
        return replace(result, x=x, filled=filled, chosen=dict(chosen), message=result.message + remark)

    result = fit.solve(float(units.penalty(beta)), solver, controls.presenting(show))
    if not signal.observed.all():
        far = likelihood.implausible(signal, fit.estimate(result)) & ~signal.observed
        warn_of(network, far, "a trend that is continued through missing values has left the data far behind")
    return controls.deliver(show(result))
