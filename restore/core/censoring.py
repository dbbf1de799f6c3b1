"""Suppressed counts, such as "<5", as the range of whole numbers that they may be."""

import re
from collections.abc import Iterable

_BELOW = re.compile(r"(<=|≤|≦|[<＜]|less than|fewer than|under) ?(\d+)", re.IGNORECASE)
_BETWEEN = re.compile(r"(\d+) ?(?:-|–|to) ?(\d+)")
#: The likelihood sums over the range, so it may hold at most so many counts.
_LONGEST_RANGE = 300


def count_ranges(cells: Iterable[object], *, zeros_are_shown: bool) -> dict[str, tuple[int, int]]:
    """Return the least and the greatest count for each text among `cells` that is a range.

    "<5" is 0 to 4. Where other cells show 0, an agency does not suppress zeros, and it is 1 to 4.
    """
    ranges = {}
    for text in {cell for cell in cells if isinstance(cell, str)}:
        if below := _BELOW.fullmatch(text.strip()):
            high = int(below[2]) - (below[1] not in ("<=", "≤", "≦"))
            low = int(zeros_are_shown and high > 0)
        elif between := _BETWEEN.fullmatch(text.strip()):
            low, high = int(between[1]), int(between[2])
        else:
            continue
        if high - low >= _LONGEST_RANGE:
            raise ValueError(f"the suppressed count {text!r} spans more than {_LONGEST_RANGE} values")
        if low <= high:
            ranges[text] = low, high
    return ranges
