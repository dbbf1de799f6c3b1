"""How runs approached their answers."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from restore.core import checks
from restore.core.result import Result
from restore.plotting.figure import new_figure

_MEASURES = {"gap": "relative duality gap", "residual": "relative residual"}
_SCALES = ("iterations", "time")


def plot_convergence(
    result: Result | Iterable[Result] | Mapping[str, Result],
    ax: Axes | None = None,
    *,
    against: Literal["iterations", "time"] | None = None,
) -> Figure:
    """Plot what `tol` bounds as runs went on, and return the figure.

    Parameters
    ----------
    result
        One result, or several: a list, or a dictionary whose keys label them.
    ax
        Where to draw. None makes a new figure.
    against
        The horizontal axis. None is the iterations for one result or a given ``ax``, and otherwise a panel for each.
    """
    runs = _labelled(result)
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be a matplotlib Axes, not {type(ax).__name__}; give several results as a list"
        )
    scales = _SCALES if ax is None and not isinstance(result, Result) else _SCALES[:1]
    if against is not None:
        scales = (checks.choice(against, "against", _SCALES),)
    panels = (
        [ax]
        if ax
        else new_figure(figsize=(5.0 * len(scales), 3.5)).subplots(1, len(scales), squeeze=False)[0]
    )
    for panel, scale in zip(panels, scales, strict=True):
        _draw(panel, [run for _, run in runs], by_time=scale == "time")
    if isinstance(result, Result):
        ending = "Converged" if result.converged else f"Not converged ({result.status})"
        panels[0].set_title(f"{ending}, {result.elapsed:.3g} s")
    else:
        labels = [name if run.converged else f"{name} ({run.status})" for name, run in runs]
        # Falling curves leave no corner free for certain, so the legend stands beside a figure of our own.
        place: dict[str, Any] = {} if ax else {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        legend = panels[-1].legend(panels[-1].lines[-len(runs) :], labels, fontsize="small", **place)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return cast(Figure, panels[0].figure)


def _labelled(results: object) -> list[tuple[str, Result]]:
    if isinstance(results, Mapping):
        runs = [(str(name), run) for name, run in results.items()]
    else:
        several = results if isinstance(results, Iterable) else [results]
        runs = [(f"run {number}", run) for number, run in enumerate(several, 1)]
    if not runs or not all(isinstance(run, Result) for _, run in runs):
        raise TypeError("result must be a Result, or a list or a dictionary of one or more")
    return runs


def _draw(ax: Axes, results: list[Result], *, by_time: bool) -> None:
    """One line for each result. A logarithmic axis has no place for an exact answer, so that is written out."""
    exact = []
    for result in results:
        shown = [record for record in result.history if 0 < record.optimality < np.inf]
        steps = [record.elapsed if by_time else record.n_iter for record in shown]
        ax.plot(steps, [record.optimality for record in shown], marker="." if len(shown) < 60 else "")
        if not shown:
            exact.append(f"{_MEASURES[result.optimality_kind]}: {result.optimality:.1g}")
    measures = dict.fromkeys(_MEASURES[result.optimality_kind] for result in results)
    ax.set(xlabel="seconds" if by_time else "iteration", ylabel=" or ".join(measures))
    if len(exact) == len(results):
        ax.text(0.5, 0.5, "\n".join(exact), ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return
    ax.set_yscale("log")
    ax.grid(alpha=0.3)
    # Methods differ by orders of magnitude in both.
    lengths = [result.elapsed if by_time else result.n_iter for result in results]
    if max(lengths) > 10 * min(lengths):
        ax.set_xscale("log")
    elif not by_time:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
