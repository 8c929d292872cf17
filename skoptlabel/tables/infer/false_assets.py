"""Warn of columns that were taken as assets, but are constants or dates."""

import numpy as np

from skoptlabel._utils.categories import SuspectPricesWarning
from skoptlabel._utils.checks import listed, warn
from skoptlabel.market.table import PriceTable
from skoptlabel.tables import digit_dates
from skoptlabel.tables.infer import moves
from skoptlabel.tables.names import meaning
from skoptlabel.tables.options import ReadOptions

# The quotes that it takes to call a column constant. A frame is often a short slice of a history,
# through which a price may well stand still.
_FEWEST_STILL_IN_FILE, _FEWEST_STILL_IN_FRAME = 4, 20

_SPOT_CHECKS = 16  # this many rows, spread over a column, nearly always show that it varies


def _constant_columns(prices: np.ndarray, fewest_quotes: int) -> list[int]:
    spots = prices[:: len(prices) // _SPOT_CHECKS + 1]
    constant = []
    for column in np.flatnonzero(~(np.fmin.reduce(spots) < np.fmax.reduce(spots))).tolist():
        quotes = moves.known(prices[:, column])
        if len(quotes) >= fewest_quotes and (quotes == quotes[0]).all():
            constant.append(column)
    return constant


def _warn_of_constant_assets(table: PriceTable, is_file: bool) -> None:
    fewest_quotes = _FEWEST_STILL_IN_FILE if is_file else _FEWEST_STILL_IN_FRAME
    constant = _constant_columns(table.prices, fewest_quotes)
    if 0 < len(constant) < len(table.assets):
        first, *others = (table.assets[column] for column in constant)
        value = moves.known(table.prices[:, constant[0]])[0]
        more = f" The same goes for {listed(others)}." if others else ""
        warn(
            f"Column {first!r} is {value:g} at every row, as a nominal or a lot size is, but it is "
            "taken as an asset, and so counts in the codes of the labels. Name the assets in "
            f"price_columns.{more}",
            SuspectPricesWarning,
        )


def _warn_of_dates_as_assets(table: PriceTable) -> None:
    first_row = table.prices[0]
    for column in np.flatnonzero((first_row >= digit_dates.LEAST) & (first_row % 1 == 0)).tolist():
        name = table.names[table.sources[column]]
        numbers = moves.known(table.prices[:, column])
        is_constant = len(numbers) > 1 and (numbers == numbers[0]).all()
        if meaning(name).field or (is_constant and table.timed):  # so it is not the missing time
            continue
        if digit_dates.may_be_dates_in_order(numbers):
            warn(
                f"Column {name!r} is taken as an asset, but its numbers, such as {numbers[0]:.0f}, "
                "may be dates without separators. If it is the time, name it in time_column. "
                "Otherwise name the assets in price_columns.",
                SuspectPricesWarning,
            )


def warn_of_false_assets(table: PriceTable, options: ReadOptions) -> None:
    """For a wide table whose assets the user has not named."""
    if table.assets and not table.is_long and options.wanted is None and options.bid_ask is None:
        _warn_of_constant_assets(table, is_file=options.file is not None)
        _warn_of_dates_as_assets(table)
