"""Read any table of prices into time-ordered arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import name_of, position_of, warn_of_typos
from skoptlabel.market.rows import Cells, OwnRows, Rows
from skoptlabel.market.table import PriceTable
from skoptlabel.tables import bars, columns, long, spreads, values
from skoptlabel.tables.frames import to_frame
from skoptlabel.tables.index_columns import sides
from skoptlabel.tables.suspects import warn_of_suspect_prices
from skoptlabel.tables.time_axis import DateOrder, Times, find_times, time_order

#: The name of an asset whose bid and ask do not give it one.
MID = "mid"


@dataclass(frozen=True)
class Request:
    """What is asked of a table."""

    price_columns: Any = None
    fx: Mapping[str, Any] = field(default_factory=dict)
    bid_ask: Any = None
    costs: Sequence[str] = ()  # columns of costs
    aside: Sequence[str] = ()  # columns that are no assets, if they are there
    apart: bool = False  # a long table keeps each asset's own rows
    symbols: Sequence[str] = ()  # of the long table that was fitted; they keep their places
    closed: bool = False  # any other symbol is no asset
    fold: bool = False  # a symbol that is named may be absent
    mentioned: Sequence[str] = ()  # what other parameters take for assets
    screen: bool = True  # warn of suspect prices
    even_one: bool | None = None  # a table of one symbol is long too; by default, if `apart`
    date_order: DateOrder = field(default_factory=DateOrder)
    skip_remarks: bool = False  # words are usual in a file's columns, and a mistake in a frame's


class _Table(NamedTuple):
    """A frame whose times and symbols are known."""

    frame: pd.DataFrame
    names: list[str]
    candidates: list[int]  # the columns that may hold quotes
    pairs: spreads.Pairs
    costs: dict[str, dict[str, int]]  # by name: the column of each ticker, or of ""
    wanted: list[Any] | None


def _cost_columns(frame: pd.DataFrame, names: list[str], name: str) -> dict[str, int]:
    if name in names:
        return {"": names.index(name)}
    return {
        name_of(tuple(part for part in parts if part != name)): column
        for column, parts in enumerate(frame.columns if frame.columns.nlevels > 1 else [])
        if name in parts
    }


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


def _read_sides(table: _Table, sources: list[int], ask_of: dict[int, int]) -> list[np.ndarray]:
    """The prices in these columns; then, if any is a bid in `ask_of`, the bids and the asks."""
    quotes = values.read_quotes(table.frame, sources)
    if ask_of.keys().isdisjoint(sources):
        return [quotes]
    asks = values.read_quotes(table.frame, [ask_of.get(column, column) for column in sources])
    return list(
        spreads.mids(quotes, asks, lambda row, i: values.where(table.frame, row, sources[i]))
    )


def _price_table(
    table: _Table,
    assets: list[str],
    rows: Rows,
    sources: list[int],
    prices: list[np.ndarray],
    rates: list[np.ndarray],
    **more: Any,
) -> PriceTable:
    unused = sorted(set(table.candidates).difference(sources))
    more |= dict(zip(("bids", "asks"), prices[1:], strict=False))
    more |= dict(zip(("rate_bids", "rate_asks"), rates[1:], strict=False))
    return PriceTable(
        prices[0], rates[0], assets, rows, names=table.names, sources=sources, unused=unused, **more
    )


def _long_source(table: _Table, fields: list[Any], named: bool) -> tuple[int, ...]:
    """The price column of a long table, or its bid and its ask."""
    frame, names = table.frame, table.names
    if table.pairs and (named or not fields):
        choices: list[tuple[int, ...]] = list(set(table.pairs.values()))
    elif fields:
        choices = [(column,) for column in columns.pick(frame, names, fields, {}).values()]
    else:
        numeric = [c for c in table.candidates if not long.is_text(frame.iloc[:, c])]
        plain = [c for c in numeric if columns.is_plain_price(names[c])]
        # The other columns of a long table cannot be assets, so a named price needs no more proof.
        shortlist = plain if len(plain) == 1 else numeric or table.candidates
        choices = [(column,) for column in columns.choose(frame, names, shortlist)[0].values()]
    if len(choices) != 1:
        reason = "X is a long table, with a row per time and symbol, and needs one price column."
        raise columns.unclear(reason, names)
    return choices[0]


def _read_long(table: _Table, pivot: long.Pivot, times: Times, request: Request) -> PriceTable:
    """`table.wanted` may name the column of prices, and the symbols to keep."""
    symbols = {symbol: column for column, symbol in enumerate(pivot.symbols)}
    kept = [name_of(key) for key in table.wanted or [] if name_of(key) in symbols]
    fields = [key for key in table.wanted or [] if name_of(key) not in symbols]
    source = _long_source(table, fields, request.bid_ask is not None)

    rate_columns = _rate_columns(request.fx, {}, symbols)
    assets = {symbol: symbols[symbol] for symbol in kept} or {
        symbol: column for symbol, column in symbols.items() if column not in rate_columns
    }
    if request.closed and not kept:
        assets = {symbol: symbols[symbol] for symbol in request.symbols}
    _refuse_rates_as_assets(assets, rate_columns)
    cells = Cells(table.frame.index, pivot.rows, pivot.places_among(list(assets.values())))
    if request.closed and cells.assets.max() < 0:
        raise ValueError(
            f"X has none of the assets that fit saw, {listed(assets)}. Pass those, or fit again."
        )
    own = None
    if request.apart and assets:
        own = OwnRows.of_cells(cells, pivot.ranks, len(pivot.times), len(assets))

    def of_assets(column: np.ndarray) -> np.ndarray:
        if own is None:
            return pivot.widen(column, list(assets.values()))
        return own.scatter(column, np.nan)[:, np.newaxis]

    quotes = [
        side[:, 0]
        for side in _read_sides(table, [source[0]], {source[0]: source[1]} if source[1:] else {})
    ]
    costs = {name: values.read_costs(table.frame, found[""]) for name, found in table.costs.items()}
    return _price_table(
        table,
        list(assets),
        Rows(pivot.times, pivot.times, cells=cells, own=own, unit=times.unit, coarse=times.coarse),
        list(source),
        [of_assets(side) for side in quotes],
        [pivot.widen(side, rate_columns) for side in quotes],
        timed=True,
        quoted=tuple(range(len(assets) + len(rate_columns))) if source[1:] else (),
        costs={name: of_assets(column) for name, column in costs.items()},
        rate_costs={name: _highest(pivot.widen(c, rate_columns)) for name, c in costs.items()},
    )


def _highest(costs: np.ndarray) -> np.ndarray:
    """One cost of exchanging at each row, from those of the rates."""
    return np.fmax.reduce(costs, axis=1, keepdims=True, initial=np.nan)


def _rows(index: pd.Index, times: Times | None) -> Rows:
    if times is None:
        return Rows(index, index)
    order = time_order(times.keys)
    labels = times.labels if order is None else times.labels[order]
    in_index = times.in_index and index.nlevels == 1
    return Rows(index, labels, order, in_index, unit=times.unit, coarse=times.coarse)


def _quoted_assets(table: _Table, named: bool) -> columns.Choice:
    """The bid column of each asset that has a bid and an ask."""
    lone = table.wanted[0] if named and table.wanted and len(table.wanted) == 1 else MID
    return {owner or name_of(lone): bid for owner, (bid, _) in table.pairs.items()}


def _choose_wide(
    table: _Table, tickers: columns.Choice, rate_columns: list[int]
) -> tuple[columns.Choice, bool]:
    """The assets, and whether they are certain to be such."""
    frame, names = table.frame, table.names
    if table.wanted is not None:
        return columns.pick(frame, names, table.wanted, tickers), True
    free = [column for column in table.candidates if column not in rate_columns]
    if not tickers:
        return columns.choose(frame, names, free)
    choice = {name: column for name, column in tickers.items() if column not in rate_columns}
    if table.pairs and "" not in table.pairs and frame.columns.nlevels == 1:
        quoted = {column for pair in table.pairs.values() for column in pair}
        others = [
            c for c in free if c not in quoted and not spreads.is_beside(names[c], table.pairs)
        ]
        choice = dict(
            sorted((choice | {names[c]: c for c in others}).items(), key=lambda item: item[1])
        )
    return choice, True


def _wide_costs(table: _Table, name: str, tickers: list[str], order: Callable) -> np.ndarray:
    found = table.costs[name]
    if "" not in found and (lacking := [ticker for ticker in tickers if ticker not in found]):
        raise ValueError(f"epsilon names {name!r}, which X lacks for {listed(lacking)}. Add it.")
    sources = [found[""]] if "" in found else [found[ticker] for ticker in tickers]
    read = [values.read_costs(table.frame, column) for column in sources]
    return order(read[0][:, np.newaxis] if len(read) == 1 else np.array(read).T)


def _read_wide(
    table: _Table, times: Times | None, lone: str | None, request: Request
) -> PriceTable:
    frame, names = table.frame, table.names
    quoted = _quoted_assets(table, request.bid_ask is not None)
    tickers = columns.two_level_aliases(frame, table.candidates) | quoted
    rate_columns = _rate_columns(request.fx, {name: i for i, name in enumerate(names)}, tickers)
    choice, certain = _choose_wide(table, tickers, rate_columns)
    _refuse_rates_as_assets(choice, rate_columns)
    if both := [a for a, c in choice.items() if any(c in f.values() for f in table.costs.values())]:
        raise ValueError(f"{listed(both)} is in both epsilon and price_columns. Keep it in one.")

    assets, sources = list(choice), [*choice.values(), *rate_columns]
    # A bid that price_columns names by its own name is an ordinary price.
    by_ticker = {tickers.get(name_of(key)) for key in [*assets, *request.fx.values()]}
    ask_of = {bid: ask for bid, ask in table.pairs.values() if bid in by_ticker}
    rows = _rows(frame.index, times)
    quotes = [rows.to_solved(side) for side in _read_sides(table, sources, ask_of)]
    prices = [side[:, : len(assets)] for side in quotes]
    if not certain and (found := bars.find_bars(prices[0])):
        suspects = listed(assets[column] for column in found)
        reason = f"{suspects} behave as the open, high, low and close of one asset."
        raise columns.unclear(reason, names)

    costs, rate_costs, rates = {}, {}, [name_of(key) for key in request.fx.values()]
    for name, where in table.costs.items():
        costs[name] = rate_costs[name] = _wide_costs(table, name, assets or rates, rows.to_solved)
        if "" not in where:
            known = [rate for rate in rates if rate in where] or assets
            rate_costs[name] = _highest(_wide_costs(table, name, known, rows.to_solved))
    return _price_table(
        table,
        assets,
        rows,
        sources + [ask_of[column] for column in sources if column in ask_of],
        prices,
        [side[:, len(assets) :] for side in quotes],
        timed=times is not None,
        quoted=tuple(i for i, column in enumerate(sources) if column in ask_of),
        lone=lone,
        costs=costs,
        rate_costs=rate_costs,
    )


def read_table(X: Any, request: Request) -> PriceTable:
    """Find the time axis, the symbols and the price columns of `X`, and check the quotes."""
    frame, wanted = to_frame(X), columns.as_list(request.price_columns)
    names = columns.column_names(frame)
    costs = {name: _cost_columns(frame, names, name) for name in [*request.costs, *request.aside]}
    if unknown := [name for name in request.costs if not costs[name]]:
        raise ValueError(
            f"epsilon must be a number, Fees or the name of a column of costs, but X has no column "
            f"{unknown[0]!r}. Choose from {listed(names)}."
        )
    aside: set[int | None] = {column for found in costs.values() for column in found.values()}
    pairs = {} if request.bid_ask is None else spreads.named_pairs(frame, names, request.bid_ask)
    positions = {name: column for column, name in enumerate(names)}
    keys = {name_of(k): position_of(k, positions) for k in [*(wanted or []), *request.fx.values()]}
    claimed, not_columns = set(keys.values()), [key for key in keys if keys[key] is None]
    found = sides(frame, names, claimed.union(aside, *pairs.values()))
    times, others = find_times(found, frame.index, request.date_order)
    even_one = request.apart if request.even_one is None else request.even_one
    known = {*request.symbols, *request.mentioned, *not_columns}
    symbol_side = long.find_symbols(
        others, times, frame.index, known, even_one or bool(request.symbols)
    )

    aside |= {side.column for side in found} - {side.column for side in others}
    aside |= {side.column for side in others if side is symbol_side or long.is_named_symbol(side)}
    if request.skip_remarks:
        aside |= {side.column for side in others if long.is_remark(side, times)}
    candidates = [column for column in range(len(names)) if column not in aside]
    if request.bid_ask is None:
        pairs = spreads.find_pairs(frame, names, candidates)
    costs = {name: costs[name] for name in request.costs}
    table = _Table(frame, names, candidates, pairs, costs, wanted)
    if symbol_side is None or times is None:
        result = _read_wide(table, times, long.lone_symbol(others), request)
    else:
        pivot = long.pivot(symbol_side, times, frame.index, request.symbols)
        absent = [key for key in not_columns if key not in pivot.symbols]
        if request.fold and len(absent) < len(not_columns):
            unnamed = [name for name in (*pivot.symbols, *names) if name not in keys]
            warn_of_typos("price_columns or fx", absent, unnamed)
            pivot = pivot._replace(symbols=pivot.symbols + absent)
        result = _read_long(table, pivot, times, request)
    if request.screen:
        warn_of_suspect_prices(result, [name_of(key) for key in request.fx.values()])
    return result


def time_ranks(X: Any) -> np.ndarray:
    """The rank of each row's time among the distinct times; without times, its position."""
    frame = to_frame(X)
    found = sides(frame, columns.column_names(frame), ())
    times, _ = find_times(found, frame.index, DateOrder())
    return np.arange(len(frame)) if times is None else long.moments_of(times.keys)
