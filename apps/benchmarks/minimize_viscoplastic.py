"""The paper's first experiment."""

from .. import viscoplastic
from .harness import picture

TITLE = "Viscoplastic flow, beside the paper"


def run(quick):
    figure = viscoplastic.figure(quick)
    caption = "The cost of classic GSOM for several γ and of GSOM, and the velocity"
    return f"{viscoplastic.report(quick)}\n\n{picture(figure, 'viscoplastic', caption, quick)}"
