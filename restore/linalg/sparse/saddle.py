"""Solving with A = [[diag(m), S], [S, 0]] while the set of unknowns that are held at zero keeps changing.

One set is factorised. An unknown that has been held since borders that matrix with a column of I, and one that has been
freed with its own column of A. For the border B, the factor LDLᵀ and Y = L⁻¹B, a solve then needs the small dense Schur
complement −YᵀD⁻¹Y. A column of Y takes only one path through the factor, and so a small part of a solve.
"""

from collections.abc import Callable

import numpy as np

from ...core.jit import kernel
from ...core.types import Array
from ..limits import Expired, FillError
from .pairs import PairFactor, Paths
from .panels import Panels

#: A new factor costs about as much as paths that pass over its entries this many times. Measured on triangulations.
_PASSES_PER_FACTOR = 100
#: The border has at most this many columns, since its complement is dense.
_WIDEST_BORDER = 1200
#: The complement's diagonal grows by this share, since the probes may depend on each other.
_RIDGE = 1e-7


class SaddleSystem:
    """Its answers have about six digits, so they are meant to be refined. The entries of A must be near 1.

    S and the vectors are as in `PairFactor`, with no spare pair. The second unknowns that are free must leave a regular
    part of S.
    """

    def __init__(self, panels: Panels, S: tuple[Array, Array, Array], m: Array, expired: Expired) -> None:
        self._panels, self._S, self.m, self._expired = panels, S, m, expired
        self._factor: PairFactor | None = None

    def hold(self, held: Array, probes: Array) -> None:
        """Turn to another set. Only second unknowns may come and go, and a first one needs its second with it.

        ``probes`` are free first unknowns on which `solve` may put forces. It raises FillError if they are too many.
        """
        if self._factor is None or not self._borders(held, probes):
            self._factor, self._factored = None, held.copy()  # The old factor's memory is free for the next.
            self._factorise()
            if not self._borders(held, probes):
                self._factor = None
                raise FillError

    def _factorise(self) -> None:
        self._factor = PairFactor(self._panels, self._S, self.m, self._factored, self._expired)
        none = np.zeros(1, np.int64)
        self._paths = Paths(none, none, np.zeros(0, np.int32), np.zeros(0, np.float32))
        #: The unknown of each column of the border, and the column of each unknown or −1.
        self._border, self._column_of = none[:0], np.full(len(self._factored), -1, np.int32)
        self._complement = np.zeros((0, 0))  # Only its lower triangle is kept.

    def _borders(self, held: Array, probes: Array) -> bool:
        """Widen the border to serve ``held``, unless a new factor would cost less."""
        assert self._factor is not None
        changed, known = np.append(np.flatnonzero(held != self._factored), probes), len(self._border)
        if len(new := changed[self._column_of[changed] < 0]):
            if known + len(new) > _WIDEST_BORDER:
                return False
            self._column_of[new] = np.arange(known, known + len(new))
            starts, unknowns, entries = _columns(*self._S, self._factored, new)
            paths = self._factor.paths(starts, unknowns, entries, _PASSES_PER_FACTOR * self._panels.entries)
            if paths is None:
                return False
            self._border, self._paths = np.append(self._border, new), self._paths.joined(paths)
            complement = np.zeros((len(self._border),) * 2)
            complement[:known, :known] = self._complement
            complement[known:] = -self._factor.gram(self._paths, known)
            self._complement = complement
        self._chosen, self._probes = self._column_of[changed], len(probes)
        half = self._complement[self._chosen][:, self._chosen]
        self._dense = half + half.T
        np.fill_diagonal(self._dense, (1 + _RIDGE) * half.diagonal())
        self._free, self._in_both = ~held, ~(held | self._factored)
        return True

    def solve(self, rhs: Array, forces: Callable[[Array, Array], Array]) -> Array:
        """The vector that is zero at the held unknowns, and whose product with A is ``rhs`` at the others.

        At the probes, f = ``forces(P, q)`` is first taken from ``rhs``. The answer there is then q − Pf.
        """
        factor, chosen, unknowns = self._factor, self._chosen, self._border[self._chosen]
        assert factor is not None
        vector = np.zeros(len(rhs) + 2, np.float32)
        size = _normalise(rhs, self._free, self._in_both, vector)
        factor.forward(vector)
        is_freed, split = self._factored[unknowns], len(chosen) - self._probes
        if len(chosen):
            wide, dense = vector.astype(np.float64), self._dense
            known = is_freed * rhs[unknowns] - size * factor.products(self._paths, chosen, wide)
            both = np.column_stack([known, dense[:, split:]])
            solved = np.linalg.solve(dense[:split, :split], both[:split])
            left = dense[split:, :split] @ solved - both[split:]
            pushes = forces(left[:, 1:], left[:, 0]) if self._probes else np.zeros(0)
            weights = np.append(solved[:, 0] - solved[:, 1:] @ pushes, pushes) / size
            factor.subtract(self._paths, chosen, weights, wide)
            vector[:] = wide
        factor.backward(vector)
        if len(chosen):
            vector[unknowns[:split]] = (is_freed * weights)[:split]
        return np.multiply(vector[:-2], size, dtype=np.float64)


@kernel()
def _normalise(rhs: Array, free: Array, wanted: Array, vector: Array) -> float:
    """Copy the ``wanted`` entries in units of the largest ``free`` one, which is returned."""
    size = 0.0
    for i in range(len(rhs)):
        size = max(size, abs(rhs[i]) * free[i])
    size = size or 1.0
    for i in range(len(rhs)):
        vector[i] = rhs[i] * (wanted[i] * (1 / size))
    return size


@kernel()
def _columns(
    starts: Array, nodes: Array, values: Array, held: Array, new: Array
) -> tuple[Array, Array, Array]:
    """The border's columns for the ``new`` unknowns, as the rows of a CSR matrix."""
    most = 0
    for unknown in new:
        most += int(np.int64(starts[unknown // 2 + 1] - starts[unknown // 2]))
    ends, unknowns, entries = np.zeros(len(new) + 1, np.int64), np.empty(most, np.int64), np.empty(most)
    count = 0
    for column, unknown in enumerate(new):
        if held[unknown]:
            for at in range(starts[unknown // 2], starts[unknown // 2 + 1]):
                unknowns[count], entries[count] = 2 * np.int64(nodes[at]), values[at]
                count += not held[unknowns[count]]
        else:
            unknowns[count], entries[count], count = unknown, 1.0, count + 1
        ends[column + 1] = count
    return ends, unknowns, entries
