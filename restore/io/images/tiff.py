"""TIFF, through tifffile: which images a file holds, and what their samples mean."""

from dataclasses import replace
from itertools import groupby
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from restore.io.images import stale, tiff_decoders, tiff_palette, tiff_tags
from restore.io.images.axes import pages_of
from restore.io.images.decoder_log import decoder_log
from restore.io.images.header import Encoding, Entry, Header, UnsupportedError
from restore.io.images.ome_optics import channel_names, channel_optics
from restore.io.images.tiff_cropping import cropped
from restore.io.images.tiff_damage import check_complete, check_log
from restore.io.images.tiff_decoders import ONE_FILE, PAGES_ONLY
from restore.io.images.tiff_microscopy import calibration, ome_is_self_contained
from restore.io.images.tiff_writer import TiffLayout, flip_chroma_sign, write

__all__ = ["cropped", "read", "write"]

# Kinds of file whose description of their axes is still true of the file that we write.
_DESCRIBED = ("imagej", "ome", "shaped")
_PLAIN = ("generic", "uniform", "geotiff")  # Kinds of series that tifffile has only guessed from the pages.
_CHANNELS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.SEPARATED)
_UNCONVERTED = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.YCBCR)


class Stack(NamedTuple):
    """Pages that make one array."""

    pages: list[Any]
    shape: tuple[int, ...]
    axes: str
    series: Any = None  # tifffile's, where the file describes the array; None for a mere run of like pages.
    mask: Any = None  # The page that marks missing pixels, as GDAL writes it.


def read(stream: BinaryIO) -> list[Entry]:
    with decoder_log() as log:
        tiff, notes = _open(stream)
        stacks, left_out = _stacks(tiff)
        entries = [_entry(tiff, stack, index) for index, stack in enumerate(stacks)]
    notes += check_log(log) + left_out
    return [(replace(header, notes=header.notes + notes), load) for header, load in entries[:1]] + entries[1:]


def _open(stream: BinaryIO) -> tuple[Any, tuple[str, ...]]:
    tiff = tifffile.TiffFile(stream, **ONE_FILE)
    if tiff.ome_metadata is None or ome_is_self_contained(tiff.ome_metadata):
        return tiff, ()
    stream.seek(0)
    note = "its OME metadata describes a set of files and is left out; this file's pages are restored alone"
    return tifffile.TiffFile(stream, **PAGES_ONLY), (note,)


def _stacks(tiff: Any) -> tuple[list[Stack], tuple[str, ...]]:
    reduced = ("its reduced-resolution previews are left out",)
    if any(series.kind not in _PLAIN for series in tiff.series):
        # A thumbnail that the OME metadata lists has to stay, or that would no longer be true.
        main = [one for one in tiff.series if one.kind == "ome" or not one.keyframe.is_reduced] or tiff.series
        stacks = [Stack(list(series.pages), series.shape, series.axes, series) for series in main]
        has_previews = len(main) < len(tiff.series) or any(one.is_pyramidal for one in main)
        return stacks, reduced if has_previews else ()
    # tifffile would gather like pages from all over the file, and take a smaller page for a preview.
    pages = [page.aspage() for page in tiff.pages]
    full = [page for page in pages if not page.is_reduced] or pages
    stacks = []
    for _, group in groupby(full, key=_likeness):
        run = list(group)
        first = run[0]
        if first.is_mask and stacks and stacks[-1].pages[0].shaped[2:4] == first.shape:
            stacks[-1] = stacks[-1]._replace(mask=first)
        elif len(run) == 1:
            stacks.append(Stack(run, first.shape, first.axes))
        else:
            stacks.append(Stack(run, (len(run), *first.shape), "I" + first.axes))
    return stacks, reduced if len(full) < len(pages) or pages[0].subifds else ()


def _likeness(page: Any) -> tuple[Any, ...]:
    """What the pages of one stack have in common."""
    codes = (tiff_tags.ORIENTATION, tiff_tags.NODATA)
    return page.hash, tiff_tags.resolution_of(page), *map(page.tags.valueof, codes)


