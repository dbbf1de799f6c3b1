"""The small files beside a picture that place it on the Earth: world file, projection, GDAL metadata and mask."""

import contextlib
import io
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from restore.core.warn import warn
from restore.io.formats import companion
from restore.io.images.decoder_log import decoder_log
from restore.io.images.header import Header, parse_nodata


def read_sidecars(path: Path) -> dict[str, bytes]:
    found = {}
    for kind, names in _names(path).items():
        for name in names:
            with contextlib.suppress(OSError):
                if name.is_file():
                    found[kind] = name.read_bytes()
    return found


def sidecar_files(path: Path, sidecars: Mapping[str, bytes]) -> dict[Path, bytes]:
    """Return what is to be written beside the picture `path`."""
    return {_names(path)[kind][0]: content for kind, content in sidecars.items()}


def write_sidecars(path: Path, sidecars: Mapping[str, bytes]) -> None:
    for file, content in sidecar_files(path, sidecars).items():
        file.write_bytes(content)


def with_sidecars(header: Header, sidecars: Mapping[str, bytes]) -> Header:
    """Attach them, and take the nodata marker from the .aux.xml where the file itself has none."""
    said = set(re.findall(rb"<NoDataValue\b[^>]*>\s*([\w.+-]+)", sidecars.get("gdal", b"")))
    # The marker is a stored value, which means nothing once the values have been widened or scaled.
    as_stored = header.packing is None and not header.widened
    if header.nodata is None and len(said) == 1 and as_stored:
        header = replace(header, nodata=parse_nodata(said.pop().decode(), header.dtype))
    return replace(header, sidecars=sidecars)


def hidden_by_mask(content: bytes, shape: tuple[int, ...], axes: str) -> np.ndarray:
    """Return where GDAL's .msk file, a TIFF that is zero at missing pixels, hides an image of this shape."""
    import tifffile

    with decoder_log(), tifffile.TiffFile(io.BytesIO(content)) as tiff:
        page = tiff.pages.first
        spread = [size if letter in "YX" else 1 for letter, size in zip(axes, shape, strict=True)]
        if page.size != math.prod(spread):
            warn("the .msk file beside it has another size, and is not used")
            return np.zeros(spread, bool)
        return page.asarray().reshape(spread) == 0


def _names(path: Path) -> dict[str, list[Path]]:
    """Return the names that each kind goes by, the usual one first: a.tif has a.tfw, a.tifw or a.wld."""
    suffix = path.suffix or ".wld"
    world = [f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld"]
    return {
        "world": [companion(path, name) for name in world],
        "projection": [companion(path, ".prj")],
        "gdal": [path.with_name(f"{path.name}.aux.xml")],
        "mask": [path.with_name(f"{path.name}.msk")],
    }
