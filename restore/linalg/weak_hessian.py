"""The system of the weak Hessian B + KᵀWK, solved as exactly as the caller needs."""

from contextlib import AbstractContextManager

import numpy as np
from numpy.linalg import LinAlgError

from ..core.types import EPSILON, Array, Curvature, Sparse
from . import symmetric
from .cg import LinearSolver
from .forms import Augmented, Form, NormalEquations, PairSolve, floored
from .threads import blas_threads

#: The forms, from the cheapest to the surest.
NORMAL, AUGMENTED, CAREFUL = range(3)
#: The most steps of iterative refinement for one solve.
REFINEMENTS = 4
#: A row of K fills the normal equations if it alone gives them more entries than this, and than this many times K's.
_FILL_ENTRIES, _FILL_RATIO = 1e6, 30
#: How many times stiffer than B a row can be for CG, the normal equations and the augmented form. Rules of thumb.
_STIFFEST_CG, _STIFFEST_NORMAL, _STIFFEST_AUGMENTED = 1e6, 1e11, 1e20
#: Stands for zero in a divisor.
_TINY = 1e-300


class WeakHessian:
    """Solves  B d + Kᵀe = r,  K d − e/w = s  for one K with no empty row, and many B and w.

    It begins with the cheapest form. Every answer is checked against the equations and refined, and where that
    is not enough a surer form takes over for good.
    """

    def __init__(self, rows: Sparse, solver: LinearSolver) -> None:
        self.rows, self._columns, self._squares, self._solver = rows, rows.T, rows.power(2), solver
        lengths = np.diff(rows.indptr).astype(np.float64)
        fills = lengths.max(initial=0) ** 2 > max(_FILL_ENTRIES, _FILL_RATIO * rows.nnz)
        self._level = AUGMENTED if fills and solver.blocks is None else NORMAL
        self._form: Form | None = None
        self._hessian: Curvature = None
        self._inverse: PairSolve | None = None

    def load(self, hessian: Curvature, damping: float) -> None:
        """Take B, with ``damping`` times its own diagonal added, which keeps a singular system solvable."""
        both_diagonal = symmetric.is_diagonal(hessian) and symmetric.is_diagonal(self._hessian)
        own = symmetric.diagonal(hessian, self.rows.shape[1])
        #: A positive scale for each unknown, and kᵢᵀB⁻¹kᵢ for each row if B were that diagonal.
        self.scale = floored(own)
        self.compliance = self._squares @ (1 / self.scale)
        self._shift = damping * self.scale
        self._diagonal = own + self._shift
        is_new = hessian is not self._hessian and not both_diagonal
        self._hessian = hessian
        self._is_last_form = self._solver.blocks is not None or symmetric.is_matrix_free(hessian)
        if self._form is None or is_new:
            self._form = self._build(NORMAL if self._is_last_form else self._level)

    @property
    def stiffest(self) -> float:
        """How many times stiffer than B a row can be made, for the present form to solve with it still."""
        if self._solver.blocks is not None:
            return _STIFFEST_CG
        return _STIFFEST_NORMAL if self._level == NORMAL else _STIFFEST_AUGMENTED

    @property
    def spare_solves(self) -> int:
        """How many more solves are worth making with each factor, if they might save the next."""
        return 0 if self._form is None else self._form.spare_solves

    def threads(self) -> AbstractContextManager[None]:
        """The context for work on this system."""
        return blas_threads(self._solver.workers.threads if self._form and self._form.is_threaded else 1)

    def _build(self, level: int) -> Form:
        if level == NORMAL:
            return NormalEquations(self._hessian, self.rows, self._solver)
        return Augmented(self._hessian, self.rows, self._solver, careful=level == CAREFUL)

    def factor(self, weights: Array) -> None:
        """Factorise for these weights, or raise LinAlgError."""
        assert self._form is not None
        self._weights, self._inverse = weights, None  # two factors may not fit at once
        try:
            self._inverse = self._form.factor(self._diagonal, weights, self.compliance)
        except LinAlgError:
            if not self._escalate():
                raise

    def _escalate(self) -> bool:
        if self._is_last_form or self._level == CAREFUL:
            return False
        try:
            self._form = self._build(self._level + 1)
        except ValueError:  # the next form would not fit in memory, or would gain nothing
            self._is_last_form = True
            return False
        self._level += 1
        self.factor(self._weights)
        return True

    def solve(self, r: Array, s: Array, slack: tuple[float, float], *, insist: bool) -> tuple[Array, Array]:
        """Return d and e. The equations may miss by ``slack``: the first in the 2-norm, the second in the 1-norm.

        Unless ``insist`` is set, this is one plain solve.
        """
        assert self._inverse is not None
        d, e = self._inverse(r, s, slack[0] / 2)
        if not insist:
            return d, e
        misses, error = self._residuals(r, s, d, e, slack)
        for _ in range(REFINEMENTS):
            if error <= 1:
                break
            more_d, more_e = self._inverse(*misses, slack[0] / 2)
            refined = d + more_d, e + more_e
            new_misses, new_error = self._residuals(r, s, *refined, slack)
            gain = error / new_error if new_error else np.inf
            if gain > 1:
                (d, e), misses, error = refined, new_misses, new_error
            if not gain > 2:
                break
        if not error <= 10 and self._escalate():
            return self.solve(r, s, slack, insist=True)
        return d, e

    def _residuals(
        self, r: Array, s: Array, d: Array, e: Array, slack: tuple[float, float]
    ) -> tuple[tuple[Array, Array], float]:
        """What the equations miss by, and how many times what is allowed or what rounding explains."""
        first = r - symmetric.times(self._hessian, d) - self._shift * d - self._columns @ e
        stretch = np.divide(e, self._weights, out=np.zeros_like(e), where=self._weights > 0)
        second = np.where(self._weights > 0, s - self.rows @ d + stretch, 0.0)
        error = _ratio(np.linalg.norm(first), slack[0]), _ratio(np.abs(second).sum(), slack[1])
        if max(error) > 1:
            terms = np.linalg.norm(self.scale * d) + np.sqrt((self._squares.T @ e**2).sum())
            row_terms = (np.sqrt(self._squares @ d**2) + np.abs(stretch)).sum()
            error = (
                _ratio(np.linalg.norm(first), slack[0] + 16 * EPSILON * terms),
                _ratio(np.abs(second).sum(), slack[1] + 16 * EPSILON * row_terms),
            )
        return (first, second), max(error)


def _ratio(amount: float | np.floating, allowed: float) -> float:
    return float(amount) / max(float(allowed), _TINY) if np.isfinite(amount) else np.inf
