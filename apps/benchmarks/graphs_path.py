"""What a path of β costs beside single solves."""

import time

import networkx as nx
import numpy as np

import restore
from apps.benchmarks.harness import seconds, table
from apps.meshes import mesh

TITLE = "A path of β"


def cases(generator, quick):
    """(name, values, graph, order, lowest β, highest β)"""
    truth, edges = mesh(200 if quick else 3000, generator)
    on_mesh = generator.normal(truth, 0.3)
    grid = nx.grid_2d_graph(40, 40)
    on_grid = generator.normal([x > 19 for x, _ in grid], 0.5)
    series = generator.normal(np.sin(np.linspace(0, 8, 2000)), 0.5)
    yield "Mesh of 3,000 nodes", on_mesh, edges, 0, 0.03, 30
    yield "Mesh of 3,000 nodes", on_mesh, edges, 1, 0.03, 30
    yield "40×40 grid, from networkx", on_grid, grid, 0, 0.03, 30
    yield "40×40 grid, from networkx", on_grid, grid, 1, 0.03, 30
    yield "Series of 2,000", series, None, 0, 0.1, 300
    yield "Series of 2,000", series, None, 1, 1, 1e5


def cpu_time(function, *arguments, **options):
    start = time.process_time()
    value = function(*arguments, threads=1, **options)
    return time.process_time() - start, value


def run(quick):
    rows = []
    for name, values, graph, order, low, high in list(cases(np.random.default_rng(3), quick))[
        : 1 if quick else None
    ]:
        betas = np.geomspace(high, low, 30)
        restore.trend_path(values, graph, betas[:1], order=order)  # Loads the compiled kernels.
        singles = [cpu_time(restore.trend_filter, values, graph, beta, order=order) for beta in betas]
        total, exact = sum(cpu for cpu, _ in singles), np.array([result.x for _, result in singles])
        cpu, path = cpu_time(restore.trend_path, values, graph, betas, order=order)
        rows.append(
            [
                name,
                order,
                seconds(total),
                seconds(cpu),
                f"{cpu / total:.2f}",
                f"{np.abs(path.x - exact).max():.0e}",
            ]
        )
    header = ["Signal", "Order", "30 single solves", "The path", "Ratio", "Largest difference"]
    return (
        "`trend_path` for 30 values of β on simulated data, with its scores, beside 30 calls of `trend_filter`. Both "
        "solve to 1e-8. The path saves the set-up, and starts each solve from the last. At order 1 it also keeps the "
        "ordering, and on a graph the factors. Times are CPU seconds on one thread.\n\n" + table(header, rows)
    )
