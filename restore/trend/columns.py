"""Several signals in one call: the columns of an array or a DataFrame."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.checks import is_instance
from ..core.merging import merge
from ..core.result import Result
from ..core.warn import warn


def is_table(data: Any) -> bool:
    if isinstance(data, Sequence) and not isinstance(data, str):
        return len(data) > 0 and all(np.ndim(row) == 1 for row in data)
    return getattr(data, "ndim", None) == 2


class Columns:
    """The columns of ``values``, and the way to put their results side by side again."""

    def __init__(self, values: Any) -> None:
        self._header = values.columns if _is_frame(values) else None
        self.values = _split(values)
        self.names = list(range(len(self.values)) if self._header is None else self._header)
        if not self.values:
            raise ValueError("values has no column")
        #: A column that has the rows' labels and no data, to line a graph up with.
        self.blank = self.values[0].isna() if _is_frame(values) else np.zeros(len(self.values[0]))

    def each(self, data: Any, name: str) -> list[Any]:
        """``data`` for each signal: its own column of a table, or else the same for all."""
        if not is_table(data):
            return [data] * len(self.values)
        if _is_frame(data) and self._header is not None and not data.columns.equals(self._header):
            return self._by_name(data, name)
        return self._one_each(_split(data), name, "columns")

    def each_number(self, data: Any, name: str) -> list[Any]:
        if isinstance(data, Mapping) or (self._header is not None and is_instance(data, "pandas", "Series")):
            return self._by_name(data, name)
        return self._one_each(list(data), name, "entries") if np.ndim(data) else [data] * len(self.values)

    def _by_name(self, data: Any, name: str) -> list[Any]:
        if absent := [column for column in self.names if column not in data]:
            raise ValueError(f"{name} has nothing for the column {absent[0]!r} of values")
        return [data[column] for column in self.names]

    def _one_each(self, items: list[Any], name: str, noun: str) -> list[Any]:
        if len(items) != len(self.values):
            raise ValueError(f"{name} has {len(items)} {noun}, but values has {len(self.values)} columns")
        return items

    def joined(self, results: Sequence[Result], tol: float) -> Result:
        season = None if results[0].season is None else self._table([one.season for one in results])
        x, filled = self._table([one.x for one in results]), self._table([one.filled for one in results])
        return replace(as_one_run(results, tol), x=x, filled=filled, season=season)

    def parted(self, result: Result) -> list[Result]:
        """Each column's share of the arrays and the β that `joined` put together."""
        fields = (self.each(getattr(result, name), f"result.{name}") for name in ("x", "filled", "season"))
        parts = zip(*fields, self.each_number(result.beta, "result.beta"), strict=True)
        return [
            replace(result, x=x, filled=filled, season=season, beta=beta) for x, filled, season, beta in parts
        ]

    def _table(self, columns: list[Any]) -> Any:
        if self._header is None:
            return np.column_stack(columns)
        import pandas as pd

        return pd.DataFrame(np.column_stack(columns), index=columns[0].index, columns=self._header)


def as_one_run(results: Sequence[Result], tol: float) -> Result:
    """The account of several signals' fits, without ``x``. β and all that was chosen have an entry for each."""
    names = dict.fromkeys(name for one in results for name in one.chosen)
    chosen = {name: tuple(one.chosen.get(name, np.nan) for one in results) for name in names}
    return replace(merge(results, tol), beta=tuple(one.beta for one in results), chosen=chosen, season=None)


@contextmanager
def naming(signal: str) -> Iterator[None]:
    """Say in each warning and error which signal it is about."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except (TypeError, ValueError) as error:
        error.args = (f"{signal}: {error}",)
        raise
    finally:
        for each in caught:
            warn(f"{signal}: {each.message}", each.category)


def _is_frame(data: Any) -> bool:
    return is_instance(data, "pandas", "DataFrame")


def _split(table: Any) -> list[Any]:
    if _is_frame(table):
        return [column for _, column in table.items()]
    if isinstance(table, Sequence):
        if len({len(row) for row in table}) > 1:
            raise ValueError("the rows of a table of values must all have one length")
        return [list(column) for column in zip(*table, strict=True)]
    return list((table if np.ma.isMaskedArray(table) else np.asarray(table)).T)
