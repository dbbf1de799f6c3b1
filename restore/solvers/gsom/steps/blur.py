"""GSOM's steps through a blur: MinSub in the metric ρI, in turn with the Newton step of `circulant`.

A diagonal majorant lets fine detail, which the blur all but removes, move no faster than the coarsest. Here ρ is
far below that majorant, and the Newton step makes up the difference. Such steps bring the objective down several
times as fast, but leave a ripple in the flat regions that keeps the residual high. So the majorant's steps
take over when only that ripple is left, or when they stop gaining.
"""

import math

import numpy as np

from ....core.problem import Iterate, Problem
from ....core.solver import Run
from ....core.types import Array
from ....core.vectors import norm
from ....losses.observed import Observed
from ....operators.grid import Grid
from ..minsub.base import MinSub, Model
from ..minsub.sweeper import SINGLE_PRECISION_LIMIT, Sweeper
from .base import Steps
from .circulant import Circulant

#: Steps from one choice of ρ to the next, and such rounds in the first iteration, and in each later one.
_ROUND, _FIRST_ROUNDS, _ROUNDS = 8, 2, 3
#: Rounds from one `Circulant.resettle` to the next.
_RESETTLE = 16
#: The first ρ is this multiple of one row's term of βCᵀξ, over the picture's contrast.
_FIRST_RHO = 4.0
#: ρ aims for this multiple of the change in βCᵀξ over the change in x, the balance of Applegate and
#: others, "Practical large-scale linear programming using primal-dual hybrid gradient".
_BALANCE = 1.7
#: The limits of ρ, in units of the loss's typical curvature.
_SOFTEST, _STIFFEST = 1e-7, 10.0
#: The share of ``tol`` that the slope along the face must reach before the majorant takes over.
_NEAR = 0.8
#: The choice of ρ looks at about this many pixels.
_SAMPLE = 50_000
#: The majorant does better alone where the blur is slight, with Σ psf² above the first of these, or where the
#: penalty is strong, with a ρ above the second, in units of the curvature.
_SLIGHT_BLUR, _STRONG_PENALTY = 0.3, 0.3
#: The quantiles of a normal distribution at ±σ, between which the contrast is measured.
_ONE_SIGMA = (0.16, 0.84)
#: μ is factor·ρ^power, in units of the curvature, and has a floor where the loss is not convex.
_MU_FACTOR, _MU_POWER, _MU_NONCONVEX = 0.5, 0.4, 0.2
#: In one round, ρ moves halfway, in logarithms, to an aim at most this many times away.
_RHO_RANGE = 10.0


def is_worth_splitting(problem: Problem) -> bool:
    loss = problem.loss
    if not (isinstance(loss, Observed) and loss.blur is not None and isinstance(problem.C, Grid)):
        return False
    return (
        np.square(loss.blur.psf).sum() < _SLIGHT_BLUR
        and 0 < _first_rho(problem) < _STRONG_PENALTY * loss.typical_curvature
        and loss.has_even_curvature
    )


