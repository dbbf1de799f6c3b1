"""Ctrl-C that always ends the command.

Python raises KeyboardInterrupt wherever the program happens to be. In a finaliser or a callback from C it is
printed and forgotten. In the compiler, an import or the return from a kernel it can turn into another error, and
while a bar starts or ends it leaves the cursor hidden. So the interrupt waits for a safe place, and is repeated if
it was forgotten.
"""

import _thread
import contextlib
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any

_UNSAFE_MODULES = ("llvmlite", "rich.", "importlib._bootstrap", "_frozen_importlib", __name__)
_REPEAT_SECONDS = 0.02


@contextlib.contextmanager
def dependable_interrupts() -> Iterator[None]:
    """Handle SIGINT within this, for the main thread of a process that ends after it."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:  # As in a background job.
        yield
        return
    report_unraisable = sys.unraisablehook

    def interrupt(_: int, frame: FrameType | None) -> None:
        if not _is_unsafe(frame):
            raise KeyboardInterrupt
        _interrupt_soon()

    def unraisable(report: Any) -> None:
        if report.exc_type is KeyboardInterrupt:
            _interrupt_soon()
        else:
            report_unraisable(report)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = unraisable
    try:
        yield
    finally:
        # Not SIG_IGN, for which Python would report a repeat that is under way as a race.
        signal.signal(signal.SIGINT, lambda *_: None)


def _interrupt_soon() -> None:
    timer = threading.Timer(_REPEAT_SECONDS, _thread.interrupt_main)
    timer.daemon = True
    timer.start()


def _is_unsafe(frame: FrameType | None) -> bool:
    callers = [caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame)]
    # A kernel makes one call into numba to hand back an array. Deeper in numba a compilation may be ended.
    leaves_a_kernel = [name.startswith("numba.") for name in callers[:2]] == [True, False]
    return leaves_a_kernel or any(name.startswith(_UNSAFE_MODULES) for name in callers)
