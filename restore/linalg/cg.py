"""Conjugate gradients, and the choice between it and a factorisation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ..core.types import Array, Sparse
from ..core.workers import Workers
from .block_jacobi import BlockJacobi
from .direct import Factorizer, Solve, analyze
from .limits import Expired


def conjugate_gradients(
    product: Solve, rhs: Array, precondition: Solve, tolerance: float, limit: int
) -> tuple[Array, int]:
    """Solve from zero until the residual's norm is within ``tolerance``; return x and the iterations taken.

    SciPy's ``cg`` divides by whatever curvature it meets. This one stops at the first that is not positive,
    so that its answer is a descent direction also for a singular or a differenced Hessian.
    """
    x, residual = np.zeros_like(rhs), rhs.copy()
    direction, previous = np.zeros_like(rhs), np.inf
    for iteration in range(limit):
        if iteration and np.linalg.norm(residual) <= tolerance:
            return x, iteration
        preconditioned = precondition(residual)
        energy = float(residual @ preconditioned)
        direction = preconditioned + (energy / previous) * direction
        image = product(direction)
        curvature = direction @ image
        if not (curvature > 0 and energy > 0):
            return (x if iteration else preconditioned), iteration
        x += (energy / curvature) * direction
        residual -= (energy / curvature) * image
        previous = energy
    return x, limit


@dataclass
class Tally:
    """What the linear systems of one run have cost."""

    cg_iterations: list[int] = field(default_factory=list)
    largest_factor: int = 0
    all_factors: int = 0
    #: How many of ``cg_iterations`` are in the run's history already.
    reported: int = 0


@dataclass(frozen=True)
class LinearSolver:
    """How to solve the systems of one run: directly, or where ``blocks`` is set by CG with Block-Jacobi."""

    workers: Workers
    blocks: int | None = None
    overlap: int = 0
    #: The most iterations of one run of CG.
    limit: int = 500
    tally: Tally = field(default_factory=Tally)
    expired: Expired = bool
    #: Gives the most arithmetic to spend on factorising a matrix with so many entries. Beyond it comes FillError.
    most_flops: Callable[[int], float] = lambda _: np.inf

    def new_block_steps(self) -> int | None:
        """The steps of CG with Block-Jacobi since this was last asked, or None if it has not run since."""
        tally = self.tally
        runs, tally.reported = tally.cg_iterations[tally.reported :], len(tally.cg_iterations)
        return sum(runs) if runs and self.blocks is not None else None

    def analyze(self, lower: Sparse) -> Factorizer:
        """What factorises a definite matrix on this pattern, or the preconditioner that stands in for it."""
        if self.blocks is None:
            whole = analyze(lower, definite=True, most_flops=self.most_flops(2 * lower.nnz))
            self.tally.largest_factor = self.tally.all_factors = whole.nbytes
            return whole
        jacobi = BlockJacobi(lower, self.blocks, self.overlap, self.workers)
        self.tally.largest_factor, self.tally.all_factors = jacobi.largest, jacobi.nbytes
        return jacobi


#: A lower triangle, and the factorizer of its pattern.
Analysis: TypeAlias = tuple[Sparse, Factorizer]


@dataclass(frozen=True)
class RememberingSolver(LinearSolver):
    """For runs that follow one another and share ``analyses``, which holds the last pattern's."""

    analyses: list[Analysis] = field(default_factory=list)

    def analyze(self, lower: Sparse) -> Factorizer:
        for known, factorizer in self.analyses:
            if np.array_equal(known.indptr, lower.indptr) and np.array_equal(known.indices, lower.indices):
                return factorizer
        self.analyses[:] = [(lower, super().analyze(lower))]
        return self.analyses[0][1]
