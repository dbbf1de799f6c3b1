"""Images that are never loaded whole: Zarr stores, and TIFF files read and written in pieces.

The modules here need the ``dask`` extra. This one does not.
"""

import importlib
from pathlib import Path

from ..atomic import real_path

#: One of these files makes a folder a Zarr array or group.
METADATA = ("zarr.json", ".zarray", ".zgroup")


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in METADATA)


def unfinished_store(path: Path) -> Path:
    """Return the folder in which the output `path` is built in tiles."""
    path = real_path(path)
    return path.with_name(f"{path.name}.partial")


def require_dask(purpose: str) -> None:
    """Raise ImportError, with the command that installs it, unless the ``dask`` extra is there."""
    try:
        for name in ("zarr", "dask.array"):
            importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the `dask` extra: pip install 'restore-gsom[dask]', "
            "or pip install 'dask[array,distributed]' zarr"
        ) from error
