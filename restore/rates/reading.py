"""From a user's counts, exposure and covariates to checked `CountData`, and from cells back to the counts' form."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.censoring import count_ranges
from ..core.text import counted, list_names
from ..core.types import Array
from ..core.warn import warn
from ..trend.alignment import Alignment
from ..trend.signal import DataWarning
from .data import CountData

#: Above this, float64 cannot tell one count from the next.
_LARGEST_COUNT = 2.0**53
#: The longest step between dates over the shortest that still counts as even. Months differ by 31/28.
_EVEN_STEPS = 1.15


class Form(NamedTuple):
    """The shape and the labels of the user's counts."""

    kind: type
    index: pd.Index
    periods: pd.Index | None  #: None for one value for each area
    name: Hashable

    @classmethod
    def of(cls, counts: Any) -> "Form":
        frame, has_periods = _as_frame(counts, "counts")
        kind = next(
            (each for each in (pd.DataFrame, pd.Series, dict) if isinstance(counts, each)), np.ndarray
        )
        return cls(kind, frame.index, frame.columns if has_periods else None, getattr(counts, "name", None))

    def give(self, table: Array) -> Any:
        """Return areas × periods in this form."""
        if self.kind is pd.DataFrame:
            return pd.DataFrame(table, self.index, self.periods)
        values = table[:, 0] if self.periods is None else table
        if self.kind is pd.Series:
            return pd.Series(values, self.index, name=self.name)
        return dict(zip(self.index, values.tolist(), strict=True)) if self.kind is dict else values


class Reading:
    """Checks the arguments of `smooth_rates`, and warns of every count that has to be set aside."""

    def __init__(self, counts: Any, exposure: Any, graph: Any, covariates: Any) -> None:
        self.form = form = Form.of(counts)
        self._width = 1 if form.periods is None else len(form.periods)
        self._alignment = Alignment(self._labelled(counts, form.index, np.zeros(len(form.index))), graph)
        network = self._alignment.network
        positions = self._alignment.scatter(np.arange(len(network.nodes)))
        #: The node of each of the counts' rows.
        self.nodes = np.array(list(positions.values() if form.kind is dict else positions))[: len(form.index)]
        _warn_of_uneven(form.periods)

        low, high = self._ranges(counts)
        out_of = self._gather(exposure, "exposure")
        if (out_of < 0).any():
            raise ValueError(f"exposure must not be negative, as at {self._where(out_of < 0)}")
        missing = np.isnan(low)
        causes = {
            "a negative count": low < 0,
            "an exposure of zero": out_of == 0,
            "no exposure": np.isnan(out_of),
        }
        for cause, where in causes.items():
            self._warn(where & ~missing, f"{cause} is treated as missing")
            missing |= where
        if missing.all():
            raise ValueError("every count is missing, so there is nothing to smooth")
        low, high, out_of = (np.where(missing, 0.0, each) for each in (low, high, out_of))
        if high.max() > _LARGEST_COUNT:
            raise ValueError(
                f"a count is above {_LARGEST_COUNT:.0e}, at {self._where(high > _LARGEST_COUNT)}"
            )
        self._warn(low % 1 > 0, "the intervals take the values for numbers of cases, but some are not whole")
        if not high.any():
            warn("there is no case at all, so the rates only say how low they must be", DataWarning)

        columns = {name: self._covariate(name, each) for name, each in _named(covariates).items()}
        #: The sd of each covariate. The design holds them standardised.
        self.spreads = {name: float(column[~missing].std()) for name, column in columns.items()}
        design = np.column_stack(
            [np.ones(low.size), *(_standard(each, ~missing) for each in columns.values())]
        )
        _require_distinct(design[~missing.ravel()], list(columns))
        if len(
            network.edges
        ):  # The scales are searched for in a fixed range, so the weights' unit must not matter.
            network = replace(network, weights=network.weights / np.median(network.weights))
        self.data = CountData(network, low.ravel(), high.ravel(), out_of.ravel(), design)

    def rows(self, cells: Array) -> Array:
        """Return one row for each row of the counts."""
        return self.data.by_period(cells)[self.nodes]

    @staticmethod
    def _labelled(like: Any, index: pd.Index, column: Array) -> Any:
        """One number for each area, with the labels that `Alignment` would find in `like`."""
        if isinstance(like, Mapping):
            return dict(zip(index, column.tolist(), strict=True))
        return pd.Series(column, index) if isinstance(like, pd.Series | pd.DataFrame) else column

    def _ranges(self, counts: Any) -> tuple[Array, Array]:
        frame = _as_frame(counts, "counts")[0]
        cells = frame.to_numpy()
        texts = cells.ravel() if cells.dtype == object else []
        ranges = count_ranges(texts, zeros_are_shown=bool(frame.isin([0, "0"]).any(axis=None)))
        ends = []
        for end in (0, 1):
            known = {text: each[end] for text, each in ranges.items()}
            ends.append(frame.map(lambda cell, known=known: known.get(cell, cell)) if known else frame)
        low, high = (self._by_node(counts, each, "counts") for each in ends)
        return low, high

    def _gather(self, given: Any, name: str) -> Array:
        """Return nodes × periods, from one number, one for each area, or areas × periods."""
        if np.isscalar(given):
            return np.tile(self._alignment.gather(given, name)[:, None], self._width)
        frame, has_periods = _as_frame(given, name)
        if has_periods and isinstance(given, pd.DataFrame) and self.form.kind is pd.DataFrame:
            assert self.form.periods is not None
            if absent := [repr(each) for each in self.form.periods if each not in frame.columns]:
                raise ValueError(f"{name} lacks periods that counts has: {list_names(absent, 5)}")
            frame = frame[self.form.periods]
        if frame.shape[1] not in (1, self._width):
            raise ValueError(f"{name} has {frame.shape[1]} periods, but counts has {self._width}")
        return self._by_node(given, frame, name) * np.ones(self._width)

    def _by_node(self, like: Any, frame: pd.DataFrame, name: str) -> Array:
        try:
            table = frame.astype(object).where(frame.notna(), np.nan).to_numpy(dtype=float)
        except (TypeError, ValueError) as error:
            hint = '; a suppressed count is written with its limit, as "<5"' if name == "counts" else ""
            raise ValueError(f"{name} must hold numbers: {error}{hint}") from None
        gather = self._alignment.gather
        return np.column_stack([gather(self._labelled(like, frame.index, each), name) for each in table.T])

    def _covariate(self, name: Hashable, given: Any) -> Array:
        values = self._gather(given, f"the covariate {name!r}")
        if np.isnan(values).all():
            raise ValueError(f"the covariate {name!r} holds no number")
        self._warn(np.isnan(values), f"the covariate {name!r} is missing, and is taken to be its mean")
        return np.where(np.isnan(values), np.nanmean(values), values)

    def _where(self, cells: NDArray[np.bool_]) -> str:
        nodes, periods, texts = self._alignment.network.nodes, self.form.periods, []
        for node in np.flatnonzero(cells.any(axis=1)).tolist():
            if periods is None or cells[node].all():
                texts.append(str(nodes[node]))
            else:
                texts.append(f"{nodes[node]} in [{list_names(list(periods[cells[node]].astype(str)), 6)}]")
        return f"{counted(len(texts), 'area')}: {list_names(texts, 50)}"

    def _warn(self, cells: NDArray[np.bool_], what: str) -> None:
        if cells.any():
            warn(f"{what}, at {self._where(cells)}", DataWarning)


