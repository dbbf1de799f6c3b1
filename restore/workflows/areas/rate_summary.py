"""What `restore rates` says of its fit: how well it predicts, what stands out, and what it does not cover."""

from __future__ import annotations

from typing import Any

import numpy as np

from restore.core.text import counted, list_names
from restore.core.types import Array
from restore.workflows.areas.rate_map import RateMap

_SHOWN_AREAS = 5
CAVEAT = (
    "the intervals cover chance in the counts, but not under-reporting, errors in the exposure or a wrong model, "
    "and their 95% is an average over areas: in a small hot spot it is less"
)


def fit_lines(found: RateMap) -> list[tuple[str, str]]:
    rates, period = found.rates, found.study.periods.labels[-1]
    sd, scores = rates.chosen["area_sd"], rates.held_out
    weights = sorted(rates.chosen["weights"].items(), key=lambda entry: -entry[1])
    verdict = "; the model does no better than empirical Bayes here" * (
        scores["rate"] >= scores["empirical_bayes"]
    )
    lines = [
        ("Model", "; ".join(f"{weight:.0%} {name}" for name, weight in weights if weight >= 0.005)),
        ("Effect", f"each area's own has the sd {sd:.2f}: a factor of {np.exp(sd):.2f} around its trend"),
        (
            "Check",
            f"held-out deviance {scores['rate']:.3f}, against {scores['empirical_bayes']:.3f} for empirical Bayes "
            f"and {scores['raw']:.3f} for raw rates (lower is better){verdict}",
        ),
    ]
    for name, (ratio, lower, upper) in rates.rate_ratios.iterrows():
        digits = 3 + int(np.clip(-np.log10(upper - lower + 1e-12), 0, 9))
        limits = f"{lower:.{digits}g} to {upper:.{digits}g}"
        lines.append(
            ("Ratio", f"one more unit of {name!r} multiplies the rate by {ratio:.{digits}g} ({limits})")
        )
    when = "" if len(found.study.periods.labels) == 1 else f"in the period {period}, "
    for label, (what, reference) in _references(found).items():
        ranked = _above(found, reference)
        ratios = found.table("rate")[:, -1] / reference
        names = list_names(
            [f"{found.study.node_names[node]} {ratios[node]:.2f}×" for node in ranked], _SHOWN_AREAS
        )
        text = f"{when}{counted(len(ranked), 'area')} with the whole interval above {what}"
        lines.append((label, f"{text}: {names}" if names else text))
    if not rates.converged:
        lines.append(("Solved", "NOT converged"))
    return [*lines, ("Caution", CAVEAT)]


def fit_record(found: RateMap) -> dict[str, Any]:
    rates, references = found.rates, _references(found)
    return {
        "status": "converged" if rates.converged else "max_iter",
        "converged": rates.converged,
        "chosen": rates.chosen,
        "held_out": rates.held_out,
        "rate_ratios": rates.rate_ratios.to_dict("index"),
        "per": found.per or 1,
        **{
            label.lower(): [found.study.label(node) for node in _above(found, reference)]
            for label, (_, reference) in references.items()
        },
    }


def _references(found: RateMap) -> dict[str, tuple[str, Array | float]]:
    """What the last period's rates are compared with."""
    high = ("the threshold", found.threshold) if found.threshold else ("the map's rate", found.overall[-1])
    return {"High": high, "Apart": ("its own trend", found.table("trend")[:, -1])}


def _above(found: RateMap, reference: Array | float) -> list[int]:
    """The areas whose last lower limit is above the reference, the farthest first."""
    margin = found.table("lower")[:, -1] / reference
    return np.argsort(-margin, kind="stable")[: np.count_nonzero(margin > 1)].tolist()
