"""A PNG as a list of chunks, and the pixels of such a list."""

import struct
import zlib
from collections.abc import Iterable, Iterator

import imagecodecs
import numpy as np

from restore.core.warn import warn
from restore.io.images.decoder_log import decoder_log

Chunk = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
# Without the others, libpng can apply no gamma and shift no bits.
_FOR_DECODER = (b"IHDR", b"PLTE", b"tRNS", b"IDAT")


def split(content: bytes, *, dispensable: Iterable[bytes] = ()) -> Iterator[Chunk]:
    """Yield each chunk's name and data. A wrong checksum is an error, unless the chunk is `dispensable`."""
    at, name = len(_SIGNATURE), b""
    while name != b"IEND" and at < len(content):
        length, name = struct.unpack(">I4s", content[at : at + 8].ljust(8, b"\xff"))
        end = at + 8 + length
        if end + 4 > len(content):
            raise ValueError("it ends in the middle of a chunk")
        data = content[at + 8 : end]
        if zlib.crc32(data, zlib.crc32(name)) == int.from_bytes(content[end : end + 4]):
            yield name, data
        elif name in dispensable:
            warn(f"its {name.decode()} chunk is damaged and is left out")
        else:
            raise ValueError("a chunk fails its checksum")
        at = end + 4


def join(chunks: list[Chunk]) -> bytes:
    """Return the file of these chunks, which it closes with IEND."""
    pieces = [_SIGNATURE]
    for name, data in [*chunks, (b"IEND", b"")]:
        pieces += [len(data).to_bytes(4), name, data, zlib.crc32(data, zlib.crc32(name)).to_bytes(4)]
    return b"".join(pieces)


def decode(chunks: list[Chunk]) -> np.ndarray:
    with decoder_log():
        return imagecodecs.png_decode(join([chunk for chunk in chunks if chunk[0] in _FOR_DECODER]))


def encode(pixels: np.ndarray) -> list[Chunk]:
    """Return IHDR and then the IDAT chunks."""
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    return [chunk for chunk in split(encoded) if chunk[0] in (b"IHDR", b"IDAT")]
