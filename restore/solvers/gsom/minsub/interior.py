"""MinSub for any sparse C and any metric, by a primal–dual interior-point method.

With β folded into the rows K, write Kx = a − b for a, b ≥ 0. The model is solved where

    g + M(x − c) + Kᵀu = 0,    a(upper − u) = 0,    b(u − lower) = 0.

Each of Mehrotra's predictor–corrector steps factorises M + KᵀWK with wᵢ = 1/(aᵢ/(upperᵢ − uᵢ) + bᵢ/(uᵢ − lowerᵢ)).
That is the paper's weak Hessian with graded weights in place of 0 and γ: wᵢ grows without limit on the face, and
vanishes off it.

In the code, a and b are the ``parts`` of Kx, and upper − u and u − lower are their ``room``.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from ....core.problem import Problem
from ....core.types import EPSILON, Array
from ....linalg import symmetric
from ....linalg.cg import LinearSolver
from ....linalg.weak_hessian import WeakHessian
from ..projection.subspace import Face
from .base import MinSub, Model

#: The rows of the 2 × m arrays below are for the upper and the lower bound. Raising u closes one and opens the other.
_SIDES = np.array([[1.0], [-1.0]])
#: The share of M's diagonal that is added to it. Where M may be singular, it is `_DAMPING_SHARE` of the penalty's
#: size beside the gradient's, within the limits.
_DEFINITE_DAMPING, _DAMPING_SHARE, _DAMPING_LIMITS = 1e-14, 1e-9, (1e-16, 1e-10)
#: a and b start this share of a typical row's value above zero.
_START_MARGIN = 0.2
#: A step goes this share of the way to the nearest bound.
_TO_BOUNDARY = 0.99
#: Where the model changes, the target gap stays above this share of the stationarity's squared error.
_IMBALANCE_SHARE = 0.05
#: After a predictor shorter than this, its second-order term is scaled down by its length.
_SHORT_PREDICTOR = 0.1
#: Gondzio's correctors aim at a step of ratio·length + extra, and move the products to within `_SPREAD` times their
#: mean. They end once the step is `_LONG_ENOUGH`, or has grown by less than `_LEAST_GAIN`.
_TRIAL_RATIO, _TRIAL_EXTRA, _SPREAD, _LONG_ENOUGH, _LEAST_GAIN = 1.5, 0.1, 10, 0.9, 1.01
#: What the linear equations may miss by, as shares of what the stopping test could notice. A gap sees only the
#: square of the stationarity's error, which allows a larger one, hence its own factor.
_STATIONARITY_SLACK, _GAP_CAUTION, _ROW_SLACK = 0.01, 0.1, 0.003
#: A warm start is centred at this many times the gap that it was left with. Nearer the bounds, steps are short.
_RESUMED_GAP = 10.0
#: Below this share of the model's own steps, x is rounding.
_VANISHED = 1e-13


class _Move(NamedTuple):
    """The changes of a full step, and the multiple of it at which a part or its room would reach zero."""

    x: Array
    u: Array
    parts: Array
    room: Array
    limit: float


class InteriorPoint(MinSub):
    """It keeps its place from one model to the next, so a model may change after every step."""

    def __init__(self, problem: Problem, solver: LinearSolver) -> None:
        self.problem = problem
        matrix, lower, upper = problem.box()
        self._count = len(upper)
        self._kept = np.flatnonzero((upper > lower) & (np.diff(matrix.indptr) > 0))
        lower, upper = lower[self._kept], upper[self._kept]
        force = problem.loss.gradient_size() / problem.loss.size**0.5 or 1.0
        self._unit = np.where(np.isinf(lower), upper + force, upper)
        self._rows = scipy.sparse.diags_array(self._unit, shape=(len(upper),) * 2) @ matrix[self._kept]
        self._absolute = abs(self._rows)
        self._bounds = np.stack([upper, lower]) / self._unit
        #: 1 for each bound that exists. The row of x ≥ 0 has no lower one: its b stays 0, and its room 1.
        self._exists = np.isfinite(self._bounds).astype(np.float64)
        self._system = WeakHessian(self._rows, solver)
        # Where M is singular, each step is damped, but by far less than the penalty can overcome.
        penalty_share = float(self._absolute.sum()) / problem.loss.size / force
        self._damping = (
            _DEFINITE_DAMPING
            if problem.has_gap
            else float(np.clip(_DAMPING_SHARE * penalty_share, *_DAMPING_LIMITS))
        )
        self._is_cold = True
        #: The last step's change of x, and how much of the full step it took.
        self.direction, self.length = np.zeros(problem.loss.size), 1.0

    def load(self, model: Model) -> None:
        self.model = model
        self._gradient = np.zeros_like(model.center) if model.gradient is None else model.gradient
        self._system.load(model.metric, self._damping)
        if self._is_cold:
            self.restart()

    def restart(self) -> None:
        """Start from the model's centre, as far inside the bounds as the model is from being solved."""
        self._is_cold, self.x = False, self.model.center
        two_sided = self._exists[1] > 0
        self._u = np.where(two_sided, 0.0, self._bounds[0] - 1)
        self._room = np.where(self._exists > 0, _SIDES * (self._bounds - self._u), 1.0)
        image = self._rows @ self.x
        reach = self._absolute @ np.abs(self._gradient / self._system.scale)
        margin = _START_MARGIN * (np.abs(image).sum() + reach.sum()) / max(len(image), 1)
        margin = margin or EPSILON * self._system.compliance.max(initial=0)
        self._parts = (np.maximum(_SIDES * image, 0) + margin) * self._exists
        self._on_face = np.ones(len(image), dtype=bool)

    def resume(self, gap: float) -> None:
        """Start from the problem's own x and ξ, where another method has left this duality gap.

        Each row's u + Kx/k is projected onto its bounds smoothly, as by a barrier of the weight μ. That puts it on the
        central path: each part times its room is μ. k is a typical |Kx| off the face.
        """
        problem = self.problem
        assert problem.x0 is not None and problem.xi0 is not None
        image = self._rows @ problem.x0
        u = np.concatenate([problem.xi0, np.sign(problem.x0)])[self._kept]
        mu = _RESUMED_GAP * gap / (2 * len(image))
        stiffness = (image @ image) / np.abs(image).sum()
        if not (self._exists.all() and 0 < mu < self.complementarity / (2 * len(image)) and stiffness > 0):
            return
        room = 1 - _SIDES * (u + image / stiffness)
        root = np.sqrt(room**2 + 4 * mu / stiffness)
        room = np.where(room > 0, (root + room) / 2, 2 * mu / stiffness / (root + np.abs(room)))
        self._room = 2 * room / room.sum(axis=0)
        self.x, self._u, self._parts = problem.x0, (self._room[1] - self._room[0]) / 2, mu / self._room

    @property
    def complementarity(self) -> float:
        """The model's duality gap, once the linear equations hold."""
        return float(np.einsum("ij,ij", self._parts, self._room))

    def advance(self, steps: int) -> None:
        with self._system.threads(), np.errstate(all="ignore"):
            for _ in range(steps):
                self._step()

    def _step(self) -> None:
        parts, room, gap = self._parts, self._room, self.complementarity
        imbalance, force = self._imbalance(self.x, self._u)
        image, rounding = self._rows @ self.x, EPSILON * (self._absolute @ np.abs(self.x))
        mismatch = parts[0] - parts[1] - image
        mismatch[np.abs(mismatch) < rounding] = 0.0  # chasing rounding would throw u about on dependent rows
        ratios, weights = parts / room, self._weights()
        slack = self._slack(force, gap, float(np.abs(image).sum()))
        self._system.factor(weights)

        def move_for(changes: Array, insist: bool = True) -> _Move:
            """The Newton step that adds ``changes`` to the products of the parts and their room."""
            wanted = changes / room
            dx, du = self._system.solve(-imbalance, mismatch + wanted[0] - wanted[1], slack, insist=insist)
            d_room = -_SIDES * du * self._exists
            d_parts = wanted - ratios * d_room
            return _Move(dx, du, d_parts, d_room, min(_longest(parts, d_parts), _longest(room, d_room)))

        def products_after(move: _Move, length: float) -> Array:
            return (parts + length * move.parts) * (room + length * move.room)

        # The predictor aims at products of zero. How near it comes sets the corrector's target.
        move = move_for(-parts * room, insist=False)
        target = gap * min(products_after(move, min(move.limit, 1.0)).sum() / gap, 1.0) ** 3 if gap else 0.0
        if not self.problem.loss.quadratic:
            # Running ahead of the models would leave no room to follow them.
            target = max(
                target, min(gap / 2, _IMBALANCE_SHARE * float(imbalance @ (imbalance / self._system.scale)))
            )
        mean = target / max(self._exists.sum(), 1)
        second_order = move.parts * move.room * (1.0 if move.limit > _SHORT_PREDICTOR else move.limit)
        changes = mean * self._exists - second_order - parts * room
        move = move_for(changes)

        # Gondzio's correctors lengthen the step by moving the products that would block it.
        for _ in range(self._system.spare_solves):
            if move.limit >= _LONG_ENOUGH:
                break
            products = products_after(move, min(_TRIAL_RATIO * move.limit + _TRIAL_EXTRA, 1.0))
            shortfall = np.clip(products, mean / _SPREAD, _SPREAD * mean) - products
            changes += np.maximum(shortfall, -_SPREAD * mean) * self._exists
            corrected = move_for(changes)
            if corrected.limit < _LEAST_GAIN * move.limit:
                break
            move = corrected

        if not (np.isfinite(move.x).all() and np.isfinite(move.u).all()):
            raise np.linalg.LinAlgError("the step is not finite")
        self.length = length = min(_TO_BOUNDARY * move.limit, 1.0)
        self.direction = length * move.x
        self.x, self._u = self.x + self.direction, self._u + length * move.u
        self._parts, self._room = parts + length * move.parts, room + length * move.room
        # Tapia's indicator: unlike any threshold on Kx or on u, it does not depend on how the rows are scaled.
        self._on_face = self._weights() > weights

    def _weights(self) -> Array:
        return 1 / (self._parts / self._room).sum(axis=0)

    def _imbalance(self, x: Array, u: Array) -> tuple[Array, float]:
        """g + M(x − c) + Kᵀu, and the norm of the larger of its two terms."""
        gradient = self._gradient + symmetric.times(self.model.metric, x - self.model.center)
        pullback = self._rows.T @ u
        return gradient + pullback, float(max(np.linalg.norm(gradient), np.linalg.norm(pullback)))

    def _slack(self, force: float, gap: float, penalty: float) -> tuple[float, float]:
        """How far the linear equations may miss without holding back the stopping test."""
        work = force**2 / self._system.scale.mean()
        share = min(gap / (penalty + work), 1.0) if penalty + work else 0.0
        return _STATIONARITY_SLACK * force * (
            _GAP_CAUTION * share**0.5 if self.problem.has_gap else share
        ), _ROW_SLACK * gap

    def multipliers(self) -> tuple[Array, Array | None]:
        return self._exported(self._u)

    def _exported(self, u: Array) -> tuple[Array, Array | None]:
        full = np.zeros(self._count)
        full[self._kept] = u * self._unit
        return self.problem.multipliers(full)

    def point(self) -> Array:
        return self._feasible(self.x)

    def _feasible(self, x: Array) -> Array:
        return np.maximum(x, 0.0) if self.problem.nonnegative else x.copy()

    def projected_point(self) -> Array:
        return self.on_face()[0]

    def has_vanished(self, x: Array) -> bool:
        """Whether x is next to nothing beside the steps that the model alone would take."""
        return bool(np.abs(x).max() <= _VANISHED * np.abs(self._gradient / self._system.scale).max())

    def face_multipliers(self) -> tuple[Array, Array | None]:
        """`multipliers`, with those of the rows off the face moved to their nearer bound."""
        return self._exported(self._face_u())

    def _face_u(self) -> Array:
        nearer = np.where(self._parts[0] * self._room[1] >= self._parts[1] * self._room[0], *self._bounds)
        return np.where(self._on_face, self._u, nearer)

    def on_face(self) -> tuple[Array, list[tuple[Array, Array | None]]]:
        """The model's minimiser on the face, and two sets of multipliers for it, the sharper first."""
        face = Face(self._rows, self._on_face)
        face.factor(self._system)
        x, settled = face.settle(self._system, self.x, self._face_u(), lambda x, u: self._imbalance(x, u)[0])
        if self.has_vanished(x):
            x = np.zeros_like(x)
        return self._feasible(x), [self._exported(settled), self.multipliers()]


def _longest(values: Array, changes: Array) -> float:
    """The longest step, up to 2, that keeps ``values`` from going negative. 0/0 is a bound that does not exist."""
    return -1 / float(np.fmin.reduce(changes / values, axis=None, initial=-0.5))
