"""The pilot: the Besag–York–Mollié model, whose scales and coefficients the other candidates build on.

The log rate is level + Xb + u + v. The effect v is independent normal with the sd σ, and u has the precision
Q = (L + R)/s², for the graph's Laplacian L. Over time, Q = L/s² + L_time/s_time² + R. The scales maximise the
Laplace approximation of their posterior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse

from ..core.types import Array, Sparse
from ..linalg.band import Band
from ..losses.area_effect import AreaEffect
from .data import CountData
from .precision import Precision, patches

#: The sd of the normal prior on a standardised coefficient. It only matters where the data say nothing.
_COEFFICIENT_SD = 10.0
#: The scales have half-normal priors of sd 1, or maps of a few cases run away. Over time, an area's own past
#: says far more than its neighbours do, and s can be this many times larger.
_SPACE_SD_OVER_TIME = 10.0
#: The bounds on the log of a scale over its prior's sd are (_LEAST_LOG_SCALE, 1).
_LEAST_LOG_SCALE = -4.0
#: The search ends when the log scales and the log posterior are known this well.
_SEARCH = {"xatol": 0.1, "fatol": 0.1}
#: On a larger map the scales are chosen on patches that hold about so many cells.
_SAMPLED_CELLS = 12_000
#: Newton's method ends when a step promises less than this gain in the log posterior.
_LAST_GAIN = 1e-3
_MOST_STEPS, _MOST_HALVINGS = 100, 40


@dataclass(frozen=True)
class Scales:
    differences: tuple[float, ...]  #: s, and over time s_time
    sigma: float

    def rows(self, differences: list[Sparse]) -> Sparse:
        """A, for which AᵀA is Q without its ridge."""
        scaled = [matrix / scale for matrix, scale in zip(differences, self.differences, strict=True)]
        return scipy.sparse.vstack(scaled, format="csr")

    def ridge(self, data: CountData) -> Array:
        return data.ridge / self.differences[0] ** 2 if data.periods == 1 else data.ridge


class Coefficients(NamedTuple):
    """What is left of the Hessian over (u, b) once u is eliminated."""

    response: Array  #: Z = H⁻¹WX: how far u falls as each coefficient rises
    precision: Array  #: XᵀW(X − Z), plus the prior's

    @classmethod
    def of(cls, design: Array, weights: Array, response: Array) -> "Coefficients":
        prior = np.eye(design.shape[1]) / _COEFFICIENT_SD**2
        return cls(response, design.T @ (weights[:, None] * (design - response)) + prior)


class Mode(NamedTuple):
    u: Array
    b: Array
    objective: float
    coefficients: Coefficients


def find_mode(
    loss: AreaEffect, design: Array, precision: Precision, ridge: Array, u: Array, b: Array
) -> Mode:
    """Minimise loss(u + Xb) + ½uᵀQu by damped Newton steps from (u, b). X may have no columns."""

    def objective(u: Array, b: Array) -> float:
        prior = u @ (precision.matrix @ u + ridge * u) + b @ b / _COEFFICIENT_SD**2
        return loss.value(u + design @ b) + float(prior) / 2

    value = objective(u, b)
    for _ in range(_MOST_STEPS):
        slope, weights = loss.gradient(u + design @ b), loss.hessian(u + design @ b)
        slope_u, slope_b = slope + precision.matrix @ u + ridge * u, design.T @ slope + b / _COEFFICIENT_SD**2
        solved = precision.solver(weights + ridge)(np.column_stack([slope_u, weights[:, None] * design]))
        coefficients = Coefficients.of(design, weights, solved[:, 1:])
        step_b = np.linalg.solve(coefficients.precision, slope_b - coefficients.response.T @ slope_u)
        step_u = solved[:, 0] - coefficients.response @ step_b
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = u - length * step_u, b - length * step_b
            if (lower := objective(*trial)) <= value:
                (u, b), value = trial, lower
                break
        if length * (slope_u @ step_u + slope_b @ step_b) < 2 * _LAST_GAIN:
            break
    return Mode(u, b, value, coefficients)


def fit_pilot(data: CountData) -> tuple[Scales, Mode]:
    differences = data.differences()
    whole = Precision(scipy.sparse.vstack(differences, format="csr"))
    scales = _choose_scales(data if whole.is_narrow and len(data.low) <= _SAMPLED_CELLS else _sample(data))
    precision, loss = Precision(scales.rows(differences)), data.loss(0.0, scales.sigma, 0.0)
    return scales, find_mode(loss, data.design, precision, scales.ridge(data), *_origin(data))


def _origin(data: CountData) -> tuple[Array, Array]:
    return np.zeros(len(data.design)), np.zeros(data.design.shape[1])


def _sample(data: CountData) -> CountData:
    """Patches with data, spread evenly over the map."""
    groups = [patch for patch in patches(data) if data.exposure[data.cells_of(patch)].any()]
    count = int(np.clip(round(_SAMPLED_CELLS / (len(groups[0]) * data.periods)), 1, len(groups)))
    return data.of_patches([groups[int((k + 0.5) * len(groups) / count)] for k in range(count)])


def _choose_scales(data: CountData) -> Scales:
    differences = data.differences()
    band = Band(sum(matrix.T @ matrix for matrix in differences))
    prior_sd = np.array([1.0, 1.0] if data.periods == 1 else [_SPACE_SD_OVER_TIME, 1.0, 1.0])
    start = _origin(data)

    def as_scales(logs: Array) -> Scales:
        *of_differences, sigma = np.exp(logs).tolist()
        return Scales(tuple(of_differences), sigma)

    def negative_log_posterior(logs: Array) -> float:
        nonlocal start
        scales = as_scales(logs)
        precision, ridge = Precision(scales.rows(differences), band), scales.ridge(data)
        loss = data.loss(0.0, scales.sigma, 0.0)
        mode = find_mode(loss, data.design, precision, ridge, *start)
        start, x = (mode.u, mode.b), mode.u + data.design @ mode.b
        log_det = (
            precision.factor(loss.hessian(x) + ridge).log_det()
            + np.linalg.slogdet(mode.coefficients.precision)[1]
            + np.log1p(loss.variance * loss.cells(x).information).sum()
            - (-2 * len(x) * logs[0] if data.periods == 1 else precision.factor(ridge).log_det())
        )
        return mode.objective + float(log_det + ((np.exp(logs) / prior_sd) ** 2).sum()) / 2

    first = np.log([0.5, 0.2] if data.periods == 1 else [1.5, 0.4, 0.2])
    simplex = np.vstack([first, first + 0.7 * np.eye(len(first))])
    bounds = [(_LEAST_LOG_SCALE, 1 + np.log(sd)) for sd in prior_sd]
    options = {**_SEARCH, "initial_simplex": simplex}
    found = scipy.optimize.minimize(
        negative_log_posterior, first, method="Nelder-Mead", bounds=bounds, options=options
    )
    return as_scales(found.x)
