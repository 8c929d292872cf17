"""The quotes of a wide table: one row per time."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import name_of
from skoptlabel.market.rows import Rows
from skoptlabel.market.table import PriceTable
from skoptlabel.tables import behaviour, columns, spreads, values
from skoptlabel.tables.picking import (
    choose,
    highest,
    price_table,
    rate_columns_of,
    read_sides,
    refuse_rates_as_assets,
)
from skoptlabel.tables.request import Found, Request
from skoptlabel.tables.time_axis import Times, time_order

#: The name of an asset whose bid and ask do not give it one.
MID = "mid"


def _rows(index: pd.Index, times: Times | None) -> Rows:
    if times is None:
        return Rows(index, index)
    order = None if times.in_order else time_order(times.keys)
    labels = times.labels if order is None else times.labels[order]
    in_index = times.in_index and index.nlevels == 1
    return Rows(index, labels, order, in_index, unit=times.unit, coarse=times.coarse)


def _first_rows(rows: Rows) -> np.ndarray | slice:
    if rows.order is None:
        return slice(behaviour.SAMPLE_ROWS)
    return rows.to_solved(np.arange(len(rows.index)))[: behaviour.SAMPLE_ROWS]


def _without_sizes(table: Found, rows: Rows) -> Found:
    """Ticks without a header: a price and its size, or a bid, an ask and their sizes."""
    among = table.candidates
    sample = behaviour.sample_of(table.frame, _first_rows(rows), among)
    zeros = (table.frame.iloc[:, among] == 0).all().to_numpy()
    places = [i for i, logs in enumerate(sample) if not (behaviour.is_wild(logs) or zeros[i])]
    for bid, ask in (places, places[::-1]) if len(places) == 2 else ():
        if behaviour.are_quotes(sample[bid], sample[ask]):
            return table._replace(pairs={"": (among[bid], among[ask])})
    return table._replace(candidates=[among[place] for place in places] or among)


def _quoted_assets(table: Found, named: bool) -> columns.Choice:
    """The bid column of each asset that has a bid and an ask."""
    lone = table.wanted[0] if named and table.wanted and len(table.wanted) == 1 else MID
    return {owner or name_of(lone): bid for owner, (bid, _) in table.pairs.items()}


def _choose_wide(
    table: Found, tickers: columns.Choice, rate_columns: list[int], rows: Rows
) -> columns.Choice:
    frame, names = table.frame, table.names
    if table.wanted is not None:
        return columns.pick(frame, names, table.wanted, tickers)
    free = [column for column in table.candidates if column not in rate_columns]
    if not tickers:
        return choose(table, free, lambda: _first_rows(rows))
    choice = {name: column for name, column in tickers.items() if column not in rate_columns}
    if table.pairs and "" not in table.pairs and frame.columns.nlevels == 1:
        quoted = {column for pair in table.pairs.values() for column in pair}
        others = [
            c for c in free if c not in quoted and not spreads.is_beside(names[c], table.pairs)
        ]
        choice = dict(
            sorted((choice | {names[c]: c for c in others}).items(), key=lambda item: item[1])
        )
    return choice


def _wide_costs(table: Found, name: str, tickers: list[str], order: Callable) -> np.ndarray:
    found = table.costs[name]
    if "" not in found and (lacking := [ticker for ticker in tickers if ticker not in found]):
        raise ValueError(f"epsilon names {name!r}, which X lacks for {listed(lacking)}. Add it.")
    sources = [found[""]] if "" in found else [found[ticker] for ticker in tickers]
    read = [values.read_costs(table.frame, column) for column in sources]
    return order(read[0][:, np.newaxis] if len(read) == 1 else np.array(read).T)


def read_wide(table: Found, times: Times | None, lone: str | None, request: Request) -> PriceTable:
    """`lone` is the symbol that every row has, if there is one."""
    frame, names, rows = table.frame, table.names, _rows(table.frame.index, times)
    if request.nameless and table.wanted is None and not (table.pairs or request.fx):
        table = (
            _without_sizes(table, rows) if len(table.candidates) <= 4 < len(frame) / 2 else table
        )
    quoted = _quoted_assets(table, request.bid_ask is not None)
    tickers = columns.two_level_aliases(frame, table.candidates) | quoted
    rate_columns = rate_columns_of(request.fx, {name: i for i, name in enumerate(names)}, tickers)
    choice = _choose_wide(table, tickers, rate_columns, rows)
    refuse_rates_as_assets(choice, rate_columns)
    if both := [a for a, c in choice.items() if any(c in f.values() for f in table.costs.values())]:
        raise ValueError(f"{listed(both)} is in both epsilon and price_columns. Keep it in one.")

    assets, sources = list(choice), [*choice.values(), *rate_columns]
    # A bid that price_columns names by its own name is an ordinary price.
    by_ticker = {tickers.get(name_of(key)) for key in [*assets, *request.fx.values()]}
    ask_of = {bid: ask for bid, ask in table.pairs.values() if bid in by_ticker}
    quotes = [rows.to_solved(side) for side in read_sides(table, sources, ask_of)]
    prices = [side[:, : len(assets)] for side in quotes]

    costs, rate_costs, rates = {}, {}, [name_of(key) for key in request.fx.values()]
    for name, where in table.costs.items():
        costs[name] = rate_costs[name] = _wide_costs(table, name, assets or rates, rows.to_solved)
        if "" not in where:
            known = [rate for rate in rates if rate in where] or assets
            rate_costs[name] = highest(_wide_costs(table, name, known, rows.to_solved))
    return price_table(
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
