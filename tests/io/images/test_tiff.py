import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from restore.io import read_image, write_image

GEO = [(33550, 12, 3, (30.0, 30.0, 0.0), True), (34737, 2, 0, "WGS 84|", True)]
GEO += [(34735, 3, 8, (1, 1, 0, 1, 3072, 0, 1, 32717), True)]
GREY = {"photometric": "minisblack"}


def nodata(text):
    return [(42113, 2, 0, text, True)]


@pytest.mark.parametrize(
    ("shape", "dtype", "options", "axes"),
    [
        ((20, 18), "int16", {"byteorder": ">", "compression": "lzw", "predictor": True}, "YX"),
        ((20, 18), "float16", {"bigtiff": True}, "YX"),
        ((20, 18), "float64", {"tile": (16, 16), "compression": "zstd", "predictor": True}, "YX"),
        ((20, 18), "uint32", {"compression": "packbits", "resolution": (300, 300)}, "YX"),
        ((20, 18), "uint8", {"photometric": "miniswhite"}, "YX"),
        ((20, 18, 1), "uint8", {}, "YXI"),
        ((3, 20, 18), "uint16", {"photometric": "rgb", "planarconfig": "separate"}, "SYX"),
        ((4, 20, 18), "uint16", {"photometric": "rgb", "planarconfig": "separate"}, "SYX"),
        ((20, 18, 4), "uint8", {"photometric": "rgb", "extrasamples": ["assocalpha"]}, "YXS"),
        ((20, 18, 4), "uint8", {"photometric": "rgb", "extrasamples": ["unspecified"]}, "YXC"),
        ((20, 18, 3), "uint8", {"photometric": "cielab"}, "YXC"),
        ((20, 18, 5), "int32", {**GREY, "planarconfig": "contig"}, "YXC"),
        ((5, 20, 18), "uint8", {"metadata": None}, "IYX"),
        ((2, 5, 20, 18), "uint8", {}, "IIYX"),
        ((5, 20, 18), "uint8", {"truncate": True}, "IYX"),
        ((5, 20, 18), "uint8", {"volumetric": True, "tile": (2, 16, 16), "metadata": None}, "ZYX"),
        ((3, 20, 18), "uint8", {"photometric": "rgb", "metadata": {"axes": "ZYX"}}, "ZYX"),
        ((2, 5, 2, 20, 18), "float32", {"imagej": True, "metadata": {"axes": "TZCYX"}}, "TZCYX"),
        ((5, 20, 18), "uint16", {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}}, "ZYX"),
        ((5, 20, 18, 3), "uint8", {"imagej": True, "metadata": {"axes": "TYXS"}}, "TYXS"),
        (
            (2, 5, 20, 18),
            "uint16",
            {"ome": True, "metadata": {"axes": "CZYX"}, "compression": "zlib"},
            "CZYX",
        ),
    ],
)
def test_layout_and_values_are_kept(tmp_path, noise, copy, shape, dtype, options, axes):
    values = noise(shape, dtype)
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    image, output = copy(tmp_path / "a.tif")
    assert image.axes == axes
    with tifffile.TiffFile(tmp_path / "a.tif") as before, tifffile.TiffFile(output) as after:
        assert_array_equal(after.asarray(), values, strict=True)
        assert (after.byteorder, after.is_bigtiff) == (before.byteorder, before.is_bigtiff)
        if "volumetric" not in options:
            assert after.series[0].axes == before.series[0].axes
            for name in ("photometric", "planarconfig", "extrasamples", "compression", "tile", "resolution"):
                assert getattr(after.pages[0], name) == getattr(before.pages[0], name), name
    assert read_image(output).axes == axes
    _, floats = copy(tmp_path / "a.tif", dtype="float32")
    assert read_image(floats).data == pytest.approx(image.data.astype("float32"), rel=1e-6)


def test_imagej_keeps_its_calibration_labels_and_lookup_table(tmp_path, noise, copy):
    said = {"axes": "ZYX", "spacing": 2.0, "unit": "um", "Info": "año", "Labels": list("abcde")}
    values, table = noise((5, 8, 8)), noise((3, 256), "uint16")
    tifffile.imwrite(
        tmp_path / "a.tif", values, imagej=True, resolution=(2, 2), metadata=said, colormap=table
    )
    image, output = copy(tmp_path / "a.tif")
    assert image.spacing == (4, 1, 1)
    assert_array_equal(image.data, values)
    with tifffile.TiffFile(tmp_path / "a.tif") as before, tifffile.TiffFile(output) as after:
        assert after.imagej_metadata == before.imagej_metadata
        assert_array_equal(after.pages[0].colormap, table)
        assert after.series[0].dataoffset is not None  # ImageJ needs the planes back to back.


