"""A layout as the arguments that a user would pass to get it."""

from typing import Any

from skoptlabel._utils.naming import name_of, position_of
from skoptlabel.tables.layout import Layout
from skoptlabel.tables.names import is_identifier


def _price_columns(layout: Layout, named: list[Any] | None) -> list[Any] | None:
    """What the user `named`, completed by what was inferred."""
    if layout.prices is None or not layout.is_long:
        return named if named is not None else [quote.name for quote in layout.prices or ()]
    (quote,) = layout.prices
    positions = {name: i for i, name in enumerate(layout.columns)}
    names_the_column = any(
        position_of(key, positions) == positions[quote.column] for key in named or ()
    )
    return named if quote.ask or names_the_column else [quote.column, *(named or ())]


def _bid_ask(layout: Layout) -> Any:
    quotes = [quote for quote in (*(layout.prices or ()), *layout.rates) if quote.ask]
    if layout.is_long and quotes:
        return quotes[0].column, quotes[0].ask
    return {quote.name: (quote.column, quote.ask) for quote in quotes} or None


def as_arguments(
    layout: Layout, column_labels: list[Any], named: list[Any] | None, per_asset: bool
) -> dict[str, Any]:
    """See ``OptimalTradeLabeler.layout_``. `named` is the user's `price_columns`."""
    labels = {name_of(label): label for label in column_labels if not isinstance(label, tuple)}
    time = [labels.get(column.name, column.name) for column in layout.time or ()]
    symbol = layout.symbol
    # Naming a single symbol only gives the asset its name, but under per_asset makes a table long.
    single = layout.single_symbol_column
    if symbol is None and single and is_identifier(single) and not per_asset:
        symbol = single
    prices = _price_columns(layout, named)
    if named is None and prices is not None:
        prices = [labels.get(name, name) for name in prices]
    return {
        "time_column": time[0] if len(time) == 1 else time or None,
        "symbol_column": symbol and labels.get(symbol, symbol),
        "price_columns": prices,
        "bid_ask": _bid_ask(layout),
    }
