"""The limits on pixels and on memory, which are checked from a file's header."""

import math
import re
from dataclasses import dataclass

from restore.core.machine import total_memory
from restore.io.images.axes import SPATIAL
from restore.io.images.header import Header
from restore.io.images.reading import MAX_PIXELS, ImageFile
from restore.tasks.models import noise_class, prior_class
from restore.workflows.frames import Task

#: The peak of a grey least-squares solve without a blur, in bytes for each pixel, by prior. The last two
#: measured 200 on half a megapixel, and have a margin. Any other solve takes what its prior states.
_BYTES_TO_DENOISE = {"tv": 90, "dct": 240, "auto": 240}
#: What a second and a third colour each add to the peak of a grey solve: the data and the result in float64.
_BYTES_PER_FURTHER_COLOUR = 16
#: The bytes that the smallest tiles take, as a rule of thumb.
_SMALLEST_TILES = 500_000
#: A job of fewer bytes takes less than the program itself, and is not worth the import that asks the system.
_ALWAYS_THERE = 2**27


@dataclass(frozen=True)
class Limits:
    pixels: int | None = None  # None is MAX_PIXELS for a file that is loaded, and no limit for any other.
    memory: float | None = None  # In bytes; None is all that the machine has.

    @classmethod
    def parse(cls, pixels: float | None, memory: str | None) -> "Limits":
        return cls(None if pixels is None else int(pixels), None if memory is None else parse_size(memory))

    def allows(self, needed: float) -> bool:
        return needed <= (self.memory or (total_memory() if needed > _ALWAYS_THERE else math.inf))

    def check(self, file: ImageFile, needed: float, *, loaded: bool) -> None:
        """Refuse a file that is too large even in tiles, where it needs this many bytes."""
        if loaded or self.pixels is not None:
            file.check_size(self.pixels or MAX_PIXELS)
        if not self.allows(needed):
            whose = "the limit of" if self.memory else "this machine's"
            advice = ", or use tiled TIFF or Zarr, which are never loaded whole" if loaded else ""
            raise ValueError(
                f"{file.path} needs about {_size(needed)} of memory, over {whose} "
                f"{_size(self.memory or total_memory())}; raise the limit with --memory{advice}"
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


def solve_bytes(task: Task) -> int:
    """The peak of a grey solve, in bytes for each pixel."""
    prior, noise = task.arguments["prior"], task.arguments["noise"]
    if (
        task.name == "denoise"
        and prior in _BYTES_TO_DENOISE
        and noise_class(noise, task.name).is_least_squares
    ):
        return _BYTES_TO_DENOISE[prior]
    return int(prior_class(prior, task.name).bytes_per_pixel)


def parse_size(text: str) -> float:
    """Return the bytes in a size such as 4GB, 500M or 1.5GiB."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([kmgt])(i?)b?", text.strip().lower())
    if found is None or float(found[1]) == 0:
        raise ValueError(f"--memory takes a size with its unit, such as 4GB or 500MB, not {text!r}")
    return float(found[1]) * (1024 if found[3] else 1000) ** (1 + "kmgt".index(found[2]))


def _size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
