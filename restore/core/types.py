"""Names for the array types that pass between the packages."""

from typing import Any, TypeAlias

import numpy as np

#: A NumPy array. Inside a Problem, points and gradients are flat, contiguous and float64.
Array: TypeAlias = np.ndarray[Any, Any]

#: A SciPy sparse matrix. SciPy ships no types, and importing it here would slow every start.
Sparse: TypeAlias = Any

#: A symmetric matrix: a 1-D array (its diagonal), a 2-D array, a sparse matrix or a LinearOperator.
Curvature: TypeAlias = Any

EPSILON = float(np.finfo(np.float64).eps)
#: The median absolute deviation of a standard normal distribution.
NORMAL_MAD = 0.6745
