"""The parameters of the Cauchy loss."""

import numpy as np

from ..picture import Picture
from ..request import Request


def cauchy_scales(picture: Picture) -> list[float]:
    """The scale of Cauchy noise in each plane."""
    scales = []
    for index in range(len(picture)):
        plane = picture.plane(index)
        for axis in [axis for axis, length in enumerate(plane.shape) if length > 1][-2:]:
            plane = np.diff(plane, axis=axis) / 2
        scales.append(float(np.median(np.abs(plane))))
    return scales


def cauchy_a(request: Request, index: int) -> float:
    assert request.sigmas is not None
    return (3 * request.sigmas[index]) ** 2 or 1.0
