"""TIFF pages whose values are indices: into a palette, or into black and white."""

from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from restore.io.images.header import Header, UnsupportedError, widening_note
from restore.io.images.tiff_writer import TiffLayout


def colour_tables(pages: list[Any]) -> np.ndarray:
    """Return each page's palette as RGB rows, in 8 bits if that is all they hold; or one table of two greys."""
    photometric = pages[0].keyframe.photometric
    if photometric != PHOTOMETRIC.PALETTE:
        return np.array([[255, 0] if photometric == PHOTOMETRIC.MINISWHITE else [0, 255]], np.uint8)
    tables = np.stack([np.asarray(page.aspage().colormap, dtype=np.uint16).T for page in pages])
    for table in tables:
        if table.max() < 256:  # Eight bits a colour are against the standard, but common.
            table *= 257
    is_8_bit = all(not (table % 257).any() or not (table % 256).any() for table in tables)
    return (tables >> 8).astype(np.uint8) if is_8_bit else tables


def look_up(tables: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return the colours of a stack of pages, each by its own table."""
    pages = indices.astype(np.uint16).reshape(len(tables), -1)
    return tables[np.arange(len(tables))[:, None], pages].reshape(*indices.shape, *tables.shape[2:])


def widened(header: Header, layout: TiffLayout, tables: np.ndarray) -> tuple[Header, TiffLayout]:
    """Describe the image that `look_up` gives. An index for nodata becomes a mask."""
    palette = tables.ndim == 3
    layout = replace(layout, has_mask=layout.has_mask or header.nodata is not None, colormap=None)
    notes = widening_note(palette=palette, bits=1)
    header = replace(header, dtype=tables.dtype, nodata=None, widened=True, notes=notes)
    if palette and layout.planar is not None:
        if not (layout.interleaved and header.alpha and header.shape[-1] == 2):
            raise UnsupportedError("it has a palette and further samples")
        alpha = (header.alpha[0], 3)
        header = replace(header, shape=(*header.shape[:-1], 4), axes=header.axes[:-1] + "S", alpha=alpha)
        layout = replace(layout, photometric=PHOTOMETRIC.RGB, page_shape=(*layout.page_shape[:-1], 4))
    elif palette:
        header = replace(header, shape=(*header.shape, 3), axes=header.axes + "S")
        layout = replace(layout, photometric=PHOTOMETRIC.RGB, page_shape=(*layout.page_shape, 3), planar=1)
    elif layout.photometric == PHOTOMETRIC.MINISWHITE:
        layout = replace(layout, photometric=PHOTOMETRIC.MINISBLACK, was_inverted=True)
    return header, layout
