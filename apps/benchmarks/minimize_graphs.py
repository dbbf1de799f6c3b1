"""The default MinSub beside the interior-point one, on other graphs, losses and β, and the kernels' rates."""

from functools import partial

import networkx as nx
import numpy as np
import scipy.io
import scipy.sparse

import restore
from restore.core.problem import Problem
from restore.core.workers import Workers
from restore.linalg.sparse.factor import SparseFactor
from restore.linalg.sparse.panels import Panels
from restore.losses import LeastSquares, Poisson
from restore.operators import incidence, trend
from restore.operators.matrix import Matrix
from restore.solvers.gsom.minsub.base import Model
from restore.solvers.gsom.minsub.graph import GraphMinSub
from restore.solvers.gsom.minsub.products import ProductMinSub

from ..meshes import mesh, mesh_problem
from .harness import best_time, outside_data, seconds, table, times

TITLE = "Graphs and general C: other graphs and losses"


def smooth_signal(graph, rng):
    """Noise that has diffused along the edges, with a standard deviation of 1."""
    L = trend(graph, 1).tocsr()
    x = rng.standard_normal(L.shape[0])
    for _ in range(10 if L.diagonal().max() > 50 else 100):  # Among hubs, a few steps mix everything.
        x -= 0.8 * (L @ x) / np.maximum(L.diagonal(), 1)
    return (x - x.mean()) / x.std()


def both(loss, C, beta, **options):
    """The default's time, and how many times as long the interior-point MinSub takes."""
    solve = partial(restore.minimize, loss, C, beta, threads=1, **options)
    ours, interior = (
        best_time(partial(solve, method=method), 3, budget=1)[0]
        for method in ("gsom", "gsom:minsub=interior")
    )
    return f"{seconds(ours)}, {times(interior, ours)}"


def along_beta(quick, rng):
    side, roads = 24 if quick else 150, outside_data("maps/minnesota.mat")
    graphs = {f"A {side}² grid": nx.grid_2d_graph(side, side)}
    if not quick:
        graphs["A 25³ grid"] = nx.grid_graph((25, 25, 25))
        graphs["Random 6-regular, 3,000 nodes"] = nx.random_regular_graph(6, 3000, seed=1)
        if roads:
            graphs["Minnesota's roads, 2,642 nodes"] = scipy.io.loadmat(roads)["A"]
    betas, rows = (0.1, 1, 10, 100), []
    for name, graph in graphs.items():
        loss = LeastSquares(rng.normal(smooth_signal(graph, rng), 0.3))
        rows.append([name, *(both(loss, trend(graph, 1), beta) for beta in betas)])
    return table(["Order 1", *(f"β = {beta}" for beta in betas)], rows)


def by_loss(quick, rng):
    size, periods = (600, 4) if quick else (3000, 20)
    clean, edges = mesh(size, rng)
    y, people, L = rng.normal(clean, 0.3), rng.lognormal(1, 1, size), trend(edges, 1)
    waves = clean[:, None] / 2 + np.sin(np.arange(periods) / 3 + clean[:, None])
    weekly = Poisson(rng.poisson(people[:, None] * np.exp(waves)).ravel(), np.repeat(people, periods))
    space = scipy.sparse.kron(incidence(edges).tocsr(), scipy.sparse.eye_array(periods))
    bends = scipy.sparse.kron(scipy.sparse.eye_array(size), np.diff(np.eye(periods), 2, axis=0))
    rows = {
        "Order 1, weights": both(LeastSquares(y, weights=people), L, 1.0),
        "Order 1, a fifth missing": both(LeastSquares(y, weights=1.0 * (rng.random(size) > 0.2)), L, 1.0),
        "Order 1, counts": both(Poisson(rng.poisson(people * np.exp(clean / 2)), people), L, 1.0),
        "Order 2": both(LeastSquares(y), trend(edges, 2), 0.3),
        f"Counts in {periods} periods: order 0 in space and 1 in time, to 1e-4": both(
            weekly, scipy.sparse.vstack([0.3 * space, bends]), 1.0, tol=1e-4
        ),
    }
    return table([f"A triangulation of {size:,} nodes", ""], rows.items())


