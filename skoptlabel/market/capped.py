"""A market in which only so many assets are held at once, out of one pot of cash."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel.engine.accounts.pot import follow_pot
from skoptlabel.engine.accounts.replay import Ledger
from skoptlabel.engine.problem import LABEL, Places
from skoptlabel.engine.search.best_few import Listing
from skoptlabel.market.market import ApartMarket, InLongRows
from skoptlabel.market.rows import Cells


class CappedMarket(ApartMarket):
    """A column of labels per asset, on the rows of the table, but one account for all."""

    @property
    def cap(self) -> Places:
        """The places to fill."""
        assert self.terms.places is not None
        return Places(*self.terms.places)

    @cached_property
    def ends(self) -> np.ndarray:
        """The row of each asset's last quote; 0 where it has none."""
        prices = self.table.prices
        ends = np.full(prices.shape[1], len(prices) - 1)
        for asset in np.flatnonzero(np.isnan(prices[-1])):
            ends[asset] = np.flatnonzero(prices[:, asset] > 0).max(initial=0)
        return ends

    @property
    def listing(self) -> Listing:
        """What binds each asset's labels beyond the problem."""
        return Listing(self.ends, None)

    @property
    def trajectory_names(self) -> pd.Index:
        return pd.Index([0], name="trajectory")

    def at_cells(self, values: np.ndarray) -> np.ndarray:
        """`from_caller`, with 0 where a symbol has no row."""
        return self.from_caller(values)

    def wealth_frame(self, values: list[np.ndarray]) -> pd.DataFrame:
        rows = self.table.rows
        return pd.DataFrame({"label": rows.to_caller(values[0])}, rows.index)

    def replay(self, labels: np.ndarray, ends_only: bool = False) -> list[Ledger]:
        return [follow_pot(self.problem, self.cap, self.ends, labels, ends_only)]

    def buy_and_hold(self, trajectory: int, code: int, ends_only: bool = True) -> Ledger:
        """Every asset that has a quote gets an equal part."""
        n_quoted = len(super().quoted_trajectories())
        always = np.ones((len(self.ends), 1), LABEL)
        return follow_pot(self.problem, Places(n_quoted, 0, n_quoted), self.ends, always, True)

    def quoted_trajectories(self) -> list[int]:
        return [0]


class CappedLongMarket(InLongRows, CappedMarket):
    """The same for a long table, whose results have its rows."""

    @cached_property
    def _cells(self) -> tuple[Any, np.ndarray, np.ndarray]:
        """The long rows that are of an asset, their assets, and their rows in the wide table."""
        cells: Cells | None = self.table.rows.cells
        assert cells is not None
        own = slice(None) if cells.assets.min() >= 0 else np.flatnonzero(cells.assets >= 0)
        return own, cells.assets[own], cells.rows[own]

    def _absent(self) -> np.ndarray:
        absent = np.ones(self.table.prices.T.shape, bool)
        absent[self._cells[1:]] = False
        return absent

    @property
    def listing(self) -> Listing:
        """An order stands on a row of its symbol, so without one there is none."""
        return Listing(
            self.ends, self.schedule.to_fills(self._absent()) if self.terms.delay else None
        )

    def to_caller(self, values: np.ndarray, fill: Any = 0) -> np.ndarray:
        own, assets, rows = self._cells
        by_asset = values.reshape(len(self.table.assets), -1, values.shape[1])
        found = np.full((len(self.index), by_asset.shape[1]), fill, values.dtype)
        found[own] = by_asset[assets, :, rows]
        return found

    def at_cells(self, values: np.ndarray) -> np.ndarray:
        own, assets, rows = self._cells
        found = np.zeros(self.table.prices.T.shape, values.dtype)
        found[assets, rows] = values[own, 0]
        return found

    def from_caller(self, values: np.ndarray) -> np.ndarray:
        """Between its own rows, a symbol keeps its label, unless the others take its place."""
        labels, absent = self.at_cells(values), self._absent()
        absent[:, self.schedule.firsts] = False
        for row in np.flatnonzero(absent.any(axis=0)).tolist():
            kept = np.where(absent[:, row] & (row <= self.ends), labels[:, row - 1], labels[:, row])
            if self.cap.hold(kept):
                labels[:, row] = kept
        return labels
