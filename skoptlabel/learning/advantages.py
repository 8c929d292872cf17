"""A policy's passes over a market: in log factors, and with fixed fees as shares of the cash.

Values arrive as (rows of the results, holdings but the base currency), and leave laid out like the
labels. Both are on the rows of the orders.
"""

from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import blocks
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.passes.decisions import FREE, Walkers, follow_advantages, log_return_of
from skoptlabel.engine.passes.factors import Factors, factors_of
from skoptlabel.engine.passes.regret import advantage
from skoptlabel.engine.problem import BREAK, LABEL, Problem
from skoptlabel.learning.holding import Start
from skoptlabel.task import Task

#: The nearest to 1 comes first, and wins a tie. The last ones hardly ever trade.
SCALES = 2.0 ** (np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, 6, -6, -8, -12, -16, -32]) / 4)


class _Group(NamedTuple):
    """Trajectories that trade in one market: all of a portfolio, or one asset on its own."""

    problem: Problem
    factors: Factors
    trajectories: slice
    columns: slice  # among the labels
    holdings: slice  # among values with a column for each holding
    rows: slice


def _to_next_quote(factors: Factors) -> np.ndarray:
    growth = np.roll(factors.growth.T[1:], -1, axis=1)
    listed = np.maximum.accumulate(factors.convertible, axis=0)  # a currency, by its first rate
    for slot, column in enumerate(growth, 1):
        quoted = factors.quoted[:, slot] & listed[:, factors.currencies[slot]]
        if not quoted.all():
            column[-1], rows = 0.0, np.flatnonzero(quoted)
            column[rows] = np.add.reduceat(column, rows) if len(rows) else 0.0
            column[~quoted] = np.nan
    return growth


class Passes:
    """The passes that a policy makes over a table."""

    def __init__(self, task: Task, cash_by_currency: list[float], learns: bool) -> None:
        market = self._market = task.market
        self._settings = task.settings
        cash, every = np.array(cash_by_currency), slice(None)
        if not market.terms.per_asset:
            factors = factors_of(market.problem.fees_as_costs(cash), learns)
            self._groups = [_Group(market.problem, factors, every, every, every, every)]
            return
        currencies = market.problem.holdings["currency"][market.n_currencies :]
        self._groups, width = [], 1 + market.terms.allow_short
        for i, (column, rows) in enumerate(market.places()):
            problem = market.problem_of(i)
            factors = factors_of(problem.fees_as_costs(cash[[0, currencies[i]]]), learns)
            places = (
                slice(i, i + 1),
                slice(column, column + 1),
                slice(column * width, (column + 1) * width),
            )
            self._groups.append(_Group(problem, factors, *places, rows))

    def next_growth(self) -> np.ndarray:
        """What each holding earns from the fill of a row's order to its next quote.

        NaN where it has no quote at the order or at the fill: such a row teaches nothing.
        """
        parts = [_to_next_quote(group.factors) for group in self._groups]
        at_fills = self._market.join(parts)
        growth = self._market.schedule.to_orders(at_fills)
        return growth if growth is at_fills else np.where(np.isnan(at_fills), np.nan, growth)

    def _at_fills(self, values: np.ndarray) -> np.ndarray:
        return self._market.schedule.to_fills(self._market.from_caller(values))

    def _forecast_factors(self, forecast: np.ndarray) -> list[Factors]:
        growth, found = self._at_fills(forecast), []
        for group in self._groups:
            own = np.zeros(group.factors.growth.shape)
            own[1:, 1:] = growth[group.holdings, group.rows].T[:-1]
            found.append(group.factors._replace(growth=frozen(own)))
        return found

    def advantages(self, forecast: np.ndarray) -> np.ndarray:
        """The backward pass, with a forecast in place of `next_growth`."""
        ahead = (advantage(factors).T[1:] for factors in self._forecast_factors(forecast))
        return self._market.schedule.to_orders(self._market.join(ahead))

    def _walk(self, group: _Group, advantages: np.ndarray, start: Start, first: int) -> np.ndarray:
        settings, labels = self._settings, start.labels[group.columns, group.rows].copy()
        diverse_until = labels.shape[1] if len(labels) > 1 else 0
        if isinstance(settings.diversify_at, str) and settings.diversify_at == "start":
            diverse_until = int(np.argmax(labels[0] == FREE)) + 1 if start.is_fresh else 0
        rules = Walkers(
            frozen(group.problem.holdings["code"]),
            group.problem.ticks(),
            frozen(start.after_break[group.rows]),
            settings.min_wait,
            diverse_until,
            settings.synchronous,
        )
        held = group.problem.slots(start.held[group.trajectories]).astype(np.int64)
        arguments = frozen(advantages), group.factors, rules, held, np.zeros_like(held), labels
        for begin, end in blocks(labels.shape[1] - first, 1, len(held) * len(rules.codes)):
            follow_advantages(*arguments, first + begin, first + end)
        return labels

    def walk(self, advantages: np.ndarray, start: Start) -> np.ndarray:
        """The holdings that follow advantages that are laid out like them, without a delay."""
        labels = np.empty_like(start.labels)
        for group in self._groups:
            own = advantages[group.holdings, group.rows]
            labels[group.columns, group.rows] = self._walk(group, own, start, 0)
        return labels

    def best_scale(self, advantages: np.ndarray, forecast: np.ndarray) -> float:
        """The factor on the advantages with which the walk earns most, were the forecast true.

        The walk begins where `advantages` are no longer NaN.
        """
        market, values = self._market, self._at_fills(advantages)
        start = Start(
            np.full((len(market.label_columns), values.shape[1]), FREE, LABEL),
            np.zeros(market.n_trajectories, LABEL),
            np.roll(market.problem.gates == BREAK, 1),
        )
        earned = np.zeros(len(SCALES))
        for group, factors in zip(self._groups, self._forecast_factors(forecast), strict=True):
            own = values[group.holdings, group.rows]
            first = np.flatnonzero(np.isnan(own[0])).max(initial=-1) + 1
            scaled = np.zeros(own.shape)
            for place, scale in enumerate(SCALES):
                scaled[:, first:] = scale * own[:, first:]
                for codes in self._walk(group, scaled, start, first):
                    earned[place] += log_return_of(
                        frozen(codes), group.problem.n_assets, factors, first
                    )
        return float(SCALES[np.argmax(earned)])
