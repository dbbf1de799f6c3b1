"""Finding values that are probably not data: codes for "missing", such as −9999, and wild values."""

import re

import numpy as np

from ..core.text import list_names
from ..core.types import Array
from .signal import Signal, warn_of

#: Runs of nines, as in −99, 9999 and −999.9, and the runs of one digit that the US Census Bureau's tables use.
_REPEATED_DIGITS = re.compile(r"(-9+|9{3,})(\.9+)?|-([1-8])\3{3,}")
#: The ends of the integer types, which programs write where they have no NaN.
_INTEGER_LIMITS = (-(2**15), 1 - 2**15, 2**15 - 1, 2**16 - 1, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1)
#: A value is suspect if it lies this many times the range of all the others outside it: the first where it looks
#: like a code, and the second for any value. Rules of thumb, well above what skewed data such as incomes show.
_CODE_GAP, _WILD_GAP = 3.0, 1e3
#: Fewer other values than this say too little about their range.
_FEWEST_OTHERS = 4
#: At most this many different values are suspected at each end.
_MOST_SUSPECTS = 5


def warn_of_suspect_values(signal: Signal) -> None:
    """They are still smoothed as they stand: only the user can know that they are not data."""
    if suspects := suspect_values(signal.values[signal.observed]):
        named = list_names([f"{value:.12g}" for value in suspects])
        warn_of(
            signal.network,
            np.isin(signal.values, suspects) & signal.observed,
            f"a value far outside the others ({named}) is smoothed as data; if it means that the value is missing, "
            "put NaN or an empty cell in its place",
        )


def suspect_values(values: Array) -> list[float]:
    """The different values at either end that a wide gap parts from all the rest."""
    levels, counts = np.unique(values, return_counts=True)
    levels, before = (
        levels / 2,
        np.concatenate([[0], np.cumsum(counts)]),
    )  # Halves, lest a difference overflow.
    ends = range(min(_MOST_SUSPECTS, len(levels) - 2) + 1)
    # The rest is levels[low:high]. The cuts that set the most values apart are tried first.
    for low, top in sorted(((low, top) for low in ends for top in ends), key=sum, reverse=True):
        high = len(levels) - top
        if high - low < 2 or before[high] - before[low] < _FEWEST_OTHERS:
            continue
        apart, width = np.concatenate([levels[:low], levels[high:]]), levels[high - 1] - levels[low]
        distances = np.maximum(levels[low] - apart, apart - levels[high - 1])
        gaps = np.array([_CODE_GAP if _looks_like_a_code(2 * value) else _WILD_GAP for value in apart])
        is_minority = 2 * (before[high] - before[low]) > values.size
        if np.all(distances / gaps > width) and (is_minority or len(apart) == 1 or np.all(gaps == _CODE_GAP)):
            return (2 * apart).tolist()
    return []


def _looks_like_a_code(value: float) -> bool:
    return value in _INTEGER_LIMITS or _REPEATED_DIGITS.fullmatch(f"{value:.12g}") is not None
