"""MinSub for the rows of a graph's Laplacian L and a diagonal metric, by ADMM with Anderson's acceleration.

The model is split into a function of x alone (the quadratic and the node term), one of z alone (β‖z‖₁), and the
constraint z = Lx. ADMM then alternates between shrinking x and z, and projecting the pair onto the constraint (Parikh
and Boyd, "Block splitting for distributed optimization"). With the penalties D for x and s²D⁻¹ for z, that projection
solves with

    D + s² L D⁻¹ L = (D + isL) D⁻¹ (D − isL),

so it takes one complex factor on the graph's own edges, where the weak Hessian joins each node to its neighbours'
neighbours. D is fixed, so a new model needs no new factor.

The code works in units in which D = I, with L̃ = D^−½ L D^−½. The state is the pair (a, b) that is shrunk to x and to
z = sL̃x; what the shrinking takes from b is the multiplier. One step is

    (x, z) = shrink(a, b),    (I + isL̃) q = (2x − a) + i(2z − b),    (a, b) += λ(Re q − x, z − b − Im q).

The factor is in complex64. It solves only for the change of q, so its rounding fades as the steps do.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse

from ....core.jit import kernel
from ....core.problem import Problem
from ....core.types import Array
from ....linalg.anderson import Anderson
from ....linalg.limits import Expired
from ..laplacian import OrderedLaplacian
from ..projection.harmonic import HarmonicFace
from ..projection.pivoting import PivotedFace
from .base import MinSub, Model

#: λ. At 2 the steps no longer contract.
_RELAXATION = 1.9
#: The middle s² is this many times β/mean|Lx| at the data. It is rounded to a power of `_RUNG`, so that runs at
#: nearby β share their factors. Fitted on simulated signals on meshes, grids and roads, for β from 0.1 to 100.
_MIDDLE, _RUNG = 4.0, 3.0
#: The rungs from the middle penalty to the high one, and to the low one.
STRIDE = 2
#: Once the knots show, the middle s² is this over λ², for the lowest mode λ of a flat patch. Fitted likewise.
_PATCH_PENALTY = 0.18
#: A surface's factor takes up to about this many times its matrix's entries to the power 3/2.
_SURFACE_FILL = 3.0
#: The limits of s times L̃'s largest entry. Above them complex64 has no digits left for the identity.
_SHIFT_LIMITS = 1e-3, 3e3
#: D follows the loss's curvature to this power, and is at least this share of a typical value, which is this quantile.
#: Fitted on the counts of US counties, and on simulated weights and gaps.
_CURVATURE_POWER, _LEAST_CURVATURE, _TYPICAL_QUANTILE = 0.5, 0.1, 0.25


class LaplacianMinSub(MinSub):
    """No one penalty suits both tasks: a low one moves the knots, and a high one flattens what lies between them.

    So the caller moves it up and down with `set_rung`.
    """

    def __init__(self, problem: Problem, graph: OrderedLaplacian, curvature: Array, expired: Expired) -> None:
        self.problem, self._graph, self._expired = problem, graph, expired
        L, found, size = graph.matrix, graph.found, len(curvature)
        beta = np.broadcast_to(problem.beta, problem.C.shape[0])
        self._row_places, self._single_places = graph.place[found.nodes], graph.place[found.single_nodes]
        #: The bounds on the multipliers of each node's own term, and of its row of L.
        self._bounds = np.zeros((2, size))
        single_bounds = beta[found.single_rows] * np.abs(found.single_values)
        self._bounds[0] = problem.alpha + np.bincount(self._single_places, single_bounds, size)
        self._bounds[1, self._row_places] = beta[found.rows]

        typical = float(np.quantile(curvature[curvature > 0], _TYPICAL_QUANTILE))
        penalty = np.maximum(curvature[graph.order] / typical, _LEAST_CURVATURE) ** _CURVATURE_POWER
        root = np.sqrt(penalty)
        self._scaled = L
        if (root != 1).any():
            entries = L.data / (np.repeat(root, np.diff(L.indptr)) * root[L.indices])
            self._scaled = scipy.sparse.csr_array((entries, L.indices, L.indptr), shape=L.shape)
        scaled = self._scaled.data
        roughness = float(np.abs(L @ problem.loss.start()[graph.order]).mean())
        pull, stiffest = float(self._bounds[1].mean()) / typical, float(scaled.max())
        middle = _MIDDLE * pull / roughness if roughness else math.inf
        self._stiffest, self._typical_entry = (
            stiffest,
            float(np.median(scaled[graph.diagonal[self._row_places]])),
        )
        self._middle = self._rung_of(middle)
        # A volume's patches have no such low modes, and with hardly a knot no penalty is too high by that rule.
        self._highest_middle = self._middle + STRIDE * (graph.panels.flops <= _SURFACE_FILL * L.nnz**1.5)
        # x and the forces on it, in the code's units, are their own values times these.
        unit = roughness / stiffest or pull * stiffest or 1.0
        self._length, self._force = root / unit, 1 / (root * unit * typical)

        #: Each array has a pair for each node, as a complex array would. The views below have a row for each side.
        self._pairs = np.zeros((6, 2 * size))
        self._state, self._solution, _, self._gain, self._offset, self._thresholds = (
            pairs.reshape(size, 2).T for pairs in self._pairs
        )
        self._gain[1], self._thresholds[1] = 1.0, self._bounds[1] * self._force * penalty
        self._change = np.zeros(size + 1, dtype=np.complex64)
        self._anderson = Anderson(self._pairs[0])
        self._start()

    def _start(self) -> None:
        """The state of which the problem's first point and multipliers would be the solution, for s = 1."""
        problem, found, self._s = self.problem, self._graph.found, 1.0
        x = self._length * problem.start()[self._graph.order]
        self._state[0] = self._solution[0] = x
        if problem.xi0 is not None:
            u = np.zeros(len(x))
            u[self._row_places] = found.signs * problem.xi0[found.rows]
            knots = np.abs(u) >= 1
            u *= self._thresholds[1]
            self._state[:] = x - self._scaled @ u, u + knots * (self._scaled @ x)
            self._solution[1] = -u

    @property
    def stiffness(self) -> float:
        """The middle penalty's weight on a typical node's own entry of L̃²."""
        return float(_RUNG**self._middle * self._typical_entry**2)

    def recentre(self) -> None:
        """Set the middle penalty from how far apart the knots lie, which the data do not show at first.

        On a surface, a flat patch of N nodes has modes down to about λ = L̃ᵢᵢ/N.
        """
        knots = np.count_nonzero(
            np.abs(self._state[1][self._row_places]) >= self._thresholds[1][self._row_places]
        )
        patch = len(self._row_places) / max(int(knots), 1)
        shift = self._rung_of(_PATCH_PENALTY * (patch / self._typical_entry) ** 2) - self._middle
        if abs(shift) >= STRIDE:  # A whole stride keeps two of the three factors.
            self._middle = min(self._middle + (STRIDE if shift > 0 else -STRIDE), self._highest_middle)

    def _rung_of(self, penalty: float) -> int:
        lowest, highest = ((limit / self._stiffest) ** 2 for limit in _SHIFT_LIMITS)
        return round(math.log(min(max(penalty, lowest), highest), _RUNG))

    def set_rung(self, rung: int) -> None:
        """Make s² its middle value times `_RUNG` to this power. x, z and the multipliers stay as they are."""
        s = _RUNG ** ((self._middle + rung) / 2)
        self._factor = self._graph.shifted(self._scaled.data, s, self._expired)
        ratio, self._s = s / self._s, s
        u = self._state[1].clip(-self._thresholds[1], self._thresholds[1])
        self._state[1] = u / ratio + (self._state[1] - u) * ratio
        self._solution[1] /= ratio
        self._thresholds[1] /= ratio

    def free_factors(self) -> None:
        """Memory that has just been freed is far quicker to come by than fresh memory. `set_rung` must follow."""
        del self._factor
        self._graph.forget_factors()

    def _in_units(self, model: Model) -> tuple[Array, Array]:
        """The curvature and the pull of ½ Σ curvature·x² − pull·x."""
        order = self._graph.order
        curvature = np.broadcast_to(model.metric, len(order))[order] * self._force / self._length
        pull = curvature * self._length * model.center[order]
        if model.gradient is not None:
            pull -= self._force * model.gradient[order]
        return curvature, pull

    def load(self, model: Model) -> None:
        curvature, pull = self._quadratic = self._in_units(model)
        gain = self._gain[0] = 1 / (1 + curvature)
        self._offset[0], self._thresholds[0] = gain * pull, gain * self._force * self._bounds[0]

    def advance(self, steps: int) -> None:
        state, q, rhs, gain, offset, thresholds = self._pairs
        # What q really solves, in float64. That takes out what the factor's rounding has left in it.
        _shifted_product(*self._graph.structure, self._scaled.data, self._s, q, rhs)
        change = self._change.view(np.float32)
        self._anderson.restart()
        for step in range(steps):
            if step and step % 2 == 0:
                self._anderson.extrapolate()
            _reflect(state, gain, offset, thresholds, rhs, change)
            self._factor.solve_in_order(self._change)
            _relax(state, q, rhs, change)

    def _unshrunk(self) -> Array:
        """The pair that is shrunk. What the shrinking takes from it are the multipliers."""
        return self._gain * self._state + self._offset

    def multipliers(self) -> tuple[Array, Array | None]:
        return self._exported(_shares(self._unshrunk(), self._thresholds))

    def smooth_multipliers(self) -> tuple[Array, Array | None]:
        """Those of the linear step. They balance the gradient better, but are not at their bounds on the knots."""
        values = self._unshrunk()
        values[1] = -self._solution[1]
        return self._exported(_shares(values, self._thresholds))

    def _exported(self, shares: Array) -> tuple[Array, Array | None]:
        problem, found = self.problem, self._graph.found
        xi = np.zeros(problem.C.shape[0])
        xi[found.rows] = found.signs * shares[1][self._row_places]
        xi[found.single_rows] = np.sign(found.single_values) * shares[0][self._single_places]
        return xi, problem.alpha * shares[0][self._graph.place] if problem.alpha else None

    def point(self) -> Array:
        return self._exported_point(self._solution[0])

    def _exported_point(self, x: Array) -> Array:
        return (x / self._length)[self._graph.place]

    def projected_point(self) -> Array:
        zeros, is_flat = np.abs(self._unshrunk()) < self._thresholds
        face = HarmonicFace(self._graph, ~is_flat, zeros, self._expired)
        points = [x[self._graph.place] for x in face.projections(self._solution[0] / self._length)]
        return points[0] if len(points) == 1 else min(points, key=self.problem.objective)

    def face(self) -> PivotedFace:
        """The face that the shrinking marks. It shares nothing with the state."""
        state, q, _, gain, offset, thresholds = self._pairs
        multipliers = np.minimum(np.maximum(gain * state + offset, -thresholds), thresholds) / gain
        entries = self._s * self._scaled.data
        return PivotedFace(self._graph, entries, thresholds / gain, q[::2], multipliers, self._expired)

    def settle(
        self, face: PivotedFace, model_near: Callable[[Array], Model] | None, resolution: float
    ) -> bool:
        """`PivotedFace.settle`, from the loaded model on."""
        if model_near is None:
            return face.settle(self._quadratic, None, resolution)
        return face.settle(
            self._quadratic, lambda x: self._in_units(model_near(self._exported_point(x))), resolution
        )

    def on_face(self, face: PivotedFace) -> tuple[Array, Array, Array | None]:
        """The x, ξ and ν of a face."""
        multipliers = face.multipliers().reshape(-1, 2).T * self._gain
        return self._exported_point(face.point()), *self._exported(_shares(multipliers, self._thresholds))


