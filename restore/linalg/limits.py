"""Giving up on a factorisation: before it starts, for its cost, or while it runs, for the time limit."""

from collections.abc import Callable
from typing import TypeAlias

#: Whether the time is up. Where there is no limit, `bool` stands in: it returns False.
Expired: TypeAlias = Callable[[], bool]

#: A factor fills in if it takes more arithmetic than this many times its matrix's entries to the power 3/2. Meshes
#: and maps need 0.5 to 4 at any size and order, and volumes and social networks of a few thousand nodes over 20.
_FILL_RATIO = 8.0
#: This much arithmetic takes a hundredth of a second, whether or not it comes from fill.
_NEGLIGIBLE_FLOPS = 2e8


class FillError(ValueError):
    """A factorisation would take more arithmetic than its caller will spend, or more memory than is free."""


class OutOfTime(Exception):
    """The time limit has passed during a factorisation."""


def flops_without_fill(entries: int) -> float:
    """The most arithmetic that a factorisation takes where the graph of the matrix has small separators."""
    return max(_FILL_RATIO * entries**1.5, _NEGLIGIBLE_FLOPS)
