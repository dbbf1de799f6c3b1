"""Figures that need no screen, and leave pyplot's global state alone."""

import io
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


class _NotebookFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been used; it shows this one always."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(**options: Any) -> Figure:
    figure = _NotebookFigure(**{"layout": "constrained", **options})
    FigureCanvasAgg(figure)
    return figure