def _shares(multipliers: Array, bounds: Array) -> Array:
    return np.divide(multipliers, bounds, out=np.zeros(bounds.shape), where=bounds > 0).clip(-1.0, 1.0)


@kernel(reorder=True)
def _shifted_product(
    starts: Array, columns: Array, values: Array, s: float, q: Array, product: Array
) -> None:
    """(I + isL̃)q"""
    for row in range(len(starts) - 1):
        real = imaginary = 0.0
        for at in range(starts[row], starts[row + 1]):
            pair = np.uint64(2) * columns[at]
            real, imaginary = real + values[at] * q[pair], imaginary + values[at] * q[pair + np.uint64(1)]
        product[2 * row], product[2 * row + 1] = q[2 * row] - s * imaginary, q[2 * row + 1] + s * real


@kernel(reorder=True)
def _reflect(state: Array, gain: Array, offset: Array, thresholds: Array, rhs: Array, change: Array) -> None:
    """Set ``rhs`` to 2·shrink(state) − state, and ``change`` to how far that moves it."""
    for i in range(len(state)):
        free = gain[i] * state[i] + offset[i]
        new = 2 * (free - min(max(free, -thresholds[i]), thresholds[i])) - state[i]
        change[i], rhs[i] = new - rhs[i], new


@kernel(reorder=True)
def _relax(state: Array, q: Array, rhs: Array, change: Array) -> None:
    """Add ``change`` to q and finish the step. The shrunk pair is the mean of ``state`` and ``rhs``."""
    for i in range(len(state)):
        q[i] += change[i]
        sign = 1.0 - 2.0 * (i & 1)
        state[i] += _RELAXATION * (sign * (q[i] - rhs[i] / 2) - state[i] / 2)
