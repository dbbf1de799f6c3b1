"""The limits on pixels and on memory, which are checked from a file's header."""

import contextlib
import math
import re
from dataclasses import dataclass
from pathlib import Path

from restore.io.images.axes import SPATIAL
from restore.io.images.header import Header
from restore.io.images.reading import MAX_PIXELS, ImageFile

_BYTES_PER_FURTHER_COLOUR = 16
_SMALLEST_TILES = 500_000
_ALWAYS_THERE = 2**28  # For a job this small, asking the system how much it has is not worth an import.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@dataclass(frozen=True)
class Limits:
    pixels: int | None = None  # None is MAX_PIXELS for a file that is loaded, and no limit for any other.
    memory: float | None = None  # In bytes; None is all that the machine has.

    @classmethod
    def parse(cls, pixels: float | None, memory: str | None) -> "Limits":
        return cls(None if pixels is None else int(pixels), None if memory is None else parse_size(memory))

    def allows(self, needed: float) -> bool:
        return needed <= (self.memory or (machine_memory() if needed > _ALWAYS_THERE else math.inf))

    def check(self, file: ImageFile, needed: float, *, loaded: bool) -> None:
        """Refuse a file that is too large even in tiles, where it needs this many bytes."""
        if loaded or self.pixels is not None:
            file.check_size(self.pixels or MAX_PIXELS, flag="--max-pixels")
        if not self.allows(needed):
            whose = "the limit of" if self.memory else "this machine's"
            advice = ", or use tiled TIFF or Zarr, which are never loaded whole" if loaded else ""
            raise ValueError(
                f"{file.path} needs about {_size(needed)} of memory, over {whose} "
                f"{_size(self.memory or machine_memory())}; raise the limit with --memory{advice}"
            )


def memory_in_tiles(headers: tuple[Header, ...], *, loaded: bool) -> int:
    """The least that a run in tiles needs: the smallest tiles and, if it is loaded, the file's three forms."""
    held = sum(math.prod(header.shape) * (3 * header.dtype.itemsize + 2) for header in headers)
    return _SMALLEST_TILES + (held if loaded else 0)


def memory_needed(headers: tuple[Header, ...], bytes_per_pixel: int) -> int:
    """Estimate the peak in bytes: the largest frame's solve, and the file as read and as restored."""
    held, solve = 0, 0
    for header in headers:
        size = dict(zip(header.axes, header.shape, strict=True))
        frame = math.prod(size.get(letter, 1) for letter in SPATIAL)
        further_colours = 2 if "S" in size else 0
        solve = max(solve, frame * (bytes_per_pixel + further_colours * _BYTES_PER_FURTHER_COLOUR))
        held += math.prod(header.shape) * header.dtype.itemsize
        if header.pixels > frame or len(headers) > 1:
            # A stack's results wait as float64, and are then encoded.
            held += math.prod(header.shape) * (8 + header.dtype.itemsize)
    return held + solve


def machine_memory() -> int:
    import psutil

    sizes = [psutil.virtual_memory().total]
    for name in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # No container, or "max".
            sizes.append(int(Path(name).read_text()))
    return min(sizes)


def parse_size(text: str) -> float:
    """Return the bytes in a size such as 4GB, 500M or 1.5GiB."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([kmgt])(i?)b?", text.strip().lower())
    if found is None or float(found[1]) == 0:
        raise ValueError(f"--memory takes a size with its unit, such as 4GB or 500MB, not {text!r}")
    return float(found[1]) * (1024 if found[3] else 1000) ** (1 + "kmgt".index(found[2]))


def _size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
