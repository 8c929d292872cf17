"""The quotes of a long table: one row per time and symbol."""

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import position_of, spelt_as
from skoptlabel.market.lanes import check_room
from skoptlabel.market.membership import warn_of_absences
from skoptlabel.market.rows import Cells, OwnRows, Rows
from skoptlabel.market.table import PriceTable
from skoptlabel.tables import columns, values
from skoptlabel.tables.layout import Layout
from skoptlabel.tables.members import read_members
from skoptlabel.tables.options import ReadOptions, Shape
from skoptlabel.tables.pivot import Pivot
from skoptlabel.tables.row_keys import ParsedKeys

_SPARSE = 2  # cells of the wide table for each long row


def _rate_columns(symbols: dict[str, int], options: ReadOptions) -> list[int]:
    """The column of each rate in the pivoted table."""
    for currency, key in options.fx.items():
        if spelt_as(key, symbols) not in symbols:
            raise columns.unknown_rate(currency, key, symbols)
    return [symbols[spelt_as(key, symbols)] for key in options.fx.values()]


def _assets(
    symbols: dict[str, int], rate_columns: list[int], layout: Layout, options: ReadOptions
) -> dict[str, int]:
    """The column of each asset in the pivoted table. `price_columns` may name the symbols."""
    positions, named = {name: i for i, name in enumerate(layout.columns)}, []
    for key in options.wanted or []:
        if (symbol := spelt_as(key, symbols)) in symbols:
            named.append(symbol)
        elif position_of(key, positions) is None and options.bid_ask is None:
            raise columns.unknown_price_column(key, layout.columns)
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
    columns.refuse_rates_as_assets(assets, rate_columns)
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
