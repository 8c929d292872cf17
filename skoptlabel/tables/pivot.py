"""The symbols of a long table, and where each of its rows lies in the wide one."""

from collections.abc import Sequence
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64, unsort
from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.times import to_naive
from skoptlabel.engine.columns import count_by_symbol, first_rows
from skoptlabel.engine.jit import frozen
from skoptlabel.tables.columns import KeyColumn
from skoptlabel.tables.frames import USE_READ_PRICES, describe_row
from skoptlabel.tables.times import Times, time_ranks


class Pivot(NamedTuple):
    """Where each long row lies in the wide table."""

    rows: np.ndarray
    columns: np.ndarray
    ranks: np.ndarray  # the number of earlier rows of its symbol
    symbols: list[str]
    times: pd.Index
    tick_times: np.ndarray | None  # the rank of each row's time, if a symbol has several at one
    is_unordered: bool = False  # the symbols are neither all oldest first nor all newest first

    def positions_among(self, columns: list[int]) -> np.ndarray:
        """Return the position of each long row's symbol among these; -1 for any other."""
        if columns == list(range(len(self.symbols))):
            return self.columns
        positions = np.full(len(self.symbols), -1, np.int32)
        positions[columns] = arange64(len(columns))
        return positions[self.columns]

    def widen(self, values: np.ndarray, columns: list[int]) -> np.ndarray:
        """Turn one value per long row into (times, these symbols), with NaN elsewhere."""
        distinct = list(dict.fromkeys(columns))  # two currencies may share a rate
        wide = np.full((len(self.times), len(distinct) + bool(distinct)), np.nan, order="F")
        if distinct:
            wide[self.rows, self.positions_among(distinct)] = values
        if distinct == columns:
            return wide[:, : len(columns)]
        return wide[:, [distinct.index(column) for column in columns]]


def _warn_of_near_twins(symbols: list[str]) -> None:
    folded = [normalize("NFKC", symbol).casefold().strip(" .") for symbol in symbols]
    if len(set(folded)) < len(folded):
        twins = listed(sorted(pd.Index(symbols)[pd.Index(folded).duplicated(keep=False)]))
        warn(
            f"The symbols {twins} are labelled as different assets. "
            "If they are one, fix the spelling."
        )


class Counts(NamedTuple):
    """What one pass over the rows of a long table finds, symbol by symbol."""

    ranks: np.ndarray  # for each row, the earlier rows of its symbol
    ticks: np.ndarray  # those of them that have its own time, if the rows are in time order
    rises: bool  # whether any symbol's time rises from one of its rows to the next
    stays: bool
    falls: bool


def tally_rows(symbols: np.ndarray, times: np.ndarray) -> Counts:
    """Count rows that have these numbers for their symbols, and these for their times."""
    ranks, ticks = np.empty(len(times), np.int32), np.zeros(len(times), np.int32)
    n_symbols = int(symbols.max()) + 1
    rises, stays, falls = count_by_symbol(frozen(symbols), frozen(times), n_symbols, ranks, ticks)
    return Counts(ranks, ticks, rises > 0, stays > 0, falls > 0)


