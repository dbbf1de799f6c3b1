"""The letters that name an image's axes.

Z, Y and X are smoothed along. S is red, green and blue. T (time), C (channels) and I (pages, or anything else)
are kept apart.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from restore.core.warn import warn
from restore.io.images.header import Header

SPATIAL = "ZYX"
APART = "TCI"


def array_header(shape: tuple[int, ...], dtype: np.dtype) -> Header:
    """Return the header of a bare array. Of the readings of its shape, take one that mixes no frames."""
    if dtype.kind not in "uif" or dtype.itemsize > 8:
        raise TypeError(f"an image holds real numbers, not {dtype}")
    plane = "YX"
    if len(shape) > 2 and shape[-1] <= 4 < min(shape[-3:-1]):
        plane = "YXS" if shape[-1] == 3 else "YXC"
    return Header(shape, dtype.newbyteorder("="), pages_of(plane, len(shape)), guessed=len(shape) > 2)


def pages_of(plane: str, ndim: int) -> str:
    """Return `ndim` letters that end in those of `plane`. Any before them are pages."""
    return plane.rjust(ndim, "I")[-ndim:]


def frame_positions(shape: tuple[int, ...], apart: Sequence[int]) -> Iterator[tuple[int | None, ...]]:
    """Yield each frame's place along the axes `apart`, with None for the axes that it has."""
    return itertools.product(*(range(size) if axis in apart else [None] for axis, size in enumerate(shape)))


def parse_axes(text: str) -> str:
    axes = text.upper()
    if not set(axes) <= {*SPATIAL, *APART, "S"}:
        raise ValueError(
            f"axes {text!r}: the letters are Z, Y, X, T (time), C (channels), S (RGB colour) and I (pages)"
        )
    if "X" not in axes or any(axes.count(letter) > 1 for letter in SPATIAL + "S"):
        raise ValueError(f"axes {text!r}: X is needed, and Z, Y, X and S can each stand only once")
    return axes


def with_axes(header: Header, text: str) -> Header:
    """Return `header` with the axes that the user gave in place of the file's."""
    axes = parse_axes(text)
    if len(axes) != len(header.shape):
        raise ValueError(
            f"axes {axes} name {len(axes)} axes, but the image has {len(header.shape)}: "
            f"{describe_shape(header.shape)}, read as {header.axes}"
        )
    # Four slices or channels are often saved as RGBA. Once they are named for what they are, none is alpha.
    alpha = (
        header.alpha
        if header.alpha and axes[header.alpha[0]] in ("S" if header.alpha_assumed else "SC")
        else None
    )
    if "S" in axes:
        at = axes.index("S")
        if header.shape[at] == 4 and alpha is None:
            alpha = (at, 3)
        elif header.shape[at] != 3 + (alpha is not None and alpha[0] == at):
            raise ValueError(f"axes {axes}: S is RGB colour, but has length {header.shape[at]}; use C")
    return replace(
        header,
        axes=axes,
        guessed=False,
        alpha=alpha,
        alpha_assumed=header.alpha_assumed or (alpha is not None and header.alpha is None),
        premultiplied=header.premultiplied and alpha is not None,
        orientation=header.orientation if "Y" in axes else 1,
    )


def name_pages(axes: str) -> str:
    """Return `axes` with a free one of T, C and Z for each I: OME has no name for an axis of unknown meaning."""
    for letter in "TCZ":
        axes = axes if letter in axes else axes.replace("I", letter, 1)
    return axes


def warn_of_pages(axes: str, target: str) -> None:
    if names := "".join(new for old, new in zip(axes, name_pages(axes), strict=True) if old != new):
        warn(f"{target} must name each axis: the pages are written as {names}")


def as_volume(axes: str) -> str:
    """Return the other likely reading of guessed axes: with the last of the pages' axes as Z."""
    if "Z" in axes:
        return axes
    before, found, after = axes.rpartition("I")
    return f"{before}Z{after}" if found else "ZYX".rjust(len(axes), "I")


def describe_shape(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))


# For each EXIF orientation: whether to swap rows and columns, and then which axes to reverse.
_UPRIGHT = {2: (False, "X"), 3: (False, "YX"), 4: (False, "Y"), 5: (True, ""), 6: (True, "X")}
_UPRIGHT |= {7: (True, "YX"), 8: (True, "Y")}


def swaps_axes(orientation: int) -> bool:
    return _UPRIGHT.get(orientation, (False, ""))[0]


def turn_upright(array: np.ndarray, axes: str, orientation: int) -> np.ndarray:
    """Return a view of stored pixels as they are displayed."""
    swap, reverse = _UPRIGHT.get(orientation, (False, ""))
    if swap:
        array = array.swapaxes(axes.index("Y"), axes.index("X"))
    return np.flip(array, tuple(map(axes.index, reverse))) if reverse else array


def turn_back(array: np.ndarray, axes: str, orientation: int) -> np.ndarray:
    """Undo `turn_upright`. The quarter turns undo each other, and every other orientation undoes itself."""
    return turn_upright(array, axes, {6: 8, 8: 6}.get(orientation, orientation))
