import numpy as np
import pytest

from restore.losses.cauchy import local_median


@pytest.mark.parametrize(
    ("series", "medians"), [([7], [7]), ([1, 9], [1, 9]), ([0, 1, 50, 3, 4, 5], [1, 1, 3, 4, 4, 4])]
)
def test_a_series_of_any_length_starts_from_mirrored_medians_of_five(series, medians):
    assert local_median(np.array(series, dtype=float)).tolist() == medians
