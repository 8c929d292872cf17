"""A row is known by its time and its symbol, not by its position."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype

from skoptlabel._utils.times import to_naive
from skoptlabel.tables import symbols
from skoptlabel.tables.columns import column_names
from skoptlabel.tables.frames import to_frame
from skoptlabel.tables.index_columns import sides
from skoptlabel.tables.time_axis import DateOrder, find_times


class RowKeys(NamedTuple):
    """For each row of a table."""

    moments: np.ndarray  # the rank of its time among the distinct times; else its position
    times: pd.Index | None
    symbols: pd.Index | None

    @property
    def cells(self) -> np.ndarray:
        """A number that only the ticks of one time and symbol share."""
        if self.symbols is None:
            return self.moments
        codes, names = pd.factorize(self.symbols, use_na_sentinel=False)
        return self.moments * len(names) + codes

    @property
    def wide_rows(self) -> np.ndarray:
        """Its row in the pivoted table, for ticks that are oldest first."""
        ticks = pd.Series(self.cells).groupby(self.cells).cumcount().to_numpy()
        return symbols.tick_rows(self.moments, ticks)

    @property
    def calendar(self) -> pd.Index | None:
        """The time of each moment, by the local clock where that never steps back."""
        if self.times is None:
            return None
        rows = np.empty(self.moments.max() + 1, np.int64)
        rows[self.moments] = np.arange(len(self.moments))
        times = self.times[rows]
        local = times.tz_localize(None) if getattr(times, "tz", None) else to_naive(times)
        return local if local.is_monotonic_increasing else to_naive(times)

    def time_order(self) -> np.ndarray:
        """The rows from oldest to newest. Ticks of one time turn round with the whole table."""
        rows = np.arange(len(self.moments))
        if not (self.moments[1:] >= self.moments[:-1]).all() and self.runs_backwards():
            rows = rows[::-1]
        return rows[np.argsort(self.moments[rows], kind="stable")]

    def runs_backwards(self, rows: slice = slice(None)) -> bool | None:
        """Whether these rows are newest first; None where they do not show it."""
        moments = pd.Series(self.moments[rows])
        steps = (moments if self.symbols is None else moments.groupby(self.symbols[rows])).diff()
        return False if (steps > 0).any() else True if (steps < 0).any() else None


def row_keys(X: Any, known: Sequence[str] = (), with_symbols: bool = True) -> RowKeys:
    """The keys of a table, whatever else it holds. `known` are symbols that it may have."""
    frame = to_frame(X)
    found = sides(frame, column_names(frame), ())
    times, others = find_times(found, frame.index, DateOrder())
    if times is None:
        return RowKeys(np.arange(len(frame)), None, None)
    side = symbols.find_symbols(others, times, frame.index, known, False) if with_symbols else None
    return RowKeys(symbols.moments_of(times.keys), times.labels, side and side.values)


def _evidence(made: pd.DataFrame, given: pd.DataFrame, keys: list[RowKeys]) -> Iterator[list[Any]]:
    """Sets of columns, each as a pair, by which the rows may be the same; the surest first."""
    known: list[Any] = []
    if all(one.times is not None for one in keys):
        same_count = keys[0].moments.max() == keys[1].moments.max()  # a step may change the zone
        known.append([one.moments if same_count else to_naive(one.times) for one in keys])
        if all(one.symbols is not None for one in keys):
            known.append([pd.Index(one.symbols).astype(str) for one in keys])
    index = [[made.index.to_flat_index(), given.index.to_flat_index()]]
    floats = [name for name in made if name in given.columns and is_float_dtype(given[name])]
    values = [[made[name], given[name]] for name in floats if not given[name].hasnans]
    was_reset = made.index.equals(pd.RangeIndex(len(made))) and not made.index.equals(given.index)
    yield from [known, known + index, known + values] if known else []
    yield from [values] if was_reset else [index, values]


def _keyed(columns: list[Any], side: int, count: bool) -> pd.MultiIndex:
    arrays = [pd.Index(pair[side]) for pair in columns]
    if count:
        turns = pd.Series(0, range(len(arrays[0]))).groupby(arrays, dropna=False).cumcount()
        arrays.append(pd.Index(turns))
    return pd.MultiIndex.from_arrays(arrays)


def trace_rows(made: pd.DataFrame, given: pd.DataFrame) -> np.ndarray | None:
    """For each row of `given`, the row that a step has `made` of it; -1 where it was dropped.

    A step may sort, drop and pivot rows. None says that it made rows of its own.
    """
    keys = [row_keys(made), row_keys(given)]
    ours, theirs = keys[0].times, keys[1].times
    if (
        ours is not None
        and keys[0].symbols is None
        and keys[1].symbols is not None
        and ours.is_unique
    ):
        places = ours.get_indexer(theirs)
        if len(np.unique(places[places >= 0])) == len(made) < np.count_nonzero(places >= 0):
            return places
    tried = [columns for columns in _evidence(made, given, keys) if columns]
    # Where rows are alike, their turn is the last resort, with as much else as possible.
    for count, sets in ((False, tried), (True, tried[2::-1])):
        for columns in sets:
            rows, origins = _keyed(columns, 0, count), _keyed(columns, 1, count)
            with suppress(TypeError, ValueError):
                if rows.is_unique and origins.is_unique:
                    places = rows.get_indexer(origins)
                    if np.count_nonzero(places >= 0) == len(made):
                        return places
    return np.arange(len(given)) if len(made) == len(given) else None
