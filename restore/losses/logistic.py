"""The mean log loss of binary and multiclass logistic regression."""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse
from scipy.special import expit

from ..core.loss import SmoothLoss
from ..core.types import Array, Sparse
from .gram import Factored, Gram, as_dense, scale_rows, take_columns
from .linear_map import linear_map


class Logistic(SmoothLoss):
    """The mean log loss of a linear classifier, for N samples zᵢ of p features.

    With two classes there are p unknowns, and f(x) = (1/N) Σ log(1 + exp(−yᵢ zᵢᵀx)), where yᵢ is +1 for the
    larger label and −1 for the smaller.

    With K > 2 classes there are K·p, and f(x) = (1/N) Σ [log Σₖ exp(zᵢᵀxₖ) − zᵢᵀx_yᵢ], where xₖ is row k of
    ``x.reshape(K, p)``, in the order of ``classes``.

    There is no intercept. For one, add a column of ones to ``X`` and give it a β of zero.

    Parameters
    ----------
    X
        The samples, one a row: an array or a SciPy sparse matrix.
    labels
        The class of each sample: numbers, booleans or strings.

    Attributes
    ----------
    classes
        The distinct labels, sorted.
    """

    floor = 0.0

    def __init__(self, X: Any, labels: Any) -> None:
        self._X = _samples(X)
        samples, features = self._X.shape
        self.classes, self._labels = _classes(labels, samples)
        self._binary = len(self.classes) == 2
        self.size = features if self._binary else features * len(self.classes)

    def _losses(self, x: Array) -> tuple[Array, Array]:
        """Each sample's loss, and its derivative in the sample's scores, with no cancellation near a fit."""
        if self._binary:
            signs = 1.0 - 2.0 * self._labels
            errors = signs * (self._X @ x)
            return np.logaddexp(0.0, errors), signs * expit(errors)
        own = np.arange(len(self._labels)), self._labels
        scores = self._X @ x.reshape(len(self.classes), -1).T
        scores -= scores.max(axis=1, keepdims=True)
        odds = np.exp(scores)
        own_odds = odds[own]
        odds[own] = 0.0
        others = odds.sum(axis=1)
        odds[own] = -others
        return np.log1p(others + (own_odds - 1.0)) - scores[own], odds / (others + own_odds)[:, None]

    def value(self, x: Array) -> float:
        return float(self._losses(x)[0].mean())

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        losses, slopes = self._losses(x)
        return float(losses.mean()), (self._X.T @ slopes).T.ravel() / len(losses)

    def gradient_size(self) -> float:
        # The gradient at zero can cancel to nothing, as it does for an intercept and classes of equal size.
        entries = self._X if isinstance(self._X, np.ndarray) else self._X.data
        return 0.5 * float(np.linalg.norm(entries) / np.sqrt(len(self._labels)))

    def gradient_scales(self) -> Array:
        norms = np.sqrt(Gram(self._X).diagonal() / len(self._labels))
        return np.tile(norms, self.size // norms.size)

    def hessian(self, x: Array) -> Factored:
        samples = len(self._labels)
        if self._binary:
            scores = self._X @ x
            return Gram(self._X, expit(scores) * expit(-scores) / samples)
        probabilities = self._losses(x)[1]
        probabilities[np.arange(samples), self._labels] += 1.0
        return _SoftmaxHessian([self._X] * len(self.classes), np.maximum(probabilities.T, 0.0, order="C"))


class _SoftmaxHessian(Factored):
    """The blocks (1/N) Xₖᵀ diag(δₖₗ pₖ − pₖpₗ) Xₗ, where Xₖ holds the features that class k uses."""

    def __init__(self, features: list[Any], probabilities: Array) -> None:
        self._features, self._probabilities = features, probabilities
        self._transposes = [X.T for X in features]
        self._starts = np.cumsum([0] + [X.shape[1] for X in features])
        super().__init__(int(self._starts[-1]))
        self.is_dense = isinstance(features[0], np.ndarray)
        self.product_cost = 2.0 * sum(X.size for X in features) + 4.0 * probabilities.size

    def _matvec(self, v: Array) -> Array:
        parts = np.split(v.ravel(), self._starts[1:-1])
        scores = np.array([X @ part for X, part in zip(self._features, parts, strict=True)])
        scores -= (self._probabilities * scores).sum(axis=0)
        scores *= self._probabilities / scores.shape[1]
        return np.concatenate([X @ row for X, row in zip(self._transposes, scores, strict=True)])

    def restricted(self, index: Array) -> "_SoftmaxHessian":
        parts = np.split(index, np.searchsorted(index, self._starts[1:-1]))
        blocks = zip(self._features, parts, self._starts[:-1], strict=True)
        return _SoftmaxHessian(
            [take_columns(X, part - start) for X, part, start in blocks], self._probabilities
        )

    def _own_blocks(self) -> list[Gram]:
        return [
            Gram(X, p * (1 - p) / p.size) for X, p in zip(self._features, self._probabilities, strict=True)
        ]

    def diagonal(self) -> Array:
        return np.concatenate([block.diagonal() for block in self._own_blocks()])

    def toarray(self) -> Array:
        parts = [scale_rows(X, p) for X, p in zip(self._features, self._probabilities, strict=True)]
        weighted = np.hstack(parts) if self.is_dense else scipy.sparse.hstack(parts, format="csc")
        matrix = as_dense(weighted.T @ weighted) / -self._probabilities.shape[1]
        for (start, stop), block in zip(pairwise(self._starts), self._own_blocks(), strict=True):
            matrix[start:stop, start:stop] = block.toarray()
        return matrix

    def columns(self, index: Array) -> Array:
        return self.toarray()[:, index]


def _samples(X: Any) -> Array | Sparse:
    matrix = linear_map(X, "X")
    if hasattr(matrix, "matvec"):
        raise TypeError("X must be an array or a sparse matrix, not a LinearOperator")
    return matrix if isinstance(matrix, np.ndarray) else matrix.tocsc()


def _classes(labels: Any, samples: int) -> tuple[Array, Array]:
    """The distinct labels, and the position among them of each sample's."""
    array = np.asarray(labels)
    is_list_of_text = array.dtype.kind in "SU" and not isinstance(labels, np.ndarray)
    # NumPy has turned any NaN among the text into the word "nan".
    as_given = np.array(labels, dtype=object) if is_list_of_text else array
    if array.shape not in ((samples,), (samples, 1)):
        raise ValueError(
            f"labels must hold one label for each of the {samples} rows of X, not shape {array.shape}"
        )
    try:
        classes, positions = np.unique(array.ravel(), return_inverse=True)
        missing = np.ma.is_masked(labels) or bool((as_given != as_given).any())
    except TypeError:
        raise ValueError("labels has missing values, or mixes numbers and text") from None
    if missing or (classes.dtype.kind == "f" and np.isinf(classes).any()):
        raise ValueError("labels has missing, NaN or infinite values; leave those samples out")
    if len(classes) < 2:
        raise ValueError(f"labels must hold at least two classes, but every one is {classes[0]}")
    if len(classes) > 2 and classes.dtype.kind == "f" and np.any(classes % 1):
        raise ValueError(
            f"labels holds {len(classes)} distinct fractions, not classes; LeastSquares fits numbers"
        )
    return classes, positions
