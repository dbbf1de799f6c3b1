"""Parts of a plane that is mirrored at its edges, without a padded copy of the whole."""

from collections.abc import Sequence

import numpy as np

from ....core.types import Array


def mirrored(places: Array, length: int) -> Array:
    """The sample that each of ``places`` shows, along an axis of this length."""
    places = places % (2 * length)
    return np.minimum(places, 2 * length - 1 - places)


def mirrored_box(plane: Array, corner: Sequence[int], shape: Sequence[int]) -> Array:
    """The box of this shape from ``corner`` on. It is a view where it lies within the plane."""
    spans = [np.arange(start, start + count) for start, count in zip(corner, shape, strict=True)]
    sources = [mirrored(span, length) for span, length in zip(spans, plane.shape, strict=True)]
    box = plane[tuple(slice(own.min(), own.max() + 1) for own in sources)]
    for axis, (span, own) in enumerate(zip(spans, sources, strict=True)):
        if not np.array_equal(span, own):
            box = box.take(own - own.min(), axis)
    return box