def test_ome_keeps_every_image_and_follows_a_new_dtype(tmp_path, noise):
    first, second = noise((5, 8, 8), "uint16"), noise((2, 6, 6), "uint16")
    sizes = {"PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.25, "PhysicalSizeZ": 1.0}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as writer:
        writer.write(first, metadata={"axes": "ZYX", **sizes})
        writer.write(second, metadata={"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP µ"]}})
    image = read_image(tmp_path / "a.ome.tif")
    assert image.spacing == pytest.approx((4, 1, 1))
    write_image(tmp_path / "b.ome.tif", image, dtype="float32")
    with tifffile.TiffFile(tmp_path / "b.ome.tif") as tiff:
        assert [(series.kind, series.axes) for series in tiff.series] == [("ome", "ZYX"), ("ome", "CYX")]
        assert_array_equal(tiff.asarray(series=1), second.astype("float32"), strict=True)
        assert tiff.ome_metadata.count('Type="float"') == 2
        assert "GFP µ" in tiff.ome_metadata


def test_one_file_of_an_ome_set_is_not_padded_with_the_others(tmp_path, noise, copy):
    planes = "".join(
        f'<TiffData FirstC="{c}"><UUID FileName="{name}.tif">urn:uuid:{name}</UUID></TiffData>'
        for c, name in enumerate("ab")
    )
    xml = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:a">'
        '<Image><Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="8" SizeY="8" SizeC="2" SizeZ="1" SizeT="1">'
        f"{planes}</Pixels></Image></OME>"
    )
    values = noise((8, 8))
    tifffile.imwrite(tmp_path / "a.tif", values, description=xml, metadata=None)
    image, output = copy(tmp_path / "a.tif")
    assert "set of files" in image.notes[0]
    assert_array_equal(tifffile.imread(output), values)


def test_pages_keep_their_order_sizes_and_own_text(tmp_path, noise, copy):
    pages = [noise((16, 16)), noise((16, 16)), noise((8, 8)), noise((16, 16))]
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for number, page in enumerate(pages):
            writer.write(page, description=f"página {number}".encode(), metadata=None)
        writer.write(noise((4, 4)), subfiletype=1, metadata=None)
    image, output = copy(tmp_path / "a.tif")
    assert [one.axes for one in (image, *image.others)] == ["IYX", "YX", "YX"]
    assert "previews" in image.notes[0]
    with tifffile.TiffFile(output) as tiff:
        for number, (page, values) in enumerate(zip(tiff.pages, pages, strict=True)):
            assert_array_equal(page.asarray(), values)
            assert page.description == f"página {number}"


@pytest.mark.parametrize(("dtype", "text"), [("float32", "-3.39999999999999996e+38"), ("int16", "-9999")])
def test_georeferencing_and_nodata_are_kept(tmp_path, copy, dtype, text):
    values = np.array([[float(text), 0, 5], [1, 2, 3]], dtype)
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=GEO + nodata(text), byteorder=">", metadata=None)
    image, output = copy(tmp_path / "a.tif", change=lambda values: values + 1e33 * (values < -100))
    assert image.mask.tolist() == [[False, True, True], [True] * 3]
    with tifffile.TiffFile(tmp_path / "a.tif") as before, tifffile.TiffFile(output) as after:
        assert_array_equal(after.asarray(), values)
        assert after.geotiff_metadata == before.geotiff_metadata
        assert after.pages[0].tags[42113].value == text
    with pytest.warns(UserWarning, match="nodata.*georeferencing"):
        _, output = copy(tmp_path / "a.tif", ".npy", dtype="float32")
    assert_array_equal(np.isnan(np.load(output)), ~image.mask)


@pytest.mark.parametrize(
    ("dtype", "marker", "restored", "stored"),
    [
        ("uint8", 0, [0.3, -7, 1.4], [1, 1, 1]),
        ("uint8", 255, [254.7, 300, 1.4], [254, 254, 1]),
        ("int16", 0, [0.3, -0.3, 1.6], [1, -1, 2]),
        ("float32", -1, [-1, -1 - 1e-12, 2], [-1 + 2**-24, -1 - 2**-23, 2]),
    ],
)
def test_a_valid_pixel_never_becomes_the_marker(tmp_path, copy, dtype, marker, restored, stored):
    tifffile.imwrite(tmp_path / "a.tif", np.array([[marker, 9, 9, 9]], dtype), extratags=nodata(str(marker)))
    _, output = copy(tmp_path / "a.tif", change=lambda _: np.array([[9, *restored]]))
    assert tifffile.imread(output).tolist() == [[marker, *stored]]


