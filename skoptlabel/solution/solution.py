"""The result of a search or a replay."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.public import public
from skoptlabel.engine.accounts.replay import Ledger
from skoptlabel.engine.problem import Limits
from skoptlabel.market.market import Market
from skoptlabel.solution import hindsight, stored, views
from skoptlabel.solution.plot import plot_solution
from skoptlabel.solution.summary import summary_table, trade_table

_SHORT = "{:.4g}".format


@public
class Solution:
    """Labels, and what following them earns.

    Returned by `OptimalTradeLabeler.solve`, `OptimalTradeLabeler.replay` and `walk_forward`. Its
    frames carry the index of X, in the order of X. All but the labels are computed when first asked
    for, from a copy of the prices.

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
            self._labels = market.join(ledger.held for ledger in self._ledgers)

    def __getstate__(self) -> dict[str, Any]:
        return stored.state_of(self._market, self._labels, self._limits)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._market, self._labels, self._limits = stored.restore(state)

    @cached_property
    def _ledgers(self) -> list[Ledger]:
        return self._market.replay(self._labels)

    def _at_fills(self, values: Iterable[np.ndarray]) -> pd.DataFrame:
        market = self._market
        return market.to_frame(market.join(values), market.label_columns, np.nan)

    def _output(self, output: str) -> pd.DataFrame:
        orders = self._market.schedule.to_orders(self._labels.copy())
        return views.output_frame(self._market, orders, output)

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
        """A column per holding but the base currency: 1 where held, -1 where short, else 0."""
        return self._output("position")

    @cached_property
    def actions(self) -> pd.DataFrame:
        """The change of `positions` at each row: +1 to enter a holding, -1 to leave it."""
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
        """A row per trade: trajectory, time, from, to, shares, cost and wealth.

        `shares` are those held after the trade: 0 in a currency, negative when short. `cost` is
        all that the trade paid and `wealth` the value before it, both in base currency.
        """
        return trade_table(self._market, self._ledgers)

    @cached_property
    def settled_at(self) -> pd.DataFrame:
        """The first time from which no later prices could change each label.

        Shaped like `labels`, with values from the index of X. It is missing where the label is
        still provisional, and where finality cannot be shown: under a cap K, and for trajectories
        after the first. Use it to purge folds that are cut after labelling.
        """
        return hindsight.settled_at(self._market, self._labels, self._search_limits("settled_at"))

    @cached_property
    def regret(self) -> pd.DataFrame:
        """The log final wealth lost by forcing a row into a holding, all else chosen optimally.

        A column per holding, by name; with ``per_asset``, per asset and position. It is 0 for the
        label and across the last row, and infinite where the holding cannot be reached. Needs
        fractional shares, ``beta=0``, ``K=None``, ``D=1`` and ``Q=1``.
        """
        return hindsight.regret_table(self._market, self._labels, self._search_limits("regret"))

    @cached_property
    def advantage(self) -> pd.DataFrame:
        """What a holding is worth beyond the base currency, by the future alone.

        It is the log final wealth from one unit of value in the holding just after the row's trade,
        all later trades optimal, less the same for the base currency. There is a column for each
        other holding; it is -inf where that cannot be kept. The conditions are those of `regret`.
        """
        return hindsight.advantage_table(self._market, self._search_limits("advantage"))

    @cached_property
    def remaining_return(self) -> pd.DataFrame:
        """The return from each row to the end of its stay; 0 in the base currency.

        Shaped like `labels`. At the first row of a stay it is the stay's gain, net of the trade
        that began it.
        """
        market = self._market
        at_fills = market.join(map(hindsight.remaining_return, self._ledgers))
        return market.to_frame(market.schedule.to_orders(at_fills), market.label_columns, np.nan)

    def _search_limits(self, view: str) -> Limits:
        if self._limits is None:
            raise ValueError(f"{view} describes optimal labels. Get it from solve, not replay.")
        return self._limits

    def summary(self) -> pd.DataFrame:
        """Return a row of figures per trajectory.

        Returns
        -------
        DataFrame
            ``total_return``, ``n_trades``, ``min_gap`` (the least distance between two trades),
            the mean, least and greatest ``gain`` and ``hold`` (length) of the stays in assets,
            and ``buy_and_hold_return``. Returns and gains are fractions. A figure with nothing to
            measure is NaN.
        """
        return summary_table(self._market, self._ledgers)

    def plot(self, ax: Any = None) -> Any:
        """Draw the prices with what was held, and the wealth against buy-and-hold.

        Where there are several holdings, a timeline of them stands between the two. Needs
        matplotlib.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw. One Axes gets the prices, two the prices and the wealth, and three the
            timeline as well. By default a new figure is made.

        Returns
        -------
        Axes or ndarray of Axes
            The Axes that was given, or else all of them, top to bottom.
        """
        return plot_solution(self._market, self._ledgers, ax)

    def _headline(self) -> str:
        n_trajectories, n_rows = self._market.n_trajectories, len(self._market.table.rows.index)
        return (
            f"Solution({'replayed' if self._limits is None else 'optimal'}, rows={n_rows}, "
            f"holdings={len(self._market.holdings)}, trajectories={n_trajectories})"
        )

    def __repr__(self) -> str:
        figures = self.summary()[["total_return", "n_trades", "buy_and_hold_return"]]
        return f"{self._headline()}\n{figures.to_string(max_rows=10, float_format=_SHORT)}"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(max_rows=20, float_format=_SHORT, border=0)
        return f"<p><code>{self._headline()}</code></p>\n{table}"
