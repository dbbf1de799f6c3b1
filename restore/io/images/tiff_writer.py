"""Writing TIFF: as the input was laid out if it was a TIFF, and otherwise so that its axes can be read back."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from restore.core.warn import warn
from restore.io.images import tiff_tags
from restore.io.images.axes import name_pages, warn_of_pages
from restore.io.images.decoder_log import decoder_log
from restore.io.images.formats import is_ome_name
from restore.io.images.header import Header, Part
from restore.io.images.ome_scenes import describe_scenes
from restore.io.images.tiff_microscopy import ome_calibration, update_ome
from restore.io.images.tiff_tags import DESCRIPTION, NODATA, Tag

# Any other scheme loses something or cannot be written, and gives way to Deflate.
_LOSSLESS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.LZMA, COMPRESSION.ZSTD)
#: The most bytes of pixels in a TIFF that is not a BigTIFF: its 4 GB, less room for the tags.
_CLASSIC_LIMIT = 2**32 - 2**25
#: The standard wants the sides of a tile to be multiples of this.
_TILE_STEP = 16


@dataclass(frozen=True)
class TiffLayout:
    """How an image lay in its TIFF."""

    photometric: int
    page_shape: tuple[int, ...]
    planar: int | None = None  # 1 for interleaved samples and 2 for planes; None for a single sample.
    extrasamples: tuple[int, ...] = ()
    colormap: np.ndarray | None = None
    compression: int = COMPRESSION.NONE
    predictor: bool = False
    tile: tuple[int, int] | None = None
    resolution: Any = None
    resolution_unit: Any = None
    byte_order: Any = "<"
    big: bool = False
    has_mask: bool = False
    needs_help: bool = False  # tifffile alone does not decode it rightly.
    inverted: bool = False  # White is stored as zero.
    was_inverted: bool = False  # It was, in a file of one bit, which is written with more.
    tags: list[list[Tag]] = field(default_factory=lambda: [[]])  # For each page, or for the first alone.
    keeps_axes: bool = False  # The tags already say all that the input said of its axes.

    @classmethod
    def of(cls, tiff: Any, page: Any, photometric: int, *, has_mask: bool) -> "TiffLayout":
        unit = page.tags.valueof(tiff_tags.RESOLUTION_UNIT, 2)
        tiled = page.is_tiled and not page.tilelength % _TILE_STEP and not page.tilewidth % _TILE_STEP
        return cls(
            photometric,
            page.shape[1:] if page.axes.startswith("Z") else page.shape,
            planar=page.planarconfig if page.samplesperpixel > 1 else None,
            extrasamples=_extra_samples(page, photometric),
            colormap=page.colormap,
            compression=page.compression if page.compression in _LOSSLESS else COMPRESSION.ADOBE_DEFLATE,
            predictor=page.predictor != 1,
            tile=(page.tilelength, page.tilewidth) if tiled else None,
            resolution=tiff_tags.resolution_of(page),
            resolution_unit=unit if unit in (1, 2, 3) else 1,
            byte_order=tiff.byteorder,
            big=tiff.is_bigtiff,
            has_mask=has_mask,
        )

    @property
    def white_is_zero(self) -> bool:
        return self.inverted or self.was_inverted

    @property
    def interleaved(self) -> bool:
        return len(self.page_shape) == 3 and self.planar != 2


def _extra_samples(page: Any, photometric: int) -> tuple[int, ...]:
    """Return what each sample after the colours is. The tag may list too many or too few, and ends with the last."""
    count = page.samplesperpixel - tifffile.TIFF.PHOTOMETRIC_SAMPLES[photometric]
    listed = [extra if extra in (1, 2) else 0 for extra in page.extrasamples]
    return tuple(([0] * count + listed)[-count:]) if listed and count > 0 else ()


def flip_chroma_sign(pixels: np.ndarray, layout: TiffLayout) -> np.ndarray:
    """CIELab stores a and b signed beside an unsigned L. Shift them to be continuous at grey, or back."""
    if pixels.dtype.kind != "u" or layout.planar is None:
        return pixels
    pixels = pixels.copy()
    np.moveaxis(pixels, -1 if layout.interleaved else -3, 0)[1:3] ^= 1 << (8 * pixels.itemsize - 1)
    return pixels


def write(stream: BinaryIO, name: str, parts: list[Part], open_writer: Any = tifffile.TiffWriter) -> None:
    laid_out = [(part, part.header.native) if part.header.native else lay_out(part) for part in parts]
    if parts[0].header.scene is not None:
        described = [[(DESCRIPTION, 2, 0, describe_scenes(parts))], *[[]] * (len(parts) - 1)]
        laid_out = [
            (part, replace(layout, tags=[tags], keeps_axes=True))
            for (part, layout), tags in zip(laid_out, described, strict=True)
        ]
    first = laid_out[0][1]
    is_ome = any(
        tag[0] == DESCRIPTION and tag[3].rstrip(b"\0 \r\n").endswith(b"OME>") for tag in first.tags[0]
    )
    new_ome = not is_ome and (is_ome_name(name) or _needs_ome(parts[0].header, first))
    if new_ome and (beyond := {part.pixels.dtype.name for part in parts} & {"float16", "int64", "uint64"}):
        warn(f"OME-TIFF cannot hold {min(beyond)}, so the output is a plain TIFF")
        new_ome = False
    big = first.big or sum(part.pixels.nbytes for part in parts) > _CLASSIC_LIMIT
    with (
        decoder_log(),
        open_writer(stream, bigtiff=big, byteorder=first.byte_order, ome=new_ome) as writer,
    ):
        for index, (part, layout) in enumerate(laid_out):
            if new_ome:
                tags = [tag for tag in layout.tags[0] if tag[0] not in tiff_tags.DESCRIPTIONS]
                if any(tag[0] == tiff_tags.IMAGEJ for tag in layout.tags[0]):
                    warn(
                        "OME-TIFF cannot hold, so the output lacks: ImageJ's labels, colour tables and overlays"
                    )
                if layout.has_mask:
                    warn("OME-TIFF cannot hold a mask, so the output lacks it")
                layout = replace(layout, tags=[tags], keeps_axes=False, has_mask=False)
            elif is_ome and index == 0:
                counts = [one.pixels.size // math.prod(its.page_shape) for one, its in laid_out]
                dtype = part.pixels.dtype.name if part.pixels.dtype != part.header.dtype else None
                tags = [
                    (*tag[:3], update_ome(tag[3], counts, dtype)) if tag[0] == DESCRIPTION else tag
                    for tag in layout.tags[0]
                ]
                layout = replace(layout, tags=[tags])
            _write_image(writer, part, layout, ome=new_ome)


def _needs_ome(header: Header, layout: TiffLayout) -> bool:
    """Whether the image has steps in space or time that its own tags will not state."""
    has_steps = "Z" in header.spacing or header.time_step or (header.calibrated and not header.dpi)
    return bool(has_steps) and not (layout.keeps_axes and header.format == "TIFF")


def lay_out(part: Part) -> tuple[Part, TiffLayout]:
    """Choose a layout for an image that came from another format."""
    header, pixels = part.header, part.pixels
    if "Y" not in header.axes:
        pixels = np.expand_dims(pixels, header.axes.index("X"))
        header = replace(header, axes=header.axes.replace("X", "YX"))
    planar, samples = None, 1
    if header.axes[-1] in "SC" and pixels.shape[-1] > 1:
        planar, samples = 1, pixels.shape[-1]
    elif header.axes[-3:] == "SYX":
        planar, samples = 2, pixels.shape[-3]
    photometric, colours = PHOTOMETRIC.MINISBLACK, 1
    if header.cmyk:
        photometric, colours = PHOTOMETRIC.SEPARATED, 4
    elif planar and "S" in header.axes[-3:]:
        photometric, colours = PHOTOMETRIC.RGB, 3
    blobs = ((tiff_tags.ICC, 7, header.icc), (tiff_tags.XMP, 1, header.xmp))
    layout = TiffLayout(
        photometric,
        pixels.shape[-3 if planar else -2 :],
        planar,
        extrasamples=tuple(
            2 if header.alpha and header.alpha[1] == at else 0 for at in range(colours, samples)
        ),
        resolution=header.dpi,
        resolution_unit=2 if header.dpi else None,
        tags=[[(code, kind, len(blob), blob) for code, kind, blob in blobs if blob]],
        keeps_axes=pixels.ndim == (3 if planar else 2),
    )
    return part._replace(header=header, pixels=pixels), layout


def _write_image(writer: Any, part: Part, layout: TiffLayout, *, ome: bool) -> None:
    header, pixels, encoding, valid = part
    retyped = pixels.dtype != header.dtype
    photometric = layout.photometric
    if retyped and (layout.inverted or photometric == PHOTOMETRIC.PALETTE):
        photometric = PHOTOMETRIC.MINISBLACK
    elif layout.inverted:
        pixels = int(encoding.limits[1]) - pixels
    elif retyped and photometric == PHOTOMETRIC.CIELAB:
        photometric = PHOTOMETRIC.ICCLAB
    elif photometric == PHOTOMETRIC.CIELAB:
        pixels = flip_chroma_sign(pixels, layout)
    # tifffile cannot both pack and compress.
    compression = COMPRESSION.NONE if encoding.bits else layout.compression
    options = {
        "photometric": photometric,
        "planarconfig": layout.planar,
        "extrasamples": [2 if extra and retyped else extra for extra in layout.extrasamples] or None,
        "colormap": layout.colormap if photometric == PHOTOMETRIC.PALETTE else None,
        "bitspersample": encoding.bits,
        "compression": compression,
        "predictor": layout.predictor
        and compression != COMPRESSION.NONE
        and pixels.dtype.str[1:] not in ("i8", "u8"),
        "tile": None if encoding.bits else layout.tile,
        "resolution": layout.resolution,
        "resolutionunit": layout.resolution_unit if layout.resolution else None,
        "software": False,
        "metadata": None,
    }
    if layout.keeps_axes:
        pages = pixels.reshape(-1, *layout.page_shape)
        # A described stack goes in one piece: ImageJ finds its planes by counting bytes from the first.
        pieces = list(pages) if len(layout.tags) == len(pages) else [pages]
    else:
        pieces = [pixels]
        options["metadata"] = _axes_metadata(part, layout, ome=ome)
    for index, (piece, tags) in enumerate(zip(pieces, layout.tags, strict=False)):
        extra: list[tuple[Any, ...]] = [(*tag, tag[0] in tiff_tags.DESCRIPTIONS) for tag in tags]
        if encoding.nodata is not None and (retyped or all(tag[0] != NODATA for tag in tags)):
            extra = [tag for tag in extra if tag[0] != NODATA]
            extra.append((NODATA, 2, 0, repr(encoding.nodata), False))
        if header.exif and index == 0:
            extra += tiff_tags.write_exif(writer, header.exif, with_first_directory=header.native is None)
        texts = [tag[3].rstrip(b"\0") for tag in extra if tag[0] == DESCRIPTION]
        # tifffile's own "truncated" files list one page for many; ours list them all.
        description = re.sub(rb'^(\{"shape".*), "truncated": true', rb"\1", texts[0]) if texts else None
        extra = [tag for tag in extra if tag[0] != DESCRIPTION]
        writer.write(piece, description=None if ome else description, extratags=extra, **options)
    if layout.has_mask:
        shown: Any = np.ones(pixels.shape, bool) if valid is None else valid
        shown = shown.any(axis=-1) if layout.interleaved else shown
        shown = shown.reshape(-1, *shown.shape[-2:]).any(axis=0)
        mask_options = {"subfiletype": 4, "photometric": "mask", "compression": "zlib", "tile": layout.tile}
        writer.write(shown, metadata=None, software=False, **mask_options)


def _axes_metadata(part: Part, layout: TiffLayout, *, ome: bool) -> dict[str, Any]:
    axes = part.header.axes
    if not ome:
        return {"axes": axes.replace("I", "Q")}
    if layout.interleaved:
        axes = axes[:-1] + "S"
    warn_of_pages(axes, "OME-TIFF")
    axes = name_pages(axes)
    return {"axes": axes, **ome_calibration(part.header, axes)}
