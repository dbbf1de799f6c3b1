"""The block active-set method of Byrd, Chin, Nocedal and Oztoprak, "A family of second-order methods for convex
ℓ1-regularized optimization": Algorithms 3.1, 4.1 and 4.2.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ...core import checks
from ...core.controls import Controls
from ...core.problem import Problem
from ...losses.least_squares import LeastSquares
from .base import L1Solver, require_quadratic
from .face import corrected_step, face_step
from .hessian import DENSE_LIMIT, Work
from .linear import RIDGE, scaled_cholesky
from .objective import Objective, Point

#: t_max: the block steps that may fail to lower the count of violations before single changes take over.
BLOCK_TRIALS = 10


@dataclass(frozen=True)
class BAS(L1Solver):
    """The block active-set method, for a strictly convex quadratic loss with ``C=None``.

    Each iterate minimises the objective for one guess at the signs of x, and every wrong guess changes at once.

    Parameters
    ----------
    variant
        ``"plain"`` often cycles on an ill-conditioned problem, and then ends with the status ``"cycled"``.
        ``"corrected"`` solves again, holding each unknown that would leave zero on the wrong side, and rarely
        cycles. ``"non-cycling"`` also changes one sign at a time when the violations stop falling.
    """

    variant: Literal["plain", "corrected", "non-cycling"] = "non-cycling"

    patience: ClassVar[int] = 10_000  # it is no descent method, and it knows when it has finished

    def __post_init__(self) -> None:
        checks.choice(self.variant, "variant", ("plain", "corrected", "non-cycling"))

    def check(self, problem: Problem) -> None:
        super().check(problem)
        require_quadratic(self, problem, "newton-cbas")
        if _is_singular(problem):
            raise ValueError(
                "BAS needs a positive definite Hessian, and this one is singular; "
                "method='gsom' and method='iicg' take it"
            )

    def _points(self, phi: Objective, point: Point) -> Iterator[Point]:
        for new in block_steps(phi, point, self.variant):
            # A wrong guess can break x ≥ 0, and the driver is only ever shown points that keep it.
            outside = phi.nonnegative and new.x.min() < 0
            yield phi.at(np.maximum(new.x, 0.0))._replace(verdict=new.verdict) if outside else new


def block_steps(phi: Objective, point: Point, variant: str = "non-cycling") -> Iterator[Point]:
    """The sets P, N and A of the paper are the signs +1, −1 and 0."""
    hessian = phi.formed_hessian(point.x)
    signs = phi.signs(point.x)
    visits: Counter[int] = Counter()
    fewest, failures = signs.size + 1, 0
    while True:
        entering = (point.gradient < -phi.upper).astype(float) - (point.gradient > -phi.lower)
        guess = np.where(signs == 0, entering, np.where(phi.smooth | (point.x * signs >= 0), signs, 0.0))
        violations = np.flatnonzero(guess != signs)
        if visits:  # the first point minimises nothing, so its count means nothing
            failures = 0 if violations.size < fewest else failures + 1
            fewest = min(fewest, violations.size)

        if variant == "non-cycling" and failures > BLOCK_TRIALS and violations.size:
            signs[violations[-1]] = guess[violations[-1]]
            step = face_step(phi, point, hessian, signs)
        elif variant == "plain":
            step, signs = face_step(phi, point, hessian, guess), guess
        else:
            step, signs = corrected_step(phi, point, hessian, guess)
        point = phi.at(point.x + step)

        face = hash(signs.astype(np.int8).tobytes())
        visits[face] += 1
        cycled = variant != "non-cycling" and violations.size > 0 and visits[face] > 1
        yield point._replace(verdict="cycled") if cycled else point
        if visits[face] > 20:
            return  # solving the same face again only stirs the rounding


def _is_singular(problem: Problem) -> bool:
    """Whether the Hessian is known to be singular. A large one, or a bare operator, is taken on trust."""
    loss = problem.loss
    if isinstance(loss, LeastSquares) and loss.A is not None and loss.A.shape[0] < loss.size:
        return True
    hessian = Objective.of(problem, Work(Controls(0.0))).hessian(loss.start())
    if not hessian.has_entries:
        return False
    if hessian.is_diagonal or hessian.size > DENSE_LIMIT:
        return not hessian.matrix.diagonal().all()
    # A dependent column leaves a pivot of the ridge alone, times the size of the combination.
    return bool(scaled_cholesky(hessian.toarray())[0].diagonal().min() ** 2 < 10 * hessian.size * RIDGE)
