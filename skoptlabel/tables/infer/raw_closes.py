"""Warn where a close was taken beside a column that may adjust it for dividends and splits.

Such a column is called a *rival*, and is found by its name. Its values can only hold the warning
back, where they show that it does not matter. They never change which column is taken.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skoptlabel._utils.categories import SuspectPricesWarning
from skoptlabel._utils.checks import warn
from skoptlabel._utils.naming import name_of
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.infer import moves
from skoptlabel.tables.names import (
    is_adjustment_factor,
    may_adjust_the_close,
    meaning,
    speaks_of_adjustment,
    words_of,
)
from skoptlabel.tables.options import ReadOptions

_LEAST_CHANGE = 1e-4  # of a logarithm; less is rounding
_MOST_OPPOSED = 0.1  # opposite moves for each one alike; dividends and splits are far fewer


def _symbol_of_each_row(table: PriceTable) -> np.ndarray:
    if table.is_long:
        return table.asset_of_each_row()
    return np.zeros(len(table.rows.index), np.int32)


def _changes_within_a_symbol(values: np.ndarray, symbols: np.ndarray) -> bool:
    """Rows without a value do not count, nor do those of a symbol that is no asset."""
    counts = ~np.isnan(values) & (symbols >= 0)
    values, symbols = values[counts], symbols[counts]
    one_of_each = np.empty(symbols.max(initial=0) + 1)
    one_of_each[symbols] = values
    return bool((np.abs(values - one_of_each[symbols]) > _LEAST_CHANGE).any())


def _go_the_same_way(logs: np.ndarray) -> bool:
    """An adjusted close rises and falls with the raw one, except at a dividend or a split."""
    products = np.diff(logs).prod(axis=0)
    n_alike, n_opposed = np.count_nonzero(products > 0), np.count_nonzero(products < 0)
    return bool(n_opposed <= 1 + _MOST_OPPOSED * n_alike)


def _would_change_the_close(frame: pd.DataFrame, table: PriceTable, close: int, other: int) -> bool:
    """False for a copy of the close, also in another unit, and for a factor that never changes."""
    log_closes, log_others = moves.sample_of(frame, slice(None), [close, other])
    symbols = _symbol_of_each_row(table)
    # A factor may be filled in only at the splits. Then it is no copy, and its gaps stand for 1.
    is_mostly_empty = np.isnan(log_others).sum() > np.isnan(log_closes).sum() + len(symbols) / 2
    if not (is_mostly_empty or _changes_within_a_symbol(log_others - log_closes, symbols)):
        return False
    log_factors = np.where(np.isnan(log_closes), np.nan, np.nan_to_num(log_others))
    return _changes_within_a_symbol(log_factors, symbols)


def _rivals_left_out(table: PriceTable) -> Iterator[tuple[int, int]]:
    """Pairs of a raw close and a rival that is no asset. Among several, it must name the ticker."""
    names = table.names
    others = {i: words_of(names[i]) for i in table.unused if may_adjust_the_close(names[i])}
    closes = table.sources[: 1 if table.is_long else len(table.assets)] if others else []
    for asset, close in zip(table.assets, closes, strict=False):
        if not speaks_of_adjustment(names[close]) and meaning(names[close]).field != "adjusted":
            ticker = words_of(asset) if len(closes) > 1 else set()
            yield from ((close, other) for other, words in others.items() if ticker <= words)


def _rivals_among_assets(table: PriceTable) -> Iterator[tuple[int, int]]:
    """Pairs of a close and a rival that were both taken as assets, as A_close and A_close_fixed."""
    names, taken = table.names, table.sources[: len(table.assets)]
    others = [column for column in taken if may_adjust_the_close(names[column])]
    by_words = {words_of(names[column]): column for column in taken} if others else {}
    for other in others:
        if is_adjustment_factor(names[other]):  # it is no asset, so any other serves as its close
            yield from ((close, other) for close in taken[:2] if close != other)
        # The rival's name is that of the close with one more word. CL_2_close is another contract.
        words = words_of(names[other])
        shorter = (words - {word} for word in words if len(word) > 1 and not word.isdigit())
        yield from ((by_words[one], other) for one in shorter if one in by_words)


def _names_only_tickers(table: PriceTable, options: ReadOptions) -> bool:
    """Whether `price_columns`, if given, leaves open which column holds each asset's price."""
    keys = {name_of(key) for key in options.wanted or []}
    return keys <= set(table.assets) and not keys & set(table.names)


def warn_of_raw_closes(frame: pd.DataFrame, table: PriceTable, options: ReadOptions) -> None:
    """Warn of the first rival that matters, unless the user has named the column of the prices."""
    if not table.assets or options.bid_ask is not None or not _names_only_tickers(table, options):
        return
    names = table.names
    rivals = list(_rivals_left_out(table))
    if not table.is_long and frame.columns.nlevels == 1:
        rivals += _rivals_among_assets(table)
    if not rivals:
        return
    sample_rows = moves.rows_to_sample(_symbol_of_each_row(table), table.time_of_each_row())
    for close, other in rivals:
        is_second_close = not speaks_of_adjustment(names[other])
        if is_second_close and not _go_the_same_way(
            moves.sample_of(frame, sample_rows, [close, other])
        ):
            continue  # a feature that is named after the close, such as its moving average
        if _would_change_the_close(frame, table, close, other):
            warn(
                f"The prices are taken from {names[close]!r}, but {names[other]!r} may be the "
                "adjusted close, or a factor that adjusts it. In raw prices, dividends are lost "
                "and splits count as moves. Name the right column in price_columns; a factor has "
                "to be applied to the prices first.",
                SuspectPricesWarning,
            )
            return
