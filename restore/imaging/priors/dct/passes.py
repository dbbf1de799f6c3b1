"""One pass of the DCT prior: a frame weighted by a pilot, and the problem on it."""

import math
from typing import NamedTuple

import numpy as np

from ....core.controls import Controls
from ....core.driver import solve
from ....core.loss import SmoothLoss
from ....core.problem import Problem
from ....core.result import Result
from ....core.solver import Solver
from ....core.types import Array
from ....core.workers import Workers
from ....losses.distance import Distance
from ....operators.dct.frame import AnyFrame, BandedFrame, DCTFrame, Weighting
from ....operators.dct.scale import Scale, scales_of
from ....operators.grid import Grid
from ....solvers.gsom.method import GSOM
from ..base import Prior

#: A frame takes 8 bytes a row while it is solved. With more rows than this, a denoising goes in bands of half as many.
BAND_ROWS = 12_000_000
CAVEAT = "That holds for the DCT prior's weights, which a first estimate fixed."
#: Other methods than GSOM build the matrix, at 25 entries a row or more.
_MATRIX_ROWS = 2_500_000
#: Added to a knee, so that a weight is never 0/0.
_LEAST_KNEE = 1e-6
#: A coarse scale's weights fall as the frequency to this power. Fitted with the recipes.
_COARSE_DECAY = 1.5


class Recipe(NamedTuple):
    """The constants of one pass.

    A coefficient's weight is its height where the pilot's coefficient is zero, and falls once that passes the knee.
    Knees are in units of the noise in an orthonormal coefficient.
    """

    knee: float
    #: The coarser scales' height, as a share of the finest's, and their knee.
    coarse_height: float
    coarse_knee: float
    scales: int = 4


def weighting(
    recipe: Recipe, pilot: Array, correlation: float = 0.0, noise_map: Array | None = None
) -> Weighting:
    """For a ``pilot`` from `in_noise_units`."""
    scales = scales_of(pilot.shape, recipe.scales + (2 if pilot.ndim == 1 else 0))
    heights, knees = [], []
    for depth, scale in enumerate(scales):
        spread = np.sqrt(scale.variances(correlation))
        # The filters are divided by the root of their number, and β is stated for 25 of them.
        norm = math.sqrt(spread.size)
        heights.append(spread * (5 / norm) * (recipe.coarse_height * _low_pass(scale) if depth else 1))
        heights[-1][0, 0] = 0
        knees.append(spread * (recipe.coarse_knee if depth else recipe.knee) / norm + _LEAST_KNEE)
    return Weighting(scales, heights, knees, pilot, noise_map, noise_map)


def _low_pass(scale: Scale) -> Array:
    """A coarse scale leaves its higher frequencies to the finer one, which sees them without aliasing."""
    return scale.frequencies.clip(1) ** -_COARSE_DECAY


class _FrameProblem(Problem):
    @property
    def has_gap(self) -> bool:
        """The other losses get their gap by holding x to the data's range, which only TV is sure to keep."""
        return isinstance(self.loss, Distance) and super().has_gap


def solve_pass(
    prior: Prior,
    solver: Solver,
    loss: SmoothLoss,
    weights: Weighting,
    beta: float,
    controls: Controls,
    x0: Array | None,
) -> Result:
    frame: AnyFrame = BandedFrame(weights, BAND_ROWS // 2)
    rows = frame.shape[0]
    if not isinstance(solver, GSOM) and rows > _MATRIX_ROWS:
        raise ValueError(
            f"with prior='dct', only method='gsom' takes more than about {_MATRIX_ROWS * loss.size // rows:,} pixels"
        )
    if rows <= BAND_ROWS or not isinstance(loss, Distance):
        with Workers(controls.threads) as workers:
            frame = DCTFrame(weights, workers)
    problem = _FrameProblem(loss, frame, beta, prior.alpha, prior.nonnegative, x0)
    return solve(problem, solver, controls, keep_dual=False)


def without_prior(
    prior: Prior, solver: Solver, loss: SmoothLoss, shape: tuple[int, ...], controls: Controls
) -> Result:
    """β = 0, or no noise to weigh anything by."""
    problem = Problem(loss, Grid(shape, (1.0,) * len(shape)), 0.0, prior.alpha, prior.nonnegative)
    return solve(problem, solver, controls, keep_dual=False)
