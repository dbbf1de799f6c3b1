"""Files as other programs write them, and the rules of each format that a round trip alone would not show."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import png
import pytest
import rasterio
import tifffile
from astropy.io import fits
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps, ImageSequence, PngImagePlugin

from restore.io import read_image, write_image

GRID = {"crs": "EPSG:32617", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 1e6)}
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def gdal_write(path, bands, mask=None, internal_mask=True, **options):
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=bands.dtype, **GRID, **options
    ) as file:
        file.write(bands)
        if mask is not None:
            with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal_mask):
                file.write_mask(mask)


def chunks_of(path):
    return list(png.Reader(bytes=path.read_bytes()).chunks())


def write_chunks(path, chunks):
    with path.open("wb") as stream:
        png.write_chunks(stream, chunks)


@pytest.mark.parametrize(
    ("count", "dtype", "options"),
    [
        (3, "uint8", {"compress": "jpeg", "interleave": "band"}),
        (3, "uint8", {"compress": "jpeg", "photometric": "ycbcr", **TILES}),
        (4, "uint8", {"compress": "webp"}),
        (1, "float32", {"compress": "lerc", "nodata": np.nan}),
        (1, "float64", {"compress": "lerc_zstd", "nodata": np.nan, **TILES}),
        (2, "float32", {"compress": "lerc", "nodata": np.nan, "interleave": "band"}),
        (2, "float32", {"compress": "lerc", "nodata": np.nan, "interleave": "pixel", **TILES}),
        (5, "int16", {"compress": "zstd", "predictor": 2, "nodata": -9999}),
        (1, "int32", {"compress": "lzw", "predictor": 2}),
    ],
)
def test_gdal_reads_back_what_it_wrote(tmp_path, noise, copy, count, dtype, options):
    bands = noise((count, 24, 40), dtype)
    if "float" in dtype:
        bands[:, 14:, 30:37] = np.nan
    if "photometric" in options:  # One colour: decoders differ in how they interpolate the chroma.
        bands = bands[:1] // 2 + np.array([90, 40, 0], dtype)[:, None, None]
    gdal_write(tmp_path / "a.tif", bands, **options)
    with rasterio.open(tmp_path / "a.tif") as before, rasterio.open(copy(tmp_path / "a.tif")[1]) as after:
        assert (after.crs, after.transform, after.dtypes) == (before.crs, before.transform, before.dtypes)
        assert_array_equal(after.dataset_mask(), before.dataset_mask())
        assert_array_equal(after.read(), before.read())


def test_a_mask_beside_the_file_is_used_and_follows_it(tmp_path, noise, copy):
    shown = noise((6, 8)) > 80
    gdal_write(tmp_path / "a.tif", noise((3, 6, 8)), shown, internal_mask=False)
    assert (tmp_path / "a.tif.msk").exists()
    image, output = copy(tmp_path / "a.tif")
    assert_array_equal(image.mask, np.dstack([shown] * 3))
    with rasterio.open(output) as result:
        assert_array_equal(result.dataset_mask() > 0, shown)


def test_a_marker_beside_the_file_is_used(tmp_path, copy):
    gdal_write(tmp_path / "a.tif", np.array([[[5, -9999, 7]]], "int16"))
    band = '<PAMRasterBand band="1"><NoDataValue>-9.99900000000000E+03</NoDataValue></PAMRasterBand>'
    (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    with rasterio.open(tmp_path / "a.tif") as source:
        assert source.nodata == -9999
    image, output = copy(tmp_path / "a.tif", change=np.zeros_like)
    assert image.mask.tolist() == [[True, False, True]]
    with rasterio.open(output) as result:
        assert (result.read(1, masked=True).tolist(), result.crs) == ([[0, None, 0]], GRID["crs"])


def test_a_palette_with_alpha_becomes_rgba(tmp_path, noise, copy):
    picture = Image.fromarray(noise((9, 7, 3))).convert("P").convert("PA")
    picture.putalpha(Image.fromarray(noise((9, 7))))
    picture.save(tmp_path / "a.tif")
    with Image.open(copy(tmp_path / "a.tif")[1]) as result:
        assert_array_equal(result, picture.convert("RGBA"))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_subsampled_ycbcr_becomes_rgb(tmp_path, noise, copy, orientation):
    luma = noise((4, 6))
    blocks = luma.reshape(2, 2, 3, 2).swapaxes(1, 2).reshape(6, 4)
    stored = np.pad(blocks, ((0, 0), (0, 2)), constant_values=128).tobytes()  # Four lumas, then Cb and Cr.
    layout = {"shape": (4, 6, 3), "dtype": "uint8", "photometric": "ycbcr", "subsampling": (1, 1)}
    tags = [(274, 3, 1, orientation, True)]
    strips = iter([zlib.compress(stored)])
    tifffile.imwrite(tmp_path / "a.tif", strips, compression="zlib", extratags=tags, metadata=None, **layout)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages[0].tags[530].overwrite((2, 2))
    assert_array_equal(tifffile.imread(copy(tmp_path / "a.tif")[1]), np.dstack([luma] * 3))


@pytest.mark.parametrize("order", "<>")
def test_tags_of_fractions_are_copied(tmp_path, noise, copy, order):
    white = [(318, 5, 2, (3127, 10000, 329, 1000), True)]
    tifffile.imwrite(tmp_path / "a.tif", noise((4, 6, 3)), byteorder=order, extratags=white)
    with Image.open(copy(tmp_path / "a.tif")[1]) as result:
        assert [float(value) for value in result.tag_v2[318]] == [0.3127, 0.329]
    with tifffile.TiffFile(tmp_path / "copy.tif") as tiff:
        assert tiff.pages[0].tags[318].count == 2


def test_ycbcr_keeps_its_black_and_white(tmp_path, noise, copy):
    tifffile.imwrite(tmp_path / "a.tif", noise((4, 6, 3)), photometric="ycbcr", subsampling=(1, 1))
    studio = (16, 1, 235, 1, 128, 1, 240, 1, 128, 1, 240, 1)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages[0].tags[532].overwrite(studio)
    with tifffile.TiffFile(copy(tmp_path / "a.tif")[1]) as tiff:
        assert [tag.value for tag in tiff.pages[0].tags.getall(532)] == [studio]


@pytest.mark.parametrize(
    ("said", "step"),
    [({"unit": "micron"}, 4), ({"unit": "nm", "zunit": "\\u00B5m", "spacing": 0.002}, 8)],
)
def test_imagej_spacing_is_one_unit_unless_it_says_otherwise(tmp_path, noise, said, step):
    metadata = {"axes": "ZYX", **said}
    tifffile.imwrite(tmp_path / "a.tif", noise((5, 6, 7)), imagej=True, resolution=(4, 4), metadata=metadata)
    assert read_image(tmp_path / "a.tif").spacing == pytest.approx((step, 1, 1))


def test_an_ome_pyramid_after_its_thumbnail(tmp_path, noise, copy):
    stack = noise((5, 32, 32))
    said = {"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1, "PhysicalSizeZ": 3}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as writer:
        writer.write(stack[0, ::4, ::4], subfiletype=1)
        writer.write(stack, subifds=1, tile=(16, 16), metadata=said)
        writer.write(stack[:, ::2, ::2], subfiletype=1, tile=(16, 16))
    image, output = copy(tmp_path / "a.ome.tif")
    assert image.others[0].spacing == (3, 1, 1)
    assert "previews are left out" in image.notes[0]
    with tifffile.TiffFile(output) as tiff:
        assert_array_equal(tiff.series[1].asarray(), stack)
        assert "UUID" not in tiff.ome_metadata


@pytest.mark.parametrize(("dtype", "masked", "said"), [("int64", False, "int64"), ("uint8", True, "mask")])
def test_what_ome_cannot_hold_is_named(tmp_path, noise, copy, dtype, masked, said):
    bands = noise((1, 6, 8)).astype(dtype)
    gdal_write(tmp_path / "a.tif", bands, bands[0] > 80 if masked else None)
    with pytest.warns(UserWarning, match=f"OME-TIFF cannot hold.* {said}"):
        _, output = copy(tmp_path / "a.tif", ".ome.tif")
    with tifffile.TiffFile(output) as tiff:
        assert (len(tiff.pages), tiff.is_ome) == (1, masked)
        assert_array_equal(tiff.asarray(), bands[0], strict=True)


def test_integers_that_a_float_cannot_hold_are_named(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.full((2, 2), 2**60 + 1))
    with pytest.warns(UserWarning, match="lose their last digits"):
        read_image(tmp_path / "a.tif")


def test_png_chunks_are_copied_by_the_standards_rules(tmp_path, noise, copy):
    values = noise((9, 7), "uint16")
    with (tmp_path / "a.png").open("wb") as stream:
        png.Writer(7, 9, greyscale=True, bitdepth=16, interlace=True).write(stream, values.tolist())
    first, pixels, last = chunks_of(tmp_path / "a.png")
    before = [(b"sBIT", b"\x0c"), (b"gAMA", (45455).to_bytes(4)), (b"prIv", b"a"), (b"prIV", b"b")]
    write_chunks(tmp_path / "a.png", [first, *before, pixels, (b"laTe", b"c"), last])
    image, output = copy(tmp_path / "a.png")
    assert_array_equal(image.data, values)
    assert image.notes[0].endswith("left out: sBIT, prIV")
    assert b" ".join(name for name, _ in chunks_of(output)) == b"IHDR gAMA prIv IDAT laTe IEND"
    write_chunks(tmp_path / "a.png", [(b"CgBI", bytes(4)), first, pixels, last])
    with pytest.raises(ValueError, match="non-standard chunk CgBI"):
        read_image(tmp_path / "a.png")


@pytest.mark.parametrize("default_image", [False, True])
@pytest.mark.parametrize("disposal", [0, 1])
@pytest.mark.parametrize("blend", [0, 1])
def test_an_animated_png_plays_the_same(tmp_path, noise, copy, default_image, disposal, blend):
    frames = np.stack([noise((9, 7, 4)) | np.array([0, 0, 0, 255], "uint8")] * 4)
    for index in (1, 2, 3):
        frames[index, index : index + 2, 2:5] = (9 * index, 0, 0, 255 * (index != 2))
    first, *rest = map(Image.fromarray, frames)
    info = PngImagePlugin.PngInfo()
    info.add_text("Title", "año")
    how = {"default_image": default_image, "disposal": disposal, "blend": blend, "duration": 40, "loop": 2}
    first.save(tmp_path / "a.png", save_all=True, append_images=rest, pnginfo=info, **how)
    with Image.open(tmp_path / "a.png") as before, Image.open(copy(tmp_path / "a.png")[1]) as after:
        for name in ("Title", "loop", "default_image", "duration"):
            assert after.info.get(name) == before.info.get(name)
        for old, new in zip(ImageSequence.Iterator(before), ImageSequence.Iterator(after), strict=True):
            assert_array_equal(new.convert("RGBa"), old.convert("RGBa"))


def test_a_frame_is_blended_over_the_last_and_then_reverted(tmp_path):
    """Written by hand: Pillow departs from the standard in both."""

    def control(number, width, left, disposal, blend):
        return b"fcTL", struct.pack(">5I2H2B", number, width, 1, left, 0, 1, 10, disposal, blend)

    def row(*grey_and_alpha):
        return zlib.compress(bytes([0, *grey_and_alpha]))

    chunks = [(b"IHDR", struct.pack(">2I2B3x", 2, 1, 8, 4)), (b"acTL", struct.pack(">2I", 3, 0))]
    chunks += [control(0, 2, 0, 0, 0), (b"IDAT", row(100, 255, 100, 255))]
    chunks += [control(1, 1, 1, 2, 1), (b"fdAT", (2).to_bytes(4) + row(200, 51))]
    chunks += [control(3, 1, 0, 0, 0), (b"fdAT", (4).to_bytes(4) + row(7, 51))]
    write_chunks(tmp_path / "a.png", [*chunks, (b"IEND", b"")])
    image = read_image(tmp_path / "a.png")
    assert image.data[:, 0].tolist() == [[100, 100], [100, 120], [7, 100]]
    assert image.alpha[:, 0].tolist() == [[255, 255], [255, 255], [51, 255]]


def test_an_animated_png_keeps_sixteen_bits_and_frames_that_are_alike(tmp_path, noise, copy):
    frames = noise((3, 9, 7), "uint16")
    (tmp_path / "a.png").write_bytes(imagecodecs.apng_encode(frames, photometric="gray"))
    image, output = copy(tmp_path / "a.png", change=lambda values: values[[0, 0, 2]])
    assert_array_equal(image.data, frames, strict=True)
    assert_array_equal(imagecodecs.apng_decode(output.read_bytes()), frames[[0, 0, 2]], strict=True)


@pytest.mark.parametrize("attached", [None, "preview", "video"])
def test_a_phones_jpeg_keeps_its_exif_and_names_what_was_attached(tmp_path, copy, attached):
    picture, thumbnail = Image.radial_gradient("L").resize((32, 24)).convert("RGB"), io.BytesIO()
    picture.resize((8, 6)).save(thumbnail, "JPEG")
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIH2xI", 8, 1, 274, 3, 1, 6, 26)
    exif += struct.pack(">H" + "HHII" * 2 + "I", 2, 513, 4, 1, 56, 514, 4, 1, thumbnail.tell(), 0)
    exif += thumbnail.getvalue()
    more = {"format": "MPO", "save_all": True, "append_images": [picture]} if attached == "preview" else {}
    picture.save(tmp_path / "A.JPG", exif=exif, progressive=True, subsampling="4:2:0", **more)
    with (tmp_path / "A.JPG").open("ab") as stream:
        stream.write(b"\0\0\0\x18ftypmp42" * 99 if attached == "video" else bytes(999))
    image, output = copy(tmp_path / "A.JPG")
    assert len(image.notes) == (attached is not None)
    with Image.open(tmp_path / "A.JPG") as before, Image.open(output) as after:
        assert (after.format, after.info["exif"]) == ("JPEG", exif)
        assert_array_equal(image.data, ImageOps.exif_transpose(before))


def test_fits_names_a_colour_mosaic_and_letters_that_it_cannot_keep(tmp_path, noise):
    path = tmp_path / "A.FIT"
    fits.writeto(path, noise((4, 4)), fits.Header([("BAYERPAT", "RGGB"), ("OBSERVER", "Munoz")]))
    path.write_bytes(path.read_bytes().replace(b"Munoz", "Muñoz".encode("latin-1")))
    with pytest.warns(UserWarning) as warned:
        image = read_image(path)
    assert any("written as ?" in str(warning.message) for warning in warned)
    assert "debayer" in image.notes[0]
    write_image(tmp_path / "b.fts.gz", image)
    assert fits.getval(tmp_path / "b.fts.gz", "OBSERVER") == "Mu?oz"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scaled", [False, True])
def test_tile_compressed_fits_keeps_its_blanks_and_scaling(tmp_path, copy, scaled):
    unit = fits.CompImageHDU(np.array([[-99, 0, 10, 20]] * 2, "int16"))
    unit.header["BLANK"] = -99
    unit.writeto(tmp_path / "a.fits", checksum=True)
    if scaled:
        with fits.open(tmp_path / "a.fits", "update", disable_image_compression=True) as units:
            units[1].header.update(BSCALE=0.5, BZERO=100.0)
    image, output = copy(tmp_path / "a.fits")
    assert image.mask[0].tolist() == [False, True, True, True]
    assert image.data[0, 1:].tolist() == ([100, 105, 110] if scaled else [0, 10, 20])
    with fits.open(output, checksum=True, do_not_scale_image_data=True) as units:
        assert (units[1].data[0].tolist(), units[1].header["BLANK"]) == ([-99, 0, 10, 20], -99)