def _in_time_order(
    columns: np.ndarray, when: np.ndarray, as_given: Counts, newest_first: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the ranks of a `Counts` for rows in any order, and its ticks if there are any.

    Ticks of one time keep their order, unless every symbol runs backwards. Where no symbol has
    two times, `newest_first` says whether they do.
    """
    ranks, ticks, rises, stays, falls = as_given
    if not falls and (rises or not newest_first):
        return ranks, ticks if stays else None
    keys = when.astype(np.min_scalar_type(when.max()))  # short keys get a radix sort
    order: Any = np.argsort(keys, kind="stable") if rises else slice(None, None, -1)
    ranks, ticks, _, stays, _ = tally_rows(columns[order], when[order])
    return unsort(ranks, order), unsort(ticks, order) if stays else None


def tick_rows(when: np.ndarray, ticks: np.ndarray, n_ticks: np.ndarray | None = None) -> np.ndarray:
    """Return the wide row of each tick. At one time, the n-th ticks of all symbols share a row.

    `when` ranks the times. `n_ticks` gives the number of wide rows of each time, for ticks that
    are only a part of a table. By default, a time has as many rows as these ticks need.
    """
    if n_ticks is None:
        n_ticks, later = np.ones(when.max() + 1, np.int64), np.flatnonzero(ticks)
        np.maximum.at(n_ticks, when[later], ticks[later].astype(np.int64) + 1)
    return (np.cumsum(n_ticks, dtype=np.int64) - n_ticks)[when] + ticks


def number_symbols(
    symbols: KeyColumn, index: pd.Index, advice: str = ""
) -> tuple[np.ndarray, pd.Index]:
    """Number each row's symbol, and list the distinct ones. `advice` ends the error for a gap."""
    numbers, names = pd.factorize(symbols.values)
    if numbers.min() < 0:
        row = describe_row(index, int(np.argmax(numbers < 0)))
        raise ValueError(
            f"The symbol is missing in {symbols}, {row}. Fill it in, or drop the row.{advice}"
        )
    return numbers, names


def sort_symbols(names: pd.Index, known: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """Return the `known` symbols and then the others sorted, as text; and where each of `names`
    stands.
    """
    if names.dtype.kind == "f" and (names % 1 == 0).all():
        names = names.astype(np.int64)
    spelt = list(map(str, names.to_numpy(object).tolist()))
    _warn_of_near_twins(spelt)
    laid_out = list(dict.fromkeys(known))
    if not set(spelt) <= set(known):
        order = np.argsort(pd.factorize(names.to_numpy(), sort=True)[0])
        laid_out = list(dict.fromkeys([*known, *(spelt[i] for i in order)]))
    positions = {symbol: i for i, symbol in enumerate(laid_out)}
    return laid_out, np.array([positions[symbol] for symbol in spelt], np.int32)


def pivot_of(
    symbols: KeyColumn, times: Times, index: pd.Index, known: Sequence[str], newest_first: bool
) -> Pivot:
    """Lay the rows out by time and by symbol, the `known` symbols first and others sorted."""
    columns, names = number_symbols(symbols, index, advice=USE_READ_PRICES)
    laid_out, positions = sort_symbols(names, known)
    columns = positions[columns]

    when = time_ranks(times.keys)
    as_given = tally_rows(columns, when)
    ranks, ticks = _in_time_order(columns, when, as_given, newest_first)
    rows = when if ticks is None else tick_rows(when, ticks)
    firsts = np.empty(rows.max() + 1, np.int64)
    first_rows(frozen(rows), firsts)
    labels = times.labels[firsts]
    tick_times = None if ticks is None else when
    is_unordered = as_given.rises and as_given.falls
    return Pivot(rows, columns, ranks, laid_out, labels, tick_times, is_unordered)


# A row is known by its time and its symbol, not by its position.


class RowKeys(NamedTuple):
    """The time and the symbol of each row of a table."""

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
        """The row of the pivoted table for each row, where ticks are oldest first."""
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
        """Return the rows from oldest to newest.

        Ticks of one time turn round with the whole table.
        """
        rows = arange64(len(self.ranks))
        if not (self.ranks[1:] >= self.ranks[:-1]).all() and self.runs_backwards():
            rows = rows[::-1]
        return rows[np.argsort(self.ranks[rows], kind="stable")]

    def runs_backwards(self, rows: slice = slice(None)) -> bool | None:
        """Return whether these rows are newest first; None where they do not show it."""
        ranks = pd.Series(self.ranks[rows])
        steps = (ranks if self.symbols is None else ranks.groupby(self.symbols[rows])).diff()
        return False if (steps > 0).any() else True if (steps < 0).any() else None


class ParsedKeys(NamedTuple):
    """The keys of one table. Finding them takes parsing, so they are handed on to the reading."""

    times: Times | None
    symbols: KeyColumn | None  # where the table is long
    pivot: Pivot | None = None

    def by_row(self, n_rows: int) -> RowKeys:
        """Return the keys of each of the table's rows."""
        if self.times is None:
            return RowKeys(arange64(n_rows), None, None)
        symbols = None if self.symbols is None else self.symbols.values
        return RowKeys(time_ranks(self.times.keys), self.times.labels, symbols)
