"""The whole estimate: the pilot, the candidates' weights, and their average with its uncertainty."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.types import Array
from .candidates import Candidate, Fit, candidates
from .data import CountData
from .pilot import Coefficients, Scales, fit_pilot
from .validation import cross_validate

#: Half the width of a 95% interval, in standard deviations.
Z_95 = 1.959963984540054
_TOL = 1e-3


@dataclass(frozen=True)
class Estimate:
    """The arrays have one entry for each cell."""

    rate: Array
    lower: Array
    upper: Array
    trend: Array
    coefficients: Array
    coefficient_errors: Array
    scales: Scales
    weights: dict[str, float]  #: of each kind of candidate
    deviance: dict[str, float]
    converged: bool


class _LogRate(NamedTuple):
    """One candidate's log rates, less the level."""

    value: Array
    variance: Array
    shrinkage: Array  #: what a second fit, of the residuals, would add: an estimate of the bias


def estimate(data: CountData) -> Estimate:
    """The variance V of a log rate is the candidates' mean variance, plus the variance between them.

    The limits are rate · exp(−V/2 ± 1.96√V). Smoothing lowers a hot spot and raises a cold one, which V does not
    know of, so the limit on the side of the data moves out by an estimate of that bias.
    """
    scales, mode = fit_pilot(data)
    offset = data.design @ mode.b
    pilot = Fit(mode.u, data.loss(offset, scales.sigma, 0.0).cells(mode.u))
    validation = cross_validate(data, offset, candidates(data, scales), pilot)
    fits = {each: each.fit(data, offset, start, _TOL) for each, start in validation.starts.items()}

    weights = np.array(list(validation.weights.values()))
    parts = [_log_rate(data, offset, each, fits[each]) for each in validation.weights]
    logs, variances, shrinkages = map(np.array, zip(*parts, strict=True))
    rate = np.exp(data.level) * (weights @ np.exp(logs))
    if data.high.any():
        rate *= (
            weights @ [fits[each].cells.counts.sum() for each in validation.weights] / (rate @ data.exposure)
        )
    variance = weights @ (variances + (logs - weights @ logs) ** 2)
    centre, reach, shrinkage = np.log(rate) - variance / 2, Z_95 * np.sqrt(variance), weights @ shrinkages
    trend = sum(weight * fits[each].u for each, weight in validation.trend_weights.items())
    kinds: dict[str, float] = {}
    for each, weight in validation.weights.items():
        kinds[each.name] = kinds.get(each.name, 0.0) + weight
    return Estimate(
        rate=rate,
        lower=np.exp(centre - reach + np.minimum(shrinkage, 0)),
        upper=np.exp(centre + reach + np.maximum(shrinkage, 0)),
        trend=np.exp(data.level + offset + trend),
        coefficients=mode.b,
        coefficient_errors=np.sqrt(np.diag(np.linalg.inv(mode.coefficients.precision))),
        scales=scales,
        weights=kinds,
        deviance=validation.deviance,
        converged=all(fit.converged for fit in fits.values()),
    )


def _log_rate(data: CountData, offset: Array, candidate: Candidate, fit: Fit) -> _LogRate:
    """With k = 1/(1 + σ²μ), the variance of Xb + u + v is k² Var(Xb + u) + kσ², by Laplace's approximation."""
    precision, ridge = candidate.curvature(data, fit.u)
    cells, design = fit.cells, data.design
    kept = 1 / (1 + candidate.sigma**2 * cells.information)
    weights, residual = kept * cells.information, cells.counts - cells.mean
    solved = precision.solver(weights + ridge)(np.column_stack([kept * residual, weights[:, None] * design]))
    coefficients = Coefficients.of(design, weights, solved[:, 1:])
    net = design - coefficients.response
    of_trend = precision.inverse_diagonal(weights + ridge, data)
    of_trend += (net * np.linalg.solve(coefficients.precision, net.T).T).sum(axis=1)
    if data.periods > 1:  # Each period's level was taken as known.
        of_trend += np.tile(1 / data.period_cases, len(data.network.nodes))
    variance = kept**2 * of_trend + kept * candidate.sigma**2
    return _LogRate(offset + fit.u + cells.effect, variance, kept * (solved[:, 0] + cells.effect))
