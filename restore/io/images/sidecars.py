"""The small files beside a picture that place it on the Earth: its world file, projection and GDAL metadata."""

import contextlib
from collections.abc import Mapping
from pathlib import Path


def read_sidecars(path: Path) -> dict[str, bytes]:
    found = {}
    for kind, names in _names(path).items():
        for name in names:
            with contextlib.suppress(OSError):
                if name.is_file():
                    found[kind] = name.read_bytes()
    return found


def write_sidecars(path: Path, sidecars: Mapping[str, bytes]) -> None:
    for kind, content in sidecars.items():
        _names(path)[kind][0].write_bytes(content)


def _names(path: Path) -> dict[str, list[Path]]:
    """Return the names that each kind goes by, the usual one first: a.tif has a.tfw, a.tifw or a.wld."""
    suffix = path.suffix or ".wld"
    world = [f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld"]
    cased = str.upper if suffix.isupper() else str.lower
    return {
        "world": [path.with_suffix(cased(name)) for name in world],
        "projection": [path.with_suffix(cased(".prj"))],
        "gdal": [path.with_name(f"{path.name}.aux.xml")],
    }
