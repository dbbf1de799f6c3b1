"""How a run approached its answer."""

from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from restore.core.result import Result
from restore.plotting.figure import new_figure

_MEASURES = {"gap": "relative duality gap", "residual": "relative residual"}


def plot_convergence(result: Result, ax: Axes | None = None) -> Figure:
    """Plot what `tol` bounds against the iteration, on `ax` or in a new figure, and return the figure."""
    if ax is None:
        ax = new_figure(figsize=(5.0, 3.5)).add_subplot()
    shown = [record for record in result.history if 0 < record.optimality < np.inf]
    if shown:
        iterations, values = [record.n_iter for record in shown], [record.optimality for record in shown]
        ax.semilogy(iterations, values, marker="." if len(shown) < 60 else "")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.grid(alpha=0.3)
    else:  # A logarithmic axis has no place for an exact answer.
        text = f"{_MEASURES[result.optimality_kind]}: {result.optimality:.1g}"
        ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    ending = "Converged" if result.converged else f"Not converged ({result.status})"
    ax.set(
        xlabel="iteration",
        ylabel=_MEASURES[result.optimality_kind],
        title=f"{ending}, {result.elapsed:.3g} s",
    )
    return cast(Figure, ax.figure)
