"""A simulated signal on a random triangulation. It needs only NumPy and SciPy, so a peer's environment can load it."""

import numpy as np
import scipy.sparse
from scipy.spatial import Delaunay


def mesh(size, rng):
    """A smooth wave with a jump on ``size`` random points, and their Delaunay edges, sorted by tail."""
    points = rng.random((size, 2))
    starts, heads = Delaunay(points).vertex_neighbor_vertices
    tails = np.repeat(np.arange(size), np.diff(starts))
    clean = np.sin(6 * points[:, 0]) * np.cos(4 * points[:, 1]) + 2 * (points.sum(axis=1) > 1)
    return clean, np.column_stack([tails, heads])[tails < heads]


def noisy_mesh(size):
    """`mesh` with noise of 0.3."""
    rng = np.random.default_rng(0)
    clean, edges = mesh(size, rng)
    return clean + 0.3 * rng.standard_normal(size), edges


def mesh_problem(size, order):
    """y and C for ½‖x − y‖² + ‖Cx‖₁: 0.3‖Δ⁽¹⁾x‖₁ at order 0, and ‖Δ⁽²⁾x‖₁ + 0.01‖x‖₁ at order 1."""
    y, edges = noisy_mesh(size)
    signs, starts = np.tile([1.0, -1.0], len(edges)), 2 * np.arange(len(edges) + 1)
    D = scipy.sparse.csr_array((signs, edges.ravel(), starts), shape=(len(edges), size))
    if order == 0:
        return y, 0.3 * D
    return y, scipy.sparse.vstack([D.T @ D, 0.01 * scipy.sparse.eye_array(size)], format="csr")


def objective(x, y, C):
    return 0.5 * np.sum((x - y) ** 2) + np.abs(C @ x).sum()
