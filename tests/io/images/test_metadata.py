"""Metadata must be true of the new pixels, as readers that are not ours see it."""

import gzip
import struct

import numpy as np
import ome_types
import pytest
import rasterio
import tifffile
from astropy.io import fits
from astropy.nddata import CCDData
from PIL import Image, PngImagePlugin

from restore.io import read_image, write_image

NOISE = np.random.default_rng(0).normal(100, 10, (3, 16, 20)).astype("float32")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flatten(source, output):
    """Write the file again with every valid pixel at 99."""
    image = read_image(source)
    write_image(output, image.with_data(np.full(image.data.shape, 99)))
    return image


@pytest.mark.parametrize("one_series", [False, True])
def test_each_page_has_its_own_palette(one_series):
    palettes = np.zeros((2, 3, 256), "uint16")
    palettes[0, 0] = palettes[1, 2] = np.arange(256) * 257
    with tifffile.TiffWriter("a.tif") as writer:
        for at, palette in enumerate(palettes):
            shape = '{"shape": [2, 8, 8]}' if one_series and at == 0 else None
            writer.write(
                np.full((8, 8), 100, "uint8"),
                colormap=palette,
                compression="zlib",
                metadata=None,
                description=shape,
            )
    assert read_image("a.tif").data.mean(axis=(1, 2)).tolist() == [[100, 0, 0], [0, 0, 100]]


@pytest.mark.parametrize("kinds", [("f4", "u1"), ("i2", "i2"), ("f4", "f4"), ("u2", "i4")])
def test_unnamed_flags_in_fits_are_not_a_picture(kinds):
    flags = (NOISE[1] > 115).astype(kinds[1])
    others = [fits.ImageHDU(flags), fits.ImageHDU(NOISE[2].astype(kinds[0]))]
    fits.HDUList([fits.PrimaryHDU(NOISE[0].astype(kinds[0])), *others]).writeto("a.fits")
    (second,) = flatten("a.fits", "b.fits").others
    np.testing.assert_array_equal(second.data, NOISE[2].astype(kinds[0]))
    np.testing.assert_array_equal(fits.getdata("b.fits", 1), flags)


@pytest.mark.parametrize("columns", [1, 15])
def test_the_mask_of_ccddata_hides_its_pixels(columns):
    bad = np.broadcast_to(np.arange(20) < columns, (16, 20))
    CCDData(NOISE[0], unit="adu", mask=bad).write("a.fits")
    np.testing.assert_array_equal(flatten("a.fits", "b.fits").mask, ~bad)
    written = CCDData.read("b.fits")
    np.testing.assert_array_equal(written.mask, bad)
    np.testing.assert_array_equal(written.data, np.where(bad, NOISE[0], 99))


@pytest.mark.parametrize(("telescope", "hidden"), [("HST", 2), ("JWST", 1)])
def test_each_chip_has_its_own_quality_flags(telescope, hidden):
    units = [fits.PrimaryHDU(header=fits.Header({"TELESCOP": telescope}))]
    for chip in (1, 2):
        flags = np.zeros((16, 20), "uint32")
        flags[chip, :2] = 1, 4
        units += [fits.ImageHDU(NOISE[chip], name="SCI", ver=chip), fits.ImageHDU(flags, name="DQ", ver=chip)]
    fits.HDUList(units).writeto("a.fits")
    image = read_image("a.fits")
    for chip, one in enumerate((image, *image.others), start=1):
        assert np.argwhere(~one.mask).tolist() == [[chip, column] for column in range(hidden)]


def test_a_mask_that_may_mark_the_good_pixels_is_not_used():
    good = fits.ImageHDU((NOISE[1] < 115).astype("u1"), name="MASK")
    fits.HDUList([fits.PrimaryHDU(NOISE[0]), good]).writeto("a.fits")
    with pytest.warns(UserWarning, match="MASK .* is not used"):
        assert read_image("a.fits").mask is None


def test_statistics_in_a_fits_header_do_not_outlive_the_pixels():
    cards = {"DATAMEAN": 100.2, "GOODMAX": 131.0, "DATAMD5": "ab", "DATAMAX": 131.0, "EXPTIME": 3}
    fits.writeto("a.fits", NOISE[0], fits.Header(cards))
    assert "DATAMEAN, GOODMAX, DATAMD5" in flatten("a.fits", "b.fits").notes[0]
    written = fits.getheader("b.fits")
    assert {name: written[name] for name in cards if name in written} == {"DATAMAX": 99, "EXPTIME": 3}


