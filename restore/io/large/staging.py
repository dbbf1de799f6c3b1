"""Writing a Zarr store so that it cannot be opened until it is whole.

The chunks are written first and the metadata last: without it there is no array. A store on a file system is also
built beside its place, as NAME.partial, and renamed into it, so what was there before survives a failure.
"""

import contextlib
import json
import math
import os
import shutil
import stat
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, Self

import psutil
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, StorePath

from ..atomic import check_still_vacant, real_path
from . import METADATA, is_store, unfinished_store
from .stores import delete_folder, read_bytes, unlisted_array, write_array_metadata, write_group

_SCRATCH = "restore-scratch"
_OWNER = "owner.json"
_NAME_COUNTS = "layout-2"


@dataclass
class Staging:
    """The store in which an output is built, and kept between attempts."""

    store: Store
    name: str
    #: The folder of ``store``, where that is to be renamed.
    folder: Path | None = None
    _arrays: dict[str, Mapping[str, Any]] = field(default_factory=dict)

    @classmethod
    def beside(cls, path: Path) -> Self:
        path = real_path(path)  # Workers have other working folders.
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist")
        folder = unfinished_store(path)
        if (
            folder.exists()
            and not (folder / _SCRATCH).is_dir()
            and (folder.is_file() or any(folder.iterdir()))
        ):
            raise FileExistsError(f"cannot write {path}: {folder} is in the way")
        (folder / _SCRATCH).mkdir(parents=True, exist_ok=True)
        if is_store(path):  # The new values of a private store are private from the start.
            with contextlib.suppress(OSError):
                folder.chmod(path.stat().st_mode | stat.S_IRWXU)
        return cls(LocalStore(folder), str(folder), folder)

    @classmethod
    def within(cls, out: Store | str) -> Self:
        """For a store that cannot be renamed, such as a bucket."""
        store = FsspecStore.from_url(out) if isinstance(out, str) else out
        if store.read_only:
            raise ValueError(f"cannot write {out}: the store is read-only")
        if any(read_bytes(StorePath(store, name)) is not None for name in METADATA):
            raise FileExistsError(f"{out} already holds Zarr data, and only a folder can be replaced safely")
        return cls(store, f"{out}/{_SCRATCH}")

    @property
    def scratch(self) -> StorePath:
        return StorePath(self.store, _SCRATCH)

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep out a second run on this machine. If the first fails with nothing to resume, leave nothing."""
        if self.folder is None:
            yield
            return
        owner = self.folder / _SCRATCH / _OWNER
        if (holder := _living_owner(owner)) not in (None, os.getpid()):
            raise FileExistsError(f"{self.name} is in use by another run (process {holder})")
        owner.write_text(json.dumps([os.getpid(), psutil.Process().create_time()]))
        try:
            yield
        finally:
            owner.unlink(missing_ok=True)
            records = (self.folder / _SCRATCH).glob("*/zarr.json")
            if not any(json.loads(record.read_text()).get("attributes") for record in records):
                self.discard()

    def follows_its_name(self) -> bool:
        """Whether NAME.ome.zarr is to be OME-Zarr. A run that an earlier release began has its chunks elsewhere.

        An empty file among the working files marks the runs that were begun since.
        """
        assert self.folder is not None
        marker = self.folder / _SCRATCH / _NAME_COUNTS
        if not any(marker.parent.glob("*/zarr.json")):
            marker.touch()
        return marker.exists()

    def check_space(self, needed: int) -> None:
        free = math.inf if self.folder is None else shutil.disk_usage(self.folder).free
        if needed > free:
            raise OSError(
                f"{self.name} needs {needed / 1e9:,.1f} GB of working files, but {free / 1e9:,.1f} GB are free"
            )

    def array(self, path: str, **options: Any) -> Any:
        """An array that can be written to, and that exists for others once it is published."""
        self._arrays[path] = options
        return unlisted_array(StorePath(self.store, path), **options)

    def _seal(self, attributes: Mapping[str, Any]) -> None:
        """Write the metadata. The root, an array or a group of them, gets the ``attributes`` and comes last."""
        for path, options in self._arrays.items():
            own = options if path else {**options, "attributes": attributes}
            write_array_metadata(StorePath(self.store, path), **own)
        if "" not in self._arrays:
            zarr_format = next(iter(self._arrays.values())).get("zarr_format", 3)
            between = {str(group) for path in self._arrays for group in PurePosixPath(path).parents[:-1]}
            for path in [*between, ""]:
                write_group(StorePath(self.store, path), {} if path else attributes, zarr_format)

    def publish(self, path: Path | None, attributes: Mapping[str, Any]) -> None:
        """Finish the store, and move it to ``path`` if it was built beside it."""
        self._seal(attributes)
        if self.folder is None or path is None:
            delete_folder(self.scratch)
            return
        path = real_path(path)
        check_still_vacant(path)
        if is_store(path):
            _copy_modes(path, self.folder)
        old = self.folder.with_name(f".restore-{os.urandom(6).hex()}.replaced")
        if path.exists():
            path.rename(old)
        try:
            self.folder.rename(path)
        except BaseException:
            if old.exists() and not path.exists():
                old.rename(path)
            raise
        for folder in (path / _SCRATCH, old):
            shutil.rmtree(folder, ignore_errors=True)

    def discard(self) -> None:
        if self.folder is not None:
            shutil.rmtree(self.folder, ignore_errors=True)


def _copy_modes(old: Path, new: Path) -> None:
    """Give a store's folders the permissions of the old store's root, and its files those of that root's metadata."""
    metadata = next(old / name for name in METADATA if (old / name).is_file())
    with contextlib.suppress(OSError):  # Some file systems have no permissions.
        for folder, _, files in os.walk(new, topdown=False):
            for name in files:
                shutil.copymode(metadata, Path(folder, name))
            shutil.copymode(old, folder)


def _living_owner(record: Path) -> int | None:
    """The number of the process that ``record`` names, if it still runs. Numbers are reused, so its birth counts."""
    with contextlib.suppress(OSError, ValueError, psutil.Error):
        number, born = json.loads(record.read_text())
        process = psutil.Process(number)
        if process.create_time() == born and process.status() != psutil.STATUS_ZOMBIE:
            return number
    return None


def as_json(value: Any) -> Any:
    """``value`` as it will be after a round trip through a store's attributes."""
    return json.loads(json.dumps(value, default=lambda item: item.tolist()))
