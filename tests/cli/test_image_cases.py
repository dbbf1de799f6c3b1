"""Faults that users of other tools have reported, each with the right result."""

import csv
from pathlib import Path

import imagecodecs
import numpy as np
import png
import pytest
import rasterio
import tifffile
from astropy.io import fits
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps
from skimage import data

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def files(shared_data):
    return shared_data / "image-files"


@pytest.fixture
def denoised(cli):
    def run(path, *flags):
        (record,) = cli("denoise", path, "-o", "out/", "--json", "--force", *flags).records
        assert record["status"] == "converged"
        return record["output"]

    return run


def decoded(path):
    """The images of a file, by code that we do not read its format with. JPEG and BMP are Pillow's."""
    content, suffix = Path(path).read_bytes(), Path(path).suffix
    if suffix == ".fits":
        return [fits_values(content)]
    if suffix == ".webp":
        return [imagecodecs.webp_decode(content)]
    if suffix == ".png":
        return [png_values(content)]
    if suffix in (".tif", ".tiff"):
        with rasterio.open(path) as file:
            pages = file.subdatasets or [path]
        return [gdal_values(page) for page in pages]
    with Image.open(path) as picture:
        return [np.asarray(picture.convert("RGBA"))]


def fits_values(content):
    cards = {}
    for start in range(0, len(content), 80):
        name, value = content[start : start + 8].strip().decode(), content[start + 10 : start + 80]
        if name == "END":
            break
        cards[name] = value.partition(b"/")[0]
    bits = int(cards["BITPIX"])
    dtype = "u1" if bits == 8 else f">{'i' if bits > 0 else 'f'}{abs(bits) // 8}"
    shape = [int(cards[f"NAXIS{number}"]) for number in range(int(cards["NAXIS"]), 0, -1)]
    stored = np.ndarray(shape, dtype, content, offset=(start // 2880 + 1) * 2880)
    return stored * float(cards.get("BSCALE", 1)) + float(cards.get("BZERO", 0))


def png_values(content):
    reader = png.Reader(bytes=content)
    width, height, rows, about = reader.read()
    values = np.array([list(row) for row in rows]).reshape(height, width, -1)
    if about.get("palette") and reader.colormap:
        return np.array(about["palette"])[values[..., 0]]
    top = 2 ** about["bitdepth"] - 1
    if reader.transparent is not None:
        values = np.dstack([values, top * (values != reader.transparent).any(axis=-1)])
    return values * max(255 // top, 1)


def gdal_values(page):
    with rasterio.open(page) as file:
        values = np.moveaxis(file.read(), 0, -1)
        if file.colorinterp[0].name == "palette":
            if len(file.colormap(1)) == 2:  # GDAL shows one bit as a palette of black and white.
                return np.array([file.colormap(1)[bit][0] for bit in (0, 1)], "uint8")[values]
            with Image.open(page) as picture:  # GDAL would cut the table to 8 bits.
                return np.array(picture.tag_v2[320], "uint16").reshape(3, -1).T[values[..., 0]]
        return values


def test_with_beta_zero_every_real_file_comes_back(cli, files):
    run = cli("denoise", files, "-o", "out", "--beta", 0, "--json")
    with (files / "manifest.csv").open(encoding="utf-8") as stream:
        assert len(run.records) == len(list(csv.DictReader(stream)))
    assert run.status == 2
    assert len(run.errors) == 1
    assert "all-nodata.tif has no valid pixels" in run.errors[0]
    for record in run.records:
        if record["output"] is not None:
            for before, after in zip(decoded(record["input"]), decoded(record["output"]), strict=True):
                if record["input"].endswith(".jpg"):
                    assert np.abs(after - before.astype(int)).mean() < 2, record["input"]
                else:
                    assert_array_equal(after, before, err_msg=record["input"], strict=True)


def test_units_do_not_matter(denoised):
    clean = data.camera()[100:228, 200:328] / 255
    noisy = np.clip(clean + np.random.default_rng(0).normal(0, 0.08, clean.shape), 0, 1)
    quality = []
    for dtype, top in [("uint8", 255), ("float32", 1), ("uint16", 4095)]:
        tifffile.imwrite("a.tif", (noisy if top == 1 else np.rint(noisy * top)).astype(dtype))
        quality.append(-10 * np.log10(np.mean((tifffile.imread(denoised("a.tif")) / top - clean) ** 2)))
    assert np.ptp(quality) < 0.1
    assert min(quality) > -10 * np.log10(np.mean((noisy - clean) ** 2)) + 4


def test_the_markers_value_does_not_matter(denoised):
    rng = np.random.default_rng(0)
    values, missing = rng.normal(50, 5, (16, 16)).astype("float32"), rng.random((16, 16)) < 0.2
    results = []
    for marker in (np.nan, -9999.0, -3.4e38):
        tags = [(42113, 2, 0, str(marker), True)]
        tifffile.imwrite("a.tif", np.where(missing, np.float32(marker), values), extratags=tags)
        result = tifffile.imread(denoised("a.tif"))
        assert_array_equal(result[missing], np.float32(marker))
        results.append(result[~missing])
    assert results[0].std() < 2.5
    assert_array_equal(results, [results[0]] * 3)


@pytest.mark.parametrize(
    ("name", "count"),
    [("float_nan.tif", 1), ("float_raster_with_nodata.tif", 58), ("1904-66_AZP.fits", 8121)],
)
def test_the_same_pixels_are_missing(denoised, files, name, count):
    (before,), (after,) = decoded(files / name), decoded(denoised(files / name, "--beta", 0.001))
    valid = before > -1e38
    assert np.count_nonzero(~valid) == count
    assert_array_equal(after[~valid], before[~valid])
    assert before[valid].min() <= after[valid].min() <= after[valid].max() <= before[valid].max()


def test_nothing_valid(cli):
    np.save("a.npy", np.full((4, 4), np.nan))
    assert "no valid pixels" in cli("denoise", "a.npy").errors[0]


def test_z_is_smoothed_with_its_spacing_and_time_and_channels_are_not(denoised):
    levels = 100 * np.arange(6).reshape(2, 1, 3) + np.array([0, 10]).reshape(1, 2, 1)
    stack = np.broadcast_to(levels[..., None, None], (2, 2, 3, 4, 4)).astype("float32")
    said = {"axes": "TZCYX", "spacing": 2.0, "unit": "um"}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(2, 2), metadata=said)
    result = tifffile.imread(denoised("a.tif", "--beta", 8, "--tol", 1e-10))
    step = np.array([2, -2]).reshape(1, 2, 1, 1, 1)  # β over a spacing of four pixels.
    assert result == pytest.approx(stack + step, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "axes", "apart"),
    [
        ("image_tzcyx.tif", "TZCYX", (1, 3, 4)),
        ("shapes_hyper.tif", "YXS", (0, 1)),
        ("shapes_lzw_planar.tif", "SYX", (1, 2)),
    ],
)
def test_real_stacks_keep_their_axes_and_each_frames_mean(denoised, files, name, axes, apart):
    before = tifffile.imread(files / name).astype(float)
    with tifffile.TiffFile(denoised(files / name, "--beta", before.std() / 10, "--dtype", "float32")) as tiff:
        after = tiff.asarray().astype(float)
        assert tiff.series[0].axes == axes
    assert after.mean(apart) == pytest.approx(before.mean(apart), rel=1e-4, abs=1e-6)
    assert after.std() < before.std()


def test_hidden_colours_do_not_bleed(denoised):
    picture = np.full((12, 12, 4), (10, 20, 30, 200), "uint8")
    picture[:, 6:] = (255, 0, 255, 0)
    Image.fromarray(picture).save("a.png")
    assert_array_equal(decoded(denoised("a.png", "--beta", 100))[0], picture)


@pytest.mark.parametrize("name", ["basn6a08.png", "transparent.webp"])
def test_real_alpha_is_unchanged(denoised, files, name):
    before, after = decoded(files / name)[0], decoded(denoised(files / name, "--beta", 5, "--tol", 1e-2))[0]
    assert_array_equal(after[..., 3], before[..., 3])
    assert not np.array_equal(after, before)


def test_real_metadata_is_kept(denoised, files):
    with Image.open(files / "flower2.jpg") as before, Image.open(denoised(files / "flower2.jpg")) as after:
        for name in ("icc_profile", "exif", "xmp", "photoshop"):
            assert after.info[name] == before.info[name]
    with Image.open(denoised(files / "Portrait_6.jpg", "--beta", 0)) as after:
        difference = (
            np.asarray(ImageOps.exif_transpose(after), "int16")
            - decoded(files / "Portrait_1.jpg")[0][..., :3]
        )
        assert np.abs(difference).mean() < 3
    geo = files / "rgb-byte-tenth.tif"
    with tifffile.TiffFile(geo) as before, tifffile.TiffFile(denoised(geo, "--beta", 20)) as after:
        assert after.geotiff_metadata == before.geotiff_metadata
        assert_array_equal(after.asarray() == 0, before.asarray() == 0)
    stars = files / "m13.fits"
    assert fits.HeaderDiff(
        fits.getheader(stars), fits.getheader(denoised(stars)), ignore_keywords=["CHECKSUM", "DATASUM"]
    ).identical


def test_colours_are_filtered_not_indices(denoised):
    picture = Image.fromarray(np.random.default_rng(0).choice([0, 2], (8, 8)).astype("uint8"))
    picture.putpalette([90, 90, 90, 255, 0, 0, 110, 110, 110])  # Between the two greys' indices is red.
    picture.save("a.tif")
    assert_array_equal(
        tifffile.imread(denoised("a.tif", "--beta", 100)), round(np.mean(picture.convert("RGB")))
    )


@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 3), (1, 9), (9, 1), (9, 9), (9, 9, 3)])
def test_small_and_constant_images_come_back(cli, shape):
    Image.fromarray(np.full(shape, 77, "uint8")).save("a.png")
    run = cli("denoise", "a.png")
    assert (run.status, run.errors) == (0, [])
    with Image.open("a_restored.png") as result:
        assert_array_equal(result, np.full(shape, 77))
