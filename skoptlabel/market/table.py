"""The quotes of a table, checked and in time order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skoptlabel._utils.naming import name_of, position_of
from skoptlabel.market.rows import Rows


@dataclass(frozen=True)
class PriceTable:
    """Checked quotes, oldest first. The arrays may share memory with the user's table."""

    prices: np.ndarray  # (rows, assets)
    rates: np.ndarray  # (rows, foreign currencies)
    assets: list[str]
    rows: Rows
    timed: bool  # whether the rows have times, rather than just an order
    names: list[str]  # of all the table's columns
    sources: list[int]  # the columns that the quotes came from
    unused: list[int]  # the columns that are neither quotes, times nor symbols

    def asset_name(self, key: Any) -> str:
        """The name of the asset that a user's key means, which may be a column's position."""
        if isinstance(key, str):
            return key
        column = position_of(key, {name: i for i, name in enumerate(self.names)})
        return name_of(key) if column is None or self.rows.cells else self.names[column]

    def snapshot(self) -> "PriceTable":
        """A copy that later changes to the user's table cannot reach, laid out for replay."""
        prices, rates = np.array(self.prices, order="F"), np.array(self.rates, order="F")
        return replace(self, prices=prices, rates=rates)
