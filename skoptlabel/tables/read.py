"""Apply a layout to a frame, which gives checked quotes in time order. Nothing is guessed."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, position_of, spelt_as
from skoptlabel.market.building import warn_of_absences
from skoptlabel.market.cells import check_room
from skoptlabel.market.rows import Cells, OwnRows, Rows
from skoptlabel.market.table import PriceTable
from skoptlabel.tables import values
from skoptlabel.tables.columns import (
    cost_columns,
    look_up,
    refuse_rates_as_assets,
    unknown_price_column,
    unknown_rate,
)
from skoptlabel.tables.layout import Layout, ReadOptions, Shape
from skoptlabel.tables.pivot import ParsedKeys, Pivot
from skoptlabel.tables.times import Times, time_order
from skoptlabel.tables.values import read_members


def read_table(
    frame: pd.DataFrame, layout: Layout, keys: ParsedKeys, options: ReadOptions
) -> PriceTable:
    """Return the quotes of a frame whose times and symbols have been parsed."""
    names = list(layout.columns)
    costs = find_costs(frame, names, options)
    universe = find_universe(frame, names, options)
    if layout.is_long:
        table = read_long(frame, layout, keys, costs, universe, options)
    else:
        table = read_wide(frame, layout, keys, costs, universe)
    return replace(
        table,
        layout=layout,
        unused=_ignored_columns(layout, [universe, *costs.values()]),
        single_symbol=None if layout.is_long else _single_symbol(frame, layout),
        keys=_keys_in_words(layout, keys),
    )


def find_costs(
    frame: pd.DataFrame, names: list[str], options: ReadOptions
) -> dict[str, dict[str, int]]:
    """Return the columns that each cost names; see `cost_columns`."""
    costs = {name: cost_columns(frame, names, name) for name in options.costs}
    if unknown := [name for name, columns in costs.items() if not columns]:
        raise ValueError(
            f"epsilon must be a number, Fees or the name of a column of costs, but X has no column "
            f"{unknown[0]!r}. Choose from {listed(names)}."
        )
    return costs


def find_universe(frame: pd.DataFrame, names: list[str], options: ReadOptions) -> dict[str, int]:
    """Return the columns that the universe names; see `cost_columns`.

    There are none without a universe.
    """
    found = {} if options.universe is None else cost_columns(frame, names, options.universe)
    if options.universe is not None and not found:
        raise ValueError(
            f"universe names {options.universe!r}, which is not a column of X. "
            f"Choose from {listed(names)}."
        )
    return found


def _ignored_columns(layout: Layout, terms: list[dict[str, int]]) -> list[int]:
    ignored = set(layout.ignored)
    charged = {column for columns in terms for column in columns.values()}
    return [i for i, name in enumerate(layout.columns) if name in ignored and i not in charged]


def _single_symbol(frame: pd.DataFrame, layout: Layout) -> str | None:
    """Return the word that stands in every row of a table that is not long, and may be
    its symbol.
    """
    label = layout.single_symbol_column
    column = label and look_up(frame, list(layout.columns), label)
    return str(column.values[0]) if column else None


def _keys_in_words(layout: Layout, keys: ParsedKeys) -> tuple[str | None, str | None]:
    time = None if keys.times is None else keys.times.source
    return time, str(keys.symbols) if layout.is_long else None


# The quotes of a wide table: one row per time.

#: The name of an asset whose bid and ask do not give it one.
MID = "mid"


def rows_of(index: pd.Index, times: Times | None, newest_first: bool) -> Rows:
    """Return the time axis of a wide table."""
    if times is None:
        return Rows(index, index)
    order = time_order(times, newest_first)
    labels = times.labels if order is None else times.labels[order]
    in_index = times.in_index and index.nlevels == 1
    return Rows(index, labels, order, in_index, unit=times.unit, coarse=times.coarse)


def _costs_of(
    frame: pd.DataFrame, name: str, columns: dict[str, int], tickers: list[str]
) -> np.ndarray:
    """Return one column of costs for all of these tickers, or one for each."""
    if "" not in columns and (lacking := [ticker for ticker in tickers if ticker not in columns]):
        raise ValueError(f"epsilon names {name!r}, which X lacks for {listed(lacking)}. Add it.")
    sources = [columns[""]] if "" in columns else [columns[ticker] for ticker in tickers]
    read = [values.read_costs(frame, column) for column in sources]
    return read[0][:, np.newaxis] if len(read) == 1 else np.array(read).T


def _read_costs(
    frame: pd.DataFrame,
    costs: dict[str, dict[str, int]],
    assets: list[str],
    rates: list[str],
    rows: Rows,
) -> dict[str, Any]:
    """Return the fields ``costs`` and ``rate_costs`` of a `PriceTable`."""
    of_assets, of_rates = {}, {}
    for name, columns in costs.items():
        of_assets[name] = rows.to_solved(_costs_of(frame, name, columns, assets or rates))
        of_rates[name] = of_assets[name]
        if "" not in columns:
            tickers = [rate for rate in rates if rate in columns] or assets
            by_ticker = rows.to_solved(_costs_of(frame, name, columns, tickers))
            of_rates[name] = values.highest_cost(by_ticker)
    return {"costs": of_assets, "rate_costs": of_rates}


def _members_of(frame: pd.DataFrame, columns: dict[str, int], assets: list[str]) -> np.ndarray:
    """Read the universe from one column for all assets, or from each one's own."""
    if "" in columns:
        return np.repeat(read_members(frame, [columns[""]]), len(assets), axis=1)
    if lacking := [asset for asset in assets if asset not in columns]:
        raise ValueError(f"universe names a field that X lacks for {listed(lacking)}. Add it.")
    return read_members(frame, [columns[asset] for asset in assets])


