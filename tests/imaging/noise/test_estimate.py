"""Telling noise from detail. The noise is simulated, but for the test on the real sets."""

import io

import matplotlib
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter, zoom
from skimage import data
from sklearn.datasets import load_sample_image

import restore
from restore.cli.app import run

PRIORS = pytest.mark.parametrize("prior", ["tv", "dct", "auto"])


def psnr(clean, estimate):
    return 10 * np.log10(255**2 / max(np.mean((np.asarray(clean, float) - estimate) ** 2), 1e-12))


def denoised(image, **options):
    return restore.denoise(image, channel_axis=-1 if image.ndim == 3 else None, **options)


def printed(size):
    font = ImageFont.truetype(f"{matplotlib.get_data_path()}/fonts/ttf/DejaVuSans.ttf", size)
    page, rng = Image.new("L", (200, 200), 255), np.random.default_rng(size)
    for top in range(0, 200, size + 2):
        ImageDraw.Draw(page).text((0, top), "".join(rng.choice(list("etaoin shrdlu cmfwyp"), 80)), 0, font)
    return np.asarray(page)


def weave():
    rows, columns = np.indices((200, 200))
    wobble = 8 * gaussian_filter(np.random.default_rng(0).normal(size=rows.shape), 3)
    return 128 + 25 * np.sin(1.3 * columns + wobble) * np.sin(1.1 * rows + wobble.T)


def camera_like(clean, sigma):
    """Luma noise that is a pixel wide, and chroma noise that is three times as coarse."""
    rng = np.random.default_rng(0)
    luma, chroma = gaussian_filter(rng.normal(size=clean.shape[:2]), 0.7), rng.normal(size=clean.shape)
    chroma = gaussian_filter(chroma - chroma.mean(axis=2, keepdims=True), 1.5, axes=(0, 1))
    return clean + sigma * (luma[..., None] / luma.std() + 0.7 * chroma / chroma.std())


def through_jpeg(image, quality):
    file = io.BytesIO()
    Image.fromarray(image.round().clip(0, 255).astype(np.uint8)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file)), Image.open(file).quantization[0]


CLEAN = {
    "small print": lambda: printed(8),
    "print": lambda: printed(13),
    "bilevel print": lambda: 255 * (printed(11) > 128),
    "weave": weave,
    "foliage": lambda: load_sample_image("china.jpg")[220:420, 420:620],
    **{
        name: lambda name=name: getattr(data, name)()[:200, :200]
        for name in ("gravel", "grass", "brick", "text")
    },
}


@PRIORS
@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_picture_is_not_harmed(name, prior):
    clean = CLEAN[name]()
    assert psnr(clean, denoised(clean, prior=prior).x) > 35


