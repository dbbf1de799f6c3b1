"""FITS. astropy parses it; we scale the values ourselves, and copy the units that we leave alone byte for byte."""

import contextlib
import gzip
import io
import math
import os
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

import numpy as np

from restore.core.warn import warn
from restore.io.images import stale
from restore.io.images.axes import pages_of
from restore.io.images.fits_units import Flags, bad_pixels, mask_unit, science_units
from restore.io.images.header import Encoding, Entry, Header, Part

try:
    from astropy.io import fits
except ImportError as error:
    raise ImportError("FITS files need astropy, which is the `fits` extra: pip install astropy") from error

_BLOCK = 2880
_DTYPES = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
# FITS has no such integers: it stores the other signedness, with this BZERO.
_SHIFTED = {"i1": -(2**7), "u2": 2**15, "u4": 2**31, "u8": 2**63}


@dataclass(frozen=True)
class Native:
    cards: Any
    # The units around this one that are not restored, as bytes.
    before: list[bytes] = field(default_factory=list)
    after: list[bytes] = field(default_factory=list)
    flags: Flags | None = None


def read(stream: BinaryIO) -> list[Entry]:
    source: Any = stream
    if stream.read(2) == b"\x1f\x8b":
        stream.seek(0)
        source = gzip.GzipFile(fileobj=stream)
    size = source.seek(0, os.SEEK_END)
    source.seek(0)
    units: list[tuple[Any, int, int]] = []
    for unit in fits.open(source, memmap=False, do_not_scale_image_data=True):
        place = unit.fileinfo()
        if not 0 <= place["datSpan"] < size - place["datLoc"] + _BLOCK:  # Some writers omit the last padding.
            raise ValueError(f"it is too short for the data that its header {len(units)} claims")
        units.append((unit, place["hdrLoc"], place["datLoc"] + place["datSpan"]))
    source.seek(units[-1][2])
    if source.read(8).startswith(b"XTEN"):
        raise ValueError(f"its header {len(units)} is not whole")

    images = [unit for unit, *_ in units if unit.is_image and unit.shape and min(unit.shape) > 0]
    restored = science_units(images)
    copied = [unit.name or "unnamed" for unit, *_ in units if unit not in restored and unit.size]
    entries: list[Entry] = []
    waiting: list[bytes] = []
    telescope = units[0][0].header.get("TELESCOP")

    def bytes_of(unit: Any) -> bytes:
        start, end = next(span for one, *span in units if one is unit)
        source.seek(start)
        return source.read(end - start).ljust(end - start, b"\0")

    for unit, *_ in units:
        if unit in restored:
            native = Native(_cards_of(unit, source), before=waiting)
            entry = _entry(unit, native, [] if entries else copied)
            mask = mask_unit(unit, images)
            if mask is not None and (bad := bad_pixels(mask, unit, telescope)):
                entry = _masked(entry, mask.name, bad, Flags(bytes_of(mask), telescope == "JWST"))
            entries.append(entry)
            waiting = []
        else:
            waiting.append(bytes_of(unit))
    if entries:
        native.after.extend(waiting)
    return entries


def _cards_of(unit: Any, source: BinaryIO) -> Any:
    """Return a header that can be written again: astropy reads a tab or an accent, but will not write it."""
    if isinstance(unit, fits.CompImageHDU):
        return unit.header.copy()
    place = unit.fileinfo()
    source.seek(place["hdrLoc"])
    text = source.read(place["datLoc"] - place["hdrLoc"])
    if not text.isascii():
        warn("FITS headers are ASCII: other characters are written as ?")
    return fits.Header.fromstring(re.sub(rb"[\x7f-\xff]", b"?", re.sub(rb"[\x00-\x1f]", b" ", text)))


