"""The quotes of a long table: one row per time and symbol."""

from typing import Any

import numpy as np

from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import spelt_as
from skoptlabel.engine import memory
from skoptlabel.market.rows import Cells, OwnRows, Rows
from skoptlabel.market.table import PriceTable
from skoptlabel.tables import behaviour, columns, values
from skoptlabel.tables.index_columns import is_text
from skoptlabel.tables.picking import (
    choose,
    highest,
    price_table,
    rate_columns_of,
    read_sides,
    refuse_rates_as_assets,
)
from skoptlabel.tables.request import Found, Request
from skoptlabel.tables.symbols import Pivot, check_ticks
from skoptlabel.tables.time_axis import Times


def _long_source(table: Found, pivot: Pivot, fields: list[Any], named: bool) -> tuple[int, ...]:
    """The price column of a long table, or its bid and its ask."""
    frame, names = table.frame, table.names
    if table.pairs and (named or not fields):
        choices: list[tuple[int, ...]] = list(set(table.pairs.values()))
    elif fields:
        choices = [(column,) for column in columns.pick(frame, names, fields, {}).values()]
    else:
        numeric = [c for c in table.candidates if not is_text(frame.iloc[:, c])]
        plain = [c for c in numeric if columns.is_plain_price(names[c])]
        # The other columns of a long table cannot be assets, so a named price needs no more proof.
        shortlist = plain if len(plain) == 1 else numeric or table.candidates

        def of_one_symbol() -> np.ndarray:
            rows = np.flatnonzero(pivot.columns == np.bincount(pivot.columns).argmax())
            return rows[np.argsort(pivot.rows[rows])][: behaviour.SAMPLE_ROWS]

        choices = [
            (column,) for column in choose(table, shortlist, of_one_symbol, just_one=True).values()
        ]
    if len(choices) != 1:
        reason = "X is a long table, with a row per time and symbol, and needs one price column."
        raise columns.unclear(reason, names)
    return choices[0]


def _check_room(pivot: Pivot, n_assets: int, n_columns: int) -> None:
    n_bytes = len(pivot.times) * n_assets * 8 * (2 + n_columns)  # with a copy, and the labels
    if n_bytes > 2**25 and n_bytes > memory.SHARE * (memory.free_bytes() or np.inf):
        raise MemoryError(
            f"Pivoting X to {len(pivot.times):,} times × {n_assets:,} symbols needs about "
            f"{n_bytes / 1e9:,.2f} GB of memory, more than is free. Resample the symbols to common "
            "times, keep fewer of them, or use per_asset=True without max_positions."
        )


def read_long(table: Found, pivot: Pivot, times: Times, request: Request) -> PriceTable:
    """`table.wanted` may name the column of prices, and the symbols to keep."""
    symbols = {symbol: column for column, symbol in enumerate(pivot.symbols)}
    kept = [name for key in table.wanted or [] if (name := spelt_as(key, symbols)) in symbols]
    fields = [key for key in table.wanted or [] if spelt_as(key, symbols) not in symbols]
    source = _long_source(table, pivot, fields, request.bid_ask is not None)

    rate_columns = rate_columns_of(request.fx, {}, symbols)
    assets = {symbol: symbols[symbol] for symbol in kept} or {
        symbol: column for symbol, column in symbols.items() if column not in rate_columns
    }
    if request.closed and not kept:
        assets = {symbol: symbols[symbol] for symbol in request.symbols}
    refuse_rates_as_assets(assets, rate_columns)
    cells = Cells(table.frame.index, pivot.rows, pivot.places_among(list(assets.values())))
    if request.closed and cells.assets.max() < 0:
        raise ValueError(
            f"X has none of the assets that fit saw, {listed(assets)}. Pass those, or fit again."
        )
    others = [side for side in table.sides if side.column not in source or side.column is None]
    check_ticks(pivot, cells.assets >= 0, others)
    own = None
    if not request.apart:
        _check_room(pivot, len(assets), len(source) + len(table.costs))
    if request.apart and assets:
        own = OwnRows.of_cells(cells, pivot.ranks, len(pivot.times), len(assets))

    def of_assets(column: np.ndarray) -> np.ndarray:
        if own is None:
            return pivot.widen(column, list(assets.values()))
        return own.scatter(column, np.nan)[:, np.newaxis]

    quotes = [
        side[:, 0]
        for side in read_sides(table, [source[0]], {source[0]: source[1]} if source[1:] else {})
    ]
    costs = {name: values.read_costs(table.frame, found[""]) for name, found in table.costs.items()}
    return price_table(
        table,
        list(assets),
        Rows(pivot.times, pivot.times, cells=cells, own=own, unit=times.unit, coarse=times.coarse),
        list(source),
        [of_assets(side) for side in quotes],
        [pivot.widen(side, rate_columns) for side in quotes],
        timed=True,
        quoted=tuple(range(len(assets) + len(rate_columns))) if source[1:] else (),
        costs={name: of_assets(column) for name, column in costs.items()},
        rate_costs={name: highest(pivot.widen(c, rate_columns)) for name, c in costs.items()},
    )
