"""A wrong coarse start would only cost time, so no test of a result would see it."""

import numpy as np
import pytest

from restore.imaging.pyramid import _Refined
from restore.operators.grid import Grid


@pytest.mark.parametrize("shape", [(6, 8), (7, 5), (4, 7, 6)])
def test_refined_rows_run_linearly_between_the_sides_of_the_blocks(shape):
    fine, coarse = (Grid(own, (1.0,) * len(shape)) for own in (shape, tuple((n + 1) // 2 for n in shape)))
    rows = coarse.by_axis(np.random.default_rng(0).uniform(-1, 1, coarse.shape[0]).astype(np.float32))
    for axis, found in enumerate(fine.by_axis(np.asarray(_Refined(rows, fine, 2)))):
        for place in np.ndindex(found.shape):
            line = rows[axis][tuple(slice(None) if a == axis else i // 2 for a, i in enumerate(place))]
            expected = np.interp(place[axis] + 1, 2 * np.arange(len(line) + 2), np.pad(line, 1))
            assert found[place] == pytest.approx(expected, abs=1e-6)
