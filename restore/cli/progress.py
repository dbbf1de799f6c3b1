"""What the user sees while a solve runs."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from restore.cli.report import print_note

if TYPE_CHECKING:
    from restore.core.result import Result


@contextlib.contextmanager
def progress(label: str, *, tol: float, quiet: bool) -> Iterator[Callable[[Result], None] | None]:
    """Yield the `callback` for a solve: it draws a bar on a terminal, and is None elsewhere.

    The bar measures the digits gained on the way to `tol`. A first run also says why it waits.
    """
    if quiet:
        yield None
        return
    from restore.core.jit import on_compile

    with on_compile(_say_compiling), _bar(label, tol) as callback:
        yield callback


@functools.cache  # Once in a batch is enough.
def _say_compiling() -> None:
    print_note("Compiling the solver for this machine. This happens once; later runs start at once.")


@contextlib.contextmanager
def tile_progress(label: str, *, quiet: bool) -> Iterator[Callable[[str, int, int], None] | None]:
    """As `progress`, for a run in tiles. The bar measures the tiles of the current step of the current round."""
    if quiet:
        yield None
        return
    from restore.core.jit import on_compile

    with on_compile(_say_compiling), _display(label) as show:
        yield None if show is None else lambda step, at, count: show(at, count, f"{step}: {at}/{count} tiles")


@contextlib.contextmanager
def _bar(label: str, tol: float) -> Iterator[Callable[[Result], None] | None]:
    with _display(label) as show:

        def advance(result: Result) -> None:
            assert show is not None
            digits = -math.log10(max(result.optimality, tol)) if result.optimality < 1 else 0.0
            state = f"iteration {result.n_iter}, {result.optimality_kind} {result.optimality:.1e}"
            show(digits, max(-math.log10(tol), 0.0), state)

        yield None if show is None else advance


@contextlib.contextmanager
def _display(label: str) -> Iterator[Callable[[float, float, str], None] | None]:
    """Yield a function of what is done, the total and a text; or None where there is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[state]}", markup=False),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None, state="")
        # Never quite full: rich stops the clock of a finished task, and more may follow.
        yield lambda done, total, state: bar.update(task, total=total + 1e-6, completed=done, state=state)
