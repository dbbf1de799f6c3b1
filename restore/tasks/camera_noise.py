"""Noise as cameras leave it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.types import Array
from .noise_level import noise_levels
from .request import Request


@dataclass(frozen=True)
class Noise:
    sigma: float
    correlation: float = 0.0

    def correlations(self, lags: Array) -> Array:
        return self.correlation ** np.square(lags)


def settle_noise(request: Request) -> tuple[list[Noise], dict[str, Any]]:
    chosen = {} if request.sigmas else {"sigma": noise_levels(request.picture)}
    return [Noise(sigma) for sigma in request.sigmas or chosen["sigma"]], chosen
