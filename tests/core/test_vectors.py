"""Passes over arrays that are large enough to be taken in pieces."""

import numpy as np
import pytest

from restore.core.vectors import compact, extremes
from restore.core.workers import LARGE

SHAPES = [(LARGE + 5,), (1500, 1501), (1, 3, LARGE // 2)]


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_an_array_is_narrowed_only_if_no_value_changes(shape, threads):
    x = np.random.default_rng(0).random(shape, np.float32).astype(np.float64)
    single = compact(x, threads)
    assert single.dtype == np.float32
    assert np.array_equal(single, x)
    for place, value in ((0, 0.1), (-1, 0.1), (-1, 1e300)):
        changed = x.copy()
        changed.flat[place] = value
        assert compact(changed, threads) is changed


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", [(7,), *SHAPES])
def test_extremes_are_found_at_either_end(shape, threads):
    x = np.zeros(shape, np.int16)
    x.flat[0], x.flat[-1] = 9, -4
    assert extremes(x, threads) == extremes(x.T, threads) == (-4, 9)
