"""The quotes of a table, checked and in time order."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64, last_known
from skoptlabel._utils.checks import name_of, position_of, spelt_as
from skoptlabel.market.rows import Rows

_QUOTES = ("prices", "rates", "bids", "asks", "rate_bids", "rate_asks", "members")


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
    single_symbol: str | None = None  # of a table that has one only, and was read as a wide one
    keys: tuple[str | None, str | None] | None = None  # where the times and symbols were, in words
    layout: Any = None  # the `tables.layout.Layout` by which it was read; it is not stored
    members: np.ndarray | None = None  # like `prices`: True within the universe

    @classmethod
    def of_quotes(
        cls, prices: list[np.ndarray], rates: list[np.ndarray], **fields: Any
    ) -> "PriceTable":
        """Make a table from two lists, which each hold the prices alone, or mids, bids and asks."""
        fields |= dict(zip(("prices", "bids", "asks"), prices, strict=False))
        fields |= dict(zip(("rates", "rate_bids", "rate_asks"), rates, strict=False))
        return cls(unused=[], **fields)

    @property
    def is_long(self) -> bool:
        """Whether the user's table has a row per time and symbol."""
        return self.rows.cells is not None

    @property
    def has_own_rows(self) -> bool:
        """Whether each asset keeps just its own rows, instead of a column of all times."""
        return self.rows.own is not None

    @property
    def given_index(self) -> pd.Index:
        """The index of the user's table, long or wide."""
        return self.rows.index if self.rows.cells is None else self.rows.cells.index

    def time_of_each_row(self) -> np.ndarray:
        """Return the time-ordered row in which each row of the user's table lies."""
        rows = self.rows
        return rows.to_caller(arange64(len(rows.index))) if rows.cells is None else rows.cells.rows

    def asset_of_each_row(self) -> np.ndarray:
        """Return the asset that each row of a long table is about; -1 if there is none."""
        assert self.rows.cells is not None
        return self.rows.cells.assets

    @property
    def clock(self) -> np.ndarray | None:
        """The time-ordered row of each row of `prices`; None where the two are the same."""
        return None if self.rows.own is None else self.rows.own.clock

    def column_ends(self) -> np.ndarray:
        """Return the rows of `prices` at which an asset ends."""
        own = self.rows.own
        return np.array([len(self.prices) - 1], np.int64) if own is None else own.starts[1:] - 1

    def to_caller(self, values: np.ndarray, fill: Any) -> np.ndarray:
        """Move values from the rows of `prices` to those of the results.

        `fill` is for rows of no asset.
        """
        own = self.rows.own
        return self.rows.to_caller(values) if own is None else own.gather(values, fill)

    def cells_of(self, asset: int) -> tuple[slice, int]:
        """Return where one asset lies in an array that is like `prices`."""
        return (slice(None), asset) if self.rows.own is None else (self.rows.own.of(asset), 0)

    def clock_of(self, asset: int) -> np.ndarray | None:
        """Return the time-ordered rows of those cells; None where they are all rows."""
        own = self.rows.own
        return None if own is None else own.clock[own.of(asset)]

    def has_no_row(self) -> np.ndarray:
        """Return True for the assets that keep their own rows, and have none."""
        own = self.rows.own
        return np.zeros(len(self.assets), bool) if own is None else own.lasts < own.starts[:-1]

    @cached_property
    def known_rates(self) -> np.ndarray:
        """The last rate at each row."""
        return last_known(self.rates)

    def wide_prices(self, asset: int) -> np.ndarray:
        """Return an asset's price at every row of the table."""
        own = self.rows.own
        if own is None:
            return self.prices[:, asset]
        prices = np.full(len(self.rows.index), np.nan)
        prices[own.clock[own.of(asset)]] = self.prices[own.of(asset), 0]
        return prices

    def quotes_of(self, asset: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of the table at which an asset is quoted, and its prices there."""
        prices, clock = self.prices[self.cells_of(asset)], self.clock_of(asset)
        quoted = np.flatnonzero(prices > 0)
        return quoted if clock is None else clock[quoted], prices[quoted]

    def asset_name(self, key: Any) -> str:
        """Return the name of the asset that a user's key means, which may be a column's
        position.
        """
        if (name := spelt_as(key, self.assets)) != name_of(key) or isinstance(key, str):
            return name
        column = position_of(key, {name: i for i, name in enumerate(self.names)})
        return name_of(key) if column is None or self.is_long else self.names[column]

    def with_cells(self, lay_out: Callable[[np.ndarray], np.ndarray]) -> "PriceTable":
        """Return the table with another arrangement of every array that is like `prices`."""
        arrays = {name: getattr(self, name) for name in ("prices", "bids", "asks", "members")}
        changes: dict[str, Any] = {k: lay_out(v) for k, v in arrays.items() if v is not None}
        return replace(self, costs={k: lay_out(v) for k, v in self.costs.items()}, **changes)

    def snapshot(self) -> "PriceTable":
        """Return a copy that later changes to the user's table cannot reach, laid out
        for replay.
        """
        quotes = {name: getattr(self, name) for name in _QUOTES if getattr(self, name) is not None}
        copies: dict[str, Any] = _copies(quotes)
        return replace(
            self, costs=_copies(self.costs), rate_costs=_copies(self.rate_costs), **copies
        )


def _copies(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: np.array(values, order="F") for name, values in arrays.items()}
