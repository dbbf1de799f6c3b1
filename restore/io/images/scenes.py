"""What the microscopes' own formats share: a file holds scenes, which become the images of an OME-TIFF."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from restore.io.images.header import Entry, Header, UnsupportedError
from restore.io.images.units import in_standard_units

_OME_ORDER = "TCZYXS"
_NOTE = "of the microscope's metadata, only the axes, steps, names, aperture and wavelengths are kept"


class Channel(NamedTuple):
    """What a file says of a channel. The numbers may be text or absent; the wavelengths are in nm."""

    name: str | None = None
    wavelength: Any = None
    excitation: Any = None
    na: Any = None
    medium_index: Any = None

    def optics(self) -> dict[str, float]:
        said = dict(zip(("wavelength", "excitation", "na", "index"), self[1:], strict=True))
        return {name: positive(value) for name, value in said.items() if positive(value)}


def positive(value: Any) -> float:
    """Return zero for what is absent, or no positive number."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return 0.0
    return number if 0 < number < math.inf else 0.0


def scene_entries(
    name: str,
    sizes: Mapping[str, int],
    dtype: np.dtype,
    read: Callable[[], np.ndarray],
    steps: Mapping[str, Any],
    channels: Sequence[Channel],
) -> list[Entry]:
    """Return the array that `read` gives in OME's axes: one image for each place along any axis that OME lacks.

    `sizes` names the array's axes in order, and `steps` are in microns and seconds.
    """
    if dtype.kind not in "uif":
        raise UnsupportedError(f"its samples are not real numbers ({dtype})")
    further = [letter for letter in sizes if letter not in _OME_ORDER]
    axes = "".join(letter for letter in _OME_ORDER if letter in "YX" or sizes.get(letter, 1) > 1)
    shape = tuple(sizes.get(letter, 1) for letter in axes)
    order = [list(sizes).index(letter) for letter in (*further, *_OME_ORDER) if letter in sizes]
    known = {letter: positive(step) for letter, step in steps.items() if letter in axes}
    calibration = in_standard_units(known, {"T": "s", **dict.fromkeys("ZYX", "um")})
    notes: tuple[str, ...] = (_NOTE,)
    if "Z" in axes and "Z" not in calibration["spacing"]:
        notes += ("the file gives no Z spacing, so it is taken to equal that of X",)
    channels = channels if len(channels) == sizes.get("C", 1) else ()
    read = functools.cache(read)

    def entry(place: tuple[int, ...]) -> Entry:
        numbers = [
            f"{letter}{at + 1}" for letter, at in zip(further, place, strict=True) if sizes[letter] > 1
        ]
        header = Header(
            shape,
            dtype,
            axes,
            scene=" ".join([name, *numbers]),
            channel_names=tuple(channel.name or "" for channel in channels),
            optics=tuple(channel.optics() for channel in channels),
            notes=notes,
            native_names=("channel names",) if any(channel.name for channel in channels) else (),
            **calibration,
        )
        return header, lambda: read().transpose(order)[place].reshape(shape)

    return [entry(place) for place in np.ndindex(*(sizes[letter] for letter in further))]
