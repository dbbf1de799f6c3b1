"""From two megapixels on, the planes take other paths through memory."""

import numpy as np
import pytest

import restore
from restore.core.workers import LARGE


@pytest.mark.parametrize("prior", ["tv", "dct", "auto"])
def test_a_large_colour_picture_loses_most_of_its_noise(prior):
    rng = np.random.default_rng(0)
    clean = rng.uniform(60, 200, (15, 15, 3)).repeat(97, 0).repeat(99, 1)[:, 1:]
    noisy = np.round(clean + rng.normal(0, 10, clean.shape)).astype(np.uint8)
    assert clean[..., 0].size >= LARGE
    result = restore.denoise(noisy, prior=prior, channel_axis=-1, threads=2)
    assert result.converged
    assert (result.x.shape, result.x.dtype) == (clean.shape, np.float64)
    assert np.sqrt(np.mean((result.x - clean) ** 2)) < 2.5
