"""Minimising a `RoughScene` under the common driver and stopping test."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import scipy.sparse

from ....core.controls import Controls
from ....core.driver import solve
from ....core.problem import Iterate, Problem
from ....core.result import Result
from ....core.solver import Run, Solver
from ....core.types import Array
from ....linalg.threads import blas_threads
from ....losses.roughness import RoughScene
from ....operators.blur import transform_threads
from ....operators.matrix import Identity, Matrix
from ....solvers.gsom.method import GSOM
from ....solvers.quasi_newton import QuasiNewton

#: The quasi-Newton steps in one iteration.
STEPS = 10
#: The metric takes the picture to see at least this share of any pixel's light. A rule of thumb for the speed.
_LEAST_SEEN = 0.05
#: The metric of a pixel whose light is all seen. Its scale is free, and bytes leave room for other arrays.
ALL_SEEN = 255
#: About ten times the rounding of one entry of the gradient in float32. A finer tolerance needs float64.
_SINGLE_ROUNDING = 2e-6


def metric_of(loss: RoughScene) -> Array:
    """`ALL_SEEN`·√(Aᵀ1), where Aᵀ1 is how much of each pixel's light falls on the valid part of the picture.

    The data's curvature falls with that share and the roughness's does not. With Aᵀ1 itself, the first steps put too
    much light beyond the border, and simulated stacks took up to twice as many.
    """
    seen = (
        np.ones(loss.data.y.size, np.float32)
        if loss.data.valid is None
        else loss.data.valid.astype(np.float32)
    )
    return np.rint(ALL_SEEN * np.sqrt(loss.blur.rmatvec(seen).clip(_LEAST_SEEN, 1))).astype(np.uint8)


@dataclass(frozen=True)
class _Descent(Solver):
    """With no ℓ1 term, all that is left of GSOM is its Newton step. Here that is a quasi-Newton one."""

    iteration_limit: ClassVar[int] = 2000
    patience: ClassVar[int] = 20

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        loss = problem.loss
        assert isinstance(loss, RoughScene)
        is_fine = run.controls.tol * loss.gradient_size() < _SINGLE_ROUNDING * math.sqrt(loss.size)
        start = problem.start().astype(np.float64 if is_fine else np.float32, copy=False)
        descent, is_moving = QuasiNewton(loss.gradient, start, metric_of(loss)), True
        while is_moving:
            is_moving = all(descent.step() and not run.controls.expired for _ in range(STEPS))
            if not loss.bending:  # |u| is then no rougher, and a change of sign could trap the descent.
                descent.move_to(np.abs(descent.x))
            descent.make_room()
            yield Iterate(descent.x, np.zeros(0), evaluation=(loss.value(descent.x), descent.gradient))


def minimise(loss: RoughScene, start: Array | None, solver: Solver, controls: Controls) -> Result:
    """The result holds the part of the scene under the picture, and the objective in the picture's units."""

    def in_picture(result: Result) -> Result:
        return replace(
            result,
            x=loss.scene(loss.blur.crop(result.x)),
            dual=None,
            objective=result.objective * loss.scale,
            history=tuple(one._replace(objective=one.objective * loss.scale) for one in result.history),
        )

    start = loss.start() if start is None else start
    if isinstance(solver, GSOM):
        solver, problem = (
            _Descent(),
            Problem(loss, Matrix(scipy.sparse.csr_array((0, loss.size))), 0.0, x0=start),
        )
    else:
        problem = Problem(loss, Identity(loss.size), 0.0, x0=start.astype(np.float64))
    with blas_threads(1), transform_threads(controls.threads, loss.size):
        return in_picture(solve(problem, solver, controls.presenting(in_picture), keep_dual=False))