def read_wide(
    frame: pd.DataFrame,
    layout: Layout,
    keys: ParsedKeys,
    costs: dict[str, dict[str, int]],
    universe: dict[str, int],
) -> PriceTable:
    """Read the assets and the rates together, as they may share one block of memory."""
    assert layout.prices is not None
    positions = {name: i for i, name in enumerate(layout.columns)}
    charged = {column for columns in costs.values() for column in columns.values()}
    if both := [quote.name for quote in layout.prices if positions[quote.column] in charged]:
        raise ValueError(f"{listed(both)} is in both epsilon and price_columns. Keep it in one.")

    if both := [q.name for q in layout.prices if positions[q.column] in universe.values()]:
        raise ValueError(f"{listed(both)} is in both universe and price_columns. Keep it in one.")

    rows = rows_of(frame.index, keys.times, layout.newest_first)
    tickers, n_assets = layout.prices + layout.rates, len(layout.prices)
    columns = [positions[quote.column] for quote in tickers]
    asks = [positions[quote.ask or quote.column] for quote in tickers]
    quotes = [rows.to_solved(part) for part in values.read_prices_or_mids(frame, columns, asks)]
    quoted = tuple(i for i, quote in enumerate(tickers) if quote.ask)
    assets, rates = ([quote.name for quote in part] for part in (layout.prices, layout.rates))
    return PriceTable.of_quotes(
        [part[:, :n_assets] for part in quotes],
        [part[:, n_assets:] for part in quotes],
        assets=assets,
        rows=rows,
        timed=keys.times is not None,
        names=list(layout.columns),
        sources=columns + [asks[i] for i in quoted],
        quoted=quoted,
        members=rows.to_solved(_members_of(frame, universe, assets)) if universe else None,
        **_read_costs(frame, costs, assets, rates, rows),
    )


# The quotes of a long table: one row per time and symbol.

_SPARSE = 2  # cells of the wide table for each long row


def _rate_columns(symbols: dict[str, int], options: ReadOptions) -> list[int]:
    """Return the column of each rate in the pivoted table."""
    for currency, key in options.fx.items():
        if spelt_as(key, symbols) not in symbols:
            raise unknown_rate(currency, key, symbols)
    return [symbols[spelt_as(key, symbols)] for key in options.fx.values()]


