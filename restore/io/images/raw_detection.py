"""Telling a camera's raw file from a TIFF. Most are TIFFs whose first page is only a preview."""

import contextlib
from pathlib import Path
from typing import Any

from restore.io.images.decoder_log import decoder_log

#: A colour filter array, and DNG's linear raw.
_PHOTOMETRICS = (32803, 34892)
#: The filter's pattern, Kodak's directory, DNG's version, and Leaf's data.
_TAGS = (33422, 33424, 50706, 34310)
#: The codes of Sony, Samsung, Nikon, Kodak and Pentax.
_COMPRESSIONS = (32767, 32769, 32770, 32772, 34713, 65000, 65535)


def holds_sensor_data(path: Path) -> bool:
    """Whether one of a TIFF's first pages, or a page below it, is a sensor's."""
    import tifffile

    # A damaged file is the TIFF reader's to describe.
    with contextlib.suppress(Exception), decoder_log(), path.open("rb") as stream:
        for _, page in zip(
            range(4), tifffile.TiffFile(stream, is_lsm=False, is_ndpi=False).pages, strict=False
        ):
            if _is_raw(page) or any(map(_is_raw, page.pages or ())):
                return True
    return False


def _is_raw(page: Any) -> bool:
    is_marked = page.photometric in _PHOTOMETRICS or page.compression in _COMPRESSIONS
    return is_marked or any(code in page.tags for code in _TAGS)
