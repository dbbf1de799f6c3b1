"""Newton steps on the face of a Laplacian, with the exchanges of rows that lead from a near face to the optimum's.

The model ½ Σ mᵢxᵢ² − pᵀx + Σ aᵢ|xᵢ| + Σ bᵢ|(Sx)ᵢ| is least where, for some |ν| ≤ a and |u| ≤ b,

    mx + Su + ν = p,    Sx = z,    νᵢxᵢ = aᵢ|xᵢ|,    uᵢzᵢ = bᵢ|zᵢ|.

A face holds u at its bounds on the *knots*, and elsewhere sets z = 0. For a given ν that leaves a linear system, whose
solution shows what is wrong with the face: a knot whose z has the wrong sign is freed, and a row whose u is beyond its
bound becomes a knot. That is the primal–dual active-set method, which as it stands diverges here: u is smooth, so one
missing knot pushes a whole hill of rows beyond their bounds. So only the peak of each hill is exchanged.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ....core.jit import kernel
from ....core.types import Array
from ....linalg.box import least_in_box
from ....linalg.limits import Expired
from ....linalg.sparse.saddle import SaddleSystem
from ..laplacian import OrderedLaplacian

#: A peak has a hill of its own if the way to every higher one leads below this share of its height.
_SADDLE = 0.5
#: The system's curvature is at least this, so that missing values leave it regular. Refinement takes that out again.
_LEAST_CURVATURE = 1e-4
#: The system is factorised anew once a curvature has changed by this share, but at most this often.
_STALE, _MOST_SYSTEMS = 0.25, 3
#: An error is taken for rounding below this share of the last step, plus this share of the solution.
_STEP_NOISE, _NOISE = 1e-5, 1e-13
#: The search ends after this many exchanges with no new low in their size, and after this many steps in all.
_PATIENCE, _MOST_STEPS = 3, 40
#: The share of each step's x in the running mean whose sign ν follows.
_FOLLOWING = 0.6
#: So many zeros can be found exactly, and so many errors are few. Zeros lie along lines, so the unit is the root of the
#: graph's size. Fitted on triangulations of 3,000 to 100,000 nodes.
_MOST_ZEROS, _FEW = 2.0, 0.4

#: A function from x to the curvature m and the pull p of a model that is centred near it.
Models: TypeAlias = Callable[[Array], tuple[Array, Array]]


class PivotedFace:
    """All vectors are in the order of ``graph``, and S has the given ``entries``. Pairs lie side by side in a vector.

    ``bounds`` are the pairs (a, b). A nearby solution gives ``x`` and the ``multipliers``, which are the pairs (ν, u).
    """

    def __init__(
        self,
        graph: OrderedLaplacian,
        entries: Array,
        bounds: Array,
        x: Array,
        multipliers: Array,
        expired: Expired,
    ) -> None:
        self._graph, self._S, self._bounds, self._expired = (
            graph,
            (*graph.structure, entries),
            bounds,
            expired,
        )
        self._held, self._nu, self._mean = np.abs(multipliers) >= bounds, multipliers[::2].copy(), x.copy()
        zeros, self._held[::2] = ~self._held[::2], False
        #: The pairs (x, u), and what they leave of the equations.
        self._solution, self._residual = multipliers, np.empty(len(bounds))
        self._solution[::2] = x
        #: The nodes at which each step chooses ν.
        self._near_zero, self._crossings = np.zeros(0, np.int64), math.inf
        self._system: SaddleSystem | None = None
        self._curvature: Array | None = None
        self._systems = 0
        #: Whether `settle` looks for a better face. Where whole areas are zero, no one u and ν would show it the way.
        self.can_move = int(np.count_nonzero(zeros)) <= _MOST_ZEROS * math.sqrt(len(x))
        if not self.can_move:
            self._hold_zeros(zeros)
        self._anchor(graph.last_of_part)

    def _hold_zeros(self, zeros: Array) -> None:
        """A row among zeros is flat whatever u is. One at their edge is left nearly flat if there are too many."""
        pinned = np.flatnonzero(zeros & ~self._held[1::2] & (self._graph.matrix @ ~zeros < 0))
        if len(pinned) <= _MOST_ZEROS * math.sqrt(len(zeros)):
            self._near_zero, zeros[pinned] = pinned, False
        self._held[::2] = zeros
        self._held[1::2] |= zeros
        self._solution[::2][zeros] = 0.0

    def _anchor(self, spare: Array) -> None:
        """A connected part with no knot fixes u only up to a constant, so it holds u at one of the ``spare`` nodes."""
        parts, rows = self._graph.parts, self._held[1::2]
        has_knot = np.zeros(len(self._graph.last_of_part), dtype=bool)
        has_knot[parts[rows]] = True
        if not has_knot.all():
            spare = spare[~has_knot[parts[spare]]]
            rows[spare[np.unique(parts[spare], return_index=True)[1]]] = True

    def settle(self, model: tuple[Array, Array], models: Models | None, resolution: float) -> bool:
        """Step and exchange, until a step is below the share ``resolution``. Return whether the face is the optimum's.

        ``models`` renews the first ``model`` after each step. It raises LinAlgError where a system is singular, and
        FillError where too many nodes are near zero.
        """
        fewest, waited, last_length, errors = math.inf, 0, math.inf, 1
        for _ in range(_MOST_STEPS):
            length, noise = self._step(*model, is_new=errors > 0)
            if models is not None:
                model = models(self.point())
            is_searching = self.can_move and waited < _PATIENCE and not self._expired()
            errors = self._exchange(noise) if is_searching else 0
            if errors:
                fewest, waited, last_length = min(fewest, errors), (waited + 1) * (errors >= fewest), math.inf
            elif not resolution < length < last_length / 2:
                return is_searching
            else:
                last_length = length
        return False

    def _step(self, curvature: Array, pull: Array, *, is_new: bool) -> tuple[float, float]:
        """Take the Newton step on the face. Return its length as a share of the solution's, and the rounding left."""
        system, terms = self._system, (*self._S, curvature, pull, self._nu, self._solution, self._residual)
        if system is None or curvature is not self._curvature:
            self._curvature, floored = curvature, np.maximum(curvature, _LEAST_CURVATURE)
            if system is None or (
                self._systems < _MOST_SYSTEMS and np.abs(floored / system.m - 1).max() > _STALE
            ):
                self._systems += 1
                system = self._system = SaddleSystem(self._graph.panels, self._S, floored, self._expired)
            is_new = True
        if is_new:
            system.hold(self._held, 2 * self._near_zero)
            _residual(*terms)
        length, size = _add(self._solution, system.solve(self._residual, self._balance))
        _residual(*terms)
        if not math.isfinite(size):
            raise np.linalg.LinAlgError("the step is not finite")
        return length / size if size else 0.0, _STEP_NOISE * length + _NOISE * size

    def _balance(self, compliance: Array, step: Array) -> Array:
        """Choose ν at the nodes near zero, which a change δ of it would move by ``step`` − ``compliance`` δ."""
        nodes = self._near_zero
        nu, bounds = self._nu[nodes], self._bounds[2 * nodes]
        lower, upper = -bounds - nu, bounds - nu
        change = least_in_box(compliance, self._solution[2 * nodes] + step, lower, upper)
        self._nu[nodes] = np.where(change <= lower, -bounds, np.where(change >= upper, bounds, nu + change))
        return change

    def _exchange(self, noise: float) -> int:
        """Mend what the last step has shown to be wrong with the face. Return the number of errors that it had."""
        held, solution, bounds = self._held, self._solution, self._bounds
        wrong, errors = _errors(held, solution, self._residual, self._nu, bounds, self._near_zero, noise)
        if not len(wrong):
            return 0
        is_row, is_held = wrong % 2 == 1, held[wrong]
        beyond = is_row & ~is_held
        knots, freed = 2 * self._peaks(wrong[beyond] // 2, errors[beyond]) + 1, wrong[is_held]
        held[freed], held[knots], solution[knots] = False, True, np.copysign(bounds[knots], solution[knots])
        self._anchor(freed // 2)
        if len(crossed := wrong[~is_row] // 2):
            self._follow(crossed, len(knots) + len(freed))
        return len(knots) + len(freed) + len(crossed)

    def _peaks(self, nodes: Array, heights: Array) -> Array:
        if len(nodes) < 2:
            return nodes
        order = np.argsort(-heights)
        return nodes[order][_are_peaks(*self._graph.structure, nodes[order], heights[order], _SADDLE)]

    def _follow(self, crossed: Array, exchanged: int) -> None:
        """Mend ν at the nodes where it does not have the sign of x.

        Holding such a node at zero would take a force far beyond a, and throw the knots about. Giving ν the sign of x
        overshoots. So it follows a running mean of x while that helps, and then each step chooses it exactly.
        """
        few, is_slow = _FEW * math.sqrt(len(self._nu)), 2 * len(crossed) > self._crossings
        if len(crossed) <= few or (is_slow and exchanged <= few):
            self._near_zero = np.append(self._near_zero, crossed)
        else:
            self._mean += _FOLLOWING * (self._solution[::2] - self._mean)
            self._nu[crossed] = np.copysign(self._bounds[2 * crossed], self._mean[crossed])
        self._crossings = len(crossed)

    def point(self) -> Array:
        x, nodes = self._solution[::2].copy(), self._near_zero
        x[nodes[np.abs(self._nu[nodes]) < self._bounds[2 * nodes]]] = 0.0
        return x

    def multipliers(self) -> Array:
        """The pairs (ν, u), which may be beyond their bounds."""
        pairs = self._solution.copy()
        pairs[::2] = self._nu + self._residual[::2] * self._held[::2]
        return pairs


@kernel()
def _add(solution: Array, step: Array) -> tuple[float, float]:
    """Return the largest entry of the step, and of the sum. The second is not finite unless all are."""
    length = size = check = 0.0
    for i in range(len(step)):
        solution[i] += step[i]
        length, size, check = max(length, abs(step[i])), max(size, abs(solution[i])), check + 0 * step[i]
    return length, size + check


@kernel(reorder=True)
def _residual(
    starts: Array,
    columns: Array,
    values: Array,
    curvature: Array,
    pull: Array,
    nu: Array,
    solution: Array,
    residual: Array,
) -> None:
    """The pairs (p − mx − Su − ν, −Sx), for the pairs (x, u)."""
    for row in range(len(nu)):
        z = force = 0.0
        for at in range(starts[row], starts[row + 1]):
            pair = np.uint64(2) * columns[at]
            z, force = z + values[at] * solution[pair], force + values[at] * solution[pair + np.uint64(1)]
        residual[2 * row] = pull[row] - curvature[row] * solution[2 * row] - force - nu[row]
        residual[2 * row + 1] = -z


@kernel()
def _errors(
    held: Array, solution: Array, residual: Array, nu: Array, bounds: Array, near_zero: Array, noise: float
) -> tuple[Array, Array]:
    """The unknowns that break their condition by more than ``noise``, and by how much."""
    wrong, errors, count = np.empty(len(held), np.int64), np.empty(len(held)), 0
    is_chosen = np.zeros(len(nu), np.bool_)
    for node in near_zero:
        is_chosen[node] = True
    for node in range(len(nu)):
        first, second = 2 * node, 2 * node + 1
        x, z, u = solution[first], -residual[second], solution[second]
        error = abs(x) * (nu[node] * math.copysign(1.0, x) < bounds[first])
        if error > noise and not is_chosen[node]:
            wrong[count], errors[count], count = first, error, count + 1
        error = (
            abs(z) * (u * math.copysign(1.0, z) < bounds[second]) if held[second] else abs(u) - bounds[second]
        )
        if error > noise:
            wrong[count], errors[count], count = second, error, count + 1
    return wrong[:count], errors[:count]


@kernel()
def _are_peaks(starts: Array, columns: Array, nodes: Array, heights: Array, saddle: float) -> Array:
    """The ``nodes`` come from the highest down. Each joins the hills beside it, and ends all but the highest."""
    rank, summit = np.full(len(starts) - 1, len(nodes), np.int32), np.arange(len(nodes))
    is_peak = np.ones(len(nodes), np.bool_)
    for new, node in enumerate(nodes):
        rank[node], own = new, new
        for at in range(starts[node], starts[node + 1]):
            other = int(np.int64(rank[columns[at]]))
            if other >= new:
                continue
            while summit[other] != other:
                summit[other] = summit[summit[other]]
                other = summit[other]
            if other != own:
                own, lower = min(own, other), max(own, other)
                summit[lower], is_peak[lower] = own, heights[new] < saddle * heights[lower]
    return is_peak
