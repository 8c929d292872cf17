"""The steps that wide and long tables share: picking the columns, and reading their quotes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import position_of, spelt_as
from skoptlabel.market.rows import Rows
from skoptlabel.market.table import PriceTable
from skoptlabel.tables import behaviour, columns, spreads, values
from skoptlabel.tables.request import Found


def rate_columns_of(
    fx: Mapping[str, Any], positions: dict[str, int], tickers: columns.Choice
) -> list[int]:
    """The column of each rate."""
    found = []
    for currency, key in fx.items():
        column = tickers.get(spelt_as(key, tickers), position_of(key, positions))
        if column is None:
            raise ValueError(
                f"fx names {key!r} as the rate of {currency!r}, which is not a column of X. "
                f"Choose from {listed(tickers or positions)}."
            )
        found.append(column)
    return found


def refuse_rates_as_assets(choice: columns.Choice, rate_columns: list[int]) -> None:
    """There must be something to trade, and nothing may be both."""
    if both := [asset for asset, column in choice.items() if column in rate_columns]:
        raise ValueError(f"{listed(both)} is in both fx and price_columns. Keep it in one of them.")
    if not choice and not rate_columns:
        raise ValueError("X has no price column. Add one, or name it in price_columns.")


def read_sides(table: Found, sources: list[int], ask_of: dict[int, int]) -> list[np.ndarray]:
    """The prices in these columns; then, if any is a bid in `ask_of`, the bids and the asks."""
    quotes = values.read_quotes(table.frame, sources)
    if ask_of.keys().isdisjoint(sources):
        return [quotes]
    asks = values.read_quotes(table.frame, [ask_of.get(column, column) for column in sources])
    return list(
        spreads.mids(quotes, asks, lambda row, i: values.where(table.frame, row, sources[i]))
    )


def price_table(
    table: Found,
    assets: list[str],
    rows: Rows,
    sources: list[int],
    prices: list[np.ndarray],
    rates: list[np.ndarray],
    **more: Any,
) -> PriceTable:
    """`prices` and `rates` are as `read_sides` gives them."""
    unused = sorted(set(table.candidates).difference(sources))
    more |= dict(zip(("bids", "asks"), prices[1:], strict=False))
    more |= dict(zip(("rate_bids", "rate_asks"), rates[1:], strict=False))
    return PriceTable(
        prices[0], rates[0], assets, rows, names=table.names, sources=sources, unused=unused, **more
    )


def choose(table: Found, among: list[int], rows: Callable[[], Any]) -> columns.Choice:
    """The assets by their names or, where those do not settle it, by how the first rows behave."""
    frame, names, refusal = table.frame, table.names, None
    try:
        choice, certain = columns.choose(frame, names, among)
    except ValueError as error:
        choice, certain, refusal = {}, False, error
    if not certain and table.fitted and set(table.fitted) <= set(names):
        return {name: names.index(name) for name in table.fitted}
    if not certain and frame.columns.nlevels == 1 and 4 <= len(among) <= behaviour.MOST_COLUMNS:
        bars = behaviour.find_bars(behaviour.sample_of(frame, rows(), among))
        if bars and bars.close is not None and not bars.others:
            return {names[among[bars.close]]: among[bars.close]}
        if bars:
            found = listed(names[among[column]] for column in bars.columns)
            close = (
                "" if bars.close is None else f", with {names[among[bars.close]]!r} as the close"
            )
            raise columns.unclear(
                f"{found} behave as the open, high, low and close of one asset{close}.", names
            )
    if refusal:
        raise refusal
    return choice


def highest(costs: np.ndarray) -> np.ndarray:
    """One cost of exchanging at each row, from those of the rates."""
    return np.fmax.reduce(costs, axis=1, keepdims=True, initial=np.nan)