@pytest.mark.parametrize("in_sidecar", [False, True])
def test_gdal_finds_the_place_and_no_old_statistics(in_sidecar):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6), "nodata": -9999}
    with rasterio.open("a.tif", "w", width=20, height=16, count=1, dtype="float32", **place) as file:
        file.write(NOISE[:1])
        file.update_tags(
            1, SENSOR="kept", **({} if in_sidecar else {"STATISTICS_MINIMUM": 61, "STATISTICS_STDDEV": 9.7})
        )
    with rasterio.open("a.tif") as file:
        if in_sidecar:
            file.stats()
        assert "STATISTICS_MINIMUM" in file.tags(1)
    assert "statistics" in flatten("a.tif", "b.tif").notes[0]
    with rasterio.open("b.tif") as file:
        assert file.tags(1) == {"SENSOR": "kept"}
        assert {name: getattr(file, name) for name in place} == place
        assert file.stats()[0].min == 99


def ome_pixels(path):
    with tifffile.TiffFile(path) as tiff:
        return ome_types.from_xml(tiff.ome_metadata, validate=True).images[0].pixels


@pytest.mark.parametrize(
    ("said", "size", "interval"),
    [
        ({"unit": "um", "finterval": 2.5}, 0.2, 2.5),
        ({"unit": "\\u00B5m", "finterval": 250, "tunit": "ms"}, 0.2, 0.25),
        ({"unit": "nm", "finterval": 2, "tunit": "min"}, 0.0002, 120),
        ({"unit": "microns"}, 0.2, None),
        ({"unit": "pixel", "fps": 7}, None, None),
        ({}, None, None),
    ],
)
def test_ome_tiff_states_the_steps_that_imagej_knew(said, size, interval):
    resolution = (5, 5) if said else None
    tifffile.imwrite("a.tif", NOISE, imagej=True, resolution=resolution, metadata={"axes": "TYX", **said})
    flatten("a.tif", "b.ome.tif")
    pixels = ome_pixels("b.ome.tif")
    assert (pixels.physical_size_x, pixels.time_increment) == pytest.approx((size, interval))
    assert (pixels.physical_size_x_unit.value, pixels.time_increment_unit.value, pixels.size_t) == (
        "µm",
        "s",
        3,
    )


def test_steps_without_a_unit_keep_their_ratio_and_claim_no_length():
    tifffile.imwrite("a.tif", NOISE, imagej=True, metadata={"axes": "ZYX", "spacing": 3})
    flatten("a.tif", "b.ome.tif")
    assert ome_pixels("b.ome.tif").physical_size_z_unit.value == "pixel"
    assert read_image("b.ome.tif").spacing == (3, 1, 1)


def test_ome_xml_stays_valid_without_its_hashes():
    tifffile.imwrite("a.ome.tif", NOISE, metadata={"axes": "TYX", "Plane": {"DeltaT": [0, 1, 2]}})
    xml = tifffile.tiffcomment("a.ome.tif").replace(
        'DeltaT="0"/>', f'DeltaT="0"><HashSHA1>{"a" * 40}</HashSHA1></Plane>'
    )
    tifffile.tiffcomment("a.ome.tif", xml)
    assert ome_pixels("a.ome.tif").planes[0].hash_sha1
    flatten("a.ome.tif", "b.ome.tif")
    assert [(plane.delta_t, plane.hash_sha1) for plane in ome_pixels("b.ome.tif").planes] == [
        (0, None),
        (1, None),
        (2, None),
    ]


def jumbf_segments(number, label, content):
    """A box in two APP11 segments, as ISO 19566-5 splits it."""
    description = struct.pack(">I4s16sB", 26 + len(label), b"jumd", label, 3) + label + b"\0"
    start = struct.pack(">I4s", 8 + len(description) + 2 * len(content), b"jumb")
    bodies = [
        struct.pack(">2sHI", b"JP", number, at) + start + part
        for at, part in ((1, description + content), (2, content))
    ]
    return b"".join(b"\xff\xeb" + (len(body) + 2).to_bytes(2) + body for body in bodies)


