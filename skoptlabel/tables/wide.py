"""The quotes of a wide table: one row per time."""

from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel.market.rows import Rows
from skoptlabel.market.table import PriceTable
from skoptlabel.tables import values
from skoptlabel.tables.layout import Layout
from skoptlabel.tables.members import read_members
from skoptlabel.tables.row_keys import ParsedKeys
from skoptlabel.tables.times import Times, time_order

#: The name of an asset whose bid and ask do not give it one.
MID = "mid"


def rows_of(index: pd.Index, times: Times | None, newest_first: bool) -> Rows:
    """The time axis of a wide table."""
    if times is None:
        return Rows(index, index)
    order = time_order(times, newest_first)
    labels = times.labels if order is None else times.labels[order]
    in_index = times.in_index and index.nlevels == 1
    return Rows(index, labels, order, in_index, unit=times.unit, coarse=times.coarse)


def _costs_of(
    frame: pd.DataFrame, name: str, columns: dict[str, int], tickers: list[str]
) -> np.ndarray:
    """One column of costs for all of these tickers, or one for each."""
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
    """The fields ``costs`` and ``rate_costs`` of a `PriceTable`."""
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
    """From one column for all assets, or from each one's own."""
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
