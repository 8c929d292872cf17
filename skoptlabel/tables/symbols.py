"""The symbols of a long table, and where each of its rows lies in the wide one."""

from collections.abc import Sequence
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import unsort
from skoptlabel._utils.checks import listed, warn
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.series.grouping import count_by_symbol, first_rows
from skoptlabel.tables.frames import SET_KEYS, USE_READ_PRICES, describe_row
from skoptlabel.tables.index_columns import Side, is_text
from skoptlabel.tables.names import SYMBOL_CODES, SYMBOLS, meaning
from skoptlabel.tables.time_axis import Times


class Pivot(NamedTuple):
    """Where each long row lies in the wide table."""

    rows: np.ndarray
    columns: np.ndarray
    ranks: np.ndarray  # the number of earlier rows of its symbol
    symbols: list[str]
    times: pd.Index
    moments: np.ndarray | None  # where a symbol has several rows at one time: the rank of each time

    def places_among(self, columns: list[int]) -> np.ndarray:
        """For each long row, the place of its symbol among these; -1 for any other."""
        if columns == list(range(len(self.symbols))):
            return self.columns
        places = np.full(len(self.symbols), -1, np.int32)
        places[columns] = np.arange(len(columns))
        return places[self.columns]

    def widen(self, values: np.ndarray, columns: list[int]) -> np.ndarray:
        """One value per long row, as (times, these symbols) with NaN elsewhere."""
        distinct = list(dict.fromkeys(columns))  # two currencies may share a rate
        wide = np.full((len(self.times), len(distinct) + bool(distinct)), np.nan, order="F")
        if distinct:
            wide[self.rows, self.places_among(distinct)] = values
        if distinct == columns:
            return wide[:, : len(columns)]
        return wide[:, [distinct.index(column) for column in columns]]


def is_named_symbol(side: Side) -> bool:
    """Whether both its name and its type say that a side holds symbols."""
    key = meaning(side.name).key
    if key in SYMBOL_CODES and not side.name.isupper():  # SYM and TIC are tickers
        return True
    return key in SYMBOLS and (side.column is None or is_text(side.values))


def is_remark(side: Side, times: Times | None) -> bool:
    """Whether a side holds words that are neither misspelt prices nor, perhaps, symbols."""
    if not is_text(side.values):
        return False
    sample = pd.Series(side.values.dropna().unique()[:100], dtype=object)  # not its first cells
    if not sample.str.contains(r"\d").mean() < 0.5:
        return False
    return side.values.nunique() == 1 or (times is not None and pd.Index(times.keys).is_unique)


