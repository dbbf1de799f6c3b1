"""The active-set reduction: the Newton system leaves out the unknowns that need not move."""

import numpy as np

from ...core.types import Array, Sparse

#: An unknown counts as stationary below this share of the largest entry of the subgradient.
_STATIONARY = 1e-2


def free_unknowns(rows: Sparse, flat: Array, subgradient: Array) -> Array:
    """The active-set reduction, (19) and (20): false for the unknowns of flat rows that are already stationary."""
    in_flat_row = abs(rows).T @ flat > 0
    return ~in_flat_row | (np.abs(subgradient) > _STATIONARY * np.abs(subgradient).max())
