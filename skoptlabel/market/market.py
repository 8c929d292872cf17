"""A market: a table under the terms of trading, and how money is kept in it.

Two independent choices make a market. Its class is the kind of account: a portfolio here, each
asset on its own in `per_asset.py`, or one pot of cash in `pot.py`. Its `cells` say how its
trajectories lie in arrays. `build_market` makes both choices.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import warn
from skoptlabel.engine.problem import LABEL, Limits, Problem
from skoptlabel.engine.replay import Ledger, buy_and_hold, follow, in_units, total_log_wealth
from skoptlabel.engine.search.choice import solve_together
from skoptlabel.market.cells import CellIndex
from skoptlabel.market.fees import Fees
from skoptlabel.market.schedule import Schedule, schedule_of
from skoptlabel.market.table import PriceTable

#: The log return and the code of buy-and-hold, for a trajectory that has no asset to buy.
NO_BENCHMARK = (np.nan, 0)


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
    """A portfolio: each trajectory may hold any currency or asset, and has its own account."""

    table: PriceTable
    terms: Terms
    problem: Problem
    schedule: Schedule
    cells: CellIndex
    grid_prices: np.ndarray  # laid out like the problem's, before any gap is filled for a sale
    outside: np.ndarray | None = None  # like the labels: True at the orders outside the universe
    exits: np.ndarray | None = None  # the same at their fills, but for the table's last row

    # What can be held.

    @property
    def has_one_pot(self) -> bool:
        """Whether all assets share one pot of cash, under `max_positions`."""
        return self.terms.places is not None

    @property
    def n_trajectories(self) -> int:
        """The number of sequences of labels: Q, or under `per_asset` one for each asset."""
        return self.cells.n_trajectories

    @property
    def n_currencies(self) -> int:
        """The number of currencies, which is also the code of the first asset."""
        return len(self.problem.exchanges)

    @cached_property
    def holdings(self) -> list[str]:
        """The names of the codes from 0 up."""
        return [self.terms.base_currency, *self.terms.fx, *self.table.assets]

    @property
    def asset_currencies(self) -> np.ndarray:
        """The currency of each asset."""
        return self.problem.holdings["currency"][self.n_currencies :][: len(self.table.assets)]

    @property
    def stakes(self) -> np.ndarray:
        """The starting cash of one position, in each currency at its last rate.

        Advantages and models count a fixed cost as a share of this.
        """
        rates = np.nan_to_num(self.table.known_rates[-1], nan=1.0)
        return self.terms.cash * np.append(1.0, rates)

    @cached_property
    def table_breaks(self) -> np.ndarray:
        """The rows of the table that a break of the whole market follows."""
        return schedule_of(replace(self.table.rows, own=None), self.terms.max_gap).breaks

    def problem_of(self, trajectory: int) -> Problem:
        """Return the market as one trajectory sees it."""
        return self.problem

    # What labels mean.

    def codes_of(self, trajectory: int, labels: Any) -> Any:
        """Return one trajectory's labels as codes among all `holdings`, negative for a short."""
        return labels

    def assets_of(self, trajectory: int, labels: Any) -> Any:
        """Return the asset that each of one trajectory's labels holds; negative for a currency."""
        return abs(self.codes_of(trajectory, labels)) - self.n_currencies

    def slots(self, codes: np.ndarray) -> np.ndarray:
        """Return the positions in `slot_names` of codes among all `holdings`."""
        return np.where(codes < 0, len(self.table.assets) - codes, codes)

    def positions(self, labels: np.ndarray) -> np.ndarray:
        """Return 1, 0 or -1 in each of `position_columns`. This may be `labels` itself."""
        positions = np.zeros((len(self.holdings), labels.shape[1]), LABEL)
        rows = arange64(labels.shape[1])
        for codes in labels:
            positions[np.abs(codes), rows] += np.sign(codes)
        return np.sign(positions[1:], out=positions[1:])

    def to_orders(self, labels: np.ndarray) -> np.ndarray:
        """Move labels from the rows of their fills to those of their orders, in the universe."""
        orders = self.schedule.to_orders(labels)
        return orders if self.outside is None else orders * ~self.outside

    # The names in the results.

    @property
    def slot_names(self) -> list[str]:
        """The names of all holdings, shorts last."""
        shorts = self.table.assets if self.terms.allow_short else []
        return self.holdings + [f"short {asset}" for asset in shorts]

    @property
    def trajectory_names(self) -> pd.Index:
        """What the reports call each account."""
        return pd.Index(range(self.n_trajectories), name="trajectory")

    @property
    def label_columns(self) -> list[str]:
        """The name of each column of labels."""
        n = self.n_trajectories
        return ["label"] if n == 1 else [f"label_{trajectory}" for trajectory in range(n)]

    def position_columns(self, output: str) -> list[str]:
        """Name each column of positions or actions."""
        return self.holdings[1:]

    def slot_columns(self, first: int) -> pd.Index:
        """Name a value for each holding that a trajectory may have, from slot `first` on."""
        return pd.Index(self.slot_names[first:])

    # The optimal labels.

    def search(self, limits: Limits, n_jobs: int | None) -> np.ndarray:
        """Return the optimal labels, on the rows of their fills."""
        labels, first = solve_together(self.problem, limits), self.n_currencies
        first = first if self.table.assets else 1
        if self.problem.depends_on_cash_amount and labels.min() >= 0 and labels.max() < first:
            problem = self.problem._replace(prices=np.asfortranarray(self.problem.prices))
            if is_too_dear(problem, range(first, len(self.holdings))):
                self._warn_of_little_cash("anything")
        return labels

    def _warn_of_little_cash(self, what: str) -> None:
        warn(
            f"initial_cash gives each trajectory {self.problem.cash:g}, which is too small to buy "
            f"{what} after beta and whole_shares, so those labels stay in cash. "
            "Raise initial_cash, lower beta, or set whole_shares=False."
        )

    # The accounts.

    def replay(self, labels: np.ndarray, ends_only: bool = False) -> list[Ledger]:
        """Return a ledger for each account, given labels on the rows of their fills."""
        parts = enumerate(self.cells.split(labels))
        return [follow(self.problem_of(i), codes, ends_only) for i, codes in parts]

    def stays(self, labels: np.ndarray, ledgers: list[Ledger]) -> list[Ledger]:
        """Return a ledger for each trajectory, given those of `replay`."""
        return ledgers

    def held_in(self, ledgers: Iterable[Ledger]) -> np.ndarray:
        """Return the holdings that a replay reached, laid out like the labels."""
        return self.cells.join(ledger.held for ledger in ledgers)

    def trade_times(self, account: int, ledger: Ledger) -> np.ndarray:
        """Return the time-ordered row of the table at which each trade of one account is made."""
        return self.cells.table_rows(account, ledger.trades["row"])

    def trades_of(self, account: int, ledger: Ledger) -> dict[str, np.ndarray]:
        """Return the columns of `Solution.trades` for one account, with numbers for names."""
        trades, rows = ledger.trades, ledger.trades["row"]
        to = self.slots(self.codes_of(account, ledger.held[rows]))
        before, era = ledger.amounts[rows], ledger.eras[rows]
        after = in_units(trades["after"], trades["era"] - era)
        sides = np.sign(ledger.held[rows]) * (self.problem.holdings["column"] >= 0)[to]
        return {
            "time": self.trade_times(account, ledger),
            "from": np.concatenate([[0], to])[:-1],
            "to": to,
            "shares": in_units(trades["shares"] * sides, trades["era"]),
            "cost": in_units(np.maximum(before - after, 0.0), era),
            "wealth": in_units(before, era),
        }

    def wealth_frame(self, values: list[np.ndarray]) -> pd.DataFrame:
        """Return a frame of values that are given for each row of each account."""
        return self.cells.to_frame(self.cells.join(values), self.label_columns, np.nan)

    def buy_and_hold(self, account: int, code: int, ends_only: bool = True) -> Ledger:
        """Return the ledger of an account that keeps one holding."""
        return buy_and_hold(self.problem_of(account), code, ends_only)

    def benchmarks(self) -> list[tuple[float, int]]:
        """Return each account's buy-and-hold as (log return, code): the best assets, in turn."""
        ranked = ranked_assets(self.problem) + [NO_BENCHMARK] * self.n_trajectories
        return ranked[: self.n_trajectories]

    def quoted_trajectories(self) -> list[int]:
        """Return the accounts that count in the total. An asset that is never quoted does not."""
        return list(range(self.n_trajectories))

    def total_log_wealth(self, ledgers: Iterable[tuple[int, Ledger]]) -> np.ndarray:
        """Return the logarithm of the summed wealth of these accounts, at each row of the table."""
        return total_log_wealth(ledger for _, ledger in ledgers)

    def total_share(
        self, parts: Iterable[tuple[int, Ledger, np.ndarray]], log_total: np.ndarray
    ) -> np.ndarray:
        """Add up a fraction of each account's wealth after each row, as a share of the total."""
        total = np.zeros(len(log_total))
        for _, ledger, fractions in parts:
            total += ledger.share_of(log_total, after=True) * fractions
        return total


def ranked_assets(problem: Problem) -> list[tuple[float, int]]:
    """Return (log return, code) of buying and keeping each asset that can be bought, best first."""
    holdings = problem.holdings
    ranked = []
    for code in holdings["code"][(holdings["column"] >= 0) & (holdings["code"] > 0)].tolist():
        ledger = buy_and_hold(problem, code)
        if ledger.n_trades:
            ranked.append((ledger.log_return(), code))
    return sorted(ranked, key=lambda item: -item[0])


def is_too_dear(problem: Problem, codes: Sequence[int]) -> bool:
    """Return whether there is too little cash to buy any of these, after fees and rounding."""

    def can_enter(cash: float) -> bool:
        return any(buy_and_hold(problem._replace(cash=cash), code).n_trades for code in codes)

    return not can_enter(problem.cash) and can_enter(np.inf)
