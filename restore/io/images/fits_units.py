"""Which of a FITS file's units (HDUs) are pictures to restore, and which say what pixels to ignore."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from restore.core.warn import warn

_NOT_SCIENCE = re.compile("ERR|VAR|DQ|MASK|BPM|WEIGHT|WHT|UNCERT|FLAG|QUAL|SIGMA|PSF|CTX", re.IGNORECASE)
_MASKS = ("MASK", "BPM", "DQ")
#: An unnamed extension with no more distinct values than this, in a sample, holds flags. A rule of thumb.
_MOST_FLAG_VALUES = 8
_SAMPLE_ROWS = 64


def science_units(images: list[Any]) -> list[Any]:
    """Return the first science image and those like it: a mosaic has SCI, SCI or CCD1, CCD2."""
    science = [unit for unit in images if not _NOT_SCIENCE.search(unit.name)] or images
    alike = [unit for unit in science[1:] if _family(unit) == _family(science[0])]
    return [*science[:1], *(unit for unit in alike if unit.name or not _describes(unit, science[0]))]


def _family(unit: Any) -> str:
    return "" if unit.name == "PRIMARY" else unit.name.rstrip("0123456789")


def _describes(unit: Any, first: Any) -> bool:
    """Whether an unnamed extension holds flags or errors for the first image, and not a further picture."""
    if unit.shape == first.shape and unit.header["BITPIX"] != first.header["BITPIX"]:
        return True
    return _distinct_values(unit) <= _MOST_FLAG_VALUES < _distinct_values(first)


def _distinct_values(unit: Any) -> int:
    """Count them in the middle rows, since the pixels may be too many to load."""
    *outer, rows = unit.shape[:-1] or unit.shape
    start = max(0, (rows - _SAMPLE_ROWS) // 2)
    return len(np.unique(unit.section[*(length // 2 for length in outer), start : start + _SAMPLE_ROWS]))


def mask_unit(unit: Any, images: list[Any]) -> Any:
    """Return the extension that flags the bad pixels of `unit`, or None."""
    for other in images[images.index(unit) + 1 :]:
        if _family(other) in _MASKS and other.shape == unit.shape and _number(other) == _number(unit):
            # The Rubin pipeline's mask has named bits, most of which mark good pixels, such as those of a star.
            return None if any(keyword.startswith("MP_") for keyword in other.header) else other
    return None


def _number(unit: Any) -> int:
    """Which chip of a mosaic it is, by the end of its name or by EXTVER."""
    digits = unit.name[len(unit.name.rstrip("0123456789")) :]
    return int(digits) if digits else unit.ver


@dataclass(eq=False)
class Flags:
    """A mask extension, which must stop flagging the pixels that have been filled in."""

    unit: bytes
    lowest_bit_only: bool
    #: Where it made pixels missing, once they are loaded.
    bad: np.ndarray | None = None

    def rewritten(self, valid: np.ndarray | None) -> bytes:
        from astropy.io import fits

        if self.bad is None or not (filled := self.bad if valid is None else self.bad & valid).any():
            return self.unit
        primary, written = fits.PrimaryHDU().header.tostring().encode(), io.BytesIO()
        with fits.open(io.BytesIO(primary + self.unit)) as units:
            flags = units[1].data.copy()
            flags[filled] = flags[filled] - 1 if self.lowest_bit_only else 0
            units[1].data = flags
            units.writeto(written, output_verify="ignore", checksum="CHECKSUM" in units[1].header)
        return written.getvalue()[len(primary) :]


def bad_pixels(mask: Any, science: Any, telescope: object) -> Callable[[], np.ndarray] | None:
    """Return the loader of where `mask` flags `science`, or None if it flags every pixel and so means something else.

    A pixel is bad wherever the mask is not zero, as astropy's CCDData has it.
    """

    def flagged(flags: np.ndarray) -> np.ndarray:
        if telescope == "JWST":  # Its other bits mark what the pipeline has already mended.
            return flags.astype(np.int64) % 2 == 1
        return flags != -mask.header.get("BZERO", 0)  # Unsigned integers are stored with an offset.

    def load() -> np.ndarray:
        bad = flagged(mask.data)
        # Some programs mark the good pixels instead. CCDData does not, and it states a unit.
        if 2 * np.count_nonzero(bad) > bad.size and mask.name != "DQ" and "BUNIT" not in science.header:
            warn(
                f"its {mask.name} extension flags most pixels, so it may mark the good ones, and is not used"
            )
            return np.zeros_like(bad)
        return bad

    return None if all(flagged(mask.section[at : at + 1]).all() for at in range(mask.shape[0])) else load
