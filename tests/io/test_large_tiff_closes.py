import gc

import numpy as np
import psutil
import pytest
import tifffile

from restore.io.large import tiff


@pytest.mark.filterwarnings("error")
def test_a_tiff_that_is_read_in_pieces_is_closed_once_it_leaves_the_cache(tmp_path):
    path, values = tmp_path / "in.tif", np.arange(64 * 64, dtype="uint16").reshape(64, 64)
    tifffile.imwrite(path, values, tile=(32, 32))
    pixels = tiff.TiffPixels(path, 0, values.shape, None)
    np.testing.assert_array_equal(pixels[np.s_[10:50, 10:50]], values[10:50, 10:50])
    tiff._opened.cache_clear()
    gc.collect()
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
