"""The result of a search or a replay."""

from collections.abc import Iterable
from dataclasses import fields, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._compat import stamped, upgrade
from skoptlabel._utils.checks import listed
from skoptlabel._utils.public import public
from skoptlabel.engine.problem import Limits
from skoptlabel.engine.replay import Ledger
from skoptlabel.market.building import build_market
from skoptlabel.market.cells import Lanes
from skoptlabel.market.market import Market, Terms
from skoptlabel.market.rows import Cells, OwnRows, Rows
from skoptlabel.market.table import PriceTable
from skoptlabel.solution import advantage, finality, labels
from skoptlabel.solution.account import Account, account_of, summary_table, trade_table
from skoptlabel.solution.advantage import advantage_table
from skoptlabel.solution.plot import plot_advantage, plot_solution
from skoptlabel.solution.report import (
    FEWEST_ROWS,
    is_under_a_day,
    report_of,
    rows_per_year,
    short_number,
)

_MAIN_LINES = ["annual_return", "volatility", "sharpe", "max_drawdown", "alpha", "alpha_error"]


@public
class Solution:
    """Labels, and what following them earns.

    Returned by `OptimalTradeLabeler.solve`, `OptimalTradeLabeler.replay` and `walk_forward`. Its
    frames have the index and the order of X; for a long table without ``per_asset``, they have one
    row per time. All but the labels are computed when first asked for, from a copy of the prices.

    See Also
    --------
    OptimalTradeLabeler.solve : The solution of the optimal labels.
    OptimalTradeLabeler.replay : The solution of any labels.
    walk_forward : Judge a model by one out-of-sample account.

    Examples
    --------
    >>> import pandas as pd
    >>> from skoptlabel import OptimalTradeLabeler
    >>> prices = pd.DataFrame({"A": [100.0, 110.0, 99.0, 132.0]})
    >>> solution = OptimalTradeLabeler(epsilon=0, initial_cash=900).solve(prices)
    >>> solution.names["label"].tolist()
    ['A', 'cash', 'A', 'A']
    >>> solution.wealth["label"].tolist()
    [900.0, 990.0, 990.0, 1320.0]
    """

    def __init__(self, market: Market, labels: np.ndarray, limits: Limits | None) -> None:
        """`labels` lie on the rows of their fills. `limits` are the search's; None for a replay."""
        self._market, self._labels, self._limits = market, labels, limits
        if limits is None:  # trades may have been put off
            self._labels = market.held_in(self._ledgers)

    def __getstate__(self) -> dict[str, Any]:
        return stamped(state_of(self._market, self._labels, self._limits))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._market, self._labels, self._limits = restore(upgrade(type(self), state))

    @cached_property
    def _ledgers(self) -> list[Ledger]:
        return self._market.replay(self._labels)

    def _at_fills(self, values: Iterable[np.ndarray]) -> pd.DataFrame:
        return self._market.wealth_frame(list(values))

    def _output(self, output: str) -> pd.DataFrame:
        orders = self._market.to_orders(self._labels.copy())
        return labels.output_frame(self._market, orders, output)

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The code of what to hold from each row to the next, a column per trajectory.

        After a replay these are the holdings that were reached, which lag the given labels where
        a trade had to be put off.
        """
        return self._output("holding")

    @cached_property
    def names(self) -> pd.DataFrame:
        """The labels as names of holdings, in categorical columns."""
        return self._output("name")

    @cached_property
    def positions(self) -> pd.DataFrame:
        """A column per holding but the base currency, with 1 where held, -1 where short, or 0."""
        return self._output("position")

    @cached_property
    def actions(self) -> pd.DataFrame:
        """The change of `positions` at each row, which is +1 to enter a holding and -1 to leave."""
        return self._output("action")

    @cached_property
    def wealth(self) -> pd.DataFrame:
        """The market value in base currency before each row's trade; inf past 1e308."""
        return self._at_fills(ledger.wealth() for ledger in self._ledgers)

    @cached_property
    def log_wealth(self) -> pd.DataFrame:
        """The natural logarithm of `wealth`, which stays finite where that overflows."""
        return self._at_fills(ledger.log_wealth() for ledger in self._ledgers)

    @cached_property
    def returns(self) -> pd.DataFrame:
        """The return of `wealth` from the row before; 0 at the first row, and after a wipe-out."""
        return self._at_fills(ledger.returns() for ledger in self._ledgers)

    @cached_property
    def trades(self) -> pd.DataFrame:
        """A row per trade, with its trajectory, time, from, to, shares, cost and wealth.

        `shares` are those held after the trade: 0 in a currency, negative when short. `cost` is
        all that the trade paid and `wealth` the value before it, both in base currency. Under
        ``max_positions`` each purchase and each sale is a trade.
        """
        return trade_table(self._market, self._ledgers)

    @cached_property
    def settled_at(self) -> pd.DataFrame:
        """The first time from which no later prices could change each label.

        Shaped like `labels`, with the times of X, or its index where it has none. It is missing
        where the label is still provisional, and where finality cannot be shown: under a cap K, and
        for trajectories after the first. Use it to store only final labels, and to purge folds that
        are cut after labelling.
        """
        return finality.settled_at(self._market, self._labels, self._search_limits("settled_at"))

    @cached_property
    def regret(self) -> pd.DataFrame:
        """The log final wealth lost by forcing a row into a holding, all else chosen optimally.

        A column per holding, by name; with ``per_asset``, per asset and position. It is 0 for the
        label and across the last row, and infinite where the holding cannot be reached. Needs
        fractional shares, ``beta=0``, ``K=None``, ``D=1`` and ``Q=1``. It has no settling time:
        it may still change where the label is final.
        """
        return advantage.regret_table(self._market, self._labels, self._search_limits("regret"))

    @cached_property
    def advantage(self) -> pd.DataFrame:
        """What a holding is worth beyond the base currency, by the future alone.

        It is the log final wealth from one unit of value in the holding just after the row's trade,
        all later trades optimal, less the same for the base currency. There is a column for each
        other holding; it is -inf where that cannot be kept.

        For one asset, as under ``per_asset``, it takes every setting: both traders wait ``D`` rows,
        ``beta`` is a share of the starting cash, and ``K`` becomes a penalty on each trade. The
        asset's history ends at its last quote. A portfolio needs the settings of `regret`.
        """
        return advantage_table(self._market, self._search_limits("advantage"))

    @cached_property
    def advantage_settled_at(self) -> pd.DataFrame:
        """The time from which no later prices could change each value of `advantage`.

        Shaped like `advantage`, and missing where that is still provisional. It is the earliest
        such time for one asset held long against cash, as under ``per_asset``. With shorts or a
        choice among assets it is safe, but may be later than needed. An advantage usually settles
        later than the label of its row. Under ``D`` only a forced sale settles it, and under ``K``
        nothing does.
        """
        limits = self._search_limits("advantage_settled_at")
        return finality.advantage_settled_at(self._market, self._labels, limits)

    @cached_property
    def remaining_return(self) -> pd.DataFrame:
        """The return from each row to the end of its stay; 0 in the base currency.

        Shaped like `labels`. At the first row of a stay it is the stay's gain, net of the trade
        that began it. Under ``max_positions`` it follows each asset on its own, as the labels'
        objective does, so a short counts as rebalanced here.
        """
        market = self._market
        at_fills = market.cells.join(
            map(advantage.remaining_return, market.stays(self._labels, self._ledgers))
        )
        return market.cells.to_frame(
            market.schedule.to_orders(at_fills), market.label_columns, np.nan
        )

    def _search_limits(self, view: str) -> Limits:
        if self._limits is None:
            raise ValueError(f"{view} describes optimal labels. Get it from solve, not replay.")
        if self._market.has_one_pot:
            raise ValueError(
                f"{view} is not known under max_positions, where a change to one label can move "
                "those of every asset. Solve with max_positions=None for each asset on its own."
            )
        return self._limits

    def summary(self) -> pd.DataFrame:
        """Return a row of figures per trajectory.

        Returns
        -------
        DataFrame
            ``total_return``, ``n_trades``, ``min_gap`` (the least distance between two trades),
            the mean, least and greatest ``gain`` and ``hold`` (length) of the stays in assets,
            and ``buy_and_hold_return``: for trajectory q, the (q + 1)-th best asset in hindsight,
            bought with costs and kept; with ``per_asset`` the asset itself, and with
            ``max_positions`` all assets in equal parts. Returns and gains are fractions. A figure
            with nothing to measure is NaN.
        """
        return summary_table(self._market, self._ledgers)

    @cached_property
    def _account(self) -> Account:
        return account_of(self._market, self._ledgers)

    @cached_property
    def account(self) -> pd.DataFrame:
        """All the money together, with a row per time, oldest first.

        ``wealth``
            Of all trajectories, before the row's trades. With ``per_asset`` alone, each asset that
            has a quote starts with all of ``initial_cash``.
        ``returns``
            Of the wealth, from the row before; 0 at the first. Ready for quantstats or skfolio.
        ``benchmark``
            The mean return, in base currency and without costs, of the assets that are between
            their first and last quote; with ``universe``, of those that were members at the row
            before. It is 0 at the first row and across a break.
        ``exposure``
            The share of wealth in assets after the row's trades, long less short.
        ``turnover``, ``cost``
            What the row's trades bought and sold, and what they paid, as shares of wealth. A trade
            between two currencies counts once.
        """
        return self._account.frame.copy()

    def report(self, benchmark: Any = None, periods_per_year: float | None = None) -> pd.DataFrame:
        """Say whether the `account` is any good, beside a benchmark that needs no hindsight.

        A total return cannot tell skill from luck, or from a market that rose. ``alpha`` is what
        the market does not explain, and ``alpha_error`` says how large luck makes it.

        Parameters
        ----------
        benchmark : Series, optional
            Prices at all the times of X. By default, the account's ``benchmark``.
        periods_per_year : float, optional
            By default, the rows per year that the times span; intraday rows count as whole
            trading days. Needed without calendar times, or for less than a day.

        Returns
        -------
        DataFrame
            The columns ``strategy`` and ``benchmark``, from the rows after the first. Both have
            ``total_return``, ``annual_return`` (compounded), ``volatility``, ``sharpe`` (with no
            risk-free rate) and ``max_drawdown`` (negative). The strategy also has ``n_trades``,
            its mean ``exposure``, ``turnover`` and ``cost`` per year, ``beta``, ``alpha`` per
            year, and ``alpha_error``, a Newey-West standard error. A figure that is undefined or
            beyond float64 is NaN.
        """
        n_trades = sum(ledger.n_trades for ledger in self._ledgers)
        return report_of(self._market, self._account, n_trades, benchmark, periods_per_year)

    def plot(self, ax: Any = None) -> Any:
        """Draw the prices with what was held, and the wealth against buy-and-hold.

        Where there are several holdings, a timeline of them stands between the two. A replay shows
        its `account` against the benchmark instead, with the drawdown. Needs matplotlib.

        With more than 12 assets, a new figure leaves out the prices. It shows the wealth, then the
        timeline or the number of assets held, and then the assets that made and lost the most.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw. One Axes gets the prices, two the prices and the wealth, and three the
            timeline as well. By default a new figure is made.

        Returns
        -------
        Axes or ndarray of Axes
            The Axes that was given, or else those two or three, top to bottom, without that of the
            drawdown.
        """
        account = self._account if self._limits is None else None
        return plot_solution(self._market, self._labels, self._ledgers, account, ax)

    def plot_advantage(self, ax: Any = None, *, asset: Any = None) -> Any:
        """Draw the price of one asset, and below it the `advantage` around zero.

        The advantage is shaded where it is above 0. For one asset, or under ``per_asset``, that is
        where the target's ``y`` is 1. A short gets a second line. Needs matplotlib.

        Parameters
        ----------
        ax : Axes or two Axes, optional
            Where to draw. One Axes gets the advantage alone. By default a new figure is made.
        asset : str, optional
            Which of several assets to draw; by default the first.

        Returns
        -------
        Axes or ndarray of Axes
            The Axes that was given, or else both, top to bottom.
        """
        values = advantage.advantage_values(self._market, self._search_limits("advantage"))
        return plot_advantage(self._market, values, asset, ax)

    def _headline(self) -> str:
        n_trajectories = len(self._market.trajectory_names)
        n_rows = len(self._market.table.rows.index)
        return (
            f"Solution({'replayed' if self._limits is None else 'optimal'}, rows={n_rows}, "
            f"holdings={len(self._market.holdings)}, trajectories={n_trajectories})"
        )

    def _reading(self) -> str:
        """Say what was taken for what, so that a misread shows at a glance."""
        table = self._market.table
        prices = f"prices: {listed((table.names[column] for column in table.sources), 3)}"
        if table.keys is None:
            return prices
        time, symbols = table.keys
        return f"time: {time or 'the row order'}; symbols: {symbols or 'the columns'}; {prices}"

    def _main_lines(self) -> pd.DataFrame | None:
        """Return the rows of a replay's report that `repr` shows.

        Without dates, leave out the yearly ones.
        """
        times = self._market.table.rows.times
        if self._limits is not None or len(times) < FEWEST_ROWS:
            return None
        if rows_per_year(times) is None or is_under_a_day(times):
            return self.report(periods_per_year=1).loc[["total_return", "max_drawdown"]]
        return self.report().loc[_MAIN_LINES]

    def __repr__(self) -> str:
        figures = self.summary()[["total_return", "n_trades", "buy_and_hold_return"]]
        parts = [
            self._headline(),
            self._reading(),
            figures.to_string(max_rows=10, float_format=short_number),
        ]
        if (lines := self._main_lines()) is not None:
            parts.append(lines.to_string(float_format=short_number, na_rep=""))
        return "\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [f"<p><code>{self._headline()}</code><br>{escape(self._reading())}</p>"]
        if (lines := self._main_lines()) is not None:
            parts.append(lines.to_html(float_format=short_number, na_rep="", border=0))
        return "\n".join(
            [*parts, self.summary().to_html(max_rows=20, float_format=short_number, border=0)]
        )


