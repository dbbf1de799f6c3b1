import numpy as np
import pytest

from restore.io import read_image, write_image


@pytest.fixture
def noise():
    """Random values that fill the range of a dtype."""
    rng = np.random.default_rng(0)

    def make(shape, dtype="uint8"):
        if np.dtype(dtype).kind == "f":
            return rng.random(shape).astype(dtype)
        return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype=dtype, endpoint=True)

    return make


@pytest.fixture
def copy():
    """Pass a file through as a task does, as float64, and return the Image and the new file's path."""

    def through(path, suffix=None, change=lambda values: values, **options):
        image = read_image(path)
        output = path.with_name("copy" + (suffix or "".join(path.suffixes)))
        write_image(output, image.with_data(change(image.data.astype(float))), **options)
        return image, output

    return through
