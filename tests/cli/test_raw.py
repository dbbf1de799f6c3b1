"""Camera raw files. The DNGs here are simulated, and each begins with a black preview."""

from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile

import restore
from apps.benchmarks.dng import mosaic, write_dng
from apps.benchmarks.files_raw import chart_patches, developed, score

SCENE = np.full((96, 128, 3), 0.9)
SCENE[:48, :64], SCENE[48:] = (0.7, 0.3, 0.2), 0.4


@pytest.mark.parametrize("name", ["a.dng", "a.tif", "a"])
def test_a_raw_file_by_any_name_is_developed_upright_and_not_taken_for_its_preview(cli, name):
    write_dng(name, mosaic(SCENE, 400), orientation=6)
    assert cli("denoise", name, "--beta", 0).status == 0
    with tifffile.TiffFile("a_restored.tif") as file:
        page = file.pages.first
        assert (page.shape, page.dtype) == ((128, 96, 3), "uint16")
        assert np.array_equal(page.asarray(), developed(name))
        assert (page.tags.valueof("Orientation"), page.tags.valueof("Make")) == (1, "Simulated")


def test_a_raw_file_has_less_grain_than_its_plain_development_and_the_same_colours(cli):
    write_dng("a.dng", mosaic(SCENE, 400))
    assert cli("denoise", "a.dng").status == 0
    plain, restored = developed("a.dng"), tifffile.imread("a_restored.tif")
    for patch in (np.s_[8:40, 8:56], np.s_[56:88, 8:120]):
        assert (restored[patch].std(axis=(0, 1)) < plain[patch].std(axis=(0, 1)) / 2).all()
        assert np.allclose(
            restored[patch].mean(axis=(0, 1)), plain[patch].mean(axis=(0, 1)), atol=0.03 * 65535
        )


@pytest.mark.parametrize(
    ("orientation", "pattern"), [(6, (0, 1, 1, 2)), (3, (1, 0, 2, 1)), (8, (1, 2, 0, 1)), (1, (2, 1, 1, 0))]
)
def test_a_region_is_that_part_of_the_whole_under_any_filter_and_orientation(cli, orientation, pattern):
    write_dng(
        "a.dng", mosaic(np.tile(SCENE, (3, 3, 1))[20:-3, :-5], 400, pattern=pattern), orientation, pattern
    )
    for flags in ([], ["--region", "5:45,11:60"]):
        assert cli("denoise", "a.dng", *flags)[::2] == (0, [])
    plain, whole = (one[5:45, 11:60] / 257 for one in (developed("a.dng"), tifffile.imread("a_restored.tif")))
    assert np.allclose(whole.mean(axis=(0, 1)), plain.mean(axis=(0, 1)), atol=6)
    assert (
        np.abs(tifffile.imread("a_restored_region.tif") / 257 - whole).mean()
        < 0.02 * np.abs(plain - whole).mean()
    )


def test_detail_as_fine_as_the_sensors_pixels_survives_better_than_after_developing(cli):
    scene = skimage.data.astronaut()[40:200, 150:310] / 255
    write_dng("clean.dng", mosaic(scene))
    write_dng("a.dng", mosaic(scene, 400))
    assert cli("denoise", "a.dng").status == 0
    first = restore.denoise(developed("a.dng"), channel_axis=-1).x
    assert score(developed("clean.dng"), tifffile.imread("a_restored.tif")) > score(
        developed("clean.dng"), first
    )


def test_a_real_chart_has_under_half_the_grain_and_the_same_colours(cli, shared_data):
    path = shared_data / "instruments" / "colorchart.dng"
    assert cli("denoise", path, "--region", "880:980,660:1300", "-o", "greys.tif").status == 0
    plain = developed(path)
    restored = plain.copy()
    restored[880:980, 660:1300] = tifffile.imread("greys.tif")
    for patch in chart_patches()[-6:]:
        assert (restored[patch].std(axis=(0, 1)) < plain[patch].std(axis=(0, 1)) / 2).all()
        assert np.allclose(restored[patch].mean(axis=(0, 1)), plain[patch].mean(axis=(0, 1)), atol=3 * 257)


def test_a_choice_that_was_cut_short_does_not_pass_for_converged(cli):
    write_dng("a.dng", mosaic(np.tile(SCENE, (3, 3, 1)), 400))
    assert cli("denoise", "a.dng", "--region", ":20,:20", "--time-limit", 0, "--tol", 0.5).status == 3


def test_a_raw_file_that_libraw_cannot_read_is_refused_and_its_preview_is_not_used(cli):
    kodak = [(33424, "I", 1, 0)]
    tifffile.imwrite("a.tif", np.zeros((64, 96, 3), "uint8"), extratags=kodak, metadata=None)
    run = cli("denoise", "a.tif")
    assert run.status == 2
    assert "RAW" in run.errors[0]
    assert not Path("a_restored.tif").exists()
