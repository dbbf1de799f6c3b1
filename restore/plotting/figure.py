"""Figures that need no screen, and leave pyplot's global state alone."""

import io
import re
import warnings
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from restore.core.warn import warn

_MISSING_GLYPH = re.compile(r"Glyph (\d+) .*missing from|Matplotlib currently does not support .* natively")


class _NotebookFigure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save, with one warning for all the characters that the font lacks in place of one for each."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            super().savefig(*arguments, **options)
        absent: dict[str, None] = {}
        for each in caught:
            if (glyph := _MISSING_GLYPH.match(str(each.message))) is None:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif glyph[1]:
                absent[chr(int(glyph[1]))] = None
        if absent:
            warn(
                f"the plot's font lacks the characters {''.join(absent)!r}, so they are drawn as boxes; "
                "name a font that has them as font.family in matplotlibrc"
            )

    def _repr_png_(self) -> bytes:
        """A notebook shows a plain Figure only once pyplot has been used; it shows this one always."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(**options: Any) -> Figure:
    figure = _NotebookFigure(**{"layout": "constrained", **options})
    FigureCanvasAgg(figure)
    return figure
