"""From whatever the user passed to its quotes: infer what is not known, read, and check."""

from dataclasses import replace
from typing import Any

import pandas as pd

from skoptlabel._utils.naming import name_of, spelt_as, warn_of_typos
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.adjustment import warn_of_fields, with_adjusted_open
from skoptlabel.tables.columns import column_names
from skoptlabel.tables.frames import check_splitting, to_frame
from skoptlabel.tables.infer.doubts import check_ticks
from skoptlabel.tables.infer.keys import FoundKeys, find_keys
from skoptlabel.tables.infer.prices import find_prices
from skoptlabel.tables.infer.symbol import named_symbols
from skoptlabel.tables.layout import Layout, attached_layout
from skoptlabel.tables.names import is_identifier
from skoptlabel.tables.pivot import pivot_of
from skoptlabel.tables.read import find_costs, find_universe, read_table
from skoptlabel.tables.request import Request
from skoptlabel.tables.row_keys import ParsedKeys, RowKeys
from skoptlabel.tables.suspects import warn_of_suspect_prices


def load_table(X: Any, request: Request) -> PriceTable:
    """The checked quotes of `X`, oldest first. Their `layout` reads any slice of X alike."""
    frame = _as_frame(X, request)
    names = column_names(frame)
    request = _with_attached_layout(frame, request)
    find_costs(frame, names, request)  # a misspelt one would otherwise pass for an asset
    find_universe(frame, names, request)
    found = find_keys(frame, names, request)
    found.voice_doubts()
    keys = _with_pivot(frame, names, found, request)
    layout = find_prices(frame, names, found.layout, keys, request)
    if _is_slice_of_a_panel(layout, request):
        return load_table(X, replace(request, symbol_column=layout.lone))
    table = read_table(frame, layout, keys, request)
    _check(frame, table, keys, request)
    return table


def keys_of(X: Any, request: Request, time_only: bool = False) -> FoundKeys:
    """The time and the symbol of a table, whatever else it holds. Doubts are left to the caller."""
    frame = to_frame(X)
    return find_keys(frame, column_names(frame), _with_attached_layout(frame, request), time_only)


def row_keys(X: Any, request: Request, time_only: bool = False) -> RowKeys:
    """The same, as the keys of each row."""
    frame = to_frame(X)
    return keys_of(frame, request, time_only).keys.by_row(len(frame))


def _as_frame(X: Any, request: Request) -> pd.DataFrame:
    frame = to_frame(X)
    names = column_names(frame)
    check_splitting(frame, names)
    return with_adjusted_open(frame, names, request.wanted or [])


def _with_attached_layout(frame: pd.DataFrame, request: Request) -> Request:
    """What `fit` stored comes first; otherwise, what a model or a walk forward has handed on."""
    attached = attached_layout(frame)
    if attached is None:
        return request
    is_of_another_table = request.earlier is None or request.keys_may_be_absent
    return replace(
        request,
        earlier=attached if is_of_another_table else request.earlier,
        keys_may_be_absent=request.keys_may_be_absent or attached.is_reshaped,
    )


def _is_slice_of_a_panel(layout: Layout, request: Request) -> bool:
    """Whether a table of one price has a constant column that would be the symbol if it varied.

    Its results then get the names that the whole panel's have.
    """
    is_open = request.one_symbol_is_long and request.earlier is None and not request.mentioned
    if not is_open or layout.lone is None or request.symbol_column is not None or not layout.time:
        return False
    has_one_price = len(layout.prices or ()) == 1 and not layout.rates
    return has_one_price and (is_identifier(layout.lone) or layout.lone.lower() == "name")


def _with_pivot(
    frame: pd.DataFrame, names: list[str], found: FoundKeys, request: Request
) -> ParsedKeys:
    """Lay out a long table. In a fold, a named symbol that has no row gets an empty column."""
    keys = found.keys
    if keys.symbols is None or keys.times is None:
        return keys
    newest_first = found.layout.newest_first
    pivot = pivot_of(keys.symbols, keys.times, frame.index, request.symbols, newest_first)
    named = named_symbols(names, request)
    absent = [key for key in named if spelt_as(key, pivot.symbols) not in pivot.symbols]
    if request.fold and 0 < len(absent) < len(named):
        given = {name_of(key) for key in [*(request.wanted or []), *request.fx.values()]}
        others = [name for name in (*pivot.symbols, *names) if name not in given]
        warn_of_typos("price_columns or fx", absent, others)
        pivot = pivot._replace(symbols=pivot.symbols + absent)
    return keys._replace(pivot=pivot)


def _check(frame: pd.DataFrame, table: PriceTable, keys: ParsedKeys, request: Request) -> None:
    """Refuse or warn of what can be read, but looks wrong."""
    check_ticks(frame, table, keys, request)
    if request.wanted and (request.screen or request.from_file) and not request.fitted:
        warn_of_fields(frame, table, as_assets=request.screen)
    if request.screen:
        rates = [name_of(key) for key in request.fx.values()]
        warn_of_suspect_prices(table, rates, request.max_gap)
