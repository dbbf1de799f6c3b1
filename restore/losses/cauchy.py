"""The loss of Cauchy noise, which lets outliers go."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.types import Array
from ..operators.blur import Blur
from .observed import Observed


class Outliers(Observed):
    """Σ log(a + (Ax − y)²) over the valid pixels, for checked arrays in the picture's shape.

    Its curvature model 2/(a + r²) gives the tightest parabola that lies above the term everywhere.
    """

    convex = False

    def __init__(self, y: Array, a: float, valid: Array | None = None, blur: Blur | None = None) -> None:
        super().__init__(y.ravel(), None if valid is None else valid.ravel(), blur)
        self.a, self._picture_shape = a, y.shape
        self.floor = math.log(a) * (y.size if valid is None else np.count_nonzero(valid))

    @property
    def typical_curvature(self) -> float:
        return 2 / self.a

    def terms(self, u: Array) -> Array:
        return np.log1p(np.square(u - self.y) / self.a)

    def slopes(self, u: Array) -> Array:
        return (u - self.y) * self.curvatures(u)

    def curvatures(self, u: Array) -> Array:
        return 2 / (self.a + np.square(u - self.y))

    def bend(self, u: Array) -> Callable[[Array], Array]:
        before = np.clip((u - self.y) / math.sqrt(self.a), -1e12, 1e12).astype(np.float32)
        factor = np.float32(self.unit / math.sqrt(self.a))

        def bend(change: Array) -> Array:
            after = before + factor * change
            return np.minimum((1 - before * after) / (1 + after * after), 1)

        return bend

    def least_metric(self, u: Array) -> float:
        return (0.1 if self.blur is None else 0.02) * self.typical_curvature

    def first_guess(self) -> Array:
        """The loss is not convex, and from the data itself every outlier would stay where it is."""
        return local_median(self.y.reshape(self._picture_shape)).ravel()


class Cauchy(Outliers):
    """The loss Σ log(a + (x − y)²): the negative log likelihood of Cauchy noise of scale √a.

    It is not convex, so a solver finds a stationary point, which depends on the start. The default start is the
    3×3 median of ``y``, which may have any shape; ``x`` is given that shape too.
    """

    def __init__(self, y: ArrayLike, a: float) -> None:
        values = np.atleast_1d(checks.real_array(y, "y")).copy()
        super().__init__(values, checks.number(a, "a", positive=True))
        self.shape = values.shape


def local_median(values: Array) -> Array:
    """The median of each 3×3 neighbourhood in the last two long axes, or of five neighbours along a series."""
    from scipy.ndimage import median_filter

    axes = [axis for axis, length in enumerate(values.shape) if length > 1][-2:]
    side = 3 if len(axes) == 2 else 5
    return median_filter(values, [side if axis in axes else 1 for axis in range(values.ndim)], mode="mirror")
