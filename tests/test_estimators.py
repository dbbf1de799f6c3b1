import numpy as np
import pytest
from sklearn.datasets import make_blobs, make_moons
from sklearn.utils.estimator_checks import check_estimator

from restore.estimators import TrendClassifier, TrendRegressor


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("estimator", [TrendRegressor(beta=0.1), TrendClassifier()])
def test_scikit_learns_own_checks(estimator):
    check_estimator(estimator)


@pytest.mark.parametrize(
    ("names", "unlabelled"), [([0, 1], -1), ([2.0, 5.0], np.nan), (["a", "b"], None), (["a", "b"], -1)]
)
def test_a_few_labels_spread_along_two_moons(names, unlabelled):
    X, codes = make_moons(400, noise=0.06, random_state=0)
    truth = np.array(names)[codes]
    y = [label if row < 16 else unlabelled for row, label in enumerate(truth[:300].tolist())]
    classifier = TrendClassifier().fit(X[:300], y)
    assert classifier.classes_.tolist() == names
    assert np.mean(classifier.transduction_ == truth[:300]) > 0.97
    assert classifier.score(X[300:], truth[300:]) > 0.97


def test_a_cluster_without_labels_takes_those_of_the_nearest():
    X, cluster = make_blobs([30] * 3, centers=[[0, 0], [50, 0], [70, 0]], random_state=0)
    classifier = TrendClassifier().fit(X, np.where(cluster == 2, -1, cluster))
    np.testing.assert_array_equal(classifier.transduction_, cluster.clip(0, 1))


def test_regression_with_half_of_the_rows_unlabelled():
    generator = np.random.default_rng(0)
    X = generator.random((400, 2))
    truth = np.sin(4 * X[:, 0]) + X[:, 1]
    y = np.where(np.arange(400) < 150, generator.normal(truth, 0.3), np.nan)
    regressor = TrendRegressor().fit(X[:300], y[:300])
    assert np.std(regressor.transduction_ - truth[:300]) < 0.17
    assert np.std(regressor.predict(X[300:]) - truth[300:]) < 0.17