def _entry(unit: Any, native: Native, copied: list[str]) -> Entry:
    cards = native.cards
    raw = np.dtype(_DTYPES[cards["BITPIX"]])
    scale, offset = cards.get("BSCALE", 1), cards.get("BZERO", 0)
    if not (math.isfinite(offset) and math.isfinite(scale) and scale):
        raise ValueError(f"BSCALE is {scale} and BZERO is {offset}")
    blank = cards.get("BLANK") if raw.kind != "f" and isinstance(cards.get("BLANK"), int) else None
    other_sign = np.dtype(f"{'i' if raw.kind == 'u' else 'u'}{raw.itemsize}")
    dtype, nodata, packing = raw, blank, None
    convert: Callable[[np.ndarray], np.ndarray] = np.asarray
    if raw.kind != "f" and (scale, offset) == (1, _SHIFTED.get(other_sign.str[1:])):
        dtype, nodata, convert = other_sign, None if blank is None else blank + int(offset), _flip_sign
    elif (scale, offset) != (1, 0):
        dtype, nodata, packing = np.dtype(float), None, Encoding(raw, scale, offset, nodata=blank)

        def convert(stored: np.ndarray) -> np.ndarray:
            return np.where(stored == blank, np.nan, offset + scale * stored.astype(float))

    shape = tuple(unit.shape)
    # A third axis is wavelength, time or polarisation far more often than depth; three unnamed planes are RGB.
    colour = len(shape) == 3 and shape[0] == 3 and str(cards.get("CTYPE3", "RGB")).strip() in ("", "RGB")
    notes: tuple[str, ...] = (
        (f"these extensions are copied unchanged: {', '.join(copied)}",) if copied else ()
    )
    outdated = stale.fits_keywords(cards)
    for name in outdated:
        cards.remove(name, ignore_missing=True, remove_all=True)
    notes += stale.note_on(outdated)
    if isinstance(unit, fits.CompImageHDU):
        notes += ("the tile-compressed image was unpacked",)
    if len(shape) == 2 and re.fullmatch("[RGB]{4}", str(cards.get("BAYERPAT")).strip()):
        notes += ("it is a raw colour mosaic (BAYERPAT), whose colours smoothing mixes: debayer it first",)
    header = Header(
        shape,
        dtype,
        "SYX" if colour else pages_of("YX", len(shape)),
        guessed=math.prod(shape[:-2]) > 1,
        nodata=nodata,
        packing=packing,
        notes=notes,
        native=native,
        native_names=("FITS header and coordinates", *(["other FITS extensions"] if copied else [])),
    )
    return header, lambda: convert(unit.data.astype(raw))


def _masked(entry: Entry, name: str, bad: Callable[[], np.ndarray], flags: Flags) -> Entry:
    header, load = entry
    notes = (*header.notes, f"the pixels that {name} flags count as missing")

    def load_masked() -> np.ndarray:
        flags.bad = bad()
        return np.ma.array(load(), mask=flags.bad)

    return replace(header, notes=notes, native=replace(header.native, flags=flags)), load_masked


def _flip_sign(values: np.ndarray) -> np.ndarray:
    """Shift signed integers into the unsigned range, or back, exactly: that inverts the top bit."""
    size = values.dtype.itemsize
    flipped = values.view(f"u{size}") ^ np.array(1 << (8 * size - 1), f"u{size}")
    return flipped.view(f"i{size}") if values.dtype.kind == "u" else flipped


def cropped(header: Header, box: Sequence[slice]) -> Header:
    """Move every coordinate system's reference pixel, and leave out what has the whole's shape or names its parts."""
    native, cards = header.native, header.native.cards.copy()
    for number, part in enumerate(reversed(box), start=1):
        systems = {
            found[1]
            for name in cards
            if (found := re.fullmatch(f"C(?:RPIX|RVAL|TYPE){number}([A-Z]?)", name))
        }
        for name in [f"CRPIX{number}{system}" for system in systems] + [f"LTV{number}"] * (
            f"LTV{number}" in cards
        ):
            cards[name] = cards.get(name, 0.0) - part.start
        if f"CNPIX{number}" in cards:  # The corner on a digitised plate.
            cards[f"CNPIX{number}"] += part.start
    sections = [name for name in cards if re.fullmatch("(DATA|TRIM|BIAS|CCD|DET|AMP)SEC", name)]
    for name in sections:
        cards.remove(name, ignore_missing=True, remove_all=True)

    def is_alike(unit: bytes) -> bool:
        own = fits.Header.fromfile(io.BytesIO(unit))
        prefix = "ZNAXIS" if own.get("ZIMAGE") else "NAXIS"
        return (own.get(f"{prefix}2"), own.get(f"{prefix}1")) == header.shape[-2:]

    before, after = (
        [unit for unit in units if not is_alike(unit)] for units in (native.before, native.after)
    )
    notes = header.notes + stale.note_on(sections)
    if len(before + after) < len(native.before + native.after):
        notes += ("the region lacks the extensions of the picture's size, such as errors and masks",)
    if native.before and before[:1] != native.before[:1]:  # Only the primary unit can come first.
        before, after = [], before + after
    return replace(header, native=Native(cards, before, after), notes=notes)


