"""The options that all four tasks share, and the clock of one call."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

from . import checks
from .machine import available_cores
from .result import ConvergenceWarning, Result, overruled
from .warn import warn

Callback: TypeAlias = Callable[[Result], object]


@dataclass(frozen=True)
class Controls:
    """When to stop, and on how many threads. The clock starts with the call, so it covers choosing β."""

    tol: float
    max_iter: int | None = None
    time_limit: float | None = None
    threads: int = 1
    callback: Callback | None = None
    #: Told of each tile, and of each iteration, even of a trial: the step, what is done, and of how many or else 0.
    progress: Callable[[str, int, int], object] | None = None
    started: float = field(default_factory=time.perf_counter)
    #: The parameters whose choice the time limit has cut short. Every copy of these controls shares the list.
    cut_short: list[str] = field(default_factory=list, compare=False)

    @classmethod
    def checked(
        cls,
        tol: float | None,
        max_iter: int | None,
        time_limit: float | None,
        threads: int | None,
        callback: Callback | None,
        *,
        default_tol: float,
        progress: Callable[[str, int, int], object] | None = None,
    ) -> Self:
        """Build from a user's arguments."""
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one Result, not {type(callback).__name__}")
        if progress is not None and not callable(progress):
            raise TypeError(
                f"progress must be a function of a step and two counts, not {type(progress).__name__}"
            )
        controls = cls(
            tol=default_tol if tol is None else checks.number(tol, "tol"),
            max_iter=None if max_iter is None else checks.integer(max_iter, "max_iter"),
            time_limit=None if time_limit is None else checks.number(time_limit, "time_limit"),
            threads=available_cores() if threads is None else checks.integer(threads, "threads"),
            callback=callback,
            progress=progress,
        )
        return controls.presenting(controls._qualified)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def expired(self) -> bool:
        return self.time_limit is not None and self.elapsed >= self.time_limit

    @contextmanager
    def choosing(self, parameter: str) -> Iterator[None]:
        """Put this around a search that ends early once `expired`. If it did, the call cannot say "converged"."""
        yield
        if self.expired and parameter not in self.cut_short:
            self.cut_short.append(parameter)

    def _qualified(self, result: Result) -> Result:
        if not self.cut_short:
            return result
        reason = (
            f"The time ran out while {' and '.join(self.cut_short)} was being chosen, so it may be far off."
        )
        return overruled(result, "time_limit", reason)

    def for_trial(self, tol: float, max_iter: int | None = None) -> Self:
        """Controls for a solve that only helps to choose a parameter, and that the user does not see."""
        return replace(self, tol=tol, max_iter=max_iter, callback=None)

    def presenting(self, present: Callable[[Result], Result]) -> Self:
        """Controls whose callback sees each result as ``present`` shows it: in the user's shape and units."""
        callback = self.callback
        return self if callback is None else replace(self, callback=lambda result: callback(present(result)))

    def deliver(self, result: Result) -> Result:
        """Stop the clock, and warn if the run ended early. A public task returns through this."""
        result = self._qualified(result)
        if not result.converged:
            warn(result.message, ConvergenceWarning)
        return replace(result, elapsed=self.elapsed)
