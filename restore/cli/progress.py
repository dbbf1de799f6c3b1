"""What the user sees while a solve runs."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from restore.cli.report import print_line

if TYPE_CHECKING:
    from restore.core.result import Result

_Show = Callable[[float, float, str], None]  # Takes what is done, the total and a text.


@contextlib.contextmanager
def progress(label: str, *, tol: float, quiet: bool) -> Iterator[Callable[[Result], None] | None]:
    """Yield the `callback` for a solve: it draws a bar on a terminal, and is None elsewhere.

    The bar measures the digits gained on the way to `tol`.
    """
    with _display(label, quiet=quiet) as show:
        yield None if show is None else functools.partial(_show_iteration, show, tol)


@contextlib.contextmanager
def tile_progress(label: str, *, quiet: bool) -> Iterator[Callable[[str, int, int], None] | None]:
    """As `progress`, for a run in tiles. The bar measures the tiles of the current step of the current round."""
    with _display(label, quiet=quiet) as show:
        yield None if show is None else lambda step, at, count: show(at, count, f"{step}: {at}/{count} tiles")


def frame_label(name: str, number: int, count: int) -> str:
    return f"{name} {number}/{count}" if count > 1 else name


def _show_iteration(show: _Show, tol: float, result: Result) -> None:
    digits = -math.log10(max(result.optimality, tol)) if result.optimality < 1 else 0.0
    state = f"iteration {result.n_iter}, {result.optimality_kind} {result.optimality:.1e}"
    show(digits, max(-math.log10(tol), 0.0), state)


@contextlib.contextmanager
def _display(label: str, *, quiet: bool) -> Iterator[_Show | None]:
    """Yield a bar if there is a terminal. With or without one, a first run says why it waits."""
    if quiet:
        yield None
        return
    from restore.core.jit import on_compile

    bar = _bar(label) if sys.stderr.isatty() else contextlib.nullcontext()
    with on_compile(_say_compiling), bar as show:
        yield show


@functools.cache  # Once in a batch is enough.
def _say_compiling() -> None:
    print_line(
        "Compiling the solver for this machine. This happens once; later runs start at once.", error=True
    )


@contextlib.contextmanager
def _bar(label: str) -> Iterator[_Show]:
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
        yield lambda done, total, state: bar.update(
            task, total=math.nextafter(total, math.inf), completed=done, state=state
        )