def _first_rho(problem: Problem) -> float:
    assert isinstance(problem.C, Grid)
    sample = problem.loss.start()[:: problem.loss.size // 997 | 1]
    dark, bright = np.quantile(sample, _ONE_SIGMA)
    contrast = float(max(bright - dark, sample.std()))
    row_term = float(np.mean(problem.beta) * problem.C.scales.mean()) + problem.alpha
    return _FIRST_RHO * row_term / contrast if contrast else math.inf


class SplitSteps(Steps):
    def __init__(self, problem: Problem, run: Run, minsub: MinSub, *, projection: bool) -> None:
        super().__init__(problem, run, minsub, projection=projection)
        assert isinstance(problem.loss, Observed)
        assert problem.loss.blur is not None
        self.loss, self.blur = problem.loss, problem.loss.blur
        self.sweeper = Sweeper(minsub, run, projection=False)
        #: The penalty's copy of x, and the best projection of it so far.
        self.point = self.best = problem.start()
        self.lowest = math.inf
        scene = self.blur.mirror(self.point)
        #: How often each pixel appears in the mirrored scene.
        self.copies = self.blur.fold(np.ones(scene.shape)) if scene.size > self.point.size else None
        self.system = Circulant(self.loss, scene, run.workers)
        self.rho = _first_rho(problem)
        self._stiffen()
        if problem.xi0 is not None:
            self.system.preload(self._first_subgradient(problem.xi0))
        #: After each round but the first, the slope of φ along the face, on the scale of the residual.
        self.slopes: list[float] = []
        self.rounds, self.force = 0, 0.0
        self.last: tuple[Array, Array] | None = None

    def _first_subgradient(self, xi: Array) -> Array:
        problem = self.problem
        subgradient = problem.C.rmatvec(problem.beta * xi)
        if problem.has_node_term:
            subgradient += np.clip(-self.loss.gradient(self.point) - subgradient, *problem.node_bounds)
        return subgradient if self.copies is None else self.blur.mirror(subgradient / self.copies).ravel()

    def _stiffen(self) -> None:
        """μ lies between ρ and the loss's curvature. Cauchy's loss bends down by an eighth of that, and needs more."""
        curvature = self.loss.typical_curvature
        share = min(max(self.rho / curvature, _SOFTEST), _STIFFEST)
        self.rho = share * curvature
        self.system.stiffen(
            self.rho,
            curvature * max(_MU_FACTOR * share**_MU_POWER, 0.0 if self.loss.convex else _MU_NONCONVEX),
        )

    def advance(self) -> None:
        for _ in range(_ROUNDS if self.rounds else _FIRST_ROUNDS):
            if self.rounds % _RESETTLE == 0:
                self.system.resettle()
            for _ in range(_ROUND):
                self.system.step(self.blur.mirror(self.point).ravel())
                self._stiffen()
                model = self._model()
                self.point = self.sweeper.solve(model)
                if self.run.controls.expired:
                    return
            self.rounds += 1
            self._balance(model.center)
            if self.is_finished:
                return

    def _model(self) -> Model:
        scene = self.system.scene
        if self.copies is None:
            return Model(scene.target, None, self.rho)
        total = self.blur.fold(scene.target.reshape(scene.shape).copy())
        return Model(total / self.copies, None, self.rho * self.copies)

    def _balance(self, target: Array) -> None:
        """Choose the next ρ from the round that has ended."""
        stride = self.point.size // _SAMPLE | 1
        point = self.point[::stride].copy()
        last, self.last = self.last, (point, self.rho * (target[::stride] - point))
        if last is None:
            return
        moved, turned = norm(point - last[0]), norm(self.last[1] - last[1])
        if self.force:
            self.slopes.append(self.rho * moved * stride**0.5 / _ROUND / self.force)
        if moved and turned:
            self.rho *= min(max(_BALANCE * turned / moved / self.rho, 1 / _RHO_RANGE), _RHO_RANGE) ** 0.5

    @property
    def is_finished(self) -> bool:
        slopes = self.slopes
        if not slopes:
            return self.rounds > _FIRST_ROUNDS
        earlier = slopes[: max(len(slopes) // 2 - 8, 0)]
        is_stuck = bool(earlier) and not min(slopes) < min(earlier) / 2
        return is_stuck or not slopes[-1] > _NEAR * self.run.controls.tol

    def search(self) -> Iterate:
        x = self.point
        if self.projection:
            x = self.minsub.projected_point()
            miss = self.blur.mirror(self.point).ravel() - self.system.scene.value
            self.sweeper.judge(norm(x - self.point), norm(miss))
        if self.slopes and self.slopes[-1] < SINGLE_PRECISION_LIMIT:
            self.minsub.refine()
        value, gradient = self.loss.value_and_gradient(x)
        self.force = max(self.loss.force(x, value), norm(gradient))
        if (objective := value + self.problem.penalty(x)) < self.lowest:
            self.best, self.lowest = x, objective
        return self._iterate(x, (value, gradient))

    def move_to(self, x: Array) -> None:
        self.point = self.best = x
        self.lowest = self.problem.objective(x)
        self.system.scene.shift_to(self.blur.mirror(x).ravel())
        self.system.resettle()

    def finish(self) -> Array:
        """Free the working arrays, and return the best point."""
        del self.system
        return self.best
