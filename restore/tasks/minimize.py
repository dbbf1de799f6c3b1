"""The general problem: any loss, any C."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import checks
from ..core.controls import Callback, Controls
from ..core.loss import SmoothLoss
from ..core.problem import Iterate, Problem
from ..core.result import Result
from ..core.solver import Run, Solver
from ..core.types import Array
from ..linalg.threads import blas_threads
from ..losses.distance import Distance
from ..losses.protocol import Loss, as_loss
from ..operators.matrix import Identity, as_operator
from ..solvers import registry, standard_form

DEFAULT_TOL = 1e-8


def minimize(
    loss: Loss,
    C: Any = None,
    beta: Any = 1.0,
    *,
    x0: Any = None,
    method: str | Solver = "gsom",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
) -> Result:
    """Minimise f(x) + Σ βᵢ |cᵢ·x| over x, where cᵢ is row i of C.

    Parameters
    ----------
    loss
        f: a loss from `restore.losses`, or your own (see `restore.losses.Loss`).
    C
        An operator from `restore.operators`, a SciPy sparse matrix or an array. None is the identity.
    beta
        One number, or one for each row of C. A zero leaves its row free.
    x0
        Where to start. A convex problem reaches the same objective from anywhere.
    method
        A name such as "gsom", "gsom-classic" or "admm", or an object from `restore.solvers`.
    tol
        The bound on ``Result.optimality``: 1e-8 by default.
    max_iter, time_limit
        Limits in iterations and in seconds. A run that meets one returns its best point, and warns.
    threads
        How many cores to use: all by default.
    callback
        Called with a `Result` after each iteration. It stops the run by returning true.

    Examples
    --------
    >>> minimize(restore.losses.LeastSquares([0, 10]), [[1, -1]], beta=1).x
    array([1., 9.])
    """
    controls = Controls.checked(tol, max_iter, time_limit, threads, callback, default_tol=DEFAULT_TOL)
    solver = registry.as_solver(method)
    with blas_threads(controls.threads):
        problem = _problem(loss, C, beta, x0)
        shape = getattr(loss, "shape", None) if isinstance(loss, SmoothLoss) else np.shape(x0) or None

        def show(result: Result) -> Result:
            missing = isinstance(problem.loss, Distance) and problem.loss.has_missing
            filled = problem.loss.hessian(result.x) == 0 if missing else result.filled
            return replace(result, x=result.x.reshape(shape or -1), filled=filled.reshape(shape or -1))

        if problem.loss.quadratic and not problem.loss.convex:
            solver = _NoMinimum()
        result = standard_form.solve(problem, solver, controls.presenting(show))
    return controls.deliver(show(result))


def _problem(loss: object, C: Any, beta: Any, x0: Any) -> Problem:
    start: Array | None = None if x0 is None else checks.real_array(x0, "x0").flatten()
    operator = None if C is None else as_operator(C)
    size = None if operator is None else operator.shape[1]
    smooth = as_loss(loss, size if start is None else start.size, start)
    if operator is None:
        operator = Identity(smooth.size)
    return Problem(smooth, operator, _checked_beta(beta), x0=start)


def _checked_beta(beta: Any) -> float | Array:
    if np.ndim(beta) == 0:
        return checks.number(beta, "beta")
    return checks.nonnegative_array(beta, "beta").copy()


@dataclass(frozen=True)
class _NoMinimum(Solver):
    """Negative curvature outgrows any penalty, so there is nothing to solve."""

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        yield Iterate(problem.start(), np.zeros(problem.C.shape[0]), verdict="unbounded")
