"""Holding BLAS to the threads that a call may use."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    """Finding the loaded libraries takes longer than a small solve, so it is done once."""
    import scipy.linalg  # noqa: F401 (SciPy brings a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def blas_threads(threads: int) -> AbstractContextManager[Any]:
    """A context in which BLAS uses at most ``threads`` threads, and no more than it did before."""
    controller = _controller()
    current = min((library.num_threads for library in controller.lib_controllers), default=threads)
    return controller.limit(limits=min(threads, current))
