"""The optional libraries for images larger than memory."""

import importlib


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