def _as_frame(given: Any, name: str) -> tuple[pd.DataFrame, bool]:
    """Return areas × periods, and whether `given` has periods."""
    if isinstance(given, pd.DataFrame | pd.Series):
        index, cells = given.index, given
    elif isinstance(given, Mapping):
        index, cells = (
            pd.Index(list(given), tupleize_cols=False),
            np.array(list(given.values()), dtype=object),
        )
    elif np.ma.isMaskedArray(given):
        index, cells = None, np.ma.filled(given.astype(object), np.nan)
    else:
        index, cells = None, given if isinstance(given, np.ndarray) else np.array(given, dtype=object)
    if cells.ndim not in (1, 2) or not cells.size:
        raise ValueError(
            f"{name} must hold one value for each area, or areas × periods, but its shape is {cells.shape}"
        )
    return pd.DataFrame(cells, index=None if cells is given else index), cells.ndim == 2


def _named(covariates: Any) -> Mapping[Hashable, Any]:
    if covariates is None or isinstance(covariates, Mapping):
        if any(map(np.isscalar, (covariates or {}).values())):
            raise ValueError("a dict of covariates holds each one's values by its name, as {'income': ...}")
        return covariates or {}
    if isinstance(covariates, pd.Series | pd.DataFrame):
        return dict(pd.DataFrame(covariates).items())
    return dict(enumerate(_as_frame(covariates, "covariates")[0].to_numpy().T))


def _standard(column: Array, seen: NDArray[np.bool_]) -> Array:
    spread = column[seen].std() if np.ptp(column[seen]) else np.inf
    return ((column - column[seen].mean()) / spread).ravel()


def _require_distinct(design: Array, names: list[Hashable]) -> None:
    for count, name in enumerate(names, start=2):
        if np.linalg.matrix_rank(design[:, :count], rtol=1e-8) < count:
            raise ValueError(
                f"the covariate {name!r} is constant or follows from the others, so it has no effect of its own"
            )


def _warn_of_uneven(periods: pd.Index | None) -> None:
    if periods is None or len(periods) < 3:
        return
    if periods.inferred_type in ("date", "datetime", "datetime64"):
        periods = pd.Index(pd.DatetimeIndex(periods).asi8)
    if periods.dtype.kind in "iuf":
        steps = np.diff(periods.to_numpy(dtype=float))
        steps *= np.sign(steps[0])
        if not 0 < steps.max() <= _EVEN_STEPS * steps.min():
            warn(
                "the periods are uneven or out of order, but are taken as even steps; "
                "sort them, and add a column of NaN for each that is absent",
                DataWarning,
            )
