"""Groups of similar patches, against a brute-force search and SciPy's DCT."""

import numpy as np
import pytest
from scipy.fft import dctn, idctn
from scipy.ndimage import convolve

from restore.core.workers import Workers
from restore.imaging.priors.dct import patch_groups
from restore.imaging.priors.dct.matching import Matching, soften
from restore.imaging.priors.dct.mirroring import mirrored_box


def test_the_nearest_patches_are_found():
    image = np.random.default_rng(0).random((28, 36), dtype=np.float32)
    shifts, groups = np.argwhere(np.ones((9, 9))) - 4, np.empty((4, 6, 16), np.int64)
    patch_groups.match(image.reshape(28, 9, 4).transpose(2, 0, 1).copy(), 4, shifts.copy(), 36, groups)
    for row, column in np.ndindex(4, 6):
        corners = 4 * np.array([row + 1, column + 1]) + shifts
        patches = np.array([image[r : r + 8, c : c + 8] for r, c in corners])
        nearest = np.argsort(np.square(patches - patches[40]).sum(axis=(1, 2)))[:17]
        assert groups[row, column, 0] == corners[40] @ [36, 1]
        assert set(groups[row, column]) <= set(corners[nearest] @ [36, 1])  # the 17th may tie


def test_a_group_of_equal_patches_is_thresholded_in_its_dct():
    patch = np.random.default_rng(0).standard_normal((8, 8)).astype(np.float32)
    sums, ones = np.zeros((2, 64), np.float32), np.ones(64, np.float32)
    patch_groups.threshold(patch.ravel(), 8, np.zeros((1, 16), np.int64), 16 * ones, ones[:1], ones, sums)
    spectrum = dctn(patch, norm="ortho")
    keep = np.abs(spectrum) > 1
    keep[0, 0] = True
    np.testing.assert_allclose(sums[0] / sums[1, 0], idctn(spectrum * keep, norm="ortho").ravel(), atol=1e-5)


@pytest.mark.parametrize("shape", [(8, 8), (37, 50), (130, 9)])
def test_nothing_is_lost_without_a_threshold(shape):
    image = np.random.default_rng(0).standard_normal(shape).astype(np.float32)
    kept = Matching.of(image, Workers()).filter(image, np.full((8, 8), 1e-6), None, Workers())
    np.testing.assert_allclose(kept, image, atol=1e-4)


def test_wide_pictures_have_the_same_groups_everywhere():
    tile = np.random.default_rng(0).random((80, 44), dtype=np.float32)
    groups = Matching.of(np.tile(tile, 5), Workers()).groups
    # 11 references to a period, against 15 to a run of lanes.
    np.testing.assert_array_equal(groups[:, 17:50], groups[:, 6:39] + 44)


def test_softening_is_a_small_blur():
    plane = np.random.default_rng(0).random((9, 40), dtype=np.float32)
    expected = convolve(plane, np.outer(*[[0.2, 0.6, 0.2]] * 2))
    soften(plane, 0.2)
    np.testing.assert_allclose(plane[1:-1, 1:-1], expected[1:-1, 1:-1], atol=1e-6)


def test_a_box_beyond_the_plane_is_mirrored():
    plane = np.arange(35).reshape(5, 7)
    padded = np.pad(plane, 20, "symmetric")
    for top, left, height, width in ((1, 2, 3, 4), (-2, 3, 4, 9), (-17, -20, 40, 45)):
        expected = padded[20 + top :, 20 + left :][:height, :width]
        np.testing.assert_array_equal(mirrored_box(plane, (top, left), (height, width)), expected)
