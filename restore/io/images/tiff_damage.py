"""Finding the damage in a TIFF that tifffile would pass over, or pad with zeros."""

import logging
import math
import re
from typing import Any

import numpy as np
from tifffile import COMPRESSION

from restore.io.images import tiff_decoders, tiff_tags

# Warnings after which tifffile goes on with zeros, or with fewer pages than there were.
_LOST_PIXELS = re.compile(
    "is missing|expected .* (segments|frames)|failed to reshape|corrupted file|no pages|first page"
)
#: The most bytes that one stored byte can unpack to: each scheme's longest run over the shortest code for it.
_MOST_EXPANSION = {
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.ADOBE_DEFLATE: 1032,
    COMPRESSION.DEFLATE: 1032,
    COMPRESSION.LZW: 4096,
    COMPRESSION.LZMA: 8192,
    COMPRESSION.ZSTD: 32768,
}
#: Other schemes can store a blank strip of any size in a few bytes. We believe that of one up to this many bytes.
_LARGEST_BLANK_STRIP = 2**31


def check_log(log: list[logging.LogRecord]) -> tuple[str, ...]:
    """Raise if tifffile has logged a loss of pixels, and return notes on lesser damage."""
    notes: tuple[str, ...] = ()
    for record in log:
        message = record.getMessage()
        if "invalid shaped series metadata" in message:  # Only that another program has added pages.
            continue
        if bad_tag := re.search(r"TiffTag (\d+)", message):
            if int(bad_tag[1]) in tiff_tags.NEEDED_TO_DECODE:
                raise ValueError(f"its tag {bad_tag[1]} is unreadable")
            if record.levelno >= logging.ERROR:
                notes += (f"its tag {bad_tag[1]} is unreadable and is left out",)
        elif record.levelno >= logging.ERROR or _LOST_PIXELS.search(message):
            raise ValueError(re.sub(r"^<.*?> ", "", message))
    return tuple(dict.fromkeys(notes))


def check_complete(pages: list[Any], file_size: int) -> None:
    """Refuse pages that cannot hold the pixels they claim, before any memory is set aside for them."""
    for page in pages:
        if page is None:
            raise ValueError("some of its pages are missing")
        key = page.keyframe
        segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))
        # An uncompressed strip may be declared longer than it is needed, so only what is needed must be there.
        needed = key.size * np.min(key.bitspersample).item() // 8 if key.compression == 1 else math.inf
        if any(start + min(length, needed) > file_size for start, length in segments):
            raise ValueError("it ends before its pixels do")
        sparse = any(length == 0 for _, length in segments)
        if key.compression != 1 or tiff_decoders.is_subsampled(key):
            too_short = bool(segments) and _cannot_unpack(key, segments[0][1])
        else:
            too_short = not sparse and sum(length for _, length in segments) < needed
        if too_short or (len(segments) < math.prod(key.chunked) and not key.is_contiguous):
            raise ValueError(f"it holds too little data for the shape {key.shape} that it claims")


def _cannot_unpack(page: Any, stored: int) -> bool:
    """Whether a first strip or tile of `stored` bytes is too short. One of none is left out on purpose."""
    rows = min(page.tilelength or page.rowsperstrip, page.imagelength)
    # One sample of each pixel: the others may be subsampled, or in planes of their own.
    needed = rows * (page.tilewidth or page.imagewidth) * np.min(page.bitspersample).item() // 8
    if page.compression in _MOST_EXPANSION:
        return 0 < stored * _MOST_EXPANSION[page.compression] < needed
    return needed > _LARGEST_BLANK_STRIP and 0 < stored * max(_MOST_EXPANSION.values()) < needed
