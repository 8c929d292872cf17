"""From whatever the user passed to its quotes: infer what is not known, read, and check."""

from typing import Any

import pandas as pd

from skoptlabel._utils.naming import name_of, spelt_as, warn_of_typos
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.adjustment import warn_of_fields, with_adjusted_open
from skoptlabel.tables.columns import column_names
from skoptlabel.tables.frames import check_splitting, to_frame
from skoptlabel.tables.infer.doubts import check_ticks
from skoptlabel.tables.infer.false_assets import warn_of_false_assets
from skoptlabel.tables.infer.keys import FoundKeys, find_keys
from skoptlabel.tables.infer.prices import find_prices
from skoptlabel.tables.infer.raw_closes import warn_of_raw_closes
from skoptlabel.tables.infer.symbol import named_quote_columns, named_symbols
from skoptlabel.tables.layout import Layout
from skoptlabel.tables.names import is_identifier
from skoptlabel.tables.options import ReadOptions
from skoptlabel.tables.pivot import pivot_of
from skoptlabel.tables.read import find_costs, find_universe, read_table
from skoptlabel.tables.row_keys import ParsedKeys, RowKeys
from skoptlabel.tables.suspects import warn_of_suspect_prices


def load_table(X: Any, options: ReadOptions) -> PriceTable:
    """The checked quotes of `X`, oldest first. Their `layout` reads any slice of X alike."""
    frame = checked_frame(X, options)
    names = column_names(frame)
    find_costs(frame, names, options)  # a misspelt one would otherwise pass for an asset
    find_universe(frame, names, options)
    found = find_keys(frame, names, options)
    found.voice_doubts()
    keys = _with_pivot(frame, names, found, options)
    layout = find_prices(frame, names, found.layout, keys, options)
    if _is_slice_of_a_panel(layout, options):
        return load_table(X, options._replace(symbol_column=layout.single_symbol_column))
    table = read_table(frame, layout, keys, options)
    check_table(frame, table, keys, options)
    return table


def keys_of(X: Any, options: ReadOptions, time_only: bool = False) -> FoundKeys:
    """The time and the symbol of a table, whatever else it holds. Doubts are left to the caller."""
    frame = to_frame(X)
    return find_keys(frame, column_names(frame), options, time_only)


def row_keys(X: Any, options: ReadOptions, time_only: bool = False) -> RowKeys:
    """The same, as the keys of each row."""
    frame = to_frame(X)
    return keys_of(frame, options, time_only).keys.by_row(len(frame))


def checked_frame(X: Any, options: ReadOptions) -> pd.DataFrame:
    """`X` as a frame, with the adjusted open if that is wanted."""
    frame = to_frame(X)
    names = column_names(frame)
    check_splitting(frame, names)
    return with_adjusted_open(frame, names, options.wanted or [])


def _is_slice_of_a_panel(layout: Layout, options: ReadOptions) -> bool:
    """Whether a table of one price has a constant column that would be the symbol if it varied.

    Its results then get the names that the whole panel's have.
    """
    column = layout.single_symbol_column
    is_unsettled = (
        options.known_layout is None and options.symbol_column is None and not options.named_assets
    )
    if not (options.shape.one_symbol_is_long and is_unsettled and column and layout.time):
        return False
    has_one_price = len(layout.prices or ()) == 1 and not layout.rates
    return has_one_price and (is_identifier(column) or column.lower() == "name")


def _with_pivot(
    frame: pd.DataFrame, names: list[str], found: FoundKeys, options: ReadOptions
) -> ParsedKeys:
    """Lay out a long table. In a fold, a named symbol that has no row gets an empty column."""
    keys = found.keys
    if keys.symbols is None or keys.times is None:
        return keys
    newest_first = found.layout.newest_first
    pivot = pivot_of(keys.symbols, keys.times, frame.index, options.known_symbols, newest_first)
    named = named_symbols(names, options)
    absent = [key for key in named if spelt_as(key, pivot.symbols) not in pivot.symbols]
    if options.is_fold and 0 < len(absent) < len(named):
        given = named_quote_columns(names, options)
        others = [name for name in (*pivot.symbols, *names) if name not in given]
        warn_of_typos("price_columns or fx", absent, others)
        pivot = pivot._replace(symbols=pivot.symbols + absent)
    return keys._replace(pivot=pivot)


def check_table(
    frame: pd.DataFrame, table: PriceTable, keys: ParsedKeys, options: ReadOptions
) -> None:
    """Refuse or warn of what can be read, but looks wrong."""
    check_ticks(frame, table, keys, options)
    if options.wanted and (options.screen or options.file) and not options.known_prices:
        warn_of_fields(frame, table, as_assets=options.screen)
    if (options.screen or options.file) and options.known_layout is None:  # said once
        warn_of_false_assets(table, options)
        warn_of_raw_closes(frame, table, options)
    if options.screen:
        rates = [name_of(key) for key in options.fx.values()]
        warn_of_suspect_prices(table, rates, options.max_gap)
