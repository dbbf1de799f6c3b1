"""The formats: how each is recognised, and what it can hold."""

import contextlib
import gzip
import importlib
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from restore.io.images.foreign import START, foreign_format
from restore.io.images.header import UnsupportedError
from restore.io.images.raw_detection import holds_sensor_data

# What a format may hold, in the words of the warning that says it cannot.
ALPHA, ICC, EXIF, XMP = "transparency", "ICC profile", "EXIF", "XMP"
DPI, NODATA, SPACING, AXES = "resolution", "nodata marker", "pixel spacing", "axis names"
CMYK, OTHERS, TIMING = "CMYK colour", "further images", "time interval"


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # A pattern for the start of the file.
    holds: tuple[str, ...]
    depths: tuple[str, ...] = ()  # A format that lists its dtypes holds one grey or colour picture.
    max_side: int = 2**31 - 1
    written_as: str | None = None  # For a format that is only read, the suffix of its default output.

    @property
    def module(self) -> ModuleType:
        """The reader and writer. Only the format in use pays for its libraries' import."""
        return importlib.import_module(f"{__package__}.{self.name.lower()}")


_PHOTO = (ICC, EXIF, XMP)
FORMATS = (
    Format("PNG", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n", (*_PHOTO, ALPHA, DPI), ("uint8", "uint16")),
    Format("JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", (*_PHOTO, DPI, CMYK), ("uint8",), 65500),
    Format("WebP", (".webp",), rb"RIFF....WEBP", (*_PHOTO, ALPHA), ("uint8",), 16383),
    Format("BMP", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", (ALPHA, DPI, ICC), ("uint8",)),
    Format(
        "TIFF",
        (".tif", ".tiff", ".ome.tif", ".ome.tiff", ".btf", ".tf8", ".ome.btf", ".ome.tf8", ".gtiff"),
        rb"II[*+]\0|MM\0[*+]",
        (*_PHOTO, ALPHA, DPI, NODATA, SPACING, AXES, CMYK, OTHERS, TIMING),
    ),
    Format(
        "FITS",
        (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz"),
        rb"SIMPLE  =|\x1f\x8b\x08",
        (NODATA, OTHERS),
    ),
    Format("NPY", (".npy",), rb"\x93NUMPY", (ALPHA,)),
    Format("NIfTI", (".nii", ".nii.gz"), rb".{344}n\+1\0|.{4}n\+2\0", (SPACING, TIMING)),
)  # fmt: skip
RAW = Format(
    "RAW",
    (".dng", ".nef", ".nrw", ".cr2", ".cr3", ".crw", ".arw", ".srf", ".sr2", ".pef", ".srw", ".3fr", ".fff", ".iiq",
     ".raf", ".orf", ".rw2", ".rwl", ".mrw", ".x3f", ".dcr", ".kdc", ".erf", ".mef", ".mos"),
    rb"II\*\0.{4}CR|.{4}ftypcrx |II.{4}HEAPCCDR|FUJIFILM|IIR[OS]|MMOR|IIU\0|\0MRM|FOVb|.{8}IIII.waR",
    (),
    written_as=".tif",
)  # fmt: skip
READ_ONLY = (
    RAW,
    Format(
        "HEIF", (".heic", ".heif", ".hif"), rb".{4}ftyp(hei[cxms]|hev[cx]|m[is]f1)", (), written_as=".tif"
    ),
    Format("CZI", (".czi",), rb"ZISRAWFILE", (), written_as=".ome.tif"),
    Format("ND2", (".nd2",), rb"\xda\xce\xbe\x0a", (), written_as=".ome.tif"),
    Format("LIF", (".lif",), rb"\x70\0\0\0.{4}\x2a", (), written_as=".ome.tif"),
)
TIFF, NIFTI, ND2 = (known for known in (*FORMATS, *READ_ONLY) if known.name in ("TIFF", "NIfTI", "ND2"))
# A folder and not a file: only the command line reads and writes it, through `restore.io.large`.
ZARR = Format("Zarr", (".zarr", ".ome.zarr"), b"", (ALPHA, SPACING, AXES, TIMING))

# Files that we read, but whose restored copy is of the plain format.
_READ_ONLY_SUFFIXES = (".fits.fz", ".fz", ".lsm", ".stk", ".mpo")
_OLD_ND2 = b"\0\0\0\x0cjP  "  # It begins as JPEG 2000 does, so only its name tells.
_GZIP = b"\x1f\x8b"
_NAMES = ", ".join(known.name for known in (*FORMATS, *READ_ONLY))


def split_name(path: Path) -> tuple[str, str]:
    """Return the stem and the image suffix, which may have two parts, or is empty if it is not one."""
    suffixes = [
        *(suffix for known in (*FORMATS, *READ_ONLY, ZARR) for suffix in known.suffixes),
        *_READ_ONLY_SUFFIXES,
    ]
    length = max((len(suffix) for suffix in suffixes if path.name.lower().endswith(suffix)), default=0)
    return (path.name[:-length], path.name[-length:]) if length else (path.name, "")


def is_zarr_name(path: Path) -> bool:
    return split_name(path)[1].lower() in ZARR.suffixes


def is_ome_name(name: str) -> bool:
    return ".ome." in name.lower()


def format_named(path: Path) -> Format:
    """Return the format to write, from the name."""
    suffix = split_name(path)[1].lower()
    for known in FORMATS:
        if suffix in known.suffixes:
            return known
    choices = ", ".join(known.suffixes[0] for known in FORMATS)
    for known in READ_ONLY:
        if suffix in known.suffixes:
            raise ValueError(
                f"cannot write {path}: {known.name} is only read; end the name in {known.written_as}"
            )
    raise ValueError(f"cannot tell what format to write from the name {path}; end it in one of {choices}")


def format_found(path: Path) -> Format:
    """Return the format to read, from the content: names lie."""
    if path.exists() and not path.is_file():  # Opening a pipe would wait for ever.
        raise UnsupportedError(f"{path} is not a file")
    with path.open("rb") as stream:
        start = stream.read(START)
    if start.startswith(_GZIP) and (unpacked := _unpacked_start(path)) and not unpacked.startswith(b"SIMPLE"):
        if re.match(NIFTI.signature, unpacked, re.DOTALL):
            return NIFTI
        cause = (
            foreign_format(unpacked) or "it is compressed with gzip and is not FITS or NIfTI; unpack it first"
        )
        raise UnsupportedError(f"{path} cannot be read: {cause}")
    for known in (*READ_ONLY, *FORMATS):
        if re.match(known.signature, start, re.DOTALL):
            is_raw = known is TIFF and (path.suffix.lower() in RAW.suffixes or holds_sensor_data(path))
            return RAW if is_raw else known
    if start and path.suffix.lower() in RAW.suffixes:  # LibRaw knows more beginnings than we do.
        return RAW
    if start.startswith(_OLD_ND2) and path.suffix.lower() in ND2.suffixes:
        return ND2
    if foreign := foreign_format(start):
        raise UnsupportedError(f"{path} cannot be read: {foreign}")
    raise UnsupportedError(
        f"{path} is not an image in a known format ({_NAMES})" if start else f"{path} is empty"
    )


def _unpacked_start(path: Path) -> bytes:
    with contextlib.suppress(OSError, EOFError, zlib.error), gzip.open(path) as stream:
        return stream.read(START)
    return b""  # It is damaged, which the reader will say.
