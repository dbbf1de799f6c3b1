"""WebP, through Pillow. It is written losslessly: the lossy form always halves the chroma."""

from dataclasses import dataclass
from typing import BinaryIO

from PIL.WebPImagePlugin import WebPImageFile

from restore.io.images.header import Entry, Part
from restore.io.images.pillow import Animation, animation_of, read_picture, to_pillow


@dataclass(frozen=True)
class Native:
    animation: Animation | None


def read(stream: BinaryIO) -> list[Entry]:
    picture = WebPImageFile(stream)
    animation = animation_of(picture)
    return read_picture(picture, Native(animation), native_names=("animation timing",) if animation else ())


def write(stream: BinaryIO, name: str, parts: list[Part]) -> None:
    picture, options = to_pillow(parts[0])
    picture.save(stream, "WEBP", lossless=True, exact=True, **options)  # `exact` keeps transparent colours.
