"""Where the answer goes."""

import contextlib
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import dask
import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.codecs import ZstdCodec
from zarr.storage import LocalStore

from ..core.result import Result
from ..core.types import Array
from ..io.large import is_store
from ..io.large.staging import Staging, as_json
from .pool import Watcher
from .source import Source, lazy
from .tiling import Box, Shape


class Sink(Protocol):
    """Takes the answer a core at a time. Workers get copies of it."""

    @property
    def array(self) -> Any:
        """The Zarr array that is written."""

    def write(self, box: Box, values: Array, missing: Array) -> int:
        """Store a box, which is given in the axes of the user's array. Return how many values were clipped."""


@dataclass
class Target:
    """What a run needs to know of its output. The command line builds its own, and passes it as ``out``."""

    staging: Staging
    #: Opens the output, with these chunks along a plane's axes.
    open_sink: Callable[[Shape], Sink]
    #: Tells this run's working files from those of an output's other frames.
    name: str = "0"
    #: The bytes that the run may use on this machine. None is what is free.
    memory: float | None = None
    watcher: Watcher | None = None
    #: What a run that resumes this one must have in common with it, beyond the arguments.
    settings: Mapping[str, Any] = field(default_factory=dict)
    #: The output's chunks, where an earlier frame has settled them.
    unit: Shape | None = None
    #: What the run leaves here: how many values were missing and were clipped, and how many tiles there were.
    missing: int = 0
    clipped: int = 0
    tiles: int = 0


@dataclass(frozen=True)
class _Float64Sink:
    array: Any

    def write(self, box: Box, values: Array, missing: Array) -> int:
        self.array[box] = values
        return 0


@contextlib.contextmanager
def library_target(source: Source, out: Any) -> Iterator[tuple[Target, Callable[[Result], Result]]]:
    """Yield the target for a user's ``out``, and the function that publishes the result and returns it."""
    with contextlib.ExitStack() as cleanup:
        temporary = None
        if out is None:
            temporary = Path(
                tempfile.mkdtemp(prefix="restore-", dir=dask.config.get("temporary-directory", None))
            )
            cleanup.callback(shutil.rmtree, temporary, ignore_errors=True)
        path = _replaceable_path(source, out) if temporary is None else temporary / "x.zarr"
        staging = Staging.within(out) if path is None else Staging.beside(path)

        def open_sink(chunks: Shape) -> Sink:
            chunks = source.with_channels(chunks, source.channels if source.channels <= 4 else 1)
            options = {
                "dtype": "float64",
                "fill_value": np.nan,
                "compressors": ZstdCodec(level=1),
            }
            return _Float64Sink(staging.array("", shape=source.array.shape, chunks=chunks, **options))

        def publish(result: Result) -> Result:
            staging.publish(path, {"restore": account(result)})
            x = zarr.open_array(staging.store if path is None else path.resolve(), mode="r")
            if temporary is not None:
                cleanup.pop_all()
                weakref.finalize(x.store, shutil.rmtree, temporary, ignore_errors=True)
            return replace(result, x=like_input(x, source))

        with staging.claimed():
            yield Target(staging, open_sink), publish


def like_input(array: Any, source: Source) -> Any:
    """A Dask array gives a Dask array, and anything else the Zarr array itself."""
    return lazy(array, array.chunks) if dask.is_dask_collection(source.array) else array


def account(result: Result) -> dict[str, Any]:
    """What an output's attributes say of how it was made."""
    optimality = result.optimality if np.isfinite(result.optimality) else None
    fields = {name: getattr(result, name) for name in ("status", "converged", "beta", "optimality_kind")}
    return as_json({**fields, "optimality": optimality})


def _replaceable_path(source: Source, out: Any) -> Path | None:
    """The folder that ``out`` names, or None for a store of another kind."""
    if isinstance(out, LocalStore):
        out = out.root
    if isinstance(out, Store) or (isinstance(out, str) and "://" in out):
        return None
    if not isinstance(out, str | os.PathLike):
        raise TypeError(f"out must be a path, a URL or a Zarr store, not {type(out).__name__}")
    path = Path(out).expanduser()
    is_taken = path.exists() and (path.is_file() or any(path.iterdir()))
    if is_taken and not (is_store(path) and isinstance(zarr.open(path, mode="r"), zarr.Array)):
        raise FileExistsError(f"{path} already exists, and is not a Zarr array that could be replaced")
    for stored_in in filter(None, map(_location, (source.array, source.mask))):
        if stored_in.resolve().is_relative_to(path.resolve()):
            raise ValueError(f"writing {path} would replace the input")
    return path


def _location(array: Any) -> Path | None:
    """The folder of a Zarr array, or the file of a memory map."""
    if isinstance(getattr(array, "store", None), LocalStore):
        return array.store.root / array.path
    return Path(array.filename) if isinstance(array, np.memmap) and array.filename else None
