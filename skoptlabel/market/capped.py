"""A market in which only so many assets are held at once, out of one pot of cash.

Its problem is a grid of the table's rows by *columns*. A column is an asset, or else a
lane that short-lived assets have in turn.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel.engine.accounts.pot import follow_pot
from skoptlabel.engine.accounts.replay import Ledger
from skoptlabel.engine.problem import (
    BREAK,
    ENDED,
    GATE,
    LABEL,
    LEAVES,
    NO_ORDER,
    OUTSIDE,
    Listing,
    Places,
    Problem,
)
from skoptlabel.market.lanes import Lanes
from skoptlabel.market.market import InLongRows, PerAssetMarket
from skoptlabel.market.quoted import last_quote_row
from skoptlabel.market.rows import Cells

_IN_ORDER = np.empty((0, 0), np.int32)


class CappedMarket(PerAssetMarket):
    """A column of labels per asset, on the rows of the table, but one account for all."""

    @property
    def cap(self) -> Places:
        """The places to fill."""
        assert self.terms.places is not None
        return Places(*self.terms.places)

    @property
    def stakes(self) -> np.ndarray:
        return super().stakes / self.cap.total

    def columns_of(self, assets: np.ndarray) -> np.ndarray:
        """The column of each of these assets; -1, for none, stays."""
        return assets

    def assets_at(self, row: int) -> np.ndarray:
        """The asset that has each column at this row."""
        return arange64(len(self.table.assets))

    @property
    def asset_order(self) -> np.ndarray:
        """At each row, the columns in the order of their assets; empty where that is their own."""
        return _IN_ORDER

    @property
    def handovers(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns and the rows of the cells after which a column goes to another asset."""
        return np.empty(0, np.int64), np.empty(0, np.int64)

    def _ended(self) -> np.ndarray | None:
        """True after each asset's last quote."""
        prices = self.table.prices
        delisted = np.flatnonzero(np.isnan(prices[-1]))
        if not len(delisted):
            return None
        ended = np.zeros(prices.T.shape, bool)
        for asset in delisted:
            ended[asset, last_quote_row(prices[:, asset] > 0) + 1 :] = True
        return ended

    def _no_order(self) -> np.ndarray | None:
        return None

    def _leaves(self, ended: np.ndarray | None) -> np.ndarray | None:
        """True at the row after an asset's last quote, if it is outside the universe there."""
        if ended is None or self.outside is None:
            return None
        leaves = np.zeros(ended.shape, bool)
        leaves[:, 1:] = ended[:, 1:] & ~ended[:, :-1] & self.outside[:, 1:]
        return leaves

    @cached_property
    def listing(self) -> Listing:
        """What binds each column's labels beyond the problem."""
        ended = self._ended()
        masks = {
            ENDED: ended,
            LEAVES: self._leaves(ended),
            NO_ORDER: self._no_order(),
            OUTSIDE: self.exits,
        }
        flags = np.zeros((0, 0), np.uint8)
        for flag, mask in masks.items():
            if mask is not None:
                flags = mask * np.uint8(flag) | (flags if len(flags) else 0)
        return Listing(flags)

    @property
    def trajectory_names(self) -> pd.Index:
        return pd.Index([0], name="trajectory")

    def column_alone(self, column: int, rows: slice = slice(None)) -> Problem:
        """The market of one column against cash, with a break wherever it must be sold."""
        problem, flags = self.problem.alone(column).at(rows), self.listing.flags
        if not len(flags):
            return problem
        must_sell = flags[column, rows] & (OUTSIDE | ENDED)
        return problem._replace(gates=np.where(must_sell, GATE(BREAK), problem.gates))

    def problem_of(self, trajectory: int) -> Problem:
        return self.column_alone(trajectory)

    def wealth_frame(self, values: list[np.ndarray]) -> pd.DataFrame:
        rows = self.table.rows
        return pd.DataFrame({"label": rows.to_caller(values[0])}, rows.index)

    def held_in(self, ledgers: Iterable[Ledger]) -> np.ndarray:
        return next(iter(ledgers)).held

    def replay(self, labels: np.ndarray, ends_only: bool = False) -> list[Ledger]:
        order = self.asset_order
        return [follow_pot(self.problem, self.cap, self.listing, order, labels, ends_only)]

    def buy_and_hold(self, trajectory: int, code: int, ends_only: bool = True) -> Ledger:
        """Every asset that has a quote gets an equal part."""
        n_quoted = len(super().quoted_trajectories())
        always = np.ones((self.problem.n_assets, 1), LABEL)
        places, listing = Places(n_quoted, 0, n_quoted), self.listing.without(NO_ORDER)
        return follow_pot(self.problem, places, listing, _IN_ORDER, always, True)

    def quoted_trajectories(self) -> list[int]:
        return [0]


