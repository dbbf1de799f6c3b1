"""Counts of iterations and products, which do not depend on the machine. It takes several minutes."""

from apps import block_active_set, farsa, iicg, oesom

TITLE = "Plain ℓ1: the four papers' tables beside ours"

PAPERS = {"OESOM": oesom, "Block active set": block_active_set, "FaRSA": farsa, "iiCG": iicg}


def run(quick):
    return "\n\n".join(
        f"### {name}\n\nAlone: `python -m {app.__name__}`\n\n{app.report(quick)}"
        for name, app in PAPERS.items()
    )
