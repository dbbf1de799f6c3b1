import multiprocessing
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import scipy.sparse
from numpy.linalg import LinAlgError
from threadpoolctl import threadpool_info, threadpool_limits

import restore
from apps.meshes import mesh_problem
from restore.core.workers import Workers
from restore.linalg import direct, symmetric
from restore.linalg.block_jacobi import BlockJacobi
from restore.linalg.cg import conjugate_gradients
from restore.linalg.threads import blas_threads


def matrix_of(kind):
    rng = np.random.default_rng(0)
    if kind == "mesh":
        C = mesh_problem(1200, 0)[1]
        return (100 * C.T @ C + scipy.sparse.eye_array(1200)).tocsr()
    if kind == "dense":
        A = rng.standard_normal((40, 30))
        return scipy.sparse.csr_array(A.T @ A)
    band = scipy.sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(400, 400), format="csr")
    order = rng.permutation(400) if kind == "shuffled band" else np.arange(400)
    return band[order][:, order]


KINDS = {"dense": "_Dense", "band": "_Banded", "shuffled band": "_Banded", "mesh": "_Supernodal"}


@pytest.mark.parametrize("kind", KINDS)
def test_each_factorisation_solves_and_knows_a_definite_matrix(kind):
    matrix = matrix_of(kind)
    x, lower = np.sin(np.arange(matrix.shape[0])), symmetric.lower_triangle(matrix)
    factorizer = direct.analyze(lower, definite=True)
    assert type(factorizer).__name__ == KINDS[kind]
    np.testing.assert_allclose(factorizer.factor(lower.data)(matrix @ x), x, atol=1e-10)

    indefinite = symmetric.shifted(matrix, -0.9 * matrix.diagonal().mean())
    values = symmetric.lower_triangle(indefinite).data
    with pytest.raises(LinAlgError):
        factorizer.factor(values)
    solve = direct.analyze(lower, definite=False).factor(values)
    np.testing.assert_allclose(solve(indefinite @ x), x, atol=1e-6)


def test_a_matrix_that_is_singular_but_for_rounding_is_not_called_definite():
    for seed in range(20):
        A = np.random.default_rng(seed).standard_normal((9, 10))
        assert symmetric.inverse_if_definite(A.T @ A) is None
        assert not symmetric.is_indefinite(A.T @ A)
        assert symmetric.inverse_if_definite(A @ A.T) is not None


def test_block_jacobi_is_symmetric_and_overlap_saves_iterations():
    matrix, (u, v) = matrix_of("mesh"), np.random.default_rng(1).standard_normal((2, 1200))
    lower, counts = symmetric.lower_triangle(matrix), []
    for overlap in (0, 3):
        with Workers(2) as workers:
            jacobi = BlockJacobi(lower, 6, overlap, workers)
            precondition = jacobi.factor(lower.data)
            assert u @ precondition(v) == pytest.approx(v @ precondition(u), rel=1e-10)
            x, count = conjugate_gradients(matrix.dot, matrix @ u, precondition, 1e-9, 500)
        np.testing.assert_allclose(x, u, atol=1e-8)
        assert jacobi.largest < jacobi.nbytes / 3
        counts.append(count)
    assert counts[1] < counts[0] / 1.5


def test_a_factor_that_would_not_fit_is_refused_before_any_iteration(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**8))
    rng = np.random.default_rng(0)  # a random graph has no small separators, so its factor fills
    C = scipy.sparse.csr_array(
        (rng.random(60_000), (np.arange(60_000) // 3, rng.integers(10_000, size=60_000)))
    )
    with pytest.raises(
        ValueError, match=r"would need .* GB of memory, and 0.1 GB is free.*linear_solver='cg'"
    ):
        restore.minimize(
            restore.losses.LeastSquares(rng.random(10_000)),
            C,
            method="gsom:minsub=interior",
            callback=pytest.fail,
        )


def test_overlapping_limits_leave_blas_as_they_found_it():
    def threads():
        return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}

    with threadpool_limits(2):
        first, second, before = blas_threads(1), blas_threads(1), threads()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before


def solve_mesh(threads):
    y, C = mesh_problem(1500, 1)
    return restore.minimize(restore.losses.LeastSquares(y), C, threads=threads, tol=1e-3).objective


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_a_forked_child_solves_after_its_parent():
    objective = solve_mesh(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(solve_mesh, [1, 2]).get(60) == pytest.approx([objective] * 2)
