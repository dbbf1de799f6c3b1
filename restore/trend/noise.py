"""How noisy a signal on a graph is, judged by how much neighbours differ."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..core.types import EPSILON, Array
from ..core.warn import warn
from ..graphs.network import Network
from ..operators.graph import TooDenseError, graph_differences
from .positions import divided_differences
from .signal import DataWarning, Signal

_MEDIAN_OF_NORMAL = 0.6744897501960817  # The median of |z|.
_VARIANCE_WITHIN_THREE = 0.9733369  # The variance of z, given |z| ≤ 3.
_LARGE_DISPERSION = 2.0  # Above this a warning is given. A rule of thumb.
_FEWEST_FOR_DISPERSION = 30  # With fewer nodes, chance alone passes the limit too often.
#: Below this variance a count is too coarse to be near normal.
_LEAST_VARIANCE = 2
_MANY_TIES = 0.25  # The share of neighbours with equal values. A rule of thumb.


def noise_level(signal: Signal) -> float:
    """Estimate σ, where a value of weight w has the variance σ²/w.

    Differences between neighbours hold the noise and a little of the signal. Their median ignores the jumps.
    What is left of the signal can only raise the estimate, so the lowest over three orders is taken.
    """
    y, variance = signal.values[signal.observed], 1 / signal.weights[signal.observed]
    network = None if signal.is_series else observed_network(signal)
    positions = None if signal.positions is None else signal.positions[signal.observed]
    levels = []
    for order in range(3 if len(y) >= 100 else 2):
        try:
            rows = (
                divided_differences(len(y), order, positions)
                if network is None
                else graph_differences(network, order)
            )
        except TooDenseError:  # The lower orders have given an estimate.
            break
        rows = rows[np.diff(rows.indptr) > 0]
        if rows.shape[0]:
            change = np.abs(rows @ y)
            change[change <= 16 * EPSILON * (abs(rows) @ np.abs(y))] = 0.0
            levels.append(_spread(change / np.sqrt(rows.power(2) @ variance)))
    return min(levels, default=0.0)


def has_many_ties(signal: Signal) -> bool:
    """Whether neighbours are often equal, as in 0/1 data and coarse ratings."""
    ends = signal.values[signal.observed][observed_network(signal).edges]
    return bool(np.count_nonzero(ends[:, 0] == ends[:, 1]) > _MANY_TIES * len(ends))


def coarse_noise_level(signal: Signal) -> float:
    """σ for values with many ties, whose few differences are the noise itself, and no outliers."""
    edges = observed_network(signal).edges
    y, variance = signal.values[signal.observed][edges], 1 / signal.weights[signal.observed][edges]
    return float(np.sqrt(np.mean((y[:, 0] - y[:, 1]) ** 2 / variance.sum(axis=1))))


def _spread(sizes: Array) -> float:
    """The standard deviation of normal values with these sizes, whatever a minority of large ones do."""
    rough = np.median(sizes) / _MEDIAN_OF_NORMAL
    if rough == 0:  # Coarsely rounded data can tie in over half of the rows, and yet be noisy.
        return float(sizes.mean() * np.sqrt(np.pi / 2))
    # The median alone would waste two thirds of the data.
    return float(np.sqrt(np.mean(sizes[sizes <= 3 * rough] ** 2) / _VARIANCE_WITHIN_THREE))


def observed_network(signal: Signal) -> Network:
    """The unweighted graph of the observed nodes, each of which takes over the missing nodes nearest to it."""
    network, observed = signal.network, np.flatnonzero(signal.observed)
    edges = network.edges
    if len(observed) < len(network.nodes):
        nearest = dijkstra(
            network.adjacency(), indices=observed, unweighted=True, min_only=True, return_predecessors=True
        )[2]
        edges = nearest[edges]
        edges = np.searchsorted(observed, edges[(edges >= 0).all(axis=1)])
    return Network.of(range(len(observed)), edges)


def dispersion_of(signal: Signal, exposure: Array) -> float | None:
    """How many times more than Poisson counts these vary, or None if too few of them are large enough to tell.

    At one common rate, a node's share of the cases in its neighbourhood is binomial. The dispersion is the
    square of the robust spread of those standardised shares, and is near 1 for smooth rates.
    """
    links = signal.network.adjacency().sign()
    cases, nearby = signal.values + links @ signal.values, exposure + links @ exposure
    share = np.divide(exposure, nearby, out=np.zeros_like(cases), where=nearby > 0)
    variance = cases * share * (1 - share)
    usable = variance >= _LEAST_VARIANCE
    if np.count_nonzero(usable) < _FEWEST_FOR_DISPERSION:
        return None
    return _spread(np.abs(signal.values - cases * share)[usable] / np.sqrt(variance[usable])) ** 2


def check_dispersion(signal: Signal, exposure: Array) -> dict[str, float]:
    """Measure the dispersion, and warn where it is large."""
    if (dispersion := dispersion_of(signal, exposure)) is None:
        return {}
    if dispersion > _LARGE_DISPERSION:
        warn(
            f"the counts are overdispersed: neighbours vary {dispersion:.1f} times as much as Poisson counts at "
            "one rate would. The automatic beta takes that for real local differences; if it comes from clusters "
            "or from reporting in batches, smooth more with a strength above 1",
            DataWarning,
        )
    return {"dispersion": dispersion}
