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


@dataclass(frozen=True)
class Bayer:
    """A raw file whose colour filter repeats every two pixels."""

    path: str

    def planes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sensor's values as red, green, green and blue pictures, and the black level of each."""
        with self._opened() as raw:
            colours = [raw.raw_colors_visible[corner] for corner in _corners(raw)]
            return np.stack(_planes(raw)), np.array(raw.black_level_per_channel, float)[colours]

    def developed(self, planes: np.ndarray) -> np.ndarray:
        """Return the picture with `planes` in place of the sensor's, as bright as the file's own development."""
        with self._opened() as raw:
            linear = raw.postprocess(use_camera_wb=True, output_bps=16, no_auto_bright=True, gamma=(1, 1))
            white = max(np.quantile(linear[..., colour], 1 - _BURNT_OUT) for colour in range(3))
            for plane, values in zip(_planes(raw), planes, strict=True):
                plane[...] = np.rint(np.clip(values, 0, 2**16 - 1))
            brightness = 2**16 / max(white, 256)  # That is LibRaw's own limit.
            return raw.postprocess(use_camera_wb=True, output_bps=16, no_auto_bright=True, bright=brightness)

    def _opened(self) -> Any:
        with Path(self.path).open("rb") as stream:
            return rawpy.imread(stream)


def _corners(raw: Any) -> list[tuple[int, int]]:
    """Return where the red, the two green and the blue pixels begin."""
    colours = raw.raw_colors_visible
    return sorted(((0, 0), (0, 1), (1, 0), (1, 1)), key=lambda at: b"RGB".index(raw.color_desc[colours[at]]))


def _planes(raw: Any) -> list[np.ndarray]:
    """Return views of LibRaw's own array. An odd last row or column is left out."""
    values = raw.raw_image_visible
    height, width = (length // 2 * 2 for length in values.shape)
    return [values[row:height:2, column:width:2] for row, column in _corners(raw)]


def bayer_of(path: str) -> Bayer | None:
    """Return None for any other sensor, such as X-Trans, and for a file that is already demosaiced."""
    with Bayer(path)._opened() as raw:
        pattern = raw.raw_pattern
        is_bayer = pattern is not None and pattern.shape == (2, 2) and raw.color_desc == b"RGBG"
    return Bayer(path) if is_bayer else None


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
