"""The working files of a run, and the record that lets a later process take it up.

They are a Zarr group of uncompressed arrays. Its attribute "restore" holds the record: the format's version, the
settings, the parameters that were chosen, a checksum of each tile's data and how far the work has got.
"""

import contextlib
import json
import time
from collections.abc import Iterator, Mapping
from typing import Any

from ..io.large import stores
from ..io.large.staging import Staging, as_json
from .tiling import Shape

#: Raise it with any change to the record, the arrays or the meaning of a step.
VERSION = 1
#: A kill loses at most this many seconds of finished tiles.
_SAVE_EVERY = 2.0


class Scratch:
    def __init__(self, staging: Staging, name: str) -> None:
        self.staging, self._place = staging, staging.scratch / name
        stored = stores.read_bytes(self._place / "zarr.json")
        attributes = {} if stored is None else json.loads(stored).get("attributes", {})
        self.record: dict[str, Any] = attributes.get("restore", {})
        self._saved = time.monotonic()

    def begin(self, settings: Mapping[str, Any]) -> None:
        """Start a record, or check that the one found is of a run with these ``settings``."""
        settings = as_json(settings)
        if not self.record:
            self.record = {"version": VERSION, "settings": settings}
        elif self.record.get("version") != VERSION:
            raise self.refusal(
                f"in format {self.record.get('version')}, and this release resumes format {VERSION}"
            )
        for name, value in settings.items():
            if (was := self.record["settings"].get(name)) != value:
                raise self.refusal(f"with other settings ({name} was {was}, and is now {value})")

    @contextlib.contextmanager
    def kept_on_failure(self) -> Iterator[None]:
        """Save what is done. But a new run that fails before any solve must not stand in the way of a corrected one."""
        is_new = "tile" not in self.record
        try:
            yield
        except BaseException as error:
            has_begun = self.record.get("rounds") or self.record.get("tiles")
            with contextlib.suppress(OSError):  # A full disk must not hide the first error.
                if is_new and not has_begun and isinstance(error, Exception):
                    self.drop_arrays()
                    stores.write_group(self._place, {})
                elif "tile" in self.record:
                    self.save()
            raise

    def refusal(self, how: str) -> ValueError:
        return ValueError(
            f"cannot resume: {self.staging.name} holds an unfinished run {how}; "
            "repeat that run as it was, or delete it to start again"
        )

    def save(self) -> None:
        stores.write_group(self._place, {"restore": as_json(self.record)})
        self._saved = time.monotonic()

    def save_now_and_then(self) -> None:
        if time.monotonic() - self._saved > _SAVE_EVERY:
            self.save()

    def array(self, name: str, shape: Shape, chunks: Shape, dtype: Any) -> Any:
        """Open an array, or create it. Zarr would otherwise search each chunk to see if it is all zeros."""
        encoding = {"name": "default", "separator": "."}
        options: dict[str, Any] = {
            "compressors": None,
            "chunk_key_encoding": encoding,
            "config": {"write_empty_chunks": True},
        }
        options |= {"shape": shape, "chunks": chunks, "dtype": dtype}
        stores.write_array_metadata(self._place / name, **options)
        return stores.unlisted_array(self._place / name, **options)

    def drop_arrays(self, prefix: str = "") -> None:
        for name in stores.names_in(self._place):
            if name.startswith(prefix) and "." not in name:
                stores.delete_folder(self._place / name)
