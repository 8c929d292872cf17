"""Read any table of prices into time-ordered arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import name_of, position_of
from skoptlabel.market.rows import Cells, Rows
from skoptlabel.market.table import PriceTable
from skoptlabel.tables import bars, columns, long
from skoptlabel.tables.frames import to_frame
from skoptlabel.tables.index_columns import sides
from skoptlabel.tables.time_axis import DateOrder, Times, find_times, time_order
from skoptlabel.tables.values import read_quotes


def _rate_columns(
    fx: Mapping[str, Any], positions: dict[str, int], tickers: columns.Choice
) -> list[int]:
    found = []
    for currency, key in fx.items():
        column = tickers.get(name_of(key), position_of(key, positions))
        if column is None:
            raise ValueError(
                f"fx names {key!r} as the rate of {currency!r}, which is not a column of X. "
                f"Choose from {listed(tickers or positions)}."
            )
        found.append(column)
    return found


def _refuse_rates_as_assets(choice: columns.Choice, rate_columns: list[int]) -> None:
    if both := [asset for asset, column in choice.items() if column in rate_columns]:
        raise ValueError(f"{listed(both)} is in both fx and price_columns. Keep it in one of them.")
    if not choice and not rate_columns:
        raise ValueError("X has no price column. Add one, or name it in price_columns.")


def _read_long(
    frame: pd.DataFrame,
    names: list[str],
    candidates: list[int],
    pivot: long.Pivot,
    wanted: list[Any] | None,
    fx: Mapping[str, Any],
) -> PriceTable:
    """`wanted` may name the column of prices, and the symbols to keep."""
    symbols = {symbol: column for column, symbol in enumerate(pivot.symbols)}
    kept = [name_of(key) for key in wanted or [] if name_of(key) in symbols]
    fields = [key for key in wanted or [] if name_of(key) not in symbols]
    if fields:
        choice = columns.pick(frame, names, fields, {})
    else:
        numeric = [c for c in candidates if not long.is_text(frame.iloc[:, c])]
        named = [c for c in numeric if columns.is_plain_price(names[c])]
        # The other columns of a long table cannot be assets, so a named price needs no more proof.
        shortlist = named if len(named) == 1 else numeric or candidates
        choice, _ = columns.choose(frame, names, shortlist)
    if len(choice) != 1:
        reason = "X is a long table, with a row per time and symbol, and needs one price column."
        raise columns.unclear(reason, names)
    (source,) = choice.values()

    rate_columns = _rate_columns(fx, {}, symbols)
    assets = {symbol: symbols[symbol] for symbol in kept} or {
        symbol: column for symbol, column in symbols.items() if column not in rate_columns
    }
    _refuse_rates_as_assets(assets, rate_columns)
    wide = pivot.widen(read_quotes(frame, [source])[:, 0])
    asset_of = np.full(len(symbols), -1)
    asset_of[list(assets.values())] = np.arange(len(assets))
    cells = Cells(frame.index, pivot.rows, asset_of[pivot.columns])
    return PriceTable(
        prices=wide if len(assets) == len(symbols) and not kept else wide[:, list(assets.values())],
        rates=wide[:, rate_columns],
        assets=list(assets),
        rows=Rows(pivot.times, pivot.times, cells=cells),
        timed=True,
        names=names,
        sources=[source],
        unused=[column for column in candidates if column != source],
    )


def _rows(index: pd.Index, times: Times | None) -> Rows:
    if times is None:
        return Rows(index, index)
    order = time_order(times.keys)
    labels = times.labels if order is None else times.labels[order]
    return Rows(index, labels, order, times.in_index and index.nlevels == 1)


def _read_wide(
    frame: pd.DataFrame,
    names: list[str],
    candidates: list[int],
    times: Times | None,
    wanted: list[Any] | None,
    fx: Mapping[str, Any],
) -> PriceTable:
    tickers = columns.two_level_aliases(frame, candidates)
    rate_columns = _rate_columns(fx, {name: i for i, name in enumerate(names)}, tickers)
    free = [column for column in candidates if column not in rate_columns]
    if wanted is not None:
        choice, certain = columns.pick(frame, names, wanted, tickers), True
    elif tickers:
        choice, certain = {name: c for name, c in tickers.items() if c not in rate_columns}, True
    else:
        choice, certain = columns.choose(frame, names, free)
    _refuse_rates_as_assets(choice, rate_columns)

    assets, sources = list(choice), [*choice.values(), *rate_columns]
    rows = _rows(frame.index, times)
    quotes = rows.to_solved(read_quotes(frame, sources))
    prices, rates = quotes[:, : len(assets)], quotes[:, len(assets) :]
    if not certain and (found := bars.find_bars(prices)):
        suspects = listed(assets[column] for column in found)
        reason = f"{suspects} behave as the open, high, low and close of one asset."
        raise columns.unclear(reason, names)
    unused = sorted(set(free).difference(sources))
    return PriceTable(prices, rates, assets, rows, times is not None, names, sources, unused)


def read_table(
    X: Any,
    price_columns: Any = None,
    fx: Mapping[str, Any] | None = None,
    *,
    symbols: Sequence[str] = (),
    per_asset: bool = False,
    date_order: DateOrder | None = None,
    skip_remarks: bool = False,
) -> PriceTable:
    """Find the time axis and the price columns of `X`, and check the quotes.

    `symbols` are those of the long table that an estimator was fitted on, and keep their places.
    With them or with `per_asset`, a table of a single symbol is long too. `skip_remarks` passes
    over columns of words, which are usual in a file and a mistake in a frame.
    """
    frame, wanted, fx = to_frame(X), columns.as_list(price_columns), fx or {}
    names = columns.column_names(frame)
    positions = {name: column for column, name in enumerate(names)}
    claimed = {position_of(key, positions) for key in [*(wanted or []), *fx.values()]}
    found = sides(frame, names, {column for column in claimed if column is not None})
    times, others = find_times(found, frame.index, date_order or DateOrder())
    symbol_side = long.find_symbols(others, times, frame.index, symbols, per_asset)

    aside = {side.column for side in found} - {side.column for side in others}
    aside |= {side.column for side in others if side is symbol_side or long.is_named_symbol(side)}
    aside |= {side.column for side in others if skip_remarks and long.is_remark(side, times)}
    candidates = [column for column in range(len(names)) if column not in aside]
    if symbol_side is None or times is None:
        return _read_wide(frame, names, candidates, times, wanted, fx)
    pivot = long.pivot(symbol_side, times, frame.index, symbols)
    return _read_long(frame, names, candidates, pivot, wanted, fx)
