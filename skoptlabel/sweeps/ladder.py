"""Cost levels as a ladder: each is solved on the trades of the one below.

For one asset at proportional costs, the trades at a higher cost are among those at a lower one. The
other rows cannot matter, neither to the labels nor to the summary.
"""

from dataclasses import replace

import numpy as np

from skoptlabel._utils.arrays import arange64
from skoptlabel.engine.accounts.replay import Ledger, follow
from skoptlabel.engine.problem import LABEL, SHUT, Problem, trade_rows
from skoptlabel.engine.search.choice import solve_together, spread
from skoptlabel.market.fees import Fees
from skoptlabel.market.market import Market
from skoptlabel.market.settings import Settings
from skoptlabel.market.table import PriceTable
from skoptlabel.task import Task


def fits(settings: Settings, table: PriceTable) -> bool:
    """Whether the trades under these settings include those at any higher cost."""
    terms = settings.terms
    return (
        len(table.assets) == settings.n_trajectories == settings.min_wait == 1
        and settings.max_trades is None
        and terms.max_gap is None
        and settings.universe is None
        and not table.has_own_rows
        and terms.beta == Fees()
        and not (terms.fx or terms.allow_short or terms.whole_shares or terms.places)
    )


def _rows_of_buy_and_hold(problem: Problem) -> np.ndarray:
    """The rows that buy-and-hold needs: its purchase, its last quote, and the table's ends."""
    asks = (problem.prices if problem.asks is None else problem.asks)[:, 0]
    last = len(problem.gates) - 1
    purchase = np.argmax((asks > 0) & (problem.gates != SHUT))
    last_quote = last - np.argmax(problem.prices[::-1, 0] > 0)
    return np.array([0, purchase, last_quote, last], np.int64)


class Ladder:
    """Takes tasks that differ only in their cost, in rising order."""

    def __init__(self, first: Task, n_steps: int) -> None:
        problem = first.market.problem
        self._always = np.unique(_rows_of_buy_and_hold(problem))
        self._ends = problem.at(self._always)._replace(clock=self._always)
        self._thin = problem._replace(clock=arange64(len(problem.gates)))
        # Allocating one large array is much quicker than many small ones.
        self._labels = iter(np.empty((n_steps, 1, len(problem.gates)), LABEL))

    def climb(self, task: Task) -> tuple[Market, list[Ledger]]:
        """Give a task its labels. Returns what its summary needs: a market, and the accounts."""
        thin = self._thin._replace(holdings=task.market.problem.holdings)
        assert thin.clock is not None
        labels = solve_together(thin, task.limits)[0]
        kept = trade_rows(labels)
        kept[np.searchsorted(thin.clock, self._always)] = True
        rows = np.flatnonzero(kept)
        self._thin, labels = thin.at(rows), labels.take(rows)
        task.fills = next(self._labels)
        spread(self._thin.row_numbers(), labels, task.fills[0])
        market = replace(task.market, problem=self._ends._replace(holdings=thin.holdings))
        return market, [follow(self._thin, labels, ends_only=True)]
