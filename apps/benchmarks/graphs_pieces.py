"""`find_pieces` on simulated steps, kinks and regions, beside PELT."""

import networkx as nx
import numpy as np

import restore
from apps.benchmarks.harness import ABSENT, peer, table

TITLE = "Change points and regions"
#: A break counts as found within this many points of its place.
MARGIN = 5
#: PELT's penalties, in σ² log n. It is given the true σ, and the best of them for each row.
PENALTIES = (2, 3, 4)


def steps(generator, size, count, jump):
    """Unit noise on steps that are at least half the mean length long."""
    lengths = size / (count + 1) * (0.5 + (count + 1) / 2 * generator.dirichlet(np.ones(count + 1)))
    breaks = np.cumsum(lengths)[:-1].astype(int)
    levels = np.cumsum(np.r_[0, jump * generator.choice([-1, 1], count)])
    return generator.normal(levels[np.searchsorted(breaks, np.arange(size), side="right")]), breaks


def is_right(found, breaks, margin=MARGIN):
    return len(found) == len(breaks) and bool(np.all(np.abs(np.subtract(found, breaks)) <= margin))


def series_rows(generator, draws):
    ruptures = peer("ruptures")
    for size, count, jump in [
        (500, 4, 2.0),
        (500, 4, 1.5),
        (200, 2, 1.0),
        (1000, 20, 3.0),
        (50, 0, 0),
        (100, 0, 0),
        (1000, 0, 0),
    ]:
        ours, theirs = 0, np.zeros(len(PENALTIES), dtype=int)
        for _ in range(draws):
            values, breaks = steps(generator, size, count, jump)
            ours += is_right(restore.find_pieces(values, threads=1).breaks, breaks)
            if ruptures:  # Its compiled PELT: with a linear kernel the cost is the sum of squares.
                pelt = ruptures.KernelCPD("linear", min_size=2).fit(values)
                theirs += [is_right(pelt.predict(pen=each * np.log(size))[:-1], breaks) for each in PENALTIES]
        name = f"{count} steps of {jump:g}σ in {size:,} points" if count else f"Noise, {size:,} points"
        yield name, f"{ours / draws:.0%}", f"{theirs.max() / draws:.0%}" if ruptures else ABSENT


def other_rows(generator, draws):
    grid = nx.to_scipy_sparse_array(nx.grid_2d_graph(40, 40))
    row, column = np.divmod(np.arange(1600), 40)
    planted = np.where((row - 20) ** 2 + (column - 26) ** 2 < 81, 2, column >= 13)
    line = np.interp(np.arange(400), [0, 100, 220, 300, 399], [0, 10, 4, 12, 12])

    def has_regions(values, **options):
        labels = restore.find_pieces(values, grid, threads=1, **options).labels
        right = sum(np.bincount(planted[labels == label]).max() for label in np.unique(labels))
        return labels.max() == 2 and right >= 0.95 * 1600

    def is_one(values, graph=None, **options):
        return restore.find_pieces(values, graph, threads=1, **options).labels.max() == 0

    trials = {
        "Three regions 1.5σ apart on a 40×40 grid": lambda: has_regions(generator.normal(1.5 * planted)),
        "The same, as counts with the means 4, 8 and 13": lambda: has_regions(
            generator.poisson(np.array([4, 8, 13])[planted]), exposure=1
        ),
        "Noise on that grid": lambda: is_one(generator.normal(size=1600), grid),
        "Three kinks in 400 points, within 15": lambda: is_right(
            restore.find_pieces(generator.normal(line), order=1, threads=1).breaks, [100, 220, 300], 15
        ),
        "Noise on a line of 400 points, order 1": lambda: is_one(
            generator.normal(np.arange(400) / 40), order=1
        ),
    }
    for name, trial in trials.items():
        yield name, f"{np.mean([trial() for _ in range(draws)]):.0%}", "–"


def run(quick):
    generator, (many, few) = np.random.default_rng(7), (1, 1) if quick else (100, 20)
    rows = [*series_rows(generator, many), *other_rows(generator, few)]
    return (
        f"The share of simulated draws that come back right: {many} for each of the first seven rows, and {few} for "
        f"the rest. A series is right with the true number of breaks, each within {MARGIN} points. A grid is right "
        "with the true number of regions and 95% of its nodes in them. `find_pieces` has its defaults. PELT, from "
        f"`ruptures`, is given the true σ and the best for each row of the penalties {PENALTIES} times σ² log n.\n\n"
        + table(["Signal", "`find_pieces`", "PELT"], rows)
    )
