"""Holding BLAS to the threads that a call may use.

The limit belongs to the whole process. Calls from several threads may overlap in any order, so the strictest of
them holds, and the last to leave restores what the first found.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_limits: list[int] = []
_found: list[int] = []


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@cache
def _libraries() -> list[Any]:
    """Finding the loaded libraries takes longer than a small solve, so it is done once."""
    import scipy.linalg  # noqa: F401 (SciPy brings a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _apply() -> None:
    for library, found in zip(_libraries(), _found, strict=True):
        if library.num_threads != (wanted := min([found, *_limits])):
            library.set_num_threads(wanted)


@contextmanager
def blas_threads(threads: int) -> Iterator[None]:
    """A context in which BLAS uses at most ``threads`` threads, and no more than it did before."""
    with _lock:
        if not _limits:
            _found[:] = [library.num_threads for library in _libraries()]
        _limits.append(threads)
        _apply()
    try:
        yield
    finally:
        with _lock:
            _limits.remove(threads)
            _apply()
