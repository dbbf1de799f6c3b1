"""Reading and writing a store's metadata by hand. Zarr's one private name that we use is here, and only here.

Zarr's own functions also write metadata for every group above a node, which would make an unfinished store look
finished. So each node is made in memory, and its documents are copied to their place.
"""

from collections.abc import Mapping
from typing import Any

import zarr
from zarr.core.sync import (
    sync,
)  # Stores are asynchronous, and a remote one works only on Zarr's own event loop.
from zarr.storage import MemoryStore, StorePath

from . import METADATA


def unlisted_array(place: StorePath, **options: Any) -> Any:
    """An array whose chunks go to ``place``, and whose metadata is only in memory."""
    model = zarr.create_array(MemoryStore(), **options)
    return zarr.Array(zarr.AsyncArray(model.metadata, place, options.get("config")))


def write_array_metadata(place: StorePath, **options: Any) -> None:
    _write_node(place, zarr.create_array, options)


def write_group(place: StorePath, attributes: Mapping[str, Any], zarr_format: Any = 3) -> None:
    _write_node(place, zarr.create_group, {"attributes": dict(attributes), "zarr_format": zarr_format})


def _write_node(place: StorePath, create: Any, options: Mapping[str, Any]) -> None:
    documents: dict[str, Any] = {}
    create(MemoryStore(documents), **options)
    for name in sorted(
        documents, key=lambda name: name in METADATA
    ):  # The one that makes it a node comes last.
        sync((place / name).set(documents[name]))


def read_bytes(place: StorePath) -> bytes | None:
    stored = sync(place.get())
    return None if stored is None else stored.to_bytes()


def names_in(place: StorePath) -> list[str]:
    async def listed() -> list[str]:
        return [name async for name in place.store.list_dir(place.path)]

    return sync(listed())


def delete_folder(place: StorePath) -> None:
    sync(place.delete_dir())
