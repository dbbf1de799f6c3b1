"""A blur's loss, for a scene in which few pixels are not zero."""

import numpy as np
import scipy.sparse
from scipy.ndimage import maximum_filter
from scipy.sparse.linalg import LinearOperator

from ..core.caching import cached_property
from ..core.loss import SmoothLoss
from ..core.types import Array, Sparse
from ..operators.blur import Blur
from .observed import Observed

#: The most entries of A that are written out for one block of the Hessian.
MOST_ENTRIES = 20_000_000


class Sources(SmoothLoss):
    """``loss`` from a dark start, with a Hessian whose blocks are small sparse matrices.

    With ``support``, its unknowns are only those pixels, and the others are zero.
    """

    def __init__(self, loss: Observed, blur: Blur, support: Array | None = None) -> None:
        self._loss, self._blur, self._support = loss, blur, support
        self.size = loss.size if support is None else support.size
        self.quadratic, self.floor = loss.quadratic, loss.floor

    def scene(self, x: Array) -> Array:
        if self._support is None:
            return x
        scene = np.zeros(self._loss.size)
        scene[self._support] = x
        return scene

    def value(self, x: Array) -> float:
        return self._loss.value(self.scene(x))

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._loss.value_and_gradient(self.scene(x))
        return value, gradient if self._support is None else gradient[self._support]

    def hessian(self, x: Array) -> "_BlurHessian | Sparse":
        loss = self._loss
        weights = loss.masked(loss.curvatures(loss.y if self.quadratic else loss.forward(self.scene(x))))
        hessian = _BlurHessian(self._blur, weights)
        return hessian if self._support is None else hessian.restricted(self._support)


class _BlurHessian(LinearOperator):
    """AᵀWA, or its block on the pixels ``index``."""

    def __init__(self, blur: Blur, weights: Array, index: Array | None = None) -> None:
        size = blur.shape[1] if index is None else index.size
        super().__init__(np.float64, (size, size))
        self._blur, self._weights, self._index = blur, weights, index

    def _matvec(self, v: Array) -> Array:
        if self._index is None:
            return self._blur.normal(v.ravel(), self._weights)
        scene = np.zeros(self._blur.shape[1])
        scene[self._index] = v.ravel()
        return self._blur.normal(scene, self._weights)[self._index]

    def _adjoint(self) -> "_BlurHessian":
        return self

    def leaders(self, descent: Array) -> Array:
        """The pixels where ``descent`` is larger than at their neighbours, which have similar columns."""
        if self._index is not None:
            return descent > 0
        image = descent.reshape(self._blur.scene_shape)
        return (descent > 0) & (image == maximum_filter(image, 3)).ravel()

    def restricted(self, index: Array) -> "_BlurHessian | Sparse":
        index = index if self._index is None else self._index[index]
        if index.size * np.count_nonzero(self._blur.psf) <= MOST_ENTRIES:
            columns = self._weighted_columns(index)
            overlaps = np.bincount(columns.indices)
            if overlaps @ overlaps <= 20 * MOST_ENTRIES:  # the work of the product
                return (columns.T @ columns).tocsr()
        return _BlurHessian(self._blur, self._weights, index)

    @cached_property
    def _origins(self) -> Array:
        """The pixel of the scene at each place that the picture sees, mirrored or wrapped ones included."""
        blur = self._blur
        pixels = np.arange(blur.shape[1]).reshape(blur.scene_shape)
        if blur.boundary == "unknown":
            return pixels
        return np.pad(pixels, blur.margins, "wrap" if blur.is_periodic else "symmetric")

    @cached_property
    def _roots(self) -> Array:
        """√W in a frame of zeros that is wide enough for the whole PSF of every place."""
        frame = [(length - 1, length - 1) for length in self._blur.psf.shape]
        return np.pad(np.sqrt(self._weights).reshape(self._blur.picture_shape), frame)

    def _weighted_columns(self, index: Array) -> Sparse:
        """The columns ``index`` of √W·A, with the rows of `_roots`. Each holds a PSF for each of its places."""
        psf, roots, origins = self._blur.psf, self._roots, self._origins
        chosen = np.zeros(self._blur.shape[1], dtype=bool)
        chosen[index] = True
        places, taps = np.nonzero(chosen[origins]), np.nonzero(psf)
        rows = np.add.outer(
            np.ravel_multi_index(places, roots.shape), np.ravel_multi_index(taps, roots.shape)
        )
        values = roots.ravel()[rows] * psf[taps]
        starts = np.arange(len(rows) + 1) * rows.shape[1]
        copies = scipy.sparse.csc_array((values.ravel(), rows.ravel(), starts), shape=(roots.size, len(rows)))
        if self._blur.boundary == "unknown":
            return copies
        owners = np.arange(len(rows)), np.searchsorted(index, origins[places])
        return copies @ scipy.sparse.csc_array((np.ones(len(rows)), owners), shape=(len(rows), index.size))