def test_an_unchanged_picture_is_said_to_be(tmp_path, capsys):
    Image.fromarray(printed(8)).save(tmp_path / "page.png")
    assert run(["denoise", str(tmp_path / "page.png")]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "unchanged" in said and "--sigma" in said
    np.testing.assert_array_equal(Image.open(tmp_path / "page_restored.png"), printed(8))


@pytest.mark.parametrize("name", ["foliage", "grey foliage", "grass"])
def test_beta_under_dense_texture(name):
    clean = CLEAN[name.split()[-1]]().astype(float)
    clean = clean.mean(axis=2) if name == "grey foliage" else clean
    y = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    result = denoised(y)
    best = max(psnr(clean, denoised(y, beta=np.multiply(result.beta, f)).x) for f in (0.4, 0.7, 1.4, 2, 3))
    assert psnr(clean, result.x) > best - 0.5


@PRIORS
def test_a_cameras_coarse_chroma_is_removed(prior):
    clean = zoom(data.chelsea()[60:160, 120:220].astype(float), (2, 2, 1))
    y = camera_like(clean, 5)
    result = denoised(y, prior=prior)
    assert result.chosen["noise_correlation"][0] == pytest.approx(0.6, abs=0.1)
    assert min(result.chosen["noise_correlation"][1:]) > 0.8
    blurred = [gaussian_filter(y, width, axes=(0, 1)) for width in (1, 2, 3, 4)]
    ours, *peers = (np.diff(image - clean, axis=2).std() for image in (result.x, *blurred))
    assert ours < min(peers) and psnr(clean, result.x) > psnr(clean, y) + 1


def test_a_given_sigma_keeps_the_shape_of_the_noise():
    y = camera_like(zoom(data.chelsea()[60:160, 120:220].astype(float), (2, 2, 1)), 5)
    found = denoised(y, prior="dct")
    overall = np.sqrt(np.mean(np.square(found.chosen["sigma"])))
    given = denoised(y, prior="dct", sigma=3 * overall)
    assert given.chosen["noise_correlation"] == found.chosen["noise_correlation"]
    np.testing.assert_allclose(given.beta, 3 * np.array(found.beta))


@pytest.mark.parametrize("quality", [50, 85])
@pytest.mark.parametrize("color", [False, True])
def test_jpegs_steps_are_read_from_the_pixels(quality, color):
    clean = data.chelsea()[:192, 100:292].astype(float)
    y, table = through_jpeg(camera_like(clean, 4) if color else clean[..., 1], quality)
    steps = np.ravel(denoised(y, tol=1e-2).chosen["jpeg_step"])
    assert steps[0] == pytest.approx(np.mean([table[at] for at in (1, 8, 9, 2, 16)]), abs=0.5)
    assert "jpeg_step" not in denoised(camera_like(clean, 4).round(), tol=1e-2).chosen


@pytest.mark.parametrize("kind", ["NEAREST", "BILINEAR", "BICUBIC"])
def test_an_enlarged_picture(scene, kind):
    noisy = scene / 5 + np.random.default_rng(0).normal(0, 15, scene.shape)
    clean, y = (
        np.asarray(Image.fromarray(one.astype("f4")).resize((192, 192), getattr(Image, kind)))
        for one in (scene / 5, noisy)
    )
    assert np.std(restore.denoise(y).x - clean) < 0.8 * np.std(y - clean)


def test_a_blank_background_does_not_hide_the_noise_of_a_textured_volume():
    rng, (z, y, x) = np.random.default_rng(0), np.indices((12, 96, 96))
    tissue = 400 + 500 * gaussian_filter(rng.normal(size=z.shape), 1.2)
    volume = np.where(np.hypot(y - 48, x - 48) < 33, tissue + rng.normal(0, 20, z.shape), 0).round()
    assert restore.denoise(volume, tol=1e-2).chosen["sigma"] == pytest.approx(20, rel=0.15)


@pytest.mark.parametrize("prior", ["tv", "auto"])
def test_flipped_pixels_of_a_bilevel_picture(prior):
    page = data.page() > 110
    flipped = page ^ (np.random.default_rng(0).random(page.shape) < 0.02)
    restored = restore.denoise(flipped, prior=prior).x > 0.5
    assert np.mean(restored != page) < 0.7 * np.mean(flipped != page)


@pytest.mark.parametrize(("share", "value"), [(0.003, 1e3), (0.01, 255), (0.01, -1e4)])
def test_a_few_hot_pixels_move_neither_sigma_nor_beta(share, value):
    rng = np.random.default_rng(0)
    y = data.camera()[64:320, 128:384] / 2 + rng.normal(0, 5, (256, 256))
    plain = restore.denoise(y, tol=1e-2).chosen
    with np.testing.suppress_warnings() as quiet:
        quiet.filter(UserWarning, ".*far outside")
        spiked = restore.denoise(np.where(rng.random(y.shape) < share, value, y), tol=1e-2).chosen
    assert spiked["sigma"] == pytest.approx(plain["sigma"], rel=0.05)
    assert spiked["beta"] == pytest.approx(plain["beta"], rel=0.1)


@pytest.mark.parametrize(
    ("name", "gains"),
    [
        ("nam/Nikon_D800_ISO_6400_B_3_1_{}.png", (6, 7)),
        ("polyu/NikonD800_8_125_6400_photo_19_{}.jpg", (1.2, 1.5)),
    ],
)
def test_real_photographs(shared_data, name, gains):
    y, truth = (
        np.asarray(Image.open(shared_data / "real" / name.format(kind))) for kind in ("noisy", "mean")
    )
    for prior, gain in zip(("tv", "auto"), gains, strict=True):
        assert psnr(truth, denoised(y, prior=prior).x) > psnr(truth, y.astype(float)) + gain


def test_chroma_that_is_flat_has_no_noise():
    """Rounding once left it a σ of 1e-8, and a solve in float64 for nothing."""
    grey = gaussian_filter(np.random.default_rng(0).normal(100, 12, (200, 200)), 0.7).round()
    luma, *chromas = restore.denoise(grey[..., None] + [9, 0, -20], channel_axis=-1).chosen["sigma"]
    assert luma > 1 and chromas == [0, 0]
