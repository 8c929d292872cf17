"""The steps that wide and long tables share: picking the columns, and reading their quotes."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import position_of, spelt_as
from skoptlabel.market.rows import Rows
from skoptlabel.market.table import PriceTable
from skoptlabel.tables import behaviour, columns, spreads, values
from skoptlabel.tables.names import CLOSES, is_identifier, meaning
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


def _adjusted_or(table: Found, choice: columns.Choice, rows: Callable[[], Any]) -> columns.Choice:
    """A lone close gives way to the one column with "adj" in its name that moves as it does."""
    (close, *more), names = choice.values(), table.names
    rivals = [
        c for c in table.candidates if "adj" in names[c].lower() and not meaning(names[c]).field
    ]
    if more or not rivals or meaning(names[close]).field == "adjusted":
        return choice
    if table.fitted:
        return {names[c]: c for c in rivals if names[c] in table.fitted} or choice
    ours, *theirs = behaviour.sample_of(table.frame, rows(), [close, *rivals])
    found = [c for c, logs in zip(rivals, theirs, strict=True) if behaviour.follows(logs, ours)]
    return {names[found[0]]: found[0]} if len(found) == 1 else choice


def _by_behaviour(
    table: Found, among: list[int], sample: np.ndarray, in_doubt: bool
) -> list[int] | None:
    """The prices among columns whose names do not tell; None where their moves do not either."""
    names, moves = table.names, np.array([behaviour.usual_move(logs) for logs in sample])
    # A volume can be as smooth as a price, but it soon forgets its level.
    fields = [meaning(names[column]).field for column in among]
    calm = 4 * np.fmax.reduce([0, *(m for m, f in zip(moves, fields, strict=True) if not f)])
    prices, rest = [], {}
    for column, logs, move, field in zip(among, sample, moves, fields, strict=True):
        if move > 0 and (field != "volume" or (move < calm and behaviour.has_memory(logs))):
            prices.append(column)
        else:
            rest[column] = logs
    named = {meaning(names[column]).field for column in prices}
    if in_doubt and len(prices) > 1:  # an asset may be called SIZE
        are_assets = named == {None, "volume"} and not any(meaning(names[c]).field for c in rest)
        return among if are_assets else None
    codes = [c for c, logs in rest.items() if behaviour.are_codes(logs, is_identifier(names[c]))]
    if codes and len(prices) > 1:
        raise columns.unclear(f"Column {names[codes[0]]!r} holds codes, not prices.", names)
    is_sure = in_doubt or all(c in codes or behaviour.are_sizes(logs) for c, logs in rest.items())
    is_sure &= not any(columns.is_plain_price(names[c]) for c in rest)
    return prices if len(prices) == 1 and named <= {None, *CLOSES} and is_sure else None


def choose(
    table: Found, among: list[int], rows: Callable[[], Any], just_one: bool = False
) -> columns.Choice:
    """The assets by their names or, where those do not settle it, by how the first rows behave."""
    frame, names, refusal = table.frame, table.names, None
    try:
        choice, certain = columns.choose(frame, names, among)
    except ValueError as error:
        choice, certain, refusal = {}, False, error
    if certain or len(among) < 2:
        if refusal:
            raise refusal
        return choice and _adjusted_or(table, choice, rows)
    if table.fitted and set(table.fitted) <= set(names):
        return {name: names.index(name) for name in table.fitted}
    if frame.columns.nlevels == 1 and (refusal or len(among) <= behaviour.MOST_COLUMNS):
        sample = behaviour.sample_of(frame, rows(), among)
        bars = behaviour.find_bars(sample) if len(among) <= behaviour.MOST_COLUMNS else None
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
        in_doubt = just_one or bool(refusal)
        if sample.shape[1] >= 10 and (prices := _by_behaviour(table, among, sample, in_doubt)):
            return {names[column]: column for column in prices}
    if refusal:
        # Prices that are text, as "$16.42" is, have left only the other columns to be judged.
        for column in table.candidates:
            cell = frame.iat[0, column]
            if isinstance(cell, str) and re.search(r"\d[.,]\d|[$€£¥]", cell):
                values.read_quotes(frame, [column])
        raise refusal
    return choice


def highest(costs: np.ndarray) -> np.ndarray:
    """One cost of exchanging at each row, from those of the rates."""
    return np.fmax.reduce(costs, axis=1, keepdims=True, initial=np.nan)