class CappedLongMarket(InLongRows, CappedMarket):
    """The same for a long table, whose results have its rows."""

    @cached_property
    def _cells(self) -> tuple[Any, np.ndarray, np.ndarray]:
        """The long rows that are of an asset, their columns, and their rows in the grid."""
        cells: Cells | None = self.table.rows.cells
        assert cells is not None
        own = slice(None) if cells.assets.min() >= 0 else np.flatnonzero(cells.assets >= 0)
        return own, self.columns_of(cells.assets[own]), cells.rows[own]

    def _no_order(self) -> np.ndarray | None:
        """An order stands on a row of its symbol, so without one there is none."""
        if not self.terms.delay:
            return None
        absent = np.ones(self.problem.prices.T.shape, bool)
        absent[self._cells[1:]] = False
        return self.schedule.to_fills(absent)

    def to_caller(self, values: np.ndarray, fill: Any = 0) -> np.ndarray:
        own, columns, rows = self._cells
        by_column = values.reshape(self.problem.n_assets, -1, values.shape[1])
        found = np.full((len(self.index), by_column.shape[1]), fill, values.dtype)
        found[own] = by_column[columns, :, rows]
        return found

    def from_caller(self, values: np.ndarray, fill: Any = 0) -> np.ndarray:
        own, columns, rows = self._cells
        found = np.full(self.problem.prices.T.shape, fill, values.dtype)
        found[columns, rows] = values[own, 0]
        return found


@dataclass(frozen=True, kw_only=True)
class LaneMarket(CappedLongMarket):
    """The same where most symbols live for a part of the table only, and so share columns."""

    lanes: Lanes
    lane_prices: np.ndarray

    @property
    def grid_prices(self) -> np.ndarray:
        return self.lane_prices

    @property
    def asset_currencies(self) -> np.ndarray:
        return np.zeros(len(self.table.assets), np.int32)

    def columns_of(self, assets: np.ndarray) -> np.ndarray:
        return np.append(self.lanes.lane, np.int32(-1))[assets]

    @cached_property
    def _owners(self) -> np.ndarray:
        return self.lanes.on_grid(np.arange(len(self.table.assets), dtype=np.int32))

    def assets_at(self, row: int) -> np.ndarray:
        return self._owners[:, row]

    @cached_property
    def asset_order(self) -> np.ndarray:
        """Ties go to the first asset, and must not depend on how the lanes were shared."""
        return np.argsort(self._owners.T, axis=1).astype(np.int32, order="C")

    @property
    def handovers(self) -> tuple[np.ndarray, np.ndarray]:
        follows_another = self.lanes.first > 0
        return self.lanes.lane[follows_another], self.lanes.first[follows_another] - 1

    def _ended(self) -> np.ndarray | None:
        own = self.table.rows.own
        assert own is not None
        quoted_at = np.where(self.table.prices[:, 0] > 0, own.clock, 0)
        ends = np.maximum.reduceat(quoted_at, own.starts[:-1]).astype(np.int32)
        return self.lanes.on_grid(ends) < np.arange(len(self.lane_prices), dtype=np.int32)

    def _rows_of(self, asset: int) -> slice:
        """An asset without a row gets the first cell, whose values are never its own."""
        return slice(int(self.lanes.first[asset]), max(int(self.lanes.stop[asset]), 1))

    def extents(self) -> list[tuple[int, slice]]:
        return [(lane, self._rows_of(asset)) for asset, lane in enumerate(self.lanes.lane.tolist())]

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        parts = zip(super().split(values), self.lanes.stop, strict=True)
        return [part if stop else np.zeros_like(part) for part, stop in parts]

    def join(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        listed, (n_rows, n_lanes) = [np.atleast_2d(part) for part in parts], self.lane_prices.shape
        found = np.empty((n_lanes, len(listed[0]), n_rows), listed[0].dtype)
        for (lane, rows), stop, part in zip(self.extents(), self.lanes.stop, listed, strict=True):
            if stop:
                found[lane, :, rows] = part
        return found.reshape(-1, n_rows)

    def table_rows(self, trajectory: int, rows: np.ndarray) -> np.ndarray:
        return self.lanes.first[trajectory] + rows

    def problem_of(self, trajectory: int) -> Problem:
        return self.column_alone(int(self.lanes.lane[trajectory]), self._rows_of(trajectory))

    def replay(self, labels: np.ndarray, ends_only: bool = False) -> list[Ledger]:
        (ledger,) = super().replay(labels, ends_only)
        trades = ledger.trades
        trades["asset"] = self._owners[trades["asset"], trades["row"]]
        return [ledger]