def _entry(tiff: Any, stack: Stack, index: int) -> Entry:
    page = stack.pages[0].keyframe
    kind = "generic" if stack.series is None else stack.series.kind
    if page.imagedepth > 1:  # Few programs read a volume in one page, so it is written as a stack.
        kind = "volumetric"
    photometric = _decoded_photometric(page)
    check_complete(stack.pages, tiff.filehandle.size)
    header = _describe(stack, page, photometric)
    layout = TiffLayout.of(tiff, page, photometric, has_mask=stack.mask is not None)
    layout = replace(layout, needs_help=tiff_decoders.needs_help(page))

    # In microscopy a palette or an inversion is only a way to display measured values.
    is_picture = kind in ("generic", "shaped")
    nodata, table = header.nodata, None
    if page.dtype.kind == "b" or (is_picture and photometric == PHOTOMETRIC.PALETTE):
        table = tiff_palette.colour_tables(stack.pages)
        header, layout = tiff_palette.widened(header, layout, table)
    elif page.dtype.kind == "u":
        if isinstance(page.bitspersample, int) and page.bitspersample < 8 * page.dtype.itemsize:
            header = replace(header, packing=Encoding(header.dtype, bits=page.bitspersample, nodata=nodata))
        if is_picture and photometric == PHOTOMETRIC.MINISWHITE and layout.planar is None and nodata is None:
            layout = replace(layout, inverted=True)
    header = replace(header, **calibration(tiff, page, kind, index))
    if kind == "ome":
        said = tiff.ome_metadata, index
        header = replace(header, optics=channel_optics(*said), channel_names=channel_names(*said))
    header = _with_tags(header, layout, stack, kind)

    def load() -> np.ndarray:
        array = _decode(stack, nodata)
        hidden = False if stack.mask is None else stack.mask.asarray() == 0
        if table is not None and table.ndim == 3 and header.alpha:
            indices, opacity = np.moveaxis(array, -1, 0)
            hidden |= indices == nodata
            scale = header.full_scale / (2**page.bitspersample - 1)
            array = np.insert(tiff_palette.look_up(table, indices), 3, np.rint(opacity * scale), axis=-1)
        elif table is not None:
            hidden |= array == nodata
            array = tiff_palette.look_up(table, array)
        elif layout.inverted:
            array = int(header.full_scale) - array
        elif photometric == PHOTOMETRIC.CIELAB:
            array = flip_chroma_sign(array, layout)
        if not layout.has_mask:
            return array
        hidden = np.expand_dims(hidden, -1) if layout.interleaved else hidden
        return np.ma.array(array, mask=np.broadcast_to(hidden, array.shape))

    return header, load


def _decoded_photometric(page: Any) -> int:
    """Return the colour model of what tifffile will decode, or refuse the page."""
    if page.dtype is None or page.dtype.kind not in "buif":
        raise UnsupportedError(f"its samples are not real numbers of a known size ({page.dtype})")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise UnsupportedError(f"its compression, {page.compression!r}, is not supported")
    if page.photometric not in (*_CHANNELS, *_UNCONVERTED, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE):
        raise UnsupportedError(f"its colour model, {page.photometric!r}, is not supported")
    from_jpeg = page.compression in tiff_decoders.JPEG and page.planarconfig == 1
    converted = page.photometric == PHOTOMETRIC.YCBCR and (from_jpeg or tiff_decoders.is_subsampled(page))
    return PHOTOMETRIC.RGB if converted else page.photometric


