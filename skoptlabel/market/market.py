"""A market, and how its trajectories lie in arrays and in the caller's rows.

Labels, and all that is shaped like them, are arrays of (columns, rows), oldest row first. The
classes here and in `capped` are the meanings of those columns and rows. `build_market` chooses one,
so that nothing else has to ask.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel.engine.accounts.replay import Ledger, buy_and_hold, follow, total_log_wealth
from skoptlabel.engine.problem import LABEL, Problem
from skoptlabel.market.fees import Fees
from skoptlabel.market.rows import Cells, OwnRows, Rows
from skoptlabel.market.schedule import Schedule, schedule_of
from skoptlabel.market.table import PriceTable


@dataclass(frozen=True)
class Terms:
    """The checked parameters that say what can be traded, when, and at what cost."""

    epsilon: Fees
    beta: Fees
    long_carry: float
    short_carry: float
    cash: float  # of one trajectory
    whole_shares: bool
    allow_short: bool
    per_asset: bool
    base_currency: str
    fx: dict[str, Any]
    currencies: dict[Any, str]
    trade_at: Collection[Any] | None
    delay: int = 0
    max_gap: pd.Timedelta | float | None = None
    places: tuple[int, int, int] | None = None  # of `max_positions`; see `Places`


@dataclass(frozen=True)
class Market:
    """Assets that are solved together: a column per trajectory, on the rows of the table."""

    table: PriceTable
    terms: Terms
    problem: Problem
    holdings: list[str]  # the names of the codes from 0 up
    schedule: Schedule
    n_trajectories: int
    outside: np.ndarray | None = None  # like the labels: True at the orders outside the universe
    exits: np.ndarray | None = None  # the same at their fills, but for the table's last row

    @property
    def is_capped(self) -> bool:
        """Whether all assets share one pot of cash, under `max_positions`."""
        return self.terms.places is not None

    @property
    def n_currencies(self) -> int:
        """The number of currencies, which is also the code of the first asset."""
        return len(self.problem.exchanges)

    @property
    def asset_currencies(self) -> np.ndarray:
        """The currency of each asset."""
        return self.problem.holdings["currency"][self.n_currencies :][: len(self.table.assets)]

    @property
    def grid_prices(self) -> np.ndarray:
        """The table's quotes, laid out like the problem's before any gap is filled for a sale."""
        return self.table.prices

    @property
    def stakes(self) -> np.ndarray:
        """The starting cash of one position, in each currency at its last rate.

        Advantages and models count a fixed cost as a share of this.
        """
        rates = np.nan_to_num(self.table.known_rates[-1], nan=1.0)
        return self.terms.cash * np.append(1.0, rates)

    @property
    def slot_names(self) -> list[str]:
        """The names of all holdings, shorts last."""
        shorts = self.table.assets if self.terms.allow_short else []
        return self.holdings + [f"short {asset}" for asset in shorts]

    @property
    def index(self) -> pd.Index:
        """The rows of the results."""
        return self.table.rows.index

    @property
    def solved_rows(self) -> Rows:
        """The time axis of the problem. Under a cap, no asset has rows of its own there."""
        return replace(self.table.rows, own=None) if self.is_capped else self.table.rows

    @property
    def has_a_row_per_time(self) -> bool:
        """Whether a long table gets one result per time, as for a portfolio."""
        cells = self.table.rows.cells
        return cells is not None and self.index is not cells.index

    @cached_property
    def table_breaks(self) -> np.ndarray:
        """The rows of the table that a break of the whole market follows."""
        return schedule_of(replace(self.table.rows, own=None), self.terms.max_gap).breaks

    @property
    def trajectory_names(self) -> pd.Index:
        """What the reports call each trajectory."""
        return pd.Index(range(self.n_trajectories), name="trajectory")

    @property
    def label_columns(self) -> list[str]:
        """The name of each column of labels."""
        n = self.n_trajectories
        return ["label"] if n == 1 else [f"label_{trajectory}" for trajectory in range(n)]

    def position_columns(self, output: str) -> list[str]:
        """The name of each column of positions or actions."""
        return self.holdings[1:]

    def slot_columns(self, first: int) -> pd.Index:
        """Names for a value per holding that a trajectory may have, from slot `first`."""
        return pd.Index(self.slot_names[first:])

    def problem_of(self, trajectory: int) -> Problem:
        """The market as one trajectory sees it."""
        return self.problem

    def slots(self, labels: np.ndarray, trajectory: int) -> np.ndarray:
        """The positions in `slot_names` of one trajectory's labels."""
        return self.slots_of(labels)

    def slots_of(self, codes: np.ndarray) -> np.ndarray:
        """The same for codes among all the holdings."""
        return np.where(codes < 0, len(self.table.assets) - codes, codes)

    def to_orders(self, labels: np.ndarray) -> np.ndarray:
        """From the rows of the fills. The last labels are repeats, which must be members too."""
        orders = self.schedule.to_orders(labels)
        return orders if self.outside is None else orders * ~self.outside

    def positions(self, labels: np.ndarray) -> np.ndarray:
        """1, 0 or -1 in each of `position_columns`. This may be `labels` itself."""
        positions = np.zeros((len(self.holdings), labels.shape[1]), LABEL)
        rows = arange64(labels.shape[1])
        for codes in labels:
            positions[np.abs(codes), rows] += np.sign(codes)
        return np.sign(positions[1:], out=positions[1:])

    def extents(self) -> list[tuple[int, slice]]:
        """The column and the rows of each trajectory, in an array shaped like the labels."""
        return [(column, slice(None)) for column in range(self.n_trajectories)]

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Each trajectory's part of such an array."""
        return [values[extent] for extent in self.extents()]

    def join(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        """Undo `split`. A part may have several columns, as (columns, rows)."""
        return np.vstack(list(parts))

    def table_rows(self, trajectory: int, rows: np.ndarray) -> np.ndarray:
        """Which of the table's time-ordered rows these rows of a trajectory are."""
        return rows

    def table_rows_of(self, values: np.ndarray) -> np.ndarray:
        """The same for a whole array that is shaped like the labels. -1 stands for no row."""
        return values

    def to_caller(self, values: np.ndarray, fill: Any = 0) -> np.ndarray:
        """From (columns, rows) to (rows of `index`, columns). `fill` is for rows of no asset."""
        return self.table.rows.to_caller(values.T)

    def from_caller(self, values: np.ndarray, fill: Any = 0) -> np.ndarray:
        """Undo `to_caller`. `fill` is for where a symbol has no row."""
        return np.ascontiguousarray(self.table.rows.to_solved(values).T)

    def to_frame(self, values: np.ndarray, columns: Any, fill: Any = 0) -> pd.DataFrame:
        """`to_caller`, as a frame that may share memory with `values`."""
        return pd.DataFrame(self.to_caller(values, fill), self.index, columns, copy=False)

    def wealth_frame(self, values: list[np.ndarray]) -> pd.DataFrame:
        """A value for each row of each of the ledgers of `replay`, as a frame."""
        return self.to_frame(self.join(values), self.label_columns, np.nan)

    def replay(self, labels: np.ndarray, ends_only: bool = False) -> list[Ledger]:
        """The accounts of each trajectory, for labels on the rows of their fills."""
        parts = enumerate(self.split(labels))
        return [follow(self.problem_of(i), codes, ends_only) for i, codes in parts]

    def held_in(self, ledgers: Iterable[Ledger]) -> np.ndarray:
        """The holdings that a replay reached, laid out like the labels."""
        return self.join(ledger.held for ledger in ledgers)

    def buy_and_hold(self, trajectory: int, code: int, ends_only: bool = True) -> Ledger:
        """The accounts of a trajectory that keeps one holding."""
        return buy_and_hold(self.problem_of(trajectory), code, ends_only)

    def quoted_trajectories(self) -> list[int]:
        """The trajectories that count in the account. An asset that is never quoted does not."""
        return list(range(self.n_trajectories))

    def total_log_wealth(self, ledgers: Iterable[tuple[int, Ledger]]) -> np.ndarray:
        """The logarithm of the summed wealth of these trajectories, at each row of the table."""
        return total_log_wealth(ledger for _, ledger in ledgers)

    def total_share(
        self, parts: Iterable[tuple[int, Ledger, np.ndarray]], log_total: np.ndarray
    ) -> np.ndarray:
        """Add up a fraction of each trajectory's wealth after each row, as a share of the total."""
        total = np.zeros(len(log_total))
        for _, ledger, fractions in parts:
            total += ledger.share_of(log_total, after=True) * fractions
        return total


class PerAssetMarket(Market):
    """Each asset on its own against the base currency: a column per asset."""

    @property
    def trajectory_names(self) -> pd.Index:
        return pd.Index(self.table.assets, name="trajectory")

    @property
    def label_columns(self) -> list[str]:
        return [f"label_{asset}" for asset in self.table.assets]

    def position_columns(self, output: str) -> list[str]:
        return self.table.assets

    def _position_level(self) -> pd.Index:
        return pd.Index([0, 1, -1][: 2 + self.terms.allow_short], name="position")

    def slot_columns(self, first: int) -> pd.Index:
        if first:  # without the base currency, each has a name of its own
            sides = ["", "short "][: 1 + self.terms.allow_short]
            return pd.Index([side + asset for asset in self.table.assets for side in sides])
        levels = [self.table.assets, self._position_level()]
        return pd.MultiIndex.from_product(levels, names=["asset", "position"])

    def problem_of(self, trajectory: int) -> Problem:
        return self.problem.alone(trajectory)

    def slots(self, labels: np.ndarray, trajectory: int) -> np.ndarray:
        return self.slots_of(labels * (self.n_currencies + trajectory))

    def positions(self, labels: np.ndarray) -> np.ndarray:
        return labels

    def quoted_trajectories(self) -> list[int]:
        table, own = self.table, self.table.rows.own
        offered = table.prices > 0
        if own is None:
            quoted = offered.any(axis=0)
        else:
            quoted = np.logical_or.reduceat(offered[:, 0], own.starts[:-1])
        return np.flatnonzero(quoted).tolist() or super().quoted_trajectories()


class InLongRows(PerAssetMarket):
    """Names for results that have the rows of a long table, and one column for all assets."""

    @property
    def index(self) -> pd.Index:
        cells: Cells | None = self.table.rows.cells
        assert cells is not None
        return cells.index

    @property
    def label_columns(self) -> list[str]:
        return ["label"]

    def position_columns(self, output: str) -> list[str]:
        return [output]

    def slot_columns(self, first: int) -> pd.Index:
        if first:
            return pd.Index(["long", "short"][: 1 + self.terms.allow_short])
        return self._position_level()


class LongMarket(InLongRows):
    """Each asset of a long table on its own: one column, in which each has rows of its own."""

    @property
    def _own(self) -> OwnRows:
        assert self.table.rows.own is not None
        return self.table.rows.own

    def extents(self) -> list[tuple[int, slice]]:
        return [(0, self._own.of(asset)) for asset in range(self.n_trajectories)]

    def join(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        return np.atleast_2d(np.concatenate(list(parts), axis=-1))

    def table_rows(self, trajectory: int, rows: np.ndarray) -> np.ndarray:
        return self._own.clock[self._own.starts[trajectory] + rows]

    def table_rows_of(self, values: np.ndarray) -> np.ndarray:
        own, sizes = self._own, np.diff(self._own.starts)
        rows = np.repeat(own.starts[:-1], sizes) + values
        return np.where((values < 0) | (rows > np.repeat(own.lasts, sizes)), -1, own.clock[rows])

    def to_caller(self, values: np.ndarray, fill: Any = 0) -> np.ndarray:
        return self._own.gather(values.T, fill)

    def from_caller(self, values: np.ndarray, fill: Any = 0) -> np.ndarray:
        return np.ascontiguousarray(self._own.scatter(values, fill).T)

    def total_log_wealth(self, ledgers: Iterable[tuple[int, Ledger]]) -> np.ndarray:
        ledgers = list(ledgers)
        if all(self._moves_at_own_rows(ledger) for _, ledger in ledgers):
            return self._log_of_summed_changes(ledgers)
        total = np.full(len(self.table.rows.index), -np.inf)
        for asset, ledger in ledgers:
            np.logaddexp(total, self._log_wealth_at_every_row(asset, ledger), out=total)
        return total

    def total_share(
        self, parts: Iterable[tuple[int, Ledger, np.ndarray]], log_total: np.ndarray
    ) -> np.ndarray:
        total, changes = np.zeros(len(log_total)), np.zeros(len(log_total), np.longdouble)
        for asset, ledger, fractions in parts:
            own = self.table_rows(asset, arange64(len(fractions)))
            if self._moves_at_own_rows(ledger) and np.ptp(log_total[own]) < 10:
                changes[own] += np.diff(ledger.after() * fractions, prepend=0.0)
                continue
            logs = self._log_wealth_at_every_row(asset, ledger)
            logs[own] = ledger.log_after()
            alive = np.flatnonzero(logs[own[0] :] > -np.inf) + own[0]
            latest = np.searchsorted(own, alive, side="right") - 1
            total[alive] += np.exp(logs[alive] - log_total[alive]) * fractions[latest]
        sums = changes.cumsum().astype(float)
        return total + sums * np.exp(-log_total.clip(-700, 700))

    def _moves_at_own_rows(self, ledger: Ledger) -> bool:
        drifts = self.terms.fx or self.terms.long_carry or self.terms.short_carry
        return not (drifts or ledger.eras.any()) and ledger.amounts.min() > 0

    def _log_of_summed_changes(self, ledgers: list[tuple[int, Ledger]]) -> np.ndarray:
        """Where wealth moves only at an asset's rows and trades, the work is linear in the rows."""
        changes = np.zeros(len(self.table.rows.index), np.longdouble)
        for asset, ledger in ledgers:
            rows, after = self.table_rows(asset, arange64(len(ledger.held))), ledger.after()
            changes[0] += ledger.amounts[0]
            changes[rows[:-1] + 1] += (after - ledger.amounts)[:-1]
            changes[rows[1:]] += ledger.amounts[1:] - after[:-1]
        return np.log(changes.cumsum()).astype(float)

    def _log_wealth_at_every_row(self, asset: int, ledger: Ledger) -> np.ndarray:
        """Between its own rows, a holding pays carry and moves with its currency."""
        own = self.table_rows(asset, arange64(len(ledger.held)))
        rows = arange64(own[0], own[-1] + 1)
        before = np.searchsorted(own, rows, side="right") - 1
        holdings = self.problem_of(asset).holdings
        logs = np.full(len(self.table.rows.index), np.log(self.terms.cash))
        logs[rows] = ledger.log_after()[before]
        logs[rows] += np.log1p(-holdings["carry"])[ledger.held[before]] * (rows - own[before])
        if currency := self.problem.holdings["currency"][self.n_currencies + asset]:
            rates = np.log(self.table.known_rates[:, currency - 1])
            logs[rows] += np.where(ledger.held[before], rates[own[before]] - rates[rows], 0.0)
        logs[own] = ledger.log_wealth()
        return logs
