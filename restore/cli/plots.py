"""The file that `--plot` names: checked before the solve, written after it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from restore.io.atomic import atomic_write, check_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 150
_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")


def check_plot(path: Path, *others: Path, force: bool) -> None:
    """Raise if the plot cannot be written, or would replace one of `others`: the inputs and outputs."""
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"cannot draw {path}: --plot takes a name ending in {', '.join(_SUFFIXES)}")
    if path.resolve() in {other.resolve() for other in others}:
        raise ValueError(f"--plot {path} is also an input or an output; give the plot a name of its own")
    check_writable(path, force=force)


def save_plot(figure: Figure, path: Path) -> None:
    with atomic_write(path) as output, output.open() as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=_DPI)
