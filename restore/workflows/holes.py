"""The pixels that the user leaves out, beyond those that a file marks, and whether the holes are filled in."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from restore.core.text import option
from restore.core.warn import warn
from restore.io.images import Image
from restore.io.images.formats import TIFF
from restore.io.images.header import Header, parse_nodata
from restore.io.images.masks import Mask, Overlay
from restore.io.images.reading import ImageFile, open_image
from restore.io.large import is_store, require_dask


@dataclass(frozen=True)
class Holes:
    mask: Path | None = None
    #: As text, since a float would not hold every 64-bit integer.
    nodata: str | None = None
    fill: bool = False

    @property
    def files(self) -> list[Path]:
        return [] if self.mask is None else [self.mask]

    def settings(self, header: Header) -> dict[str, Any]:
        """What a resumed run must repeat. None stands for the default, which older records do not list."""
        return {
            "mask": self.mask and self.mask.name,
            "nodata": None if header.given_nodata is None else str(header.given_nodata),
            "fill": self.fill or None,
        }

    def marked(self, file: ImageFile) -> ImageFile:
        """Return the file with the user's marker beside its own."""
        if self.nodata is None:
            return file
        headers = tuple(
            replace(one, given_nodata=parse_nodata(self.nodata, one.dtype)) for one in file.headers
        )
        if headers[0].given_nodata is None:
            warn(f"{option('nodata', self.nodata)} marks nothing: it is no value of {headers[0].dtype}")
        return replace(file, headers=headers)

    def overlay(self, image: Image, *, in_pieces: bool = False) -> tuple[Overlay | None, float | None]:
        """Return the mask as it lies over `image`, and the share that it leaves out."""
        if self.mask is None:
            return None, None
        overlay = _open_mask(self.mask, in_pieces).over(image.data.shape, image.axes)
        share = overlay.share_left_out()
        if share == 1:
            raise ValueError(
                f"the mask {self.mask} leaves out every pixel; it must not be zero at valid ones"
            )
        if self.fill and share > 0.5:
            warn(
                f"the mask leaves out {percent(share)} of the picture, which {option('fill', True)} replaces. "
                "It may be inverted: it must be zero at the pixels to fill, and not zero at the valid ones"
            )
        return overlay, share


def masked(image: Image, overlay: Overlay | None) -> Image:
    """Return `image` under the mask, and so each of its further images that the mask fits."""
    if overlay is None:
        return image
    others = []
    for number, other in enumerate(image.others, start=2):
        try:
            others.append(overlay.mask.over(other.data.shape, other.axes).applied(other))
        except ValueError:
            warn(f"the mask does not fit the file's image {number}, which is restored without it")
            others.append(other)
    return replace(overlay.applied(image), others=tuple(others))


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _open_mask(path: Path, in_pieces: bool) -> Mask:
    if is_store(path):
        require_dask("reading Zarr")
        from restore.io.large.ome import open_store

        return Mask.stored(path, *open_store(path))
    with open_image(path) as file:
        header = file.headers[0]
        if in_pieces and file.format is TIFF and header.alpha is None:
            from restore.io.large.tiff import tiff_pixels

            if (pixels := tiff_pixels(path, header)) is not None:
                return Mask.stored(path, pixels, header)
        return Mask.loaded(file)
