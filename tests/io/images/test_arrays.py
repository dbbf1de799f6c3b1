"""FITS and .npy."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

from restore.io import read_image, write_image


@pytest.mark.parametrize(
    "dtype", ["uint8", "int8", "int16", "uint16", "int32", "uint32", "float32", "float64"]
)
@pytest.mark.parametrize("suffix", [".fits", ".fits.gz"])
def test_fits_keeps_its_values_and_header(tmp_path, noise, copy, dtype, suffix):
    values = noise((6, 5), dtype)
    cards = fits.Header(
        [("CTYPE1", "RA---TAN", "a comment"), ("CRVAL1", 250.4226), ("HISTORY", "flat-fielded")]
    )
    fits.writeto(tmp_path / f"a{suffix}", values, cards)
    image, output = copy(tmp_path / f"a{suffix}")
    assert_array_equal(image.data, values, strict=True)
    assert fits.FITSDiff(str(tmp_path / f"a{suffix}"), str(output)).identical
    _, floats = copy(tmp_path / f"a{suffix}", dtype="float32")
    assert_array_equal(fits.getdata(floats), values.astype("float32"))


def test_scaled_fits_is_restored_in_physical_units_and_keeps_its_blanks(tmp_path):
    unit = fits.PrimaryHDU(np.array([[-32768, 0, 10, 20]], "int16"))
    unit.header.update(BSCALE=0.5, BZERO=100.0, BLANK=-32768, DATAMAX=110.0)
    unit.writeto(tmp_path / "a.fits")
    image = read_image(tmp_path / "a.fits")
    assert_array_equal(image.data, [[np.nan, 100, 105, 110]])
    assert write_image(tmp_path / "b.fits", image.with_data([[5, 100.4, -1e9, 120]])) == 1
    with fits.open(tmp_path / "b.fits", do_not_scale_image_data=True) as units:
        assert units[0].data.tolist() == [[-32768, 1, -32767, 40]]
        assert (units[0].header["BSCALE"], units[0].header["DATAMAX"]) == (0.5, 120)
    write_image(tmp_path / "c.fits", image, dtype="float32")
    assert_array_equal(fits.getdata(tmp_path / "c.fits"), image.data)
    assert "BLANK" not in fits.getheader(tmp_path / "c.fits")


@pytest.mark.filterwarnings("error")
def test_only_science_extensions_are_images_and_checksums_hold(tmp_path, noise, copy):
    planes = [fits.ImageHDU(noise((6, 5), "uint16"), name=name) for name in ("SCI", "DQ", "SCI")]
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5])], name="STARS")
    fits.HDUList([fits.PrimaryHDU(), *planes, table]).writeto(tmp_path / "a.fits", checksum=True)
    image, output = copy(tmp_path / "a.fits", change=lambda values: values // 2)
    assert (len(image.others), image.notes) == (1, ("these extensions are copied unchanged: DQ, STARS",))
    with fits.open(output, checksum=True) as units:
        units.verify("exception")
        assert [(unit.verify_checksum(), unit.verify_datasum()) for unit in units] == [(1, 1)] * 5
        assert_array_equal(units[1].data, planes[0].data // 2)
        assert_array_equal(units[2].data, planes[1].data)
        assert_array_equal(units[3].data, planes[2].data)
        assert units["STARS"].data["flux"].tolist() == [1.5]


def test_tile_compressed_fits_is_unpacked(tmp_path, noise, copy):
    values = noise((20, 20), "uint16")
    fits.CompImageHDU(values, fits.Header([("OBJECT", "M13")])).writeto(tmp_path / "a.fits")
    with fits.open(copy(tmp_path / "a.fits")[1]) as units:
        units.verify("exception")
        assert_array_equal(units[1].data, values)
        assert units[1].header["OBJECT"] == "M13"


def test_colour_goes_to_fits_as_planes(tmp_path, noise):
    values = noise((6, 5, 3), "uint16")
    write_image(tmp_path / "a.fits", values)
    assert_array_equal(fits.getdata(tmp_path / "a.fits"), np.moveaxis(values, -1, 0))
    assert read_image(tmp_path / "a.fits").axes == "SYX"


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((7,), "X"), ((7, 6), "YX"), ((7, 6, 3), "YXS"), ((7, 6, 2), "YXC"), ((3, 7, 6), "IYX")],
)
def test_npy_keeps_its_shape_and_byte_order(tmp_path, noise, copy, shape, axes):
    values = np.asfortranarray(noise(shape, "int16").astype(">i2"))
    np.save(tmp_path / "a.npy", values)
    image, output = copy(tmp_path / "a.npy")
    assert image.axes == axes
    assert_array_equal(np.load(output), values, strict=True)


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int32", "int64", "uint64"])
def test_integers_are_rounded_and_clipped_never_wrapped(tmp_path, dtype):
    np.save(tmp_path / "a.npy", np.zeros((1, 4), dtype))
    image = read_image(tmp_path / "a.npy").with_data([[-1e30, 1.4, 1.6, 1e30]])
    assert write_image(tmp_path / "b.npy", image) == 2
    assert np.load(tmp_path / "b.npy")[0] == pytest.approx([np.iinfo(dtype).min, 1, 2, np.iinfo(dtype).max])


def test_nan_and_infinity_are_missing_and_come_back(tmp_path, copy):
    np.save(tmp_path / "a.npy", np.array([[np.nan, np.inf, 1]], "float32"))
    image, output = copy(tmp_path / "a.npy", change=np.zeros_like)
    assert image.mask.tolist() == [[False, False, True]]
    assert_array_equal(np.load(output), [[np.nan, np.inf, 0]])


@pytest.mark.parametrize(
    "values", [np.ones((2, 2), complex), np.array([[None]]), np.ones((0, 2)), np.array(1.0)]
)
def test_an_array_that_is_no_image_is_refused(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(ValueError, match=r"real numbers|holds no image"):
        read_image(tmp_path / "a.npy")
