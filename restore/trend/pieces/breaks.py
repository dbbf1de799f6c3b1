"""The breaks of a series: each is moved to its best place between its neighbours, and the weakest are dropped."""

import heapq
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ...core.types import Array
from ..likelihood import Likelihood

#: For the points from ``start`` to ``stop``, the deviance that a break at start + 1, start + 2, … would save.
Gains: TypeAlias = Callable[[int, int], Array]

#: Moving every break in turn ends after this many rounds, if it has not come to rest.
_ROUNDS = 10


def jump_gains(likelihood: Likelihood, totals: Array) -> Gains:
    """For flat pieces. ``totals`` has the two rows of `Likelihood.split_gain`, with a column for each point."""

    def gains(start: int, stop: int) -> Array:
        part = totals[:, start:stop]
        before, after = np.cumsum(part[:, :-1], axis=1), np.cumsum(part[:, :0:-1], axis=1)[:, ::-1]
        return likelihood.split_gain(before, after)

    return gains


def kink_gains(times: Array, values: Array, weights: Array) -> Gains:
    """For lines that meet, by least squares. The point at a kink belongs to the lines on both sides."""

    def gains(start: int, stop: int) -> Array:
        t, y, w = (array[start : stop + 1] for array in (times, values, weights))
        if len(t) < 3:
            return np.zeros(0)
        t, y = t - w @ t / w.sum(), y - w @ y / w.sum()
        residual = y - t * (w @ (t * y)) / (w @ t**2)
        # The hinges to the left and to the right of a kink differ by a line. The shorter one rounds less.
        half = len(t) // 2
        return np.concatenate(
            [
                _hinge_gains(t, residual, w)[: half - 1],
                _hinge_gains(-t[::-1], residual[::-1], w[::-1])[::-1][half - 1 :],
            ]
        )

    return gains


def _hinge_gains(t: Array, residual: Array, w: Array) -> Array:
    """What max(τ − t, 0) explains beyond a line, for each inner point τ. ``t`` has the mean 0."""
    u = t - t[0]
    tau, (s0, s1, s2, r0, r1) = (
        u[1:-1],
        np.cumsum([w, w * u, w * u * u, w * residual, w * u * residual], axis=1)[:, :-2],
    )
    total, moment = tau * s0 - s1, tau * s1 - s2
    square = tau * total - moment - total**2 / w.sum() - (moment + t[0] * total) ** 2 / (w @ t**2)
    return np.divide((tau * r0 - r1) ** 2, square, out=np.zeros_like(tau), where=square > 0)


def pruned(gains: Gains, size: int, candidates: Sequence[int], price: float, count: int | None) -> list[int]:
    """The breaks that each save more than ``price``, or else the best ``count`` of them."""
    breaks = list(candidates)
    for _ in range(_ROUNDS):
        before, breaks = breaks, _without_weakest(gains, [0, *breaks, size], price, count)
        if count is None:
            breaks = _without_weak_pairs(gains, [0, *breaks, size], price)
        if breaks == before:
            break
    return breaks


def _without_weak_pairs(gains: Gains, places: list[int], price: float) -> list[int]:
    """The two ends of a short bump each make the other look worth its price, though together they are not."""
    kept = places[:1]
    for place, following in pairwise(places[1:]):
        if len(kept) > 1:
            start, first = kept[-2:]
            saved = gains(start, following)[first - start - 1] + gains(first, following)[place - first - 1]
            if saved < 2 * price:
                kept.pop()
                # One break may do the work of both. The next round moves it to its place.
                if gains(start, following).max() <= price:
                    continue
        kept.append(place)
    return kept[1:]


def _without_weakest(gains: Gains, places: list[int], price: float, count: int | None) -> list[int]:
    last = len(places) - 1
    left, right = list(range(-1, last)), list(range(1, last + 2))
    worth: dict[int, float] = {}
    queue: list[tuple[float, int]] = []

    def settle(index: int) -> None:
        if 0 < index < last:
            start = places[left[index]]
            saved = gains(start, places[right[index]])
            best = int(saved.argmax())
            places[index], worth[index] = start + 1 + best, float(saved[best])
            heapq.heappush(queue, (worth[index], index))

    for index in range(last):
        settle(index)
    while len(worth) > (count or 0):
        saved, index = heapq.heappop(queue)
        if worth.get(index) != saved:  # It has been judged again since.
            continue
        if count is None and saved > price:
            break
        del worth[index]
        right[left[index]], left[right[index]] = right[index], left[index]
        settle(left[index])
        settle(right[index])
    return [places[index] for index in sorted(worth)]
