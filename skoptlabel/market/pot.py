"""A market in which only so many assets are held at once, out of one pot of cash.

Its problem is a grid of the table's rows by *columns*. A column is an asset, or else a
lane that short-lived assets have in turn.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import warn
from skoptlabel.engine.pot import follow_pot
from skoptlabel.engine.problem import (
    BREAK,
    ENDED,
    GATE,
    LABEL,
    LEAVES,
    NO_ORDER,
    OUTSIDE,
    Limits,
    Listing,
    Places,
    Problem,
)
from skoptlabel.engine.replay import Ledger, in_units
from skoptlabel.engine.search import best_few
from skoptlabel.market.per_asset import PerAssetMarket
from skoptlabel.market.quoted import last_quote_row

_IN_ORDER = np.empty((0, 0), np.int32)


class PotMarket(PerAssetMarket):
    """Each asset is a trajectory, but all share one account, whose ledger has the table's rows."""

    @property
    def places(self) -> Places:
        """How many assets may be held at once."""
        assert self.terms.places is not None
        return Places(*self.terms.places)

    @property
    def asset_currencies(self) -> np.ndarray:
        return np.zeros(len(self.table.assets), np.int32)

    @property
    def stakes(self) -> np.ndarray:
        return super().stakes / self.places.total

    @property
    def trajectory_names(self) -> pd.Index:
        return pd.Index([0], name="trajectory")

    def _ended(self) -> np.ndarray | None:
        """Return True at the cells after each asset's last quote."""
        prices, own, lanes = self.table.prices, self.table.rows.own, self.cells.lanes
        if own is not None and lanes is not None:
            quoted_at = np.where(prices[:, 0] > 0, own.clock, 0)
            ends = np.maximum.reduceat(quoted_at, own.starts[:-1]).astype(np.int32)
            return lanes.on_grid(ends) < np.arange(self.cells.n_rows, dtype=np.int32)
        delisted = np.flatnonzero(np.isnan(prices[-1]))
        if not len(delisted):
            return None
        ended = np.zeros(prices.T.shape, bool)
        for asset in delisted:
            ended[asset, last_quote_row(prices[:, asset] > 0) + 1 :] = True
        return ended

    def _no_order(self) -> np.ndarray | None:
        """Return True at the fills whose order would stand on a row that its symbol lacks."""
        if not (self.terms.delay and self.cells.in_long_rows):
            return None
        is_absent = np.zeros((len(self.cells.index), 1), bool)
        return self.schedule.to_fills(self.cells.from_caller(is_absent, fill=True))

    def _leaves(self, ended: np.ndarray | None) -> np.ndarray | None:
        """Mark the row after an asset's last quote, if it is outside the universe there."""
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

    def problem_of(self, trajectory: int) -> Problem:
        """Return the market of one asset against cash, with a break wherever it must be sold."""
        column, rows = self.cells.extents[trajectory]
        problem, flags = self.problem.alone(column).at(rows), self.listing.flags
        if not len(flags):
            return problem
        must_sell = flags[column, rows] & (OUTSIDE | ENDED)
        return problem._replace(gates=np.where(must_sell, GATE(BREAK), problem.gates))

    def search(self, limits: Limits, n_jobs: int | None) -> np.ndarray:
        """Return the labels with the highest sum of log returns, passing over any fixed costs."""
        labels, shortfall = best_few.search(self.problem.without_fees(), self.places, self.listing)
        if shortfall > 1e-9:
            warn(
                f"The labels' sum of log returns may be up to {shortfall:.3g} below the optimum, "
                "as these costs often make it cheaper to hold an asset long and short at once than "
                "to leave it. They are exact without allow_short."
            )
        return labels

    def replay(self, labels: np.ndarray, ends_only: bool = False) -> list[Ledger]:
        order = self.cells.asset_order
        ledger = follow_pot(self.problem, self.places, self.listing, order, labels, ends_only)
        trades = ledger.trades  # the engine knows only their columns
        trades["asset"] = self.cells.owners[trades["asset"], trades["row"]]
        return [ledger]

    def stays(self, labels: np.ndarray, ledgers: list[Ledger]) -> list[Ledger]:
        """Replay each asset on its own."""
        if self.problem.has_fees:
            raise ValueError(
                "remaining_return under max_positions follows each asset on its own, where a fixed "
                "cost would be another share of the stake. Set beta=0."
            )
        return super().replay(labels)

    def held_in(self, ledgers: Iterable[Ledger]) -> np.ndarray:
        return next(iter(ledgers)).held

    def trade_times(self, account: int, ledger: Ledger) -> np.ndarray:
        return ledger.trades["row"]

    def trades_of(self, account: int, ledger: Ledger) -> dict[str, np.ndarray]:
        trades = ledger.trades
        return {
            "time": trades["row"],
            "from": self.slots(trades["sold"] * (trades["asset"] + 1)),
            "to": self.slots(trades["bought"] * (trades["asset"] + 1)),
            "shares": in_units(trades["shares"] * trades["bought"], trades["era"]),
            "cost": in_units(np.maximum(trades["cost"], 0.0), trades["era"]),
            "wealth": ledger.wealth()[trades["row"]],
        }

    def wealth_frame(self, values: list[np.ndarray]) -> pd.DataFrame:
        rows = self.table.rows
        return pd.DataFrame({"label": rows.to_caller(values[0])}, rows.index)

    def buy_and_hold(self, account: int, code: int, ends_only: bool = True) -> Ledger:
        """Return the ledger of a pot in which every asset that has a quote gets an equal part."""
        n_quoted = len(super().quoted_trajectories())
        always = np.ones((self.problem.n_assets, 1), LABEL)
        places, listing = Places(n_quoted, 0, n_quoted), self.listing.without(NO_ORDER)
        return follow_pot(self.problem, places, listing, _IN_ORDER, always, True)

    def benchmarks(self) -> list[tuple[float, int]]:
        return [(self.buy_and_hold(0, 1).log_return(), 1)]

    def quoted_trajectories(self) -> list[int]:
        return [0]
