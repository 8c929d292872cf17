"""Long tables: one row per time and symbol."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel.tables.frames import describe_row
from skoptlabel.tables.index_columns import Side
from skoptlabel.tables.names import COUNTERS, IDENTIFIERS, SYMBOL_CODES, SYMBOLS, meaning
from skoptlabel.tables.time_axis import Times


class Pivot(NamedTuple):
    """Where each long row lies in the wide table."""

    rows: np.ndarray
    columns: np.ndarray
    symbols: list[str]
    times: pd.Index

    def widen(self, values: np.ndarray) -> np.ndarray:
        """One value per long row, as (times, symbols) with NaN elsewhere."""
        wide = np.full((len(self.times), len(self.symbols)), np.nan, order="F")
        wide[self.rows, self.columns] = values
        return wide


def _tells_rows_apart(side: Side, times: Times) -> bool:
    """Whether times repeat, and do so once per value of this side."""
    n_rows = len(times.keys)
    if len(pd.unique(times.keys)) > 0.8 * n_rows or not 1 < side.values.nunique() <= n_rows / 2:
        return False
    return bool(pd.MultiIndex.from_arrays([times.keys, side.values]).duplicated().mean() < 0.1)


def is_text(values: pd.Index | pd.Series) -> bool:
    """Whether a column holds words."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.dtype.categories
    return pd.api.types.infer_dtype(values, skipna=True) == "string"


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
    sample = pd.Series(side.values.dropna()[:100], dtype=object)
    ticks = times is None or len(pd.unique(times.keys)) < len(times.keys)
    return bool(sample.str.contains(r"\d").mean() < 0.5) and (
        not ticks or side.values.nunique() == 1
    )


def find_symbols(
    others: list[Side], times: Times | None, index: pd.Index, known: Sequence[str], even_one: bool
) -> Side | None:
    """The side that says which of several assets a row is about, if there is one."""
    always = times is not None and (even_one or bool(known))
    for side in others:
        if is_named_symbol(side) and (always or side.values.nunique() > 1 or side.values.hasnans):
            if times is None:
                raise ValueError(
                    f"X has several symbols in {side} but no times to line them up by. "
                    "Add a time column, or pivot X to one column per asset."
                )
            return side
    if times is None:
        return None
    unnamed = [
        side
        for side in others
        if is_text(side.values)
        or meaning(side.name).key in IDENTIFIERS
        or (side.column is None and index.nlevels > 1 and meaning(side.name).key not in COUNTERS)
    ]
    familiar = (side for side in unnamed if str(side.values[0]) in known)
    telling = (side for side in unnamed if _tells_rows_apart(side, times))
    return next(chain(familiar, telling), None)


def _warn_of_near_twins(symbols: list[str]) -> None:
    folded = pd.Index([normalize("NFKC", symbol).casefold().strip(" .") for symbol in symbols])
    if folded.has_duplicates:
        twins = listed(pd.Index(symbols)[folded.duplicated(keep=False)])
        warn(
            f"The symbols {twins} are labelled as different assets. "
            "If they are one, fix the spelling."
        )


def pivot(symbols: Side, times: Times, index: pd.Index, known: Sequence[str]) -> Pivot:
    """Lay the rows out by time and by symbol, the `known` symbols first and others sorted.

    The n-th tick of one symbol at a time shares a row with the n-th tick of the others.
    """
    columns, names = pd.factorize(symbols.values, sort=True)
    if (columns < 0).any():
        row = describe_row(index, int(np.argmax(columns < 0)))
        raise ValueError(f"The symbol is missing in {symbols}, {row}. Fill it in, or drop the row.")
    moments, _ = pd.factorize(times.keys, sort=True)
    cells = pd.DataFrame({"moment": moments, "column": columns})
    steps = cells.groupby("column")["moment"].diff()
    backwards = steps.max() <= 0 and steps.min() < 0
    ticks = cells.groupby(["moment", "column"]).cumcount(ascending=not backwards).to_numpy()
    _, firsts, rows = np.unique(
        moments * (ticks.max() + 1) + ticks, return_index=True, return_inverse=True
    )
    present = [str(name) for name in names]
    _warn_of_near_twins(present)
    laid_out = list(dict.fromkeys([*known, *present]))
    places = pd.Index(laid_out).get_indexer(present)
    return Pivot(rows, places[columns], laid_out, times.labels[firsts])
