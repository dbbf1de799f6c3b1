import numpy as np
import pytest

from restore.operators import difference

GRIDS = [((7,), None), ((5, 9), (2, 0.5)), ((4, 1, 3, 5), (3, 9, 1, 0.2)), ((70, 90), 2.0), ((1, 1), None)]


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_rows_are_numpy_differences(shape, spacing):
    x = np.random.default_rng(0).standard_normal(shape)
    steps = np.broadcast_to(spacing or 1, len(shape))
    expected = np.concatenate([np.diff(x, axis=axis).ravel() / step for axis, step in enumerate(steps)])
    C = difference(shape, spacing)
    np.testing.assert_allclose(C @ x.ravel(), expected)
    np.testing.assert_allclose(C.tocsr() @ x.ravel(), expected, atol=1e-14)


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_adjoint(shape, spacing):
    rng, C = np.random.default_rng(1), difference(shape, spacing)
    x, u = rng.standard_normal(C.shape[1]), rng.standard_normal(C.shape[0])
    assert u @ (C @ x) == pytest.approx((C.T @ u) @ x)
    np.testing.assert_allclose(u @ C, C.tocsr().T @ u, atol=1e-14)


def test_multiplies_matrices():
    C = difference(3)
    assert (C @ np.eye(3)).tolist() == [[-1, 1, 0], [0, -1, 1]]
    assert (C.T @ C).toarray().tolist() == [[1, -1, 0], [-1, 2, -1], [0, -1, 1]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (((3, 0),), "at least 1"),
        (((3, 3), (1, 2, 3)), "each of the 2 axes"),
        ((3, 0), "spacing must be positive"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        difference(*arguments)
