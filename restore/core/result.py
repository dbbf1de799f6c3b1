"""What every task returns."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from .types import Array

Status: TypeAlias = Literal[
    "converged", "max_iter", "time_limit", "stalled", "cycled", "unbounded", "stopped", "running"
]

_ENDINGS: dict[Status, str] = {
    "converged": "Converged",
    "max_iter": "Not converged: reached max_iter",
    "time_limit": "Not converged: reached time_limit",
    "stalled": "Not converged: the method stopped making progress",
    "cycled": "Not converged: the method returned to an earlier point",
    "unbounded": "Not converged: the objective is unbounded below",
    "stopped": "Not converged: stopped by the callback",
    "running": "Still running",
}


class ConvergenceWarning(UserWarning):
    """A run ended before it met its tolerance."""


class _RecordItems(NamedTuple):
    n_iter: int
    elapsed: float
    objective: float
    optimality: float


class Record(_RecordItems):
    """One iteration of a run. ``elapsed`` is in seconds since the call began.

    It is a tuple of four, as programs unpack it and as tiled runs store it. What GSOM's parts did in the iteration is
    read by name only, as in `os.stat_result`, and is None where that part did not run.
    """

    #: The rows of C that the projection made flat.
    face_size: int | None = None
    #: The unknowns that the active-set reduction left in the Newton system.
    free_unknowns: int | None = None
    #: The steps of CG with Block-Jacobi, over all the iteration's linear systems.
    cg_steps: int | None = None

    def with_parts(self, **counts: int | None) -> Self:
        """A copy in which these of the three counts are set."""
        record = type(self)(*self)
        vars(record).update({name: n for name, n in (vars(self) | counts).items() if n is not None})
        return record

    def _replace(self, **changes: Any) -> Self:
        return super()._replace(**changes).with_parts(**vars(self))

    def __repr__(self) -> str:
        return f"Record({', '.join(f'{name}={value!r}' for name, value in (self._asdict() | vars(self)).items())})"


def describe(status: Status, optimality: float, kind: str, tol: float) -> str:
    """Say in one line how a run ended and how exact its answer is."""
    if kind == "gap":
        exactness = f"The objective is proven within {optimality:.1e} of the optimum (relative duality gap"
    else:
        exactness = f"The optimality conditions hold to {optimality:.1e} (a relative residual, not a proof"
    limit = (
        ", which is finer than the rounding of the data" if status == "converged" and optimality > tol else ""
    )
    return f"{_ENDINGS[status]}. {exactness}; tol is {tol:.1e}{limit})."


def remarks(message: str) -> str:
    """What a task has added to a message after `describe`'s line, which ends with its only bracket."""
    return message.partition(").")[2].strip()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """An answer, with an account of how exact it is.

    Attributes
    ----------
    x
        The estimate: float64, in the input's shape, units and labels.
    filled
        True where the input was missing, so that ``x`` is interpolated.
    dual
        The multipliers ξ in [−1, 1], flat, in the row order of ``C.tocsr()``. None for several channels,
        any prior but TV, and tiles.
    beta
        The β that was used.
    chosen
        Everything that was estimated from the data, by name.
    psf
        For `deconvolve`, the point spread function that was used, which sums to one. Otherwise None.
    season
        For `trend_filter` with a period, the repeating pattern in the form of ``x``: a term to add to it, or
        for counts a factor. Otherwise None.
    objective
        The objective of the problem solved, any padding included.
    optimality, optimality_kind
        What ``tol`` bounds. A ``"gap"`` is a proof that the objective's relative error is no larger.
        A ``"residual"`` measures the optimality conditions and proves nothing.
    status, converged, message
        How the run ended. Only a callback sees the status ``"running"``.
    n_iter, elapsed, history
        The iterations, the seconds for the whole call, and for each iteration a record with the fields
        ``n_iter``, ``elapsed``, ``objective`` and ``optimality``. A record also has ``face_size``,
        ``free_unknowns`` and ``cg_steps``, which are None where that part of GSOM did not run.
    n_gradients, n_hessian_products
        The solver's evaluations of ∇f and of ∇²f·v, or None where it does not count them.
    """

    x: Any
    filled: Any
    dual: Array | None
    beta: Any
    chosen: Mapping[str, Any] = field(default_factory=dict)
    psf: Array | None = None  # The default also serves results that were pickled without this field.
    season: Any = None
    objective: float
    optimality: float
    optimality_kind: Literal["gap", "residual"]
    status: Status
    message: str
    n_iter: int
    elapsed: float
    history: tuple[Record, ...]
    n_gradients: int | None = None
    n_hessian_products: int | None = None

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def _summary(self) -> dict[str, str]:
        shape = (len(self.x),) if isinstance(self.x, Mapping) else np.shape(self.x)
        rows = {
            "status": self.message,
            "x": f"{type(self.x).__name__} of shape {shape}",
            "beta": _brief(self.beta),
            "chosen": ", ".join(f"{name}={_brief(value)}" for name, value in self.chosen.items()),
            "objective": f"{self.objective:.10g}",
            "run": f"{self.n_iter} iteration{'s' * (self.n_iter != 1)} in {self.elapsed:.3g} s",
        }
        return {name: text for name, text in rows.items() if text}

    def __repr__(self) -> str:
        return "\n".join(["Result", *(f"  {name:<10} {text}" for name, text in self._summary().items())])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{html.escape(text)}</td></tr>"
            for name, text in self._summary().items()
        )
        return f"<table>{rows}</table>"


def overruled(result: Result, status: Status, reason: str) -> Result:
    """``result`` with ``reason`` added to its message, and with ``status`` in place of "converged"."""
    if not result.converged:
        return replace(result, message=f"{result.message} {reason}")
    message = result.message.replace(_ENDINGS["converged"], _ENDINGS[status], 1)
    return replace(result, status=status, message=f"{message} {reason}")


def _brief(value: Any) -> str:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        return str(value)
    if array.ndim == 0:
        return f"{value:.4g}"
    if array.size <= 6:
        return f"({', '.join(f'{item:.4g}' for item in array.flat)})"
    return f"{array.size} values from {array.min():.4g} to {array.max():.4g}"
