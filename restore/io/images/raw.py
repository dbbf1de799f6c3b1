"""Camera raw files, through rawpy. LibRaw develops them with the camera's white balance."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import PIL.Image
import tifffile
from PIL.ExifTags import IFD, Base

from restore.io.images import tiff_tags
from restore.io.images.decoder_log import decoder_log
from restore.io.images.extras import require
from restore.io.images.header import Entry, UnsupportedError, picture_header
from restore.io.images.pillow import EXIF_PREFIX

rawpy = require("rawpy", "Camera RAW", "photo")

_NOTE = "it is developed by LibRaw, with the camera's white balance"
#: LibRaw brightens a picture until this share of one colour is white.
_BURNT_OUT = 0.01
_BAYER = (b"RGGB", b"GRBG", b"GBRG", b"BGGR")


@dataclass(frozen=True)
class Bayer:
    """A raw file whose colour filter is Bayer's. Its mosaic is mirrored so that the first pixel is red."""

    path: str

    def mosaic(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sensor's values, and the black levels of red, green, green and blue."""
        with self._opened() as raw:
            colours = _red_first(raw, raw.raw_colors_visible)[:2, :2].ravel()
            values = _red_first(raw, raw.raw_image_visible).copy()
            return values, np.array(raw.black_level_per_channel, float)[colours]

    def box_under(self, region: tuple[slice, ...], shape: tuple[int, ...]) -> tuple[slice, ...]:
        """Return the part of the mosaic that a region of the developed picture, which has this shape, comes from."""
        with self._opened() as raw:
            marks, flip = np.zeros(raw.raw_image_visible.shape, bool), raw.sizes.flip
            upright = marks[:: -1 if flip & 2 else 1, :: -1 if flip & 1 else 1]
            upright = upright.T if flip & 4 else upright
            upright[region if upright.shape == shape else ...] = True  # Oblong pixels have been stretched.
            marks = _red_first(raw, marks)
        marked = (np.flatnonzero(marks.any(axis)) for axis in (1, 0))
        return tuple(
            slice(int(at[0]), int(at[-1]) + 1) if at.size else slice(0, n)
            for at, n in zip(marked, marks.shape, strict=True)
        )

    def developed(self, mosaic: np.ndarray) -> np.ndarray:
        """Return the picture with `mosaic` in place of the sensor's, as bright as the file's own development."""
        with self._opened() as raw:
            linear = raw.postprocess(use_camera_wb=True, output_bps=16, no_auto_bright=True, gamma=(1, 1))
            white = max(np.quantile(linear[..., colour], 1 - _BURNT_OUT) for colour in range(3))
            _red_first(raw, raw.raw_image_visible)[...] = mosaic
            brightness = 2**16 / max(white, 256)  # That is LibRaw's own limit.
            return raw.postprocess(use_camera_wb=True, output_bps=16, no_auto_bright=True, bright=brightness)

    def _opened(self) -> Any:
        with Path(self.path).open("rb") as stream:
            return rawpy.imread(stream)


def _red_first(raw: Any, visible: np.ndarray) -> np.ndarray:
    """Return a view of an array like LibRaw's. An odd last row or column is left out."""
    height, width = (length // 2 * 2 for length in visible.shape)
    row, column = np.argwhere(raw.raw_colors_visible[:2, :2] == 0)[0]
    return visible[:height, :width][:: -1 if row else 1, :: -1 if column else 1]


def bayer_of(path: str) -> Bayer | None:
    """Return None for any other sensor, such as X-Trans, and for a file that is already demosaiced."""
    with Bayer(path)._opened() as raw:
        pattern = raw.raw_pattern
        if pattern is None or pattern.shape != (2, 2) or raw.color_desc != b"RGBG":
            return None
    return Bayer(path) if bytes(b"RGBG"[at] for at in pattern.flat) in _BAYER else None


def read(stream: BinaryIO) -> list[Entry]:
    raw = rawpy.RawPy()
    try:
        raw.open_buffer(stream)
    except rawpy.LibRawFileUnsupportedError as error:
        raise UnsupportedError(
            "it is a camera RAW file that is damaged, or that LibRaw does not know"
        ) from error
    sizes = raw.sizes
    # LibRaw stretches oblong pixels to squares, and turns the picture upright.
    height = int(sizes.height / min(sizes.pixel_aspect, 1) + 0.5)
    width = int(sizes.width * max(sizes.pixel_aspect, 1) + 0.5)
    height, width = (width, height) if sizes.flip & 4 else (height, width)
    samples = 1 if raw.num_colors == 1 else 3
    header = picture_header(
        height, width, samples, np.uint16, exif=_exif(stream, raw), notes=(_NOTE,), native=stream.name
    )

    def load() -> np.ndarray:
        with raw:
            developed = raw.postprocess(use_camera_wb=True, output_bps=16)
        return developed[..., 0] if samples == 1 else developed

    return [(header, load)]


def _exif(stream: BinaryIO, raw: Any) -> bytes:
    """Return the file's own EXIF where it is built like a TIFF, and otherwise what LibRaw knows of the shot."""
    exif = PIL.Image.Exif()
    stream.seek(0)
    with contextlib.suppress(tifffile.TiffFileError), decoder_log():
        if own := tiff_tags.shared_metadata(tifffile.TiffFile(stream).pages.first).get("exif"):
            exif.load(own)
    if IFD.Exif not in exif and (shot := getattr(raw, "other", None)):  # Older releases of rawpy lack it.
        settings = {
            Base.ISOSpeedRatings: round(shot.iso_speed),
            Base.ExposureTime: shot.shutter_speed,
            Base.FNumber: shot.aperture,
            Base.FocalLength: shot.focal_length,
            Base.DateTimeOriginal: shot.timestamp.year > 1970 and f"{shot.timestamp:%Y:%m:%d %H:%M:%S}",
        }
        exif[IFD.Exif] = {int(code): value for code, value in settings.items() if value}
    exif[Base.Orientation] = 1
    return exif.tobytes().removeprefix(EXIF_PREFIX)