def test_a_mask_page_marks_missing_pixels_and_is_kept(tmp_path, noise, copy):
    values, shown = noise((8, 8, 3)), noise((8, 8)) > 50
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(values, metadata=None)
        writer.write(shown, subfiletype=4, photometric="mask", metadata=None)
    image, output = copy(tmp_path / "a.tif")
    assert_array_equal(image.mask[..., 0], shown)
    assert_array_equal(tifffile.imread(output, key=0), values)
    assert_array_equal(tifffile.imread(output, key=1), shown)


def test_a_palettes_nodata_index_becomes_a_mask(tmp_path, noise, copy):
    indices = np.array([[0, 1, 2]], "uint8")
    tifffile.imwrite(tmp_path / "a.tif", indices, colormap=noise((3, 256), "uint16"), extratags=nodata("1"))
    image, output = copy(tmp_path / "a.tif")
    assert image.mask[..., 0].tolist() == [[True, False, True]]
    assert_array_equal(read_image(output).mask, image.mask)


def test_stored_forms_are_read_as_they_look(tmp_path, noise, copy):
    values = noise((16, 16))
    for stored in (values, values > 127):
        tifffile.imwrite(tmp_path / "a.tif", stored, photometric="miniswhite")
        image, output = copy(tmp_path / "a.tif")
        with Image.open(tmp_path / "a.tif") as before, Image.open(output) as after:
            assert_array_equal(image.data, before.convert("L"))
            assert_array_equal(after, image.data)
    tifffile.imwrite(
        tmp_path / "a.tif", np.full((8, 8, 4), [50, 0, 25, 51], "uint8"), extrasamples=["assocalpha"]
    )
    assert read_image(tmp_path / "a.tif").data[0, 0] == pytest.approx([250, 0, 125])


def test_a_jpeg_compressed_tiff_loses_nothing_more(tmp_path, noise, copy):
    tifffile.imwrite(tmp_path / "a.tif", noise((32, 32, 3)), compression="jpeg")
    image, output = copy(tmp_path / "a.tif")
    assert image.color
    with Image.open(output) as after:
        assert_array_equal(after, tifffile.imread(tmp_path / "a.tif"))


def test_twelve_bits_stay_twelve_and_clip_there(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.array([[1, 4000]], "uint16"), bitspersample=12)
    image = read_image(tmp_path / "a.tif")
    assert write_image(tmp_path / "b.tif", image.with_data([[7, 5000]])) == 1
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert (tiff.pages[0].bitspersample, tiff.asarray().tolist()) == (12, [[7, 4095]])


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif"])
def test_axes_that_the_user_named_are_written_to_a_new_tiff(tmp_path, noise, suffix):
    values = noise((2, 3, 8, 8), "float32")
    np.save(tmp_path / "a.npy", values)
    write_image(tmp_path / f"b{suffix}", read_image(tmp_path / "a.npy", axes="tzyx"))
    with tifffile.TiffFile(tmp_path / f"b{suffix}") as tiff:
        assert (tiff.series[0].axes, tiff.is_ome) == ("TZYX", suffix == ".ome.tif")
        assert_array_equal(tiff.asarray(), values)


def test_four_slices_saved_as_rgba_can_be_named_a_volume(tmp_path, noise):
    values = noise((4, 8, 8))
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="rgb", planarconfig="separate")
    image = read_image(tmp_path / "a.tif", axes="ZYX")
    assert image.alpha is None
    assert_array_equal(image.data, values)
    for axes, cause in [("YX", "has 3"), ("QYX", "the letters are"), ("XYX", "only once"), ("YSX", "RGB")]:
        with pytest.raises(ValueError, match=cause):
            read_image(tmp_path / "a.tif", axes=axes)


def test_pages_that_another_program_added_are_no_damage(tmp_path, noise):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(noise((8, 8)))
        writer.write(noise((8, 8)), metadata=None)
    assert read_image(tmp_path / "a.tif").data.shape == (2, 8, 8)


def test_a_resolution_in_inches_reaches_ome_in_microns(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.eye(4, dtype="uint8"), resolution=(254, 127))
    write_image(tmp_path / "b.ome.tif", read_image(tmp_path / "a.tif"))
    with tifffile.TiffFile(tmp_path / "b.ome.tif") as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["PhysicalSizeX"], pixels["PhysicalSizeY"]) == (100, 200)
