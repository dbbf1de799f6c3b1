"""A function on a worker thread. The window only ever reads how it stands, so no widget is touched from there."""

import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

from .job import Report

#: A solve uses every core, and Python's filter of warnings is shared by all threads. So they take turns.
_ONE_AT_A_TIME = threading.Lock()


class _CancelledError(Exception):
    """Unwinds the solver from within its callback."""


class Work:
    def __init__(self, function: Callable[[Report], Any]) -> None:
        self.value: Any = None
        self.error: Exception | None = None
        self.warnings: list[str] = []
        self.progress: tuple[float | None, str] = None, "waiting"
        self.is_cancelled = False
        self._started = time.perf_counter()
        # Closing the window must not wait for it.
        self._thread = threading.Thread(target=self._run, args=(function,), name="restore", daemon=True)
        self._thread.start()

    @property
    def is_done(self) -> bool:
        return not self._thread.is_alive()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def cancel(self) -> None:
        """It ends at its next report."""
        self.is_cancelled = True

    def _report(self, share: float | None, text: str) -> None:
        if self.is_cancelled:
            raise _CancelledError
        self.progress = share, text

    def _run(self, function: Callable[[Report], Any]) -> None:
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            show_as_usual = warnings.showwarning

            def show(message: Warning | str, *details: Any, **more: Any) -> None:
                if threading.current_thread() is not self._thread:
                    show_as_usual(message, *details, **more)
                elif str(message) not in self.warnings:
                    self.warnings.append(str(message))

            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
            try:
                self.value = function(self._report)
            except _CancelledError:
                pass
            except Exception as error:  # Whatever it is, it becomes a message and the window lives on.
                self.error = error
