"""The quotes of a table, checked and in time order."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from skoptlabel._utils.arrays import last_known
from skoptlabel._utils.naming import name_of, position_of, spelt_as
from skoptlabel.market.rows import Rows

_QUOTES = ("prices", "rates", "bids", "asks", "rate_bids", "rate_asks")


@dataclass(frozen=True)
class PriceTable:
    """Checked quotes, oldest first. The arrays may share memory with the user's table."""

    prices: np.ndarray  # (rows, assets); one column where the assets have `Rows.own`
    rates: np.ndarray  # (rows, foreign currencies)
    assets: list[str]
    rows: Rows
    timed: bool  # whether the rows have times, rather than just an order
    names: list[str]  # of all the table's columns
    sources: list[int]  # the columns that the quotes came from
    unused: list[int]  # the columns that are neither quotes, costs, times nor symbols
    bids: np.ndarray | None = None  # like `prices`, which are then the mids
    asks: np.ndarray | None = None
    rate_bids: np.ndarray | None = None  # like `rates`
    rate_asks: np.ndarray | None = None
    costs: dict[str, np.ndarray] = field(default_factory=dict)  # like `prices`, or one column
    rate_costs: dict[str, np.ndarray] = field(default_factory=dict)  # (rows, 1)
    quoted: tuple[int, ...] = ()  # which of the assets, then the rates, have a bid and an ask
    lone: str | None = None  # the one symbol of a table that was read as a wide one
    keys: tuple[str | None, str | None] | None = None  # where the times and symbols were, in words
    symbol_column: str | None = None

    @cached_property
    def known_rates(self) -> np.ndarray:
        """The last rate at each row."""
        return last_known(self.rates)

    def wide_prices(self, asset: int) -> np.ndarray:
        """An asset's price at every row of the table."""
        own = self.rows.own
        if own is None:
            return self.prices[:, asset]
        prices = np.full(len(self.rows.index), np.nan)
        prices[own.clock[own.of(asset)]] = self.prices[own.of(asset), 0]
        return prices

    def quotes_of(self, asset: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the table at which an asset is quoted, and its prices there."""
        own = self.rows.own
        prices = self.prices[:, asset] if own is None else self.prices[own.of(asset), 0]
        quoted = np.flatnonzero(prices > 0)
        return quoted if own is None else own.clock[own.of(asset)][quoted], prices[quoted]

    def asset_name(self, key: Any) -> str:
        """The name of the asset that a user's key means, which may be a column's position."""
        if (name := spelt_as(key, self.assets)) != name_of(key) or isinstance(key, str):
            return name
        column = position_of(key, {name: i for i, name in enumerate(self.names)})
        return name_of(key) if column is None or self.rows.cells else self.names[column]

    def snapshot(self) -> "PriceTable":
        """A copy that later changes to the user's table cannot reach, laid out for replay."""
        quotes = {name: getattr(self, name) for name in _QUOTES if getattr(self, name) is not None}
        copies: dict[str, Any] = _copies(quotes)
        return replace(
            self, costs=_copies(self.costs), rate_costs=_copies(self.rate_costs), **copies
        )


def _copies(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: np.array(values, order="F") for name, values in arrays.items()}
