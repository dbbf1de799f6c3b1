"""Two of scikit-image's photographs, with simulated damage."""

from typing import Any

import numpy as np
from skimage import data, filters


def noisy() -> list[tuple[Any, ...]]:
    return [(_with_noise(data.astronaut(), 25), {"name": "astronaut"}, "image")]


def blurred() -> list[tuple[Any, ...]]:
    """Its PSF is gaussian:1.5, which the widget starts with."""
    picture = filters.gaussian(data.camera(), 1.5, preserve_range=True)
    return [(_with_noise(picture, 2), {"name": "cameraman"}, "image")]


def _with_noise(picture: np.ndarray, sigma: float) -> np.ndarray:
    return np.random.default_rng(0).normal(picture, sigma).round().clip(0, 255).astype(np.uint8)
