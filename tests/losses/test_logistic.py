import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.special import softmax
from sklearn.metrics import log_loss

import restore
from restore.losses import Logistic

FORMS = [np.asarray, scipy.sparse.csr_matrix]


def example(classes):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 5)) * (rng.random((40, 5)) < 0.6)
    return X, np.arange(40) % classes, rng.standard_normal(5 if classes == 2 else 5 * classes)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("classes", [2, 4])
def test_value_and_derivatives(classes, form):
    X, labels, x = example(classes)
    loss = Logistic(form(X), labels)
    scores = np.c_[np.zeros(40), X @ x] if classes == 2 else X @ x.reshape(classes, 5).T
    assert loss.value(x) == pytest.approx(log_loss(labels, softmax(scores, axis=1)), rel=1e-12)

    steps = 1e-6 * np.eye(x.size)
    slopes = [(loss.value(x + step) - loss.value(x - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(loss.gradient(x), slopes, atol=1e-8)

    expected = np.array([(loss.gradient(x + step) - loss.gradient(x - step)) / 2e-6 for step in steps])
    index = np.array([0, 2, 3] if classes == 2 else [1, 4, 15, 16])  # two classes have no unknown in it
    for hessian, matrix in [
        (loss.hessian(x), expected),
        (loss.hessian(x).restricted(index), expected[np.ix_(index, index)]),
    ]:
        np.testing.assert_allclose(hessian @ np.eye(len(matrix)), matrix, atol=1e-8)
        np.testing.assert_allclose(hessian.toarray(), matrix, atol=1e-8)
        np.testing.assert_allclose(hessian.diagonal(), matrix.diagonal(), atol=1e-8)
        np.testing.assert_allclose(hessian.columns(np.array([1, 2])), matrix[:, 1:3], atol=1e-8)


@pytest.mark.parametrize(
    "labels", [[-1, 1, 1], [False, True, True], [1.0, 2.0, 2.0], pd.Series(["no", "yes", "yes"])]
)
def test_the_larger_label_is_the_positive_one(labels):
    result = restore.minimize(Logistic(np.ones((3, 1)), labels), beta=0)
    assert result.x == pytest.approx([np.log(2)])


def test_extreme_scores_neither_overflow_nor_vanish():
    assert Logistic([[1.0], [-1.0]], [0, 1]).value(np.array([1e4])) == 1e4
    loss = Logistic(np.eye(3), [0, 1, 2])
    assert loss.value(50 * np.eye(3).ravel()) == pytest.approx(2 * np.exp(-50), rel=1e-12, abs=0)
    assert loss.value(-1e4 * np.eye(3).ravel()) == pytest.approx(1e4 + np.log(2))


@pytest.mark.parametrize(
    ("X", "labels", "message"),
    [
        (np.eye(3), [0, 1], "one label for each of the 3 rows"),
        (np.eye(3), [1, 1, 1], "at least two classes"),
        (np.eye(3), [0, 1, np.nan], "missing"),
        (np.eye(3), ["a", np.nan, "b"], "missing"),
        (np.eye(3), ["a", None, "b"], "missing"),
        (np.eye(3), [0.1, 0.2, 0.7], "not classes"),
        (np.ones(3), [0, 1, 1], "X must be a matrix"),
        (scipy.sparse.csr_array([[np.nan], [1.0]]), [0, 1], "X has NaN"),
    ],
)
def test_bad_input(X, labels, message):
    with pytest.raises(ValueError, match=message):
        Logistic(X, labels)