def test_content_credentials_leave_a_jpeg_and_other_boxes_stay(tmp_path):
    other = jumbf_segments(2, b"panorama", b"field of view")
    Image.new("L", (8, 8)).save("a.jpg", extra=jumbf_segments(1, b"c2pa", b"SIGNED") + other)
    assert "content credentials" in flatten("a.jpg", "b.jpg").notes[0]
    written = (tmp_path / "b.jpg").read_bytes()
    assert (b"SIGNED" in written, other in written) == (False, True)


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif"])
def test_a_link_to_credentials_leaves_xmp(tmp_path, suffix):
    xmp = b'<rdf:Description dcterms:provenance="self#jumbf=c2pa" dc:creator="Ann"/>'
    text = PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", xmp.decode())
    text.add_text("Signature", "0a" * 32)
    Image.new("RGB", (8, 8)).save(f"a.{suffix}", xmp=xmp, pnginfo=text, tiffinfo={700: xmp})
    flatten(f"a.{suffix}", f"b.{suffix}")
    with Image.open(f"b.{suffix}") as written:
        assert written.info["xmp"] == b'<rdf:Description dc:creator="Ann"/>'
        assert "Signature" not in written.info


@pytest.mark.parametrize(("axes", "shape"), [("CYX", (4, 8, 9)), ("YXC", (8, 9, 4))])
def test_four_channels_that_were_saved_as_rgba_can_be_named(axes, shape):
    planes = "separate" if axes == "CYX" else "contig"
    tifffile.imwrite("a.tif", np.ones(shape, "uint16"), photometric="rgb", planarconfig=planes)
    image = read_image("a.tif", axes=axes)
    assert (image.data.shape, image.alpha) == (shape, None)


def test_the_alpha_of_a_photograph_stays_when_its_colours_are_kept_apart():
    Image.new("RGBA", (9, 8), (1, 2, 3, 4)).save("a.png")
    assert read_image("a.png", axes="YXC").alpha.shape == (8, 9)


@pytest.mark.parametrize("compression", ["zlib", "lzw", "packbits", "zstd", "lzma", "jpeg", "lerc"])
def test_a_small_tiff_that_claims_a_vast_strip_is_damaged(compression):
    tifffile.imwrite("blank.tif", np.zeros((2000, 2000), "uint8"), compression=compression, rowsperstrip=2000)
    assert read_image("blank.tif").data.shape == (2000, 2000)
    tifffile.imwrite("a.tif", np.zeros((8, 8), "uint8"), compression=compression, metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+") as tiff:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[name].overwrite(1_000_000, dtype=4)
    with pytest.raises(ValueError, match="damaged"):
        read_image("a.tif", max_pixels=10**13)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (bytes(128) + b"DICM" + bytes(99), "DICOM"),
        (b"II*\0T\x18\x08\0".ljust(128, b"\0") + b"DICM" + bytes(99), "DICOM"),
        ((348).to_bytes(4, "little").ljust(344, b"\0") + b"ni1\0", "NIfTI"),
        (gzip.compress(bytes(344) + b"ni1\0"), "NIfTI"),
        (gzip.compress(b"a table"), "gzip"),
        (b"GIF89a", "GIF"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, name):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(ValueError, match=name):
        read_image("a")


def test_tifffile_still_lets_us_keep_to_one_file():
    # This fails if its private `_multifile` changes. The OME-XML of a renamed file names the old one.
    tifffile.imwrite("old.ome.tif", NOISE[0])
    tifffile.imwrite("new.ome.tif", NOISE[1])
    xml = tifffile.tiffcomment("old.ome.tif").replace(" UUID=", " Creator2=")
    xml = xml.replace(
        'PlaneCount="1"/>', 'PlaneCount="1"><UUID FileName="old.ome.tif">urn:uuid:1</UUID></TiffData>'
    )
    tifffile.tiffcomment("new.ome.tif", xml)
    np.testing.assert_array_equal(read_image("new.ome.tif").data, NOISE[1])


def test_an_undefined_orientation_is_written_as_upright():
    Image.new("L", (9, 8)).save(
        "a.jpg", exif=b"Exif\0\0II*\0" + struct.pack("<IHHHIII", 8, 1, 274, 4, 1, 2**20, 0)
    )
    flatten("a.jpg", "b.tif")
    with Image.open("b.tif") as written:
        assert (written.size, written.getexif()[274]) == ((9, 8), 1)
