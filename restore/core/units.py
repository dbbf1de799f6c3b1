"""A change of units for data whose squares float64 could not hold, or whose offset would use up its digits."""

import math
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .result import Result
from .types import Array

#: Numbers from 2⁻⁴⁰ to 2⁴⁰, about 1e-12 to 1e12, keep their units: no product that a solver forms can overflow.
_ORDINARY_EXPONENT = 40
#: A typical size is judged on about this many values.
_SAMPLE = 999
#: In the new units no β is larger than this. It has long had its full effect, and its square is still finite.
_LARGEST_PENALTY = 1e100


@dataclass(frozen=True, eq=False)
class Units:
    """x = offset + 2^size·z, for the loss ½ Σ w(x − y)² with weights in units of 2^weight.

    Powers of two change no digit. The objective in x is 2^(2·size + weight) times that in z, plus ``constant``.
    """

    size: int = 0
    weight: int = 0
    offset: Array | None = None
    constant: float = 0.0

    @classmethod
    def of(cls, values: Array, weights: Array | None = None) -> Self:
        """Units in which the typical value and the typical weight are of an ordinary size."""
        return cls(_exponent(values), 0 if weights is None else _exponent(weights))

    @property
    def changes_nothing(self) -> bool:
        return not (self.size or self.weight) and self.offset is None

    def values(self, x: Array) -> Array:
        """Values that have lost their offset already, in the new units."""
        return times_power_of_two(x, -self.size)

    def weights(self, weights: Array) -> Array:
        return times_power_of_two(weights, -self.weight)

    def penalty(self, beta: Any) -> Any:
        """β or α in the new units."""
        return np.minimum(times_power_of_two(beta, -self.size - self.weight), _LARGEST_PENALTY)

    def original_penalty(self, beta: float) -> float:
        return float(times_power_of_two(beta, self.size + self.weight))

    def original_noise(self, sigma: float) -> float:
        """σ, where a value of weight w has the variance σ²/w."""
        return float(times_power_of_two(sigma, self.size + self.weight // 2))

    def original(self, result: Result, beta: Any) -> Result:
        """``result`` in the original units, in which its β is ``beta``. An objective may overflow there."""
        if self.changes_nothing:
            return result

        def objective(value: float) -> float:
            return float(times_power_of_two(value, 2 * self.size + self.weight)) + self.constant

        x = times_power_of_two(result.x, self.size)
        return replace(
            result,
            x=x if self.offset is None else x + self.offset,
            beta=copy(beta),
            objective=objective(result.objective),
            history=tuple(
                record._replace(objective=objective(record.objective)) for record in result.history
            ),
        )


def times_power_of_two(values: Any, exponent: int) -> Any:
    with np.errstate(over="ignore"):
        return np.ldexp(values, exponent) if exponent else values


def typical_size(values: Array) -> float:
    """About the median size of the values that are not zero, or 0 if all are."""
    sample = values[:: max(values.size // _SAMPLE, 1)]
    sample = sample if sample.any() else values
    sizes = np.sort(np.abs(sample[sample != 0]))
    return float(sizes[(sizes.size - 1) // 2]) if sizes.size else 0.0


def _exponent(values: Array) -> int:
    exponent = math.frexp(typical_size(values))[1]
    return 0 if abs(exponent) <= _ORDINARY_EXPONENT else exponent - exponent % 2  # even, for the sake of √w
