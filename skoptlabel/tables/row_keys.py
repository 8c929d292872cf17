"""A row is known by its time and its symbol, not by its position."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.times import to_naive
from skoptlabel.tables.key_columns import KeyColumn
from skoptlabel.tables.pivot import Pivot, tick_rows
from skoptlabel.tables.times import Times, time_ranks


class RowKeys(NamedTuple):
    """For each row of a table."""

    ranks: np.ndarray  # the rank of its time among the distinct times; else its position
    times: pd.Index | None
    symbols: pd.Index | None

    @property
    def cells(self) -> np.ndarray:
        """A number that only the ticks of one time and symbol share."""
        if self.symbols is None:
            return self.ranks
        codes, names = pd.factorize(self.symbols, use_na_sentinel=False)
        return self.ranks * len(names) + codes

    @property
    def wide_rows(self) -> np.ndarray:
        """Its row in the pivoted table, for ticks that are oldest first."""
        ticks = pd.Series(self.cells).groupby(self.cells).cumcount().to_numpy()
        return tick_rows(self.ranks, ticks)

    @property
    def calendar(self) -> pd.Index | None:
        """Each distinct time, by the local clock where that never steps back."""
        if self.times is None:
            return None
        rows = np.empty(self.ranks.max() + 1, np.int64)
        rows[self.ranks] = arange64(len(self.ranks))
        times = self.times[rows]
        local = times.tz_localize(None) if getattr(times, "tz", None) else to_naive(times)
        return local if local.is_monotonic_increasing else to_naive(times)

    def time_order(self) -> np.ndarray:
        """The rows from oldest to newest. Ticks of one time turn round with the whole table."""
        rows = arange64(len(self.ranks))
        if not (self.ranks[1:] >= self.ranks[:-1]).all() and self.runs_backwards():
            rows = rows[::-1]
        return rows[np.argsort(self.ranks[rows], kind="stable")]

    def runs_backwards(self, rows: slice = slice(None)) -> bool | None:
        """Whether these rows are newest first; None where they do not show it."""
        ranks = pd.Series(self.ranks[rows])
        steps = (ranks if self.symbols is None else ranks.groupby(self.symbols[rows])).diff()
        return False if (steps > 0).any() else True if (steps < 0).any() else None


class ParsedKeys(NamedTuple):
    """The keys of one table. Finding them takes parsing, so they are handed on to the reading."""

    times: Times | None
    symbols: KeyColumn | None  # where the table is long
    pivot: Pivot | None = None

    def by_row(self, n_rows: int) -> RowKeys:
        """The keys of each of the table's rows."""
        if self.times is None:
            return RowKeys(arange64(n_rows), None, None)
        symbols = None if self.symbols is None else self.symbols.values
        return RowKeys(time_ranks(self.times.keys), self.times.labels, symbols)
