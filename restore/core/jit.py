"""Compiling kernels with numba.

The rules for a kernel, each from a fault:

- It calls only kernels in its own file, and `lanes` and `packs`, or its cache goes stale when the other file changes.
- It is serial and releases the GIL; threads come from `Workers`. numba's ``parallel=True`` kills forked
  children and aborts under other threads.
- It takes only arrays and scalars, normalised by its caller: every other dtype or layout compiles again.
- It uses no dict, set or string, whose support is not loaded with a cached kernel.
- It assumes nothing about NaN. ``reorder`` is the one liberty that it may take.
"""

import pkgutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


@cache
def _lanes_checksum() -> int:
    """Kernels have the code of `lanes` and `packs` compiled into them, and numba watches only their own file."""
    return zlib.crc32(
        b"".join(pkgutil.get_data(__package__, name) or b"" for name in ("lanes.py", "packs.py"))
    )


class _ForgivingCache(FunctionCache):
    """numba's cache on disk. It only saves time, so neither a damaged file nor a full disk may end a run."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return *super()._index_key(sig, codegen), _lanes_checksum()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba's own first imports all that it needs to compile, and SciPy's LAPACK: a third of a short command."""
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._forget()  # The index is written first, and may now point at the code of an older release.

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def kernel(
    *, reorder: bool = False, inline: bool = False, paste: bool = False, borrow: bool = False
) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function on first use, and cache it wherever a folder is writable.

    ``reorder`` lets the compiler regroup sums and fuse multiplications, which a reduction needs in order
    to vectorise. ``inline`` pastes a small function into the kernels that call it. ``paste`` leaves
    that to LLVM, which compiles it once however often it is called. ``borrow`` stops a kernel, and those that it calls,
    from counting references to arrays, which takes a lock at every call. They can then make and return no array.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "nsz"} if reorder else False,
        "inline": "always" if inline else "never",
        "forceinline": paste,
        **({"_nrt": False} if borrow else {}),
    }

    def compile_lazily(function: Callable[..., Any]) -> Any:
        compiled = numba.njit(**options)(function)
        with suppress(RuntimeError):  # numba found no folder to write to.
            compiled._cache = _ForgivingCache(function)  # As `cache=True` does, which takes no other class.
        return compiled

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
