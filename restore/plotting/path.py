"""The path of fits along β."""

import numpy as np
from matplotlib.figure import Figure

from restore.plotting.figure import new_figure
from restore.tasks.trend_path import TrendPath

_MOST_LINES = 200  # More nodes than this are drawn as an even sample.


def plot_path(path: TrendPath) -> Figure:
    """Draw what `trend_path` found against β: each node's value, the degrees of freedom, and the score."""
    figure = new_figure(figsize=(8, 7))
    values, freedom, score = panels = figure.subplots(3, 1, sharex=True, height_ratios=[2, 1, 1])
    every = int(np.ceil(path.x.shape[1] / _MOST_LINES))
    values.plot(path.betas, path.x[:, ::every], color="C0", linewidth=0.6, alpha=0.4)
    values.set(xscale="log", ylabel="Value of each node" if every == 1 else f"Value of one node in {every}")
    freedom.plot(path.betas, path.df, ".-")
    freedom.set(yscale="log", ylabel="Degrees of freedom")
    score.plot(path.betas, path.score, ".-")
    score.set(xlabel="β", ylabel="Score", yscale="log" if (path.score > 0).all() else "linear")
    for axes in panels:
        best = axes.axvline(path.best.beta, color="C3", linestyle="--", linewidth=1)
    figure.legend(
        [best], [f"Lowest score, β = {path.best.beta:.3g}"], loc="outside upper center", frameon=False
    )
    return figure