def _assets(
    symbols: dict[str, int], rate_columns: list[int], layout: Layout, options: ReadOptions
) -> dict[str, int]:
    """Return the column of each asset in the pivoted table.

    `price_columns` may name the symbols.
    """
    positions, named = {name: i for i, name in enumerate(layout.columns)}, []
    for key in options.wanted or []:
        if (symbol := spelt_as(key, symbols)) in symbols:
            named.append(symbol)
        elif position_of(key, positions) is None and options.bid_ask is None:
            raise unknown_price_column(key, layout.columns)
    if named or options.ignores_other_symbols:
        return {symbol: symbols[symbol] for symbol in named or options.known_symbols}
    return {symbol: column for symbol, column in symbols.items() if column not in rate_columns}


def _keeps_own_rows(pivot: Pivot, n_assets: int, shape: Shape) -> bool:
    is_sparse = len(pivot.times) * n_assets > _SPARSE * len(pivot.rows)
    return is_sparse if shape is Shape.BEST_FEW else shape is not Shape.PORTFOLIO


def read_long(
    frame: pd.DataFrame,
    layout: Layout,
    keys: ParsedKeys,
    costs: dict[str, dict[str, int]],
    universe: dict[str, int],
    options: ReadOptions,
) -> PriceTable:
    """Pivot the quotes; or, where each asset keeps its own rows, group them by asset."""
    times, pivot = keys.times, keys.pivot
    assert times is not None
    assert pivot is not None
    assert layout.prices is not None
    symbols = {symbol: column for column, symbol in enumerate(pivot.symbols)}
    rate_columns = _rate_columns(symbols, options)
    assets = _assets(symbols, rate_columns, layout, options)
    refuse_rates_as_assets(assets, rate_columns)
    cells = Cells(frame.index, pivot.rows, pivot.positions_among(list(assets.values())))
    if options.ignores_other_symbols and cells.assets.max() < 0:
        raise ValueError(
            f"X has none of the assets that fit saw, {listed(assets)}. Pass those, or fit again."
        )

    (quote,) = layout.prices
    sources = [layout.columns.index(name) for name in (quote.column, quote.ask) if name is not None]
    own = None
    if not _keeps_own_rows(pivot, len(assets), options.shape):
        check_room(len(pivot.times), len(assets), len(sources) + len(costs))
    elif assets:
        own = OwnRows.of_cells(cells, pivot.ranks, len(pivot.times), len(assets))

    def of_assets(column: np.ndarray) -> np.ndarray:
        if own is None:
            return pivot.widen(column, list(assets.values()))
        return own.scatter(column, np.nan)[:, np.newaxis]

    def of_rates(column: np.ndarray) -> np.ndarray:
        return pivot.widen(column, rate_columns)

    quotes = [part[:, 0] for part in values.read_prices_or_mids(frame, sources[:1], sources[-1:])]
    row_costs = {name: values.read_costs(frame, found[""]) for name, found in costs.items()}
    members = None
    if universe:
        is_member = read_members(frame, [universe[""]])[:, 0]
        if options.screen:
            warn_of_absences(pivot.rows, pivot.columns)
        members = (
            of_assets(is_member) == 1 if own is None else own.scatter(is_member, False)[:, None]
        )
    return PriceTable.of_quotes(
        [of_assets(part) for part in quotes],
        [of_rates(part) for part in quotes],
        assets=list(assets),
        rows=Rows(
            pivot.times, pivot.times, cells=cells, own=own, unit=times.unit, coarse=times.coarse
        ),
        members=members,
        timed=True,
        names=list(layout.columns),
        sources=sources,
        quoted=tuple(range(len(assets) + len(rate_columns))) if quote.ask else (),
        costs={name: of_assets(cost) for name, cost in row_costs.items()},
        rate_costs={name: values.highest_cost(of_rates(cost)) for name, cost in row_costs.items()},
    )
