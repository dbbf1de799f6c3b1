"""A part of an image, whose metadata still places each pixel where it was: on the Earth, the sky or the body."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from restore.io.images.axes import turn_upright
from restore.io.images.formats import FORMATS
from restore.io.images.header import Header
from restore.io.images.image import Image
from restore.io.images.sidecars import cropped_sidecars


def cropped(image: Image, box: Sequence[slice]) -> Image:
    """Return a box of `image.data`, without the file's further images. It must hold all channels."""
    mask = None if image.mask is None or image.mask[*box].all() else image.mask[*box]
    header, alpha = image._header, image.alpha
    whole = stored_box(image, box)
    if alpha is not None and header.alpha is not None:
        upright = _with_grey_axis(image, box)
        alpha = alpha[*upright[: header.alpha[0]], *upright[header.alpha[0] + 1 :]]
    return Image(image.data[*box], image.axes, mask, alpha, cropped_header(header, whole))


def stored_box(image: Image, box: Sequence[slice]) -> tuple[slice, ...]:
    """Return where a box of `image.data` lies in the file's own array, which is not upright and has the alpha."""
    header, upright, stored = image._header, _with_grey_axis(image, box), []
    for axis, length in enumerate(header.shape):
        places = np.arange(length).reshape([-1 if at == axis else 1 for at in range(len(header.shape))])
        seen = turn_upright(np.broadcast_to(places, header.shape), header.axes, header.orientation)[upright]
        ends = int(seen[(0,) * seen.ndim]), int(seen[(-1,) * seen.ndim])
        stored.append(slice(min(ends), max(ends) + 1))
    return tuple(stored)


def _with_grey_axis(image: Image, box: Sequence[slice]) -> tuple[slice, ...]:
    if image._header.alpha is None:
        return tuple(box)
    axis = image._header.alpha[0]
    return (*box[:axis], slice(None), *box[axis + (len(box) == len(image._header.shape)) :])


def cropped_header(header: Header, box: Sequence[slice]) -> Header:
    """A format whose own metadata depends on the box has a function `cropped`, which is given the whole's header."""
    for known in FORMATS:
        if (
            known.name == header.format
            and known.depths
            and "T" in header.axes
            and box[0] != slice(0, header.shape[0])
        ):
            raise ValueError(f"a region of an animated {known.name} file must hold all its frames")
        if known.name == header.format and header.native is not None and hasattr(known.module, "cropped"):
            header = known.module.cropped(header, box)
    return replace(
        header,
        shape=tuple(part.stop - part.start for part in box),
        sidecars=cropped_sidecars(header, box),
    )
