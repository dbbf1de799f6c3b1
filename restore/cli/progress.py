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
def _bar(label: str, tol: float) -> Iterator[Callable[[Result], None] | None]:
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

        def advance(result: Result) -> None:
            digits = -math.log10(max(result.optimality, tol)) if result.optimality < 1 else 0.0
            state = f"iteration {result.n_iter}, {result.optimality_kind} {result.optimality:.1e}"
            # Never quite full: rich stops the clock of a finished task, and another solve may follow.
            bar.update(task, total=max(-math.log10(tol), 0.0) + 1e-6, completed=digits, state=state)

        yield advance
