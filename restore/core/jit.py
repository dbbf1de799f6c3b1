"""Compiling kernels with numba.

The rules for a kernel, each from a fault:

- It calls only kernels in its own file, or its cache goes stale when the other file changes.
- It is serial and releases the GIL; threads come from `Workers`. numba's ``parallel=True`` kills forked
  children and aborts under other threads.
- It takes only arrays and scalars, normalised by its caller: every other dtype or layout compiles again.
- It assumes nothing about NaN. ``reorder`` is the one liberty that it may take.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event


def kernel(*, reorder: bool = False, inline: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function on first use, and cache it wherever a folder is writable.

    ``reorder`` lets the compiler regroup sums and fuse multiplications, which a reduction needs in order
    to vectorise. ``inline`` pastes a small function into the kernels that call it.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "nsz"} if reorder else False,
        "inline": "always" if inline else "never",
    }

    def compile_lazily(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # numba found no folder to write to
            return numba.njit(**options)(function)

    return compile_lazily


@contextmanager
def on_compile(notify: Callable[[], object]) -> Iterator[None]:
    """Call ``notify`` once, just before the first kernel that is not in the cache compiles."""

    class FirstCompilation(event.Listener):
        seen = False

        def on_start(self, _: object) -> None:
            if not self.seen:
                self.seen = True
                notify()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", FirstCompilation()):
        yield
