"""The files and pages that tifffile alone would refuse or misread.

All that we use of tifffile beyond its documented interface is here: `_multifile`, and setting `page.decode`.
"""

from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from restore.io.images.tiff_tags import ORIENTATION

# Ways to open a file. tifffile would go on to the other files of an acquisition, but each input is one file.
ONE_FILE: dict[str, Any] = {"is_mmstack": False, "is_ndtiff": False, "_multifile": False}
PAGES_ONLY: dict[str, Any] = {**ONE_FILE, "is_ome": False, "is_imagej": False}
JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
# The axes that libtiff reverses for each orientation. It transposes nothing.
_FLIPPED = {2: (1,), 3: (0, 1), 4: (0,), 6: (1,), 7: (0, 1), 8: (0,)}


def needs_help(page: Any) -> bool:
    return is_subsampled(page) or _is_planar_jpeg(page) or _is_float_lerc(page)


def is_subsampled(page: Any) -> bool:
    """Whether the chroma is subsampled outside JPEG, which only libtiff undoes."""
    return page.photometric == PHOTOMETRIC.YCBCR and page.is_subsampled and page.compression not in JPEG


def _is_planar_jpeg(page: Any) -> bool:
    return page.compression in JPEG and page.planarconfig == 2 and page.samplesperpixel > 1


def _is_float_lerc(page: Any) -> bool:
    return page.compression == COMPRESSION.LERC and page.dtype.kind == "f"


def mend_decoder(page: Any) -> None:
    """Set `page.decode`, which tifffile builds at first use and calls for each strip or tile."""
    if _is_planar_jpeg(page):  # Each plane is a grey JPEG, and tifffile would tell libjpeg that it is RGB.
        photometric, page.photometric = page.photometric, PHOTOMETRIC.MINISBLACK
        page.decode  # noqa: B018
        page.photometric = photometric
    elif _is_float_lerc(page):  # LERC keeps NaN in a mask, and tifffile would return zeros there.
        plain = page.decode

        def decode(data: bytes | None, index: int, **options: Any) -> Any:
            segment, *place = plain(data, index, **options)
            if data is not None and (valid := imagecodecs.lerc_decode(data, masks=True)[1]) is not None:
                valid = np.moveaxis(valid, 0, -1) if valid.ndim == 3 else valid[..., None]
                _, rows, columns, _ = np.minimum(segment.shape, (1, *valid.shape))
                np.copyto(segment[0, :rows, :columns], np.nan, where=~valid[:rows, :columns])
            return segment, *place

        page.decode = decode


def decode_subsampled(page: Any) -> np.ndarray:
    """Return the page as RGB."""
    handle = page.parent.filehandle
    handle.seek(0)
    rgb = imagecodecs.tiff_decode(handle.read(), index=page.index, asrgb=True)[..., :3]
    return np.flip(rgb, _FLIPPED.get(page.tags.valueof(ORIENTATION), ()))
