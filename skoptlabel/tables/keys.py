"""A row is known by its time and its symbol, not by its position."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.times import to_naive
from skoptlabel.tables import symbols
from skoptlabel.tables.columns import column_names
from skoptlabel.tables.frames import to_frame
from skoptlabel.tables.index_columns import sides
from skoptlabel.tables.request import Request
from skoptlabel.tables.structure import find_keys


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


def row_keys(X: Any, known: Sequence[str] = ()) -> RowKeys:
    """The keys of a table, whatever else it holds. `known` are symbols that it may have."""
    frame = to_frame(X)
    found = sides(frame, column_names(frame), ())
    times, side, _ = find_keys(frame, found, Request(mentioned=known), known, strict=False)
    if times is None:
        return RowKeys(np.arange(len(frame)), None, None)
    return RowKeys(symbols.moments_of(times.keys), times.labels, side and side.values)
