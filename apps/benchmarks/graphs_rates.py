"""How well smoothed county rates predict cases that the fit has not seen."""

import warnings

import numpy as np

import restore
from apps.benchmarks.harness import outside_data, table
from restore.rates.validation import empirical_bayes
from restore.trend.likelihood import held_out_terms
from restore.trend.signal import DataWarning

TITLE = "County rates against empirical Bayes"


def run(quick):
    path = outside_data("maps/us_counties.npz")
    if path is None:
        return "The county data is absent."
    data = np.load(path)
    cases, people, edges = np.maximum(data["cases"], 0).astype(int), data["population"] / 2, data["edges"]

    def filtered(order):
        return lambda half: restore.trend_filter(half, edges, exposure=people, order=order, threads=1).x

    methods = {
        "Raw rates": lambda half: half / people,
        "Empirical Bayes": lambda half: empirical_bayes(half, people),
        "`trend_filter`, order 1 (the default)": filtered(1),
        "`trend_filter`, order 0": filtered(0),
    }
    seeds = range(1 if quick else 10)
    scores, lost = {name: [] for name in methods}, dict.fromkeys(methods, 0.0)
    for seed in seeds:
        half = np.random.default_rng(seed).binomial(cases, 0.5)
        for name, method in methods.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)
                expected = method(half) * people
            scores[name].append(held_out_terms(cases - half, expected).mean())
            lost[name] = max(lost[name], abs(expected.sum() / half.sum() - 1))
    rows = []
    for name, own in scores.items():
        lead = np.subtract(scores["Empirical Bayes"], own)
        spread = f"{lead.mean():+.3f} ({lead.min():+.3f} to {lead.max():+.3f})" if lead.any() else "–"
        rows.append([name, f"{np.mean(own):.3f}", spread, f"{lost[name]:.2%}"])
    return (
        f"The COVID-19 cases of 20–26 July 2020 in {len(cases):,} US counties (JHU CSSE; negative counts set to 0) "
        "are split at random into halves. Each method, with its choice of β, sees one half. The score is the mean "
        f"Poisson deviance of the other half, with predictions floored at 0.05, over seeds 0 to {seeds[-1]}.\n\n"
        + table(["Method", "Deviance", "Lead over empirical Bayes", "Largest change in the total"], rows)
    )
