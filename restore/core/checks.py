"""Checks of users' arguments. Each error names the argument and what is wrong with it."""

import math
import numbers
import sys
from collections.abc import Collection

import numpy as np

from .types import Array


def numeric_array(value: object, name: str, *, allow_nan: bool = False) -> Array:
    """Return ``value`` as an array of finite real numbers, in its own dtype and layout where it has them.

    Masked entries become NaN. The result may be the user's own array: never write to it.
    """
    try:
        array = np.asanyarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; pass its real part, imaginary part or magnitude")
    if array.dtype.kind not in "biuf" and not _holds_real_numbers(array):
        raise TypeError(f"{name} must hold real numbers, not {_kind_of(value, array)}")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    if np.ma.is_masked(array) or array.dtype.kind == "O":
        array = np.ma.filled(array.astype(np.float64), np.nan)
    array = np.asarray(array)
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        if infinite := np.count_nonzero(np.isinf(array)):
            advice = "; set them to NaN to mark them as missing" if allow_nan else ""
            raise ValueError(f"{name} has infinite values ({infinite} of {array.size}){advice}")
        if not allow_nan:
            raise ValueError(f"{name} has NaN values ({np.count_nonzero(np.isnan(array))} of {array.size})")
    return array


def real_array(value: object, name: str, *, allow_nan: bool = False) -> Array:
    """As `numeric_array`, but contiguous and float64."""
    return np.asarray(numeric_array(value, name, allow_nan=allow_nan), dtype=np.float64, order="C")


def _holds_real_numbers(array: Array) -> bool:
    return array.dtype.kind == "O" and all(isinstance(item, numbers.Real) for item in array.flat)


def _kind_of(value: object, array: Array) -> str:
    return type(value).__name__ if array.ndim == 0 else f"values of type {array.dtype}"


def nonnegative_array(value: object, name: str) -> Array:
    """Return ``value`` as a float64 array with no negative, NaN or infinite entry."""
    array = real_array(value, name)
    if array.min() < 0:
        raise ValueError(f"{name} must not be negative, but its smallest value is {array.min():g}")
    return array


def number(value: object, name: str, *, positive: bool = False) -> float:
    """Return ``value`` as a finite float that is at least zero, or above zero if ``positive``."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be a finite number, not {'NaN' if math.isnan(result) else result}")
    if result < 0 or (positive and result == 0):
        raise ValueError(f"{name} must {'be positive' if positive else 'not be negative'}, but is {result:g}")
    return result


def integer(value: object, name: str, *, minimum: int = 1) -> int:
    """Return ``value`` as an int that is at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {type(value).__name__}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, but is {value}")
    return int(value)


def choice(value: object, name: str, options: Collection[str]) -> str:
    """Return ``value`` if it is one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def switch(value: object, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")


def checked_strength(strength: object, beta: object) -> float:
    """Check a user's ``strength``, which has no meaning beside a ``beta`` that is given."""
    strength = number(strength, "strength")
    if beta is not None and strength != 1:
        raise ValueError("strength multiplies the automatic beta, so give either beta or strength, not both")
    return strength


def is_instance(value: object, module: str, *classes: str) -> bool:
    """`isinstance` without the import: no object of a library exists before the library is loaded."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, name) for name in classes))