def _with_tags(header: Header, layout: TiffLayout, stack: Stack, kind: str) -> Header:
    """Complete the header with the tags that can be written again, and a note on those that cannot."""
    page, notes = stack.pages[0].keyframe, list(header.notes)
    keeps_axes = kind == "generic" or (kind in _DESCRIBED and not header.widened)
    untrue = [tiff_tags.NODATA] if header.widened else []
    if layout.photometric != PHOTOMETRIC.YCBCR:
        untrue += tiff_tags.YCBCR
    if not keeps_axes or (kind != "ome" and page.is_ome):
        untrue += tiff_tags.DESCRIPTIONS
    tags, dropped, outdated = tiff_tags.copy_tags(
        stack.pages if kind == "generic" else [page], skipping=untrue
    )
    notes += stale.note_on(outdated)
    if not keeps_axes and kind != "shaped":
        notes.append(f"of its {kind} metadata, only the axes are kept")
    elif dropped:
        notes.append(f"these private tags are left out: {', '.join(dropped)}")
    if "Z" in header.axes and "Z" not in header.spacing:
        notes.append("the file gives no Z spacing, so it is taken to equal that of X")
    elif "Z" in header.axes and kind == "imagej" and "spacing=" not in page.description:
        notes.append("the file gives no Z spacing, which in ImageJ means one unit")
    names = tiff_tags.names_of(tags[0], kind)
    if layout.photometric in _UNCONVERTED:
        names += ("Lab or YCbCr colour",)
    if layout.has_mask:
        names += ("mask",)
    layout = replace(layout, tags=tags, keeps_axes=keeps_axes)
    return replace(header, notes=tuple(notes), native=layout, native_names=names)


def _describe(stack: Stack, page: Any, photometric: int) -> Header:
    """Name the axes, and find the colour and the alpha among a pixel's samples."""
    shape = tuple(int(size) for size in stack.shape)
    letters = [letter if letter in "TZCYXS" else "I" for letter in stack.axes]
    alpha, cmyk, extras = None, False, tuple(page.extrasamples)
    samples = page.samplesperpixel
    at = len(shape) - len(page.axes) + page.axes.find("S")
    # tifffile stores any three or four planes as RGB, so its own record of the axes comes first.
    if samples > 1 and shape[at] == samples and (letters[at] in "SI" or at == len(shape) - 1):
        if photometric == PHOTOMETRIC.RGB and samples == 4 and not extras:
            extras = (EXTRASAMPLE.UNASSALPHA,)
        first_extra = samples - len(extras)
        alpha = next(((at, first_extra + i) for i, extra in enumerate(extras) if extra in (1, 2)), None)
        colours = samples - (alpha is not None)
        letters[at] = "S" if photometric == PHOTOMETRIC.RGB and colours == 3 else "C"
        cmyk = photometric == PHOTOMETRIC.SEPARATED and colours == 4
    else:
        at = -1
    axes = "".join("C" if letter == "S" and axis != at else letter for axis, letter in enumerate(letters))
    if "X" not in axes or any(axes.count(letter) > 1 for letter in "ZYX"):
        axes, alpha = pages_of("YX", len(shape)), None
    dtype = page.dtype.newbyteorder("=")
    unnamed_planes = axes.endswith("SYX") and page.is_shaped and '"axes"' not in page.description
    premultiplied = alpha is not None and extras[alpha[1] - samples] == EXTRASAMPLE.ASSOCALPHA
    from_array = page.is_shaped or page.planarconfig == tifffile.PLANARCONFIG.SEPARATE
    fields = tiff_tags.shared_metadata(page)
    return Header(
        shape,
        dtype,
        axes,
        guessed=unnamed_planes
        or any(letter == "I" and size > 1 for letter, size in zip(axes, shape, strict=True)),
        alpha=alpha,
        premultiplied=premultiplied,
        alpha_assumed=from_array and samples == 4 and not premultiplied,
        cmyk=cmyk,
        nodata=tiff_tags.nodata_of(page, dtype),
        **(fields if "Y" in axes else {**fields, "orientation": 1}),
    )


def _decode(stack: Stack, nodata: float | None) -> np.ndarray:
    keyframes = {id(page.keyframe): page.keyframe for page in stack.pages}.values()
    with decoder_log() as log:
        for keyframe in keyframes:
            tiff_decoders.mend_decoder(keyframe)
        if tiff_decoders.is_subsampled(stack.pages[0].keyframe):
            array = np.stack([tiff_decoders.decode_subsampled(page.aspage()) for page in stack.pages])
        elif stack.series is not None:
            array = stack.series.asarray()
        else:
            array = np.empty((len(stack.pages), *stack.pages[0].shape), stack.pages[0].dtype)
            for plane, page in zip(array, stack.pages, strict=True):
                page.nodata = nodata or 0  # What the absent tiles of a sparse file are filled with.
                page.asarray(out=plane)
    check_log(log)
    return array.reshape(stack.shape)