# What a pickled `Solution` holds: its input and its labels. All else is computed again.

# The private records in a state, by the key under which each stands. They are stored as dicts.
_RECORDS: dict[str, Any] = {
    "table": PriceTable,
    "rows": Rows,
    "cells": Cells,
    "own": OwnRows,
    "terms": Terms,
    "limits": Limits,
    "lanes": Lanes,
}


def _as_dicts(state: dict[str, Any]) -> dict[str, Any]:
    def plain(record: Any) -> dict[str, Any]:
        names = getattr(record, "_fields", None) or [field.name for field in fields(record)]
        return _as_dicts({name: getattr(record, name) for name in names})

    return {k: plain(v) if type(v) is _RECORDS.get(k) else v for k, v in state.items()}


def _as_records(state: dict[str, Any]) -> dict[str, Any]:
    return {
        k: _RECORDS[k](**_as_records(v)) if k in _RECORDS and isinstance(v, dict) else v
        for k, v in state.items()
    }


def state_of(market: Market, labels: np.ndarray, limits: Limits | None) -> dict[str, Any]:
    """Return the state to store."""
    table = replace(market.table, layout=None)
    state = {"table": table, "terms": market.terms, "labels": labels, "limits": limits}
    if market.cells.lanes is not None:
        state["lanes"] = market.cells.lanes
    return _as_dicts(state)


def restore(state: dict[str, Any]) -> tuple[Market, np.ndarray, Limits | None]:
    """Return the market, the labels and the limits of a stored state."""
    state = _as_records(state)
    market = build_market(state["table"], state["terms"], len(state["labels"]), state.get("lanes"))
    return market, state["labels"], state["limits"]
