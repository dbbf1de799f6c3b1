"""Trend filtering on a graph of nearest neighbours, as scikit-learn estimators. They need the extra `sklearn`."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse

from .core import checks
from .core.types import Array, Sparse
from .tasks.trend_filter import trend_filter

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.neighbors import NearestNeighbors
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        "restore.estimators needs scikit-learn 1.6: pip install 'restore-gsom[sklearn]'"
    ) from error

__all__ = ["TrendClassifier", "TrendRegressor"]


class _OnNeighbours(BaseEstimator):
    """Joins each row to its nearest, smooths columns of values on that graph, and interpolates them at new rows."""

    #: An edge has the weight exp(−_DECAY·(d/r)²), where r is the distance to the row's furthest neighbour.
    _DECAY: ClassVar[float]

    n_neighbors: int
    order: int
    beta: float | None
    tol: float

    def _checked(self, X: Any, y: Any) -> tuple[Any, Any]:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        X, y = validate_data(self, X, accept_sparse="csr", ensure_min_samples=2), column_or_1d(y, warn=True)
        check_consistent_length(X, y)
        return X, y

    def _graph(self, X: Any) -> Sparse:
        size = X.shape[0]
        count = min(checks.integer(self.n_neighbors, "n_neighbors"), size - 1)
        self._index = NearestNeighbors(n_neighbors=count).fit(X)
        distances, nearest = self._index.kneighbors()
        weights = np.exp(-self._DECAY * _shares(distances, distances[:, -1:], 1.0) ** 2)
        half = scipy.sparse.csr_array(
            (weights.ravel(), (np.repeat(np.arange(size), count), nearest.ravel())), (size, size)
        )
        return (half + half.T) * (size / (2 * weights.sum()))  # A row's edges weigh 1 on average.

    def _smooth(self, X: Any, values: Array) -> Array:
        """A part of the graph without a labelled row takes the values of the nearest rows that have some."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*a connected part with no data")
            result = trend_filter(values, self._graph(X), self.beta, order=self.order, tol=self.tol)
        self.beta_ = result.beta if len(result.beta) > 1 else result.beta[0]
        smoothed = result.x
        if (empty := np.isnan(smoothed[:, 0])).any():
            nearest = NearestNeighbors(n_neighbors=1).fit(X[~empty]).kneighbors(X[empty])[1]
            smoothed[empty] = smoothed[~empty][nearest[:, 0]]
        return smoothed

    def _interpolate(self, X: Any, values: Array) -> Array:
        """Weights of one over the squared distance give a fitted row its own value back."""
        distances, nearest = self._index.kneighbors(validate_data(self, X, accept_sparse="csr", reset=False))
        weights = _shares(distances[:, :1], distances, 1.0) ** 2
        return np.einsum("ij,ij...->i...", weights / weights.sum(axis=1, keepdims=True), values[nearest])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _shares(parts: Array, wholes: Array, of_nothing: float) -> Array:
    shares = np.full(np.broadcast_shapes(parts.shape, wholes.shape), of_nothing)
    return np.divide(parts, wholes, out=shares, where=wholes > 0)


class TrendRegressor(RegressorMixin, _OnNeighbours):
    """Regression by trend filtering on the graph of the rows' nearest neighbours. NaN in y marks an unlabelled row.

    Distances are Euclidean, so scale the features first.

    Parameters
    ----------
    n_neighbors
        How many others each row is joined to.
    order, beta, tol
        As for `restore.trend_filter`.

    Attributes
    ----------
    transduction_
        The fitted value of every row, labelled or not.
    beta_
        The β that was used.
    """

    _DECAY = 1.0  # A rule of thumb.

    def __init__(
        self, n_neighbors: int = 10, *, order: int = 1, beta: float | None = None, tol: float = 1e-4
    ) -> None:
        self.n_neighbors, self.order, self.beta, self.tol = n_neighbors, order, beta, tol

    def fit(self, X: Any, y: Any) -> Self:
        X, y = self._checked(X, y)
        values = checks.real_array(y.astype(np.float64), "y", allow_nan=True)
        if np.isnan(values).all():
            raise ValueError("y has no labelled row: all of it is NaN")
        self.transduction_ = self._smooth(X, values[:, None])[:, 0]
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._interpolate(X, self.transduction_)


class TrendClassifier(ClassifierMixin, _OnNeighbours):
    """Classification by trend filtering each class's 0/1 indicator on the graph of the rows' nearest neighbours.

    NaN, None or −1 in y marks an unlabelled row, except that −1 and one other number alone are two classes.
    Distances are Euclidean, so scale the features first.

    Parameters
    ----------
    n_neighbors
        How many others each row is joined to.
    order, beta, tol
        As for `restore.trend_filter`. The default β keeps the given labels. None chooses one for each class,
        which takes many more fits, and can overrule wrong labels.

    Attributes
    ----------
    classes_
        The labels that were seen.
    transduction_, label_distributions_
        The class of every row, labelled or not, and its smoothed indicators, scaled to a sum of 1.
    """

    _DECAY = 8.0  # Chosen on scikit-learn's digits, on other draws of the labels than the benchmark's.

    def __init__(
        self, n_neighbors: int = 10, *, order: int = 1, beta: float | None = 0.01, tol: float = 1e-2
    ) -> None:
        self.n_neighbors, self.order, self.beta, self.tol = n_neighbors, order, beta, tol

    def fit(self, X: Any, y: Any) -> Self:
        import pandas as pd

        X, y = self._checked(X, y)
        labelled = ~pd.isna(y)
        # NumPy turns a −1 among names into text.
        marked = pd.Series(y).isin([-1, "-1"]).to_numpy()
        if len(set(y[labelled & ~marked])) != 1 or y.dtype.kind not in "if":
            labelled &= ~marked
        if not labelled.any():
            raise ValueError("y has no labelled row: all of it is NaN or -1")
        known = np.array(y[labelled].tolist()) if y.dtype == object and not labelled.all() else y[labelled]
        check_classification_targets(known)
        self.classes_, codes = np.unique(known, return_inverse=True)
        indicators = np.full((len(y), len(self.classes_)), np.nan)
        indicators[labelled] = np.eye(len(self.classes_))[codes]
        smoothed = self._smooth(X, indicators).clip(0)
        self.label_distributions_ = _shares(
            smoothed, smoothed.sum(axis=1, keepdims=True), 1 / len(self.classes_)
        )
        self.transduction_ = self.classes_[self.label_distributions_.argmax(axis=1)]
        return self

    def predict_proba(self, X: Any) -> Array:
        """Scores that sum to 1 over the classes. They are not calibrated."""
        check_is_fitted(self)
        return self._interpolate(X, self.label_distributions_)

    def predict(self, X: Any) -> Any:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]
