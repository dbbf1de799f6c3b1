"""Checking that the workers of a cluster can read the input.

Zarr reads a chunk that it cannot find as blank. A worker that lacks the store, or that looks for a relative path
in another folder, would therefore restore an empty picture without a word.
"""

import io
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
import zarr

from .pool import Pool

NOT_SHARED = "the workers do not see the same image as this process; they must share its path"


def check_stores_shared(inputs: Any, pool: Pool) -> None:
    """Raise OSError unless every worker finds the Zarr arrays behind ``inputs``, such as those in a Dask graph."""
    if pool.is_local:
        return
    arrays = [array for array in _zarr_arrays_in(inputs) if _can_open(array)]
    if arrays and not all(pool.on_every_worker(partial(_can_open, *arrays))):
        raise OSError(NOT_SHARED)


def _zarr_arrays_in(value: Any) -> list[Any]:
    """They may be wrapped in anything, but whatever reaches a worker is pickled, so pickling visits them all."""
    found = {}

    class Search(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            if isinstance(part, zarr.Array):
                found[id(part)] = part
            return id(part) if isinstance(part, zarr.Array | np.ndarray) else None  # Pixels are not copied.

    Search(io.BytesIO()).dump(value)
    return list(found.values())


def _can_open(*arrays: Any) -> bool:
    try:
        for array in arrays:
            zarr.open_array(array.store, path=array.path, mode="r")
    except (OSError, ValueError):
        return False
    return True
