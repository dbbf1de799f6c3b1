"""`restore.find_pieces`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import checks
from ..core.controls import Controls
from ..core.result import Result
from ..core.text import counted, list_names, option
from ..core.units import times_power_of_two
from ..trend.likelihood import Counts
from ..trend.pieces.search import Partition, partition
from ..trend.study import Domain, Study
from .trend_filter import DEFAULT_TOL


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pieces:
    """What `find_pieces` found.

    Attributes
    ----------
    labels
        Each value's piece, from 0, in the form of the values. A connected part with no data has −1.
    x
        The pieces refitted without shrinkage: means, rates, or lines that meet.
    breaks
        For a series, the position among the values at which each new piece starts. None on a graph.
    fit
        The `trend_filter` result whose jumps, or kinks, were the candidates.
    """

    labels: Any
    x: Any
    breaks: NDArray[np.intp] | None
    fit: Result
    _columns: dict[str, Any] = field(default_factory=dict)

    def to_frame(self) -> Any:
        """A DataFrame with a row for each piece: its ``size`` and ``level``.

        A series adds the labels of its ``first`` and ``last`` points. At order 1, ``level`` is that at the first,
        and ``slope`` the change for each point or unit of position; for counts, the change of the log rate.
        """
        import pandas as pd

        return pd.DataFrame(self._columns).rename_axis("piece")

    def __repr__(self) -> str:
        count = len(self._columns["size"])
        if self.breaks is None or count == 1:
            return f"Pieces: {counted(count, 'piece')} of {list_names(self._columns['size'], 10)} nodes"
        return f"Pieces: {count} pieces, with breaks at {list_names(self._columns['first'][1:], 10)}"


def find_pieces(
    values: Any,
    graph: Any = None,
    *,
    order: int = 0,
    n_pieces: int | None = None,
    strength: float = 1.0,
    weights: Any = None,
    exposure: Any = None,
    positions: Any = None,
    time_limit: float | None = None,
    threads: int | None = None,
) -> Pieces:
    """Find the change points of a series, or the regions of a graph or a map.

    The jumps of the automatic `trend_filter` fit are the candidates. Neighbouring pieces are merged, the cheapest
    first, while that raises the sum of squares by less than 3σ² log n, plus σ² for each edge that they share on a
    graph. For counts, the Poisson deviance and the dispersion stand for the sum of squares and σ². The search is
    greedy, so the pieces come with no proof.

    Parameters
    ----------
    values, graph, weights, exposure, positions, time_limit, threads
        As for `trend_filter`, for one signal.
    order
        0 finds flat pieces. 1 finds the kinks of a series, between lines that meet.
    n_pieces
        How many to return. None lets the data decide.
    strength
        Multiplies the price of a piece: larger gives fewer.
    """
    controls = Controls.checked(None, None, time_limit, threads, None, default_tol=DEFAULT_TOL)
    order, strength = (
        checks.integer(order, "order", minimum=0),
        checks.number(strength, "strength", positive=True),
    )
    if order > (1 if graph is None else 0):
        raise ValueError(
            f"for pieces, {option('order')} must be 0, or 1 for the kinks of a series, not {order}"
        )
    n_pieces = None if n_pieces is None else checks.integer(n_pieces, "n_pieces")
    study = Domain(values, graph, order, positions).read(values, weights, exposure)
    with controls.choosing("beta"):
        search = study.search(controls)
        # Where there is no noise, any small β shows which rows of Δ are zero.
        beta = search.best() or search.least
        found = partition(search, beta, strength, n_pieces)
    beta = study.units.original_penalty(beta)
    chosen = {"beta": beta} | study.noise_levels(search.criterion.estimates)
    if isinstance(study.likelihood, Counts):
        chosen["dispersion"] = found.variance / study.signal.typical_weight
    else:
        chosen |= study.noise_levels({"sigma": found.variance**0.5})
    fit = controls.deliver(study.shown(search.path.fit, found.fit, beta, chosen))
    return _in_users_form(study, found, fit)


def _in_users_form(study: Study, found: Partition, fit: Result) -> Pieces:
    domain, signal = study.domain, study.signal
    x, scatter = times_power_of_two(found.x, study.units.size), domain.alignment.scatter
    numbers, firsts, sizes = np.unique(found.labels, return_index=True, return_counts=True)
    firsts, sizes = firsts[numbers >= 0], sizes[numbers >= 0]
    columns: dict[str, Any] = {"size": sizes, "level": x[firsts]}
    breaks = None
    if domain.is_series:
        names, lasts = signal.network.nodes, firsts + sizes - 1
        columns = {
            "first": [names[node] for node in firsts],
            "last": [names[node] for node in lasts],
        } | columns
        breaks = domain.alignment.entries(firsts[1:])
    if domain.order:
        nexts = np.minimum(firsts + 1, len(x) - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            line = np.log(x) if isinstance(study.likelihood, Counts) else x
            columns["slope"] = (
                (line[nexts] - line[firsts]) / (signal.times[nexts] - signal.times[firsts]) / domain.step
            )
    return Pieces(labels=scatter(found.labels), x=scatter(x), breaks=breaks, fit=fit, _columns=columns)
