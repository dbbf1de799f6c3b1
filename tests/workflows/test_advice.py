from types import SimpleNamespace

import numpy as np
import pytest
from skimage import data

from restore.workflows.advice import suggestions


def suggests_cauchy(image, noise="gaussian"):
    result = SimpleNamespace(filled=np.isnan(image), chosen={}, x=image)
    lines = suggestions(image, result, channel_axis=-1 if image.ndim == 3 else None, noise=noise, prior="dct")
    return any("noise='cauchy'" in line for line in lines)


@pytest.mark.parametrize(
    "name", ["camera", "astronaut", "grass", "gravel", "text", "hubble_deep_field", "checkerboard"]
)
def test_clean_gaussian_and_photon_pictures_raise_no_alarm(name):
    image, rng = getattr(data, name)()[:256, :256], np.random.default_rng(0)
    assert not suggests_cauchy(image)
    assert not suggests_cauchy(rng.normal(image, 30).clip(0, 255))
    assert not suggests_cauchy(rng.poisson(image / 200))
    assert not suggests_cauchy(rng.random(image.shape) < image / 255)


@pytest.mark.parametrize("scale", [0.005, 0.04])
def test_heavy_tails_are_noticed(scale):
    image = data.camera() / 255 + scale * np.random.default_rng(0).standard_cauchy((512, 512))
    image[:50] = np.nan
    assert suggests_cauchy(image)
    assert suggests_cauchy(image.clip(0, 1))
    assert not suggests_cauchy(image, noise="cauchy")


def test_salt_and_pepper_is_noticed():
    image, rng = data.astronaut(), np.random.default_rng(0)
    assert suggests_cauchy(
        np.where(rng.random(image.shape) < 0.02, 255 * rng.integers(0, 2, image.shape), image)
    )


def test_a_tiny_picture_gets_no_advice():
    assert not suggests_cauchy(np.ones((1, 1)))
    assert not suggests_cauchy(np.ones((3, 3)))
