"""The form of the rules that were fitted to simulations."""

from typing import NamedTuple


class PowerLaw(NamedTuple):
    """factor · Π valueᵢ^exponentᵢ, held within the range over which it was fitted."""

    factor: float
    exponents: tuple[float, ...]
    limits: tuple[float, float]

    def __call__(self, *values: float) -> float:
        result = self.factor
        for value, exponent in zip(values, self.exponents, strict=True):
            result *= value**exponent
        return min(max(result, self.limits[0]), self.limits[1])