def varies(values: pd.Index) -> bool:
    """Whether there is more than one value."""
    some = values[:: len(values) // 100 + 1]
    return some.nunique() > 1 or values.hasnans or values.nunique() > 1


def lone_symbol(others: list[Side]) -> str | None:
    """In a table that is not long: the word that stands in every row, and may be its symbol."""
    for side in sorted(others, key=lambda side: not is_named_symbol(side)):
        if (is_named_symbol(side) or is_text(side.values)) and not varies(side.values):
            return str(side.values[0])
    return None


def _warn_of_near_twins(symbols: list[str]) -> None:
    folded = [normalize("NFKC", symbol).casefold().strip(" .") for symbol in symbols]
    if len(set(folded)) < len(folded):
        twins = listed(sorted(pd.Index(symbols)[pd.Index(folded).duplicated(keep=False)]))
        warn(
            f"The symbols {twins} are labelled as different assets. "
            "If they are one, fix the spelling."
        )


def moments_of(keys: np.ndarray) -> np.ndarray:
    """The rank of each row's time among the distinct times."""
    if (keys[1:] >= keys[:-1]).all():
        sizes = np.diff(np.flatnonzero(keys[1:] != keys[:-1]), prepend=-1, append=len(keys) - 1)
        return np.repeat(np.arange(len(sizes)), sizes)
    if len(pd.unique(keys[:: max(len(keys) // 50_000, 1)])) < 40_000:  # a small table hashes fast
        return pd.factorize(keys, sort=True)[0]
    order = np.argsort(keys)
    return unsort(moments_of(keys[order]), order)


def _counts(
    columns: np.ndarray, moments: np.ndarray, n_symbols: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """For each row: its symbol's earlier rows, and its earlier ticks at that time if there are any.

    Ticks of one time keep their order, unless every symbol runs backwards.
    """
    ranks, ticks = np.empty(len(columns), np.int32), np.zeros(len(columns), np.int32)
    rises, stays, falls = count_by_symbol(frozen(columns), frozen(moments), n_symbols, ranks, ticks)
    if not falls:
        return ranks, ticks if stays else None
    keys = moments.astype(np.min_scalar_type(moments.max()))  # short keys get a radix sort
    order: Any = np.argsort(keys, kind="stable") if rises else slice(None, None, -1)
    ranks, later = _counts(columns[order], moments[order], n_symbols)
    return unsort(ranks, order), None if later is None else unsort(later, order)


def tick_rows(moments: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """The n-th tick of one symbol at a time shares a row with the n-th tick of the others."""
    sizes, later = np.ones(moments.max() + 1, np.int64), np.flatnonzero(ticks)
    np.maximum.at(sizes, moments[later], ticks[later].astype(np.int64) + 1)
    return (np.cumsum(sizes) - sizes)[moments] + ticks


def pivot(symbols: Side, times: Times, index: pd.Index, known: Sequence[str]) -> Pivot:
    """Lay the rows out by time and by symbol, the `known` symbols first and others sorted."""
    columns, names = pd.factorize(symbols.values)
    if columns.min() < 0:
        row = describe_row(index, int(np.argmax(columns < 0)))
        raise ValueError(
            f"The symbol is missing in {symbols}, {row}. Fill it in, or drop the row."
            + USE_READ_PRICES
        )
    if names.dtype.kind == "f" and (names % 1 == 0).all():
        names = names.astype(np.int64)
    spelt = list(map(str, names.to_numpy(object).tolist()))
    _warn_of_near_twins(spelt)
    laid_out = list(dict.fromkeys(known))
    if not set(spelt) <= set(known):
        order = np.argsort(pd.factorize(names.to_numpy(), sort=True)[0])
        laid_out = list(dict.fromkeys([*known, *(spelt[i] for i in order)]))
    places = {symbol: place for place, symbol in enumerate(laid_out)}
    columns = np.array([places[symbol] for symbol in spelt], np.int32)[columns]

    moments = moments_of(times.keys)
    ranks, ticks = _counts(columns, moments, len(laid_out))
    rows = moments if ticks is None else tick_rows(moments, ticks)
    firsts = np.empty(rows.max() + 1, np.int64)
    first_rows(frozen(rows), firsts)
    labels = times.labels[firsts]
    return Pivot(rows, columns, ranks, laid_out, labels, None if ticks is None else moments)


def check_ticks(pivot: Pivot, kept: np.ndarray, sides: list[Side]) -> None:
    """Refuse rows of one symbol and time that are of different things, and so are no ticks."""
    if pivot.moments is None:
        return
    cells = pd.DataFrame({"time": pivot.moments, "symbol": pivot.columns})[kept]
    repeated = cells[cells.duplicated(keep=False)]
    daily = isinstance(pivot.times, pd.DatetimeIndex) and pivot.times.is_normalized
    if not len(repeated) or not (daily or len(repeated) > len(cells) / 3):
        return
    for side in sides:
        word, n_values = meaning(side.name), side.values.nunique()
        is_code = daily and not word.field and n_values <= len(kept) / 4
        if 1 < n_values < len(kept) and (is_text(side.values) or is_code):
            values = side.values[repeated.index]
            if not repeated.assign(value=values).duplicated().any():
                first = repeated["symbol"].iloc[0]
                raise ValueError(
                    f"{pivot.symbols[first]!r} has several rows at one time, which {side} tells "
                    f"apart ({listed(values[repeated['symbol'] == first].unique(), 3)}), so they "
                    "are not ticks. Keep one value of that column, add it to the symbol, or name "
                    "only other symbols in price_columns. If the keys are other columns:" + SET_KEYS
                )
