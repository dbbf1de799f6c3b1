"""The grid and chain kernels, against Clarabel and SciPy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from restore.core.controls import Controls
from restore.core.driver import solve
from restore.core.problem import Problem
from restore.core.workers import Workers
from restore.losses.distance import Distance
from restore.operators import difference
from restore.solvers import GSOM
from restore.solvers.gsom.minsub.grid_state import GridState
from restore.solvers.gsom.minsub.square_state import SquareState
from restore.solvers.gsom.projection.grid_regions import GridRegions


@pytest.mark.parametrize(
    ("shape", "spacing"),
    [
        ((40,), 2.0),
        ((9, 7), (1, 0.5)),
        ((5, 1, 6, 4), (3, 1, 1, 0.7)),
        ((3, 4, 3, 2), None),
        ((5, 33), (1, 0.7)),
    ],
)
@pytest.mark.parametrize(
    ("weighting", "alpha", "nonnegative"),
    [
        ("none", 0, False),
        ("graded", 0, False),
        ("missing", 0, False),
        ("none", 0.2, False),
        ("graded", 0.2, True),
    ],
)
def test_agrees_with_clarabel(shape, spacing, weighting, alpha, nonnegative):
    rng, C = np.random.default_rng(0), difference(shape, spacing)
    y = rng.standard_normal(C.shape[1])
    weights = {"none": None, "graded": rng.random(y.size) + 0.1, "missing": 1.0 * (rng.random(y.size) > 0.3)}[
        weighting
    ]
    result = solve(Problem(Distance(y, weights), C, 0.3, alpha, nonnegative), GSOM(), Controls(1e-9))

    x = cp.Variable(y.size)
    fit = cp.sum(cp.multiply(1 if weights is None else weights, (x - y) ** 2)) / 2
    objective = fit + 0.3 * cp.norm1(C.tocsr() @ x) + alpha * cp.norm1(x)
    optimum = cp.Problem(cp.Minimize(objective), [x >= 0] * nonnegative).solve("CLARABEL")
    assert (result.status, result.optimality_kind) == ("converged", "gap")
    assert result.objective == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("shape", [(701, 300), (61, 60, 59)])
@pytest.mark.parametrize("threads", [1, 3])
def test_regions_are_the_connected_parts(shape, threads):
    rng, grid = np.random.default_rng(0), difference(shape)
    joined = rng.random(grid.shape[0]) < (
        0.52 if len(shape) == 2 else 0.27
    )  # near percolation: long, thin parts
    rows = grid.tocsr()[joined]
    count, labels = connected_components(rows.T @ rows)
    values, weights = rng.standard_normal(grid.shape[1]), rng.random(grid.shape[1]) + 0.1
    means = (np.bincount(labels, weights * values) / np.bincount(labels, weights))[labels]
    with Workers(threads) as workers:
        regions = GridRegions.of(grid, joined, workers)
        assert len(regions.bands) == threads
        assert regions.count() == count
        np.testing.assert_array_equal(regions.labels(), np.unique(labels, return_index=True)[1][labels])
        np.testing.assert_allclose(regions.average(values, weights, workers), means, atol=1e-12)


@pytest.mark.parametrize("shape", [(37, 5), (9, 131, 127), (26, 30, 601), (5, 3, 80, 81)])
@pytest.mark.parametrize("threads", [1, 3])
def test_the_wavefront_does_the_arithmetic_of_plain_sweeps(shape, threads):
    grid, momenta = difference(shape), np.linspace(0, 0.9, 21)
    load, C, step = 3 * np.random.default_rng(0).standard_normal(grid.shape[1]), grid.tocsr(), 0.06
    xi = z = np.zeros(grid.shape[0])
    for momentum in momenta:
        new = np.clip(z + step * (C @ (load - C.T @ z)), -1, 1)
        xi, z = new, new + momentum * (new - xi)

    state = GridState(grid, np.float64)
    with state.nodes(slice(0, load.size)) as (loads, _):
        loads[:] = load
    with Workers(threads) as workers:
        state.sweep(np.array([0, 0, *[1, step] * len(shape)]), momenta, False, workers)
        np.testing.assert_allclose(state.read_xi(workers), xi, atol=1e-12)


@pytest.mark.parametrize("shape", [(4, 32), (7, 63), (6, 65), (301, 702)])
@pytest.mark.parametrize(("weighted", "threads"), [(False, 1), (True, 3)])
def test_the_squares_do_the_arithmetic_of_gauss_seidel(shape, weighted, threads):
    rng, grid, momenta = np.random.default_rng(0), difference(shape, (1, 2)), np.linspace(0, 0.6, 19)
    load, C = 2 * rng.standard_normal(grid.shape[1]), grid.tocsr()
    inverse = 1 + weighted * rng.random(load.size)
    xi = start = rng.uniform(-1, 1, grid.shape[0])
    parities = [np.indices(rows.shape)[axis].ravel() % 2 for axis, rows in enumerate(grid.by_axis(xi))]
    turns = np.concatenate([2 * parity + axis for axis, parity in enumerate(parities)])
    z, rates = xi.copy(), 0.65 / (C.power(2) * inverse).max(axis=1).toarray().ravel()
    for momentum in momenta:
        for turn in range(4):
            z = np.clip(
                z + (turns == turn) * rates * (C @ (inverse * (load - C.T @ z))),
                -1,
                1,
                out=z,
                where=turns == turn,
            )
        xi, z = z, z + momentum * (z - xi)

    state = SquareState(grid, np.float64)
    state.make_room(weighted)
    state.write_xi(start, Workers())
    with state.nodes(slice(0, load.size)) as nodes:
        nodes[0][:], nodes[1][:] = load, inverse
    with Workers(threads) as workers:
        state.sweep(momenta, True, workers)
        np.testing.assert_allclose(state.read_xi(workers), xi, atol=1e-12)
