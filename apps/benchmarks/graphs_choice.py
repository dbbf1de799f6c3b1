"""How near the automatic β of trend filtering comes to the best one, on simulated signals."""

import warnings

import networkx as nx
import numpy as np

import restore
from apps.benchmarks.harness import table
from apps.meshes import mesh

TITLE = "The automatic β on graphs and series"
FACTORS = 2.0 ** np.arange(-4, 4.1, 0.5)


def cases(generator):
    """(name, graph, truth, values, exposure)"""
    truth, edges = mesh(1000, generator)
    noisy = generator.normal(truth, 0.3)
    yield "Mesh of 1,000 nodes, σ = 0.3", edges, truth, noisy, None
    yield "The same, 30% missing", edges, truth, np.where(generator.random(1000) < 0.3, np.nan, noisy), None
    yield "The same, σ = 1.5", edges, truth, generator.normal(truth, 1.5), None
    for people in (2, 50):
        exposure, rate = people * generator.lognormal(0, 1, 1000), np.exp(truth / 2)
        yield (
            f"The same, counts out of about {people}",
            edges,
            rate,
            generator.poisson(exposure * rate),
            exposure,
        )
    blocks = nx.random_partition_graph([50] * 4, 0.2, 0.005, seed=0)
    truth = np.repeat([0.0, 1.0, 3.0, 2.0], 50)
    yield "Four communities of 50, σ = 0.5", blocks, truth, generator.normal(truth, 0.5), None
    time = np.linspace(0, 1, 2000)
    truth = np.sin(8 * time) + np.abs(4 * time - 2)
    yield "Series of 2,000, σ = 0.5", None, truth, generator.normal(truth, 0.5), None
    yield "The same, as counts", None, np.exp(truth), generator.poisson(np.exp(truth)), 1.0


def error(truth, values, graph, exposure, order, beta=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = restore.trend_filter(
            values, graph, beta, order=order, exposure=exposure, tol=1e-5, threads=1
        )
    squares = (result.x - truth) ** 2 * (1 if exposure is None else exposure / truth)
    return np.sqrt(squares.mean()), result.beta


def run(quick):
    rows = []
    for name, graph, truth, values, exposure in list(cases(np.random.default_rng(1)))[: 1 if quick else None]:
        rows.append([name])
        for order in range(3):
            own, beta = error(truth, values, graph, exposure, order)
            factors = FACTORS[:: 8 if quick else 1] ** (order + 1 if graph is None else 1)
            best = min(error(truth, values, graph, exposure, order, beta * factor)[0] for factor in factors)
            rows[-1].append(f"{own:.3f} ({own / best - 1:+.0%})")
    return (
        "The root mean square error against the simulated truth, in Poisson standard deviations for counts. In "
        f"brackets is its excess over the best of {len(FACTORS)} values of β, picked with the truth in hand.\n\n"
        + table(["Signal", "Order 0", "Order 1", "Order 2"], rows)
    )
