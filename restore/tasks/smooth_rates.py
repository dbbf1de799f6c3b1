"""`restore.smooth_rates`."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.result import ConvergenceWarning
from ..core.warn import warn
from ..linalg.threads import blas_threads
from ..rates.average import Z_95, estimate
from ..rates.reading import Reading
from ..rates.result import Rates


def smooth_rates(counts: Any, exposure: Any, graph: Any, *, covariates: Any = None) -> Rates:
    """Estimate the rates behind counts on areas, for one period or over time, with 95% intervals.

    A count is Poisson with the mean E exp(Xb + u + v): the exposure, the covariates, a trend u over the graph
    and over time, and an independent normal effect v. The result averages the Besag–York–Mollié model, whose
    trend is smooth, and ℓ1 trend filters, which keep borders and hot spots sharp. Each is weighted by how well
    it predicts held-out cases. Every parameter is chosen from the data, the same in every run.

    Parameters
    ----------
    counts
        One count for each area, as for `trend_filter`; or areas × periods, as an array or a DataFrame whose
        columns are evenly spaced periods in order. NaN is missing, and so is a negative count, with a warning.
        A suppressed count is text such as "<5" or "1-4". "<5" is 1 to 4 if any count is 0, and else 0 to 4.
    exposure
        What the counts are out of: a population, or expected counts. One number, one for each area, or
        areas × periods.
    graph
        The neighbours, in any form that `trend_filter` takes. An island leans on the whole map.
    covariates
        A DataFrame or an array with a column for each; or a dict by name, whose entries may also be
        areas × periods.
    """
    reading = Reading(counts, exposure, graph, covariates)
    data = reading.data
    with blas_threads(1):  # On a band, more threads wait far longer than they work.
        found = estimate(data)
    if not found.converged:
        warn("a fit stopped short of its tolerance, so the rates may be inexact", ConvergenceWarning)

    is_exact = (data.exposure > 0) & (data.low == data.high)
    raw = np.divide(data.low, data.exposure, out=np.full(len(is_exact), np.nan), where=is_exact)
    logs = found.coefficients[1:, None] + Z_95 * found.coefficient_errors[1:, None] * [0, -1, 1]
    with np.errstate(over="ignore"):
        ratios = np.exp(logs / np.array(list(reading.spreads.values()))[:, None])
    steps = dict(zip(("space_sd", "time_sd"), found.scales.differences, strict=False))
    maps = {"rate": found.rate, "lower": found.lower, "upper": found.upper, "trend": found.trend, "raw": raw}
    return Rates(
        **{name: reading.form.give(reading.rows(cells)) for name, cells in maps.items()},
        rate_ratios=pd.DataFrame(ratios, list(reading.spreads), ["ratio", "lower", "upper"]),
        chosen={"area_sd": found.scales.sigma, **steps, "weights": found.weights},
        held_out=found.deviance,
        converged=found.converged,
        _form=reading.form,
    )