def write(stream: BinaryIO, name: str, parts: list[Part]) -> None:
    masks = {
        flags.unit: flags.rewritten(part.valid)
        for part in parts
        if (flags := part.header.native and part.header.native.flags)
    }
    with gzip.open(stream, "wb") if name.lower().endswith(".gz") else contextlib.nullcontext(stream) as file:
        for index, part in enumerate(parts):
            native = part.header.native or Native(fits.Header())
            file.writelines(masks.get(unit, unit) for unit in native.before)
            file.write(_unit(part, native.cards.copy(), primary=index == 0 and not native.before))
            file.writelines(masks.get(unit, unit) for unit in native.after)


def _unit(part: Part, cards: Any, *, primary: bool) -> bytes:
    header, pixels, encoding, _ = part
    if header.native is None and header.axes[-1] in "SC" and pixels.ndim > 2:  # Colour is planes, in FITS.
        pixels = np.moveaxis(pixels, -1, -3)
    offset, blank = encoding.offset, encoding.nodata if pixels.dtype.kind != "f" else None
    for name, extreme in (("DATAMIN", np.min), ("DATAMAX", np.max)):
        if name in cards and (valid := pixels if part.valid is None else pixels[part.valid]).size:
            cards[name] = offset + encoding.scale * float(extreme(valid))
    if shift := _SHIFTED.get(pixels.dtype.str[1:]):
        pixels, offset, blank = _flip_sign(pixels), shift, None if blank is None else int(blank) - shift
    elif pixels.dtype == np.float16:
        pixels = pixels.astype(np.float32)

    # The standard fixes the order of the first cards.
    bitpix = next(bits for bits, name in _DTYPES.items() if pixels.dtype == name)
    first: list[tuple[str, Any]] = [
        ("SIMPLE", True) if primary else ("XTENSION", "IMAGE"),
        ("BITPIX", bitpix),
        ("NAXIS", pixels.ndim),
    ]
    first += [(f"NAXIS{number}", size) for number, size in enumerate(pixels.shape[::-1], start=1)]
    if not primary:
        first += [("PCOUNT", 0), ("GCOUNT", 1)]
        for name in ("SIMPLE", "EXTEND"):
            cards.remove(name, ignore_missing=True)
    elif header.native is None:
        first += [("EXTEND", True)]
    for position, (name, value) in enumerate(first):
        card = cards.cards[name] if cards.get(name) == value else (name, value)
        cards.remove(name, ignore_missing=True)
        cards.insert(position, card)
    for name, value, default in (("BSCALE", encoding.scale, 1), ("BZERO", offset, 0), ("BLANK", blank, None)):
        if cards.get(name, default) != value:
            cards.remove(name, ignore_missing=True)
            if value != default:
                cards[name] = value

    data = pixels.astype(pixels.dtype.newbyteorder(">")).tobytes()
    data += bytes(-len(data) % _BLOCK)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)  # The user's odd cards are not our fault.
        if "CHECKSUM" in cards or "DATASUM" in cards:
            kind = fits.PrimaryHDU if primary else fits.ImageHDU
            unit = kind.fromstring(cards.tostring().encode() + data, do_not_scale_image_data=True)
            unit.add_checksum()
            cards = unit.header
        return cards.tostring().encode("ascii", "replace") + data
