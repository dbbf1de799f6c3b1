"""Handing tiles to Dask: to the user's `distributed` client if there is one, and else to its local threads."""

import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import dask
from dask.delayed import Delayed

#: Told what is being done, and how many of how many tiles it has been done to.
Watcher: TypeAlias = Callable[[str, int, int], object]


def task(function: Callable[..., Any], *arguments: Any, **inputs: Any) -> Delayed:
    """A call to make later. Dask computes the ``inputs`` first, and does not look inside the ``arguments``."""
    return dask.delayed(partial(function, *arguments), name=function.__name__, pure=False)(**inputs)


@dataclass(frozen=True)
class Pool:
    """A task may be run again at any time, as when its worker dies, so it never writes to what it reads."""

    threads: int
    watcher: Watcher | None = None

    @property
    def is_local(self) -> bool:
        return _client() is None

    @property
    def width(self) -> int:
        """How many tasks can run at once."""
        client = _client()
        return self.threads if client is None else max(1, sum(client.nthreads().values()))

    def run(
        self,
        label: str,
        tasks: Mapping[int, Delayed],
        on_done: Callable[[int, Any], object] = lambda tile, value: None,
    ) -> dict[int, Any]:
        """Return each tile's value, in the order of ``tasks``. ``on_done`` hears of them as they arrive."""
        tiles = {one.key: tile for tile, one in tasks.items()}
        values: dict[int, Any] = {}

        def arrive(key: Any, value: Any, *_: object) -> None:
            if key in tiles:
                values[tiles[key]] = value
                on_done(tiles[key], value)
                self._tell(label, len(values), len(tasks))

        if tasks:
            self._tell(label, 0, len(tasks))
            client = _client()
            if client is None:
                self._run_here(list(tasks.values()), arrive)
            else:
                _run_there(client, list(tasks.values()), arrive)
        return {tile: values[tile] for tile in tasks}

    def on_every_worker(self, function: Callable[[], Any]) -> list[Any]:
        """Return what ``function`` gives on each of a cluster's workers. If there is none yet, wait for one."""
        client = _client()
        # Another worker may stand in, or the death of one would hang the run.
        places = [{"workers": [name], "allow_other_workers": True} for name in client.nthreads()] or [{}]
        return client.gather([client.submit(function, pure=False, **place) for place in places])

    def _tell(self, label: str, done: int, total: int) -> None:
        if self.watcher is not None:
            self.watcher(label, done, total)

    def _run_here(self, tasks: list[Delayed], arrive: Callable[..., None]) -> None:
        # Threads of our own are waited for, so none is still writing after an error or Ctrl-C.
        with ThreadPoolExecutor(self.threads) as threads:
            hooks = (None, None, None, arrive, None)
            dask.compute(*tasks, scheduler="threads", pool=threads, callbacks=[hooks], optimize_graph=False)


def _run_there(client: Any, tasks: list[Delayed], arrive: Callable[..., None]) -> None:
    from distributed import as_completed

    futures = client.compute(tasks, optimize_graph=False)
    try:
        for future in as_completed(futures):
            arrive(future.key, future.result())
            future.release()  # or the death of its worker would have it computed again
    except BaseException:
        client.cancel(futures)
        raise


def _client() -> Any:
    """The current client. A program that has not imported `distributed` has none."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None