def automatic(quick, rng):
    social, (clean, edges) = (
        nx.barabasi_albert_graph(300 if quick else 5000, 5, seed=1),
        mesh(300 if quick else 30_000, rng),
    )
    rows = []
    for name, graph, truth in [
        (f"`barabasi_albert_graph({len(social)}, 5)`", social, smooth_signal(social, rng)),
        (f"A triangulation of {len(clean):,} nodes", edges, clean),
    ]:
        call = partial(restore.trend_filter, rng.normal(truth, 0.3), graph, threads=1)
        first, second = (best_time(partial(call, order=order), 3, budget=3)[0] for order in (0, 1))
        rows.append([name, seconds(first), seconds(second), times(second, first)])
    return table(["`trend_filter` with the automatic β", "Order 0", "Order 1", "Ratio"], rows)


def kernels(size):
    """Each kernel's rate, beside NumPy's on as many bytes, or BLAS's on a dense product."""

    def streaming(name, function, nbytes, passes):
        first, second = np.ones((2, nbytes // 16))
        peak = nbytes / best_time(lambda: first @ second, 20)[0]
        rate = passes * nbytes / best_time(function, 5)[0]
        return [name, f"{size:,}", f"{rate / 1e9:.0f} GB/s", f"{peak / 1e9:.0f} GB/s", f"{rate / peak:.0%}"]

    (y, C), D = mesh_problem(size, 1), mesh_problem(size, 0)[1]
    L, identity, loss = C[:size], scipy.sparse.eye_array(size), LeastSquares(y).distance
    shifted, hessian = (scipy.sparse.csr_array(each) for each in (identity + 3j * L, identity + L @ L))
    one_hop, two_hops, vector = Panels(shifted), Panels(hessian), np.zeros(size + 1, np.complex64)
    factor, dense = SparseFactor(one_hop, shifted.data.astype(np.complex64)), np.ones((1000, 1000))
    rate = two_hops.flops / best_time(lambda: SparseFactor(two_hops, hessian.data), 3, budget=1)[0]
    peak = 2e9 / best_time(lambda: dense @ dense)[0]
    differences = GraphMinSub(Problem(loss, Matrix(D), 1.0), Workers(), 1e-6)
    products = ProductMinSub(Problem(loss, Matrix(L), 1.0))
    for minsub in differences, products:
        minsub.load(Model(y, None, 1.0))
    arithmetic = [f"{rate / 1e9:.0f} GFlop/s", f"{peak / 1e9:.0f} GFlop/s", f"{rate / peak:.0%}"]
    return [
        streaming("A solve in complex64", lambda: factor.solve_in_order(vector), 8 * one_hop.entries, 2),
        streaming("Sweeps for differences", lambda: differences.advance(32), 40 * D.shape[0] + 16 * size, 32),
        streaming("Sweeps by products", lambda: products.advance(8), 12 * L.nnz + 80 * size, 8),
        ["Factorising the weak Hessian", f"{size:,}", *arithmetic],
    ]


def run(quick):
    rng = np.random.default_rng(7)
    rates = [row for size in ([600] if quick else [30_000, 300_000]) for row in kernels(size)]
    return "\n\n".join(
        [
            "All signals are simulated, and none was used to fit a constant. Each cell has the default's time to 1e-8, "
            'and how many times as long `GSOM(minsub="interior")` takes.',
            along_beta(quick, rng),
            by_loss(quick, rng),
            automatic(quick, rng),
            "The kernels, on triangulations. A rate counts the bytes that one pass reads. The limit is that of a dot "
            "product over as many bytes, in whichever cache holds them, or for arithmetic BLAS's dense product. "
            "The sweeps for differences share a pass through memory, and so can exceed it.",
            table(["Kernel", "Nodes", "Rate", "Limit", "Share"], rates),
        ]
    )
