"""Camera raw files. The DNGs here are simulated, and each begins with a black preview."""

from pathlib import Path

import numpy as np
import pytest
import rawpy
import tifffile

from apps.benchmarks.dng import mosaic, write_dng

SCENE = np.full((96, 128, 3), 0.9)
SCENE[:48, :64], SCENE[48:] = (0.7, 0.3, 0.2), 0.4


def developed(name):
    with rawpy.imread(str(name)) as raw:
        return raw.postprocess(use_camera_wb=True, output_bps=16)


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


def test_a_raw_file_that_libraw_cannot_read_is_refused_and_its_preview_is_not_used(cli):
    kodak = [(33424, "I", 1, 0)]
    tifffile.imwrite("a.tif", np.zeros((64, 96, 3), "uint8"), extratags=kodak, metadata=None)
    run = cli("denoise", "a.tif")
    assert run.status == 2
    assert "RAW" in run.errors[0]
    assert not Path("a_restored.tif").exists()
