"""PNG, JPEG, WebP and BMP. What we write is read back by Pillow or imagecodecs, not by us."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms, ImageOps, JpegImagePlugin, PngImagePlugin

from restore.io import read_image, write_image

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = "<x:xmpmeta xmlns:x='adobe:ns:meta/'>Rumiñahui</x:xmpmeta>".encode()


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update({271: "Maker", 274: orientation, 34665: {34855: 6400}, 34853: {1: "S", 2: (0.0, 13.0, 0.5)}})
    return exif.tobytes()


def pixels(path):
    with Image.open(path) as picture:
        return np.asarray(picture)


@pytest.mark.parametrize("shape", [(9, 7), (9, 7, 2), (9, 7, 3), (9, 7, 4), (1, 1, 3), (1, 5)])
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_png_keeps_its_depth_and_alpha(tmp_path, noise, copy, shape, dtype):
    values = noise(shape, dtype)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(values))
    _, output = copy(tmp_path / "a.png")
    assert_array_equal(imagecodecs.png_decode(output.read_bytes()), values, strict=True)


@pytest.mark.parametrize("suffix", [".bmp", ".webp", ".png", ".tif"])
@pytest.mark.parametrize("shape", [(9, 7), (9, 7, 3), (9, 7, 4)])
def test_lossless_pictures_keep_every_value(tmp_path, noise, copy, suffix, shape):
    values = noise(shape)
    values[0, 0] = 0
    Image.fromarray(values).save(tmp_path / "a.png")
    _, first = copy(tmp_path / "a.png", suffix)
    _, second = copy(first.rename(tmp_path / f"b{suffix}"))
    with Image.open(second) as result:
        assert_array_equal(result.convert("RGBA"), Image.fromarray(values).convert("RGBA"))


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".tif"])
@pytest.mark.parametrize(("mode", "widened", "note"), [("P", "RGB", "palette"), ("1", "L", "1-bit")])
def test_palettes_and_single_bits_are_widened(tmp_path, noise, copy, suffix, mode, widened, note):
    picture = Image.fromarray(noise((9, 7, 3))).convert(mode)
    picture.save(tmp_path / f"a{suffix}")
    image, output = copy(tmp_path / f"a{suffix}")
    assert note in image.notes[0]
    assert_array_equal(pixels(output), picture.convert(widened))


@pytest.mark.filterwarnings("ignore:WebP cannot hold")
@pytest.mark.parametrize("source", [".jpg", ".png", ".webp", ".tif"])
@pytest.mark.parametrize("target", [".jpg", ".png", ".webp", ".tif"])
def test_photographs_keep_their_metadata(tmp_path, noise, copy, source, target):
    extra = {"xmp": XMP}
    if source == ".png":
        extra = {"pnginfo": PngImagePlugin.PngInfo()}
        extra["pnginfo"].add_itxt("XML:com.adobe.xmp", XMP.decode())
    exif = Image.Exif()
    exif.load(camera_exif())
    if source == ".tif":
        exif[700] = XMP
    path = tmp_path / f"a{source}"
    Image.fromarray(noise((9, 7, 3))).save(path, icc_profile=ICC, exif=exif, dpi=(300, 300), **extra)
    with Image.open(copy(path, target)[1]) as result:
        exif = result.getexif()
        assert (result.info["icc_profile"], result.info["xmp"]) == (ICC, XMP)
        assert (exif[271], exif.get_ifd(34665)[34855], exif.get_ifd(34853)[2]) == (
            "Maker",
            6400,
            (0, 13, 0.5),
        )
        if ".webp" not in (source, target):
            assert result.info["dpi"] == pytest.approx((300, 300), abs=0.01)


@pytest.mark.filterwarnings("ignore:BMP cannot hold")
@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("target", [".png", ".tif", ".bmp"])
def test_a_turned_picture_is_read_and_displayed_upright(tmp_path, noise, copy, orientation, target):
    Image.fromarray(noise((9, 7, 3))).save(tmp_path / "a.png", exif=camera_exif(orientation))
    image, output = copy(tmp_path / "a.png", target)
    with Image.open(tmp_path / "a.png") as source, Image.open(output) as result:
        upright = ImageOps.exif_transpose(source)
        assert_array_equal(image.data, upright)
        assert_array_equal(read_image(output).data, upright)
        assert_array_equal(ImageOps.exif_transpose(result), upright)


@pytest.mark.parametrize(("quality", "written"), [(60, 95), (100, 100)])
def test_jpeg_is_written_finely_with_full_chroma(tmp_path, noise, copy, quality, written):
    picture = Image.fromarray(noise((32, 32, 3)))
    picture.save(tmp_path / "a.jpg", quality=quality, subsampling="4:2:0", comment="año".encode())
    picture.save(tmp_path / "reference.jpg", quality=written)
    with (
        Image.open(copy(tmp_path / "a.jpg")[1]) as result,
        Image.open(tmp_path / "reference.jpg") as reference,
    ):
        assert JpegImagePlugin.get_sampling(result) == 0
        assert result.quantization == reference.quantization
        assert [data for name, data in result.applist if name == "COM"] == ["año".encode()]


def test_cmyk_stays_cmyk_or_is_converted_with_a_warning(tmp_path, copy):
    Image.new("CMYK", (8, 8), (200, 0, 50, 40)).save(tmp_path / "a.jpg")
    image, output = copy(tmp_path / "a.jpg")
    assert (image.axes, image.color, image.alpha) == ("YXC", False, None)
    assert pixels(output)[0, 0] == pytest.approx([200, 0, 50, 40], abs=2)
    with tifffile.TiffFile(copy(tmp_path / "a.jpg", ".tif")[1]) as tiff:
        assert tiff.pages[0].photometric == tifffile.PHOTOMETRIC.SEPARATED
    with pytest.warns(UserWarning, match="CMYK"), Image.open(tmp_path / "a.jpg") as source:
        assert pixels(copy(tmp_path / "a.jpg", ".png")[1]) == pytest.approx(
            np.asarray(source.convert("RGB")), abs=1
        )


def test_png_text_stays_text(tmp_path, noise, copy):
    info = PngImagePlugin.PngInfo()
    info.add_itxt("Title", "日本 Rumiñahui", zip=True)
    info.add(b"gAMA", (45455).to_bytes(4))
    Image.fromarray(noise((4, 4))).save(tmp_path / "a.png", pnginfo=info)
    with Image.open(copy(tmp_path / "a.png")[1]) as result:
        assert (result.text["Title"], result.info["gamma"]) == ("日本 Rumiñahui", 0.45455)
    with pytest.warns(UserWarning, match="gamma.*PNG text"):
        copy(tmp_path / "a.png", ".jpg")


@pytest.mark.parametrize("suffix", [".png", ".webp"])
def test_an_animation_keeps_its_frames_and_timing(tmp_path, noise, copy, suffix):
    frames = noise((3, 9, 7, 3))
    first, *rest = map(Image.fromarray, frames)
    first.save(
        tmp_path / f"a{suffix}", save_all=True, append_images=rest, duration=[50, 60, 70], lossless=True
    )
    image, output = copy(tmp_path / f"a{suffix}")
    assert image.axes == "TYXS"
    with Image.open(output) as result:
        for index, frame in enumerate(frames):
            result.seek(index)
            assert_array_equal(result.convert("RGB"), frame)
            assert result.info["duration"] == 50 + 10 * index


def test_a_format_that_cannot_hold_something_says_what(tmp_path, copy):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.full((8, 8, 4), 257 * 100, np.uint16)))
    with pytest.warns(UserWarning) as warned:
        _, output = copy(tmp_path / "a.png", ".jpg")
    said = " ".join(str(warning.message) for warning in warned)
    assert "transparency" in said
    assert "cannot hold uint16" in said
    assert_array_equal(pixels(output), 100)


def test_floats_from_zero_to_one_become_black_to_white(tmp_path):
    with pytest.warns(UserWarning, match=r"scaled from 0\.\.1 to 0\.\.65535"):
        assert write_image(tmp_path / "a.png", np.array([[0.0, 0.2, 1.0, 1.1]])) == 1
    assert pixels(tmp_path / "a.png").tolist() == [[0, 13107, 65535, 65535]]


@pytest.mark.parametrize(
    ("name", "shape", "options", "cause"),
    [
        ("a.png", (6, 8, 8), {}, "one grey or colour picture"),
        ("a.webp", (1, 20000), {}, "16383"),
        ("a.jpg", (8, 8), {"dtype": "float32"}, "cannot hold float32"),
        ("a.gif", (8, 8), {}, "cannot tell what format"),
        ("a.png", (0, 8), {}, "not an image"),
    ],
)
def test_pixels_are_never_dropped_to_fit_a_format(tmp_path, name, shape, options, cause):
    with pytest.raises(ValueError, match=cause):
        write_image(tmp_path / name, np.zeros(shape, np.uint8), **options)
    assert not list(tmp_path.iterdir())


def test_a_world_file_follows_the_picture(tmp_path, noise, copy):
    Image.fromarray(noise((4, 4))).save(tmp_path / "a.png")
    (tmp_path / "a.pgw").write_text("30\n0\n0\n-30\n500000\n9900000\n")
    copy(tmp_path / "a.png", ".tif")
    assert (tmp_path / "copy.tfw").read_text() == (tmp_path / "a.pgw").read_text()


def test_bmp_carries_a_profile(tmp_path, noise, copy):
    values = noise((5, 3, 3))
    Image.fromarray(values).save(tmp_path / "a.png", icc_profile=ICC)
    _, bitmap = copy(tmp_path / "a.png", ".bmp")
    assert_array_equal(pixels(bitmap), values)
    with Image.open(copy(bitmap, ".png")[1]) as result:
        assert result.info["icc_profile"] == ICC
