"""From a file to an Image: first the headers, which are cheap, and only then the pixels."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from restore.core.text import option
from restore.core.warn import warn
from restore.io.images.axes import describe_shape, with_axes
from restore.io.images.foreign import START, foreign_format
from restore.io.images.formats import Format, format_found
from restore.io.images.header import Header, UnsupportedError
from restore.io.images.image import Image, assemble
from restore.io.images.sidecars import hidden_by_mask, read_sidecars, with_sidecars

MAX_PIXELS = 2_000_000_000


def read_image(
    path: str | os.PathLike[str], *, axes: str | None = None, max_pixels: int = MAX_PIXELS
) -> Image:
    """Read an image file, whatever its name says it is.

    The formats are PNG, JPEG, WebP, BMP, TIFF and .npy; and with their extras FITS, NIfTI, HEIF, camera raw
    (which is developed), CZI, ND2 and LIF.

    Args:
        path: The file.
        axes: Letters to use in place of the file's own, such as "ZYX"; see `Image`.
        max_pixels: A file whose header claims more is refused before anything is decoded.

    Raises:
        ValueError: The file is damaged, too large, or not an image.
        OSError: It cannot be opened.
    """
    with open_image(Path(path), axes=axes) as file:
        file.check_size(max_pixels)
        return file.load()


@dataclass(frozen=True)
class ImageFile:
    """An open file whose headers have been read, and whose pixels have not."""

    path: Path
    format: Format
    headers: tuple[Header, ...]
    loaders: tuple[Callable[[], np.ndarray], ...]

    def check_size(self, max_pixels: int) -> None:
        pixels = sum(header.pixels for header in self.headers)
        if pixels > max_pixels:
            raise ValueError(
                f"{self.path} claims {pixels:,} pixels ({describe_shape(self.headers[0].shape)}), "
                f"over the limit of {max_pixels:,}; raise it with {option('max_pixels')}"
            )

    def load(self) -> Image:
        images: list[Image] = []
        with _blaming_the_file(self.path, self.format):
            for header, loader in zip(self.headers, self.loaders, strict=True):
                stored = loader()
                if stored.shape != header.shape:
                    raise ValueError(f"its header says {header.shape}, but it holds {stored.shape}")
                if stored.dtype.kind in "iu" and stored.itemsize == 8 and _beyond_floats(stored, header):
                    warn("its integers beyond 2⁵³ lose their last digits")
                if "mask" in header.sidecars and not images:
                    hidden = hidden_by_mask(header.sidecars["mask"], header.shape, header.axes)
                    stored = np.ma.array(stored, mask=np.broadcast_to(hidden, header.shape))
                images.append(assemble(header, stored))
        return replace(images[0], others=tuple(images[1:]))


def _beyond_floats(integers: np.ndarray, header: Header) -> bool:
    return bool(np.any((np.abs(integers.astype(float)) > 2**53) & (integers != header.nodata)))


@contextlib.contextmanager
def open_image(path: Path, *, axes: str | None = None) -> Iterator[ImageFile]:
    found = format_found(path)
    read = found.module.read
    with path.open("rb") as stream:
        with _blaming_the_file(path, found):
            entries = read(stream)
        if not entries or any(not header.shape or min(header.shape) < 1 for header, _ in entries):
            raise ValueError(f"{path} holds no image")
        beside = read_sidecars(path)
        headers = tuple(with_sidecars(replace(header, format=found.name), beside) for header, _ in entries)
        if axes is not None:
            # The user describes the main image, and not a thumbnail that comes with it.
            like_first = len(headers[0].shape)
            headers = tuple(with_axes(one, axes) if len(one.shape) == like_first else one for one in headers)
        yield ImageFile(path, found, headers, tuple(loader for _, loader in entries))


@contextlib.contextmanager
def _blaming_the_file(path: Path, found: Format) -> Iterator[None]:
    try:
        yield
    except UnsupportedError as error:
        raise ValueError(f"{path} cannot be read: {error}") from error
    except (MemoryError, ImportError, Warning):
        raise
    except Exception as error:  # Decoders fail on damaged bytes with every exception there is.
        with path.open("rb") as stream:
            if foreign := foreign_format(stream.read(START)):  # A DICOM file may begin like a TIFF.
                raise ValueError(f"{path} cannot be read: {foreign}") from error
        cause = str(error)[:200] or type(error).__name__
        raise ValueError(f"{path} is a damaged or truncated {found.name} file: {cause}") from error
