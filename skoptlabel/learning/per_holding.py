"""A target for each holding: of a portfolio, or of each asset on its own.

The passes work on log factors, with fixed fees as shares of the starting cash. Inside this module
values are laid out like the labels, as (holdings, rows).
"""

import sys
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skoptlabel._utils.progress import blocks
from skoptlabel.engine.factors import Factors, factors_of
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.passes import decisions
from skoptlabel.engine.passes.decisions import FREE
from skoptlabel.engine.passes.regret import advantage
from skoptlabel.engine.problem import LABEL, SHUT, Problem
from skoptlabel.learning.history import Joined, Start, start_of
from skoptlabel.learning.learner import Predictor
from skoptlabel.learning.samples import Samples
from skoptlabel.learning.trader import (
    NO_TIME_TO_SELL,
    Earnings,
    Scores,
    Trader,
    Walk,
    has_time_to_sell,
)
from skoptlabel.market.quoted import each_history, for_each_side, from_last_quote, is_quoted
from skoptlabel.solution.advantage import is_portfolio, until_last_quote
from skoptlabel.solution.target import WIPE_OUT
from skoptlabel.task import Task


class _Group(NamedTuple):
    """Trajectories that trade in one market: all of a portfolio, or one asset on its own."""

    problem: Problem
    factors: Factors
    trajectories: slice
    columns: slice  # among the labels
    holdings: slice  # among values with a column for each holding
    rows: slice


def _is_tradable(factors: Factors) -> np.ndarray:
    """Return True where a holding can be traded, as (holdings but the base currency, rows).

    A currency counts from its first rate.
    """
    if factors.convertible.shape[1] == 1:
        return factors.quoted.T[1:]
    is_listed = np.maximum.accumulate(factors.convertible, axis=0)
    return (factors.quoted & is_listed[:, factors.currencies]).T[1:]


def _to_next_quote(factors: Factors) -> np.ndarray:
    growth = np.roll(factors.growth.T[1:], -1, axis=1)
    for column, quoted in zip(growth, _is_tradable(factors), strict=True):
        if not quoted.all():
            column[-1], rows = 0.0, np.flatnonzero(quoted)
            column[rows] = np.add.reduceat(column, rows) if len(rows) else 0.0
            column[~quoted] = np.nan
    return growth


def _allow_exit_after_delisting(factors: Factors, has_ended: np.ndarray) -> Factors:
    """Let a portfolio leave a holding whose quotes have ended.

    Else its last rows would be taught as the loss of all that the portfolio earns later.
    """
    is_over = np.zeros(factors.quoted.shape, bool)
    is_over[1:, 1:] = has_ended.T[:-1]
    if not is_over.any():
        return factors
    leave = np.where(is_over & (factors.leave == -np.inf), 0.0, factors.leave)
    return factors._replace(quoted=frozen(factors.quoted | is_over), leave=frozen(leave))


class PerHolding(Trader):
    """A sample is a row of the results, and has a value for each holding that it may take."""

    ranks_assets = False
    most_advantages = sys.maxsize

    def __init__(
        self, task: Task, samples: Samples, cash_by_currency: list[float], learns: bool
    ) -> None:
        super().__init__(task, samples)
        self._cash, self._learns = np.array(cash_by_currency), learns

    @cached_property
    def _groups(self) -> list[_Group]:
        market, every = self.market, slice(None)
        if not market.terms.per_asset:
            factors = factors_of(market.problem.fees_as_costs(self._cash), self._learns)
            return [_Group(market.problem, factors, every, every, every, every)]
        currencies = market.asset_currencies
        groups, n_sides = [], 1 + market.terms.allow_short
        for asset, (column, rows) in enumerate(market.cells.extents):
            problem, cash = market.problem_of(asset), self._cash[[0, currencies[asset]]]
            group = _Group(
                problem,
                factors_of(problem.fees_as_costs(cash), self._learns),
                trajectories=slice(asset, asset + 1),
                columns=slice(column, column + 1),
                holdings=slice(column * n_sides, (column + 1) * n_sides),
                rows=rows,
            )
            groups.append(group)
        return groups

    def by_sample(self, values: np.ndarray, fill: Any = 0) -> np.ndarray:
        return self.samples.arrange(self.market.cells.to_caller(values, fill))

    def _to_fills(self, values: np.ndarray) -> np.ndarray:
        market = self.market
        return market.schedule.to_fills(market.cells.from_caller(self.samples.restore(values)))

    def _as_targets(self, at_fills: np.ndarray) -> np.ndarray:
        """Turn values at fills into targets by sample; NaN without a quote at order or fill."""
        values = self.market.schedule.to_orders(at_fills)
        if values is not at_fills:
            values[np.isnan(at_fills)] = np.nan
        targets = np.maximum(self.by_sample(values, np.nan), WIPE_OUT)
        targets[~self.learnable()] = np.nan
        if (outside := self.outside()) is not None:
            targets[np.repeat(outside, targets.shape[1] // outside.shape[1], axis=1)] = np.nan
        return targets

    def learnable(self) -> np.ndarray:
        return self.by_sample(self.market.schedule.chosen()[np.newaxis])[:, 0]

    def outside(self) -> np.ndarray | None:
        outside = self.market.outside
        return None if outside is None else self.by_sample(outside, True)

    def rows_to_predict(self, joined: Joined) -> Any:
        return self.samples.of_rows(joined.new)

    def as_results(self, scores: list[np.ndarray], rows: Any, joined: Joined) -> list[np.ndarray]:
        return scores

    def _has_ended(self) -> np.ndarray:
        """Return True from each holding's last quote on."""
        return for_each_side(self.market, from_last_quote(self.market, is_quoted(self.market)))

    def next_returns(self) -> np.ndarray:
        market, _ = self.market, self.task.limits  # checks Q and diversify_at
        growth = market.cells.join(_to_next_quote(group.factors) for group in self._groups)
        growth[self._has_ended() & ~np.isnan(growth)] = 0.0
        return self._as_targets(growth)

    def at_fills(self, forecast: np.ndarray) -> np.ndarray:
        return self._to_fills(np.where(np.isnan(forecast), 0.0, forecast))

    def _with_forecast(self, forecast: np.ndarray) -> list[Factors]:
        """Return each group's factors, with the forecast as their growth."""
        returns = self.at_fills(forecast)
        return [
            group.factors.with_next_returns(returns[group.holdings, group.rows])
            for group in self._groups
        ]

    def advantages(self, forecast: np.ndarray) -> np.ndarray:
        market, groups = self.market, self._with_forecast(forecast)
        if is_portfolio(market):
            parts = [advantage(_allow_exit_after_delisting(groups[0], self._has_ended())).T[1:]]
        else:
            parts = list(map(until_last_quote, groups, each_history(market, is_quoted(market))))
        ahead = self.by_sample(market.schedule.to_orders(market.cells.join(parts)))
        ahead[np.isinf(ahead)] = 0.0  # at a break
        ahead[np.isnan(forecast)] = np.nan
        return ahead

    def round_trips(self) -> np.ndarray:
        return np.concatenate([group.factors.round_trips().ravel() for group in self._groups])

    def judge(self, forecast: np.ndarray, rows: np.ndarray) -> Earnings:
        markets, no_breaks = self._with_forecast(forecast), np.empty(0, bool)
        first_fill = self.market.schedule.delay
        rules = [self._rules(group, no_breaks, first_fill) for group in self._groups]
        shape = forecast.shape

        def earnings(scores: np.ndarray, scales: np.ndarray) -> np.ndarray:
            every = np.zeros(shape)
            every[rows] = scores
            values, earned = self._to_fills(every), np.zeros(len(scales))
            for group, factors, walkers in zip(self._groups, markets, rules, strict=True):
                own = frozen(values[group.holdings, group.rows])
                held, free_from = np.zeros((2, len(scales), self._n_walkers), np.int64)
                arguments = own, frozen(scales), factors, walkers, held, free_from, earned
                for start, stop in blocks(own.shape[1] - 1, 1, held.size * len(walkers.codes)):
                    decisions.add_earnings(*arguments, start, stop)
            return earned

        return earnings

    def obstacle_to_trading(self) -> str | None:
        for group in self._groups:
            rows, clock = np.flatnonzero(group.factors.gates != SHUT), group.problem.row_numbers()
            if has_time_to_sell(clock[rows] if len(clock) else rows, self.task.settings.min_wait):
                return None
        return NO_TIME_TO_SELL

    @property
    def _n_walkers(self) -> int:
        """The number of trajectories in each group."""
        return 1 if self.market.terms.per_asset else self.market.n_trajectories

    def _rules(
        self, group: _Group, after_break: np.ndarray, first_decision: int | None
    ) -> decisions.Walkers:
        """Return a group's rules. A walk that carries on an earlier one has no `first_decision`."""
        settings = self.task.settings
        diverse_until = len(group.factors.gates) if self._n_walkers > 1 else 0
        if isinstance(settings.diversify_at, str) and settings.diversify_at == "start":
            diverse_until = 0 if first_decision is None else first_decision + 1
        return decisions.Walkers(
            frozen(group.problem.holdings["code"]),
            group.problem.row_numbers(),
            frozen(after_break),
            settings.min_wait,
            diverse_until,
            settings.synchronous,
        )

    def _walk_group(
        self, group: _Group, start: Start, scores: np.ndarray, scale: float
    ) -> np.ndarray:
        """Turn a group's scores into its labels."""
        labels = start.labels[group.columns, group.rows].copy()
        first_decision = int(np.argmax(labels[0] == FREE)) if start.is_fresh else None
        rules = self._rules(group, start.after_break[group.columns, group.rows][0], first_decision)
        held = group.problem.slots(start.held[group.trajectories]).astype(np.int64)
        free_from = np.zeros(len(held), np.int64)
        arguments = frozen(scores), float(scale), group.factors, rules, held, free_from, labels
        for begin, end in blocks(labels.shape[1], 1, len(held) * len(rules.codes)):
            decisions.follow_advantages(*arguments, begin, end)
        return labels

    def walker(self, joined: Joined, holding: Any, scores: Scores, margin: float | None) -> Walk:
        predictor = Predictor(self.samples.features, self.rows_to_predict(joined))
        values, groups = _in_cells(joined, scores(predictor)), self._groups
        if margin is not None:
            groups = [one._replace(factors=one.factors.at_flat_cost(margin)) for one in groups]
        start = start_of(joined, holding, self.task.settings.min_wait)

        def walk(scale: float) -> np.ndarray:
            labels = np.empty_like(start.labels)
            for group in groups:
                own = values[group.holdings, group.rows]
                labels[group.columns, group.rows] = self._walk_group(group, start, own, scale)
            return labels

        return walk


def _in_cells(joined: Joined, scores: np.ndarray) -> np.ndarray:
    """Lay out the scores of the new rows like the labels, with 0 in the history."""
    market = joined.task.market
    every = np.zeros((len(market.cells.index), scores.shape[1]))
    every[joined.new] = scores
    return market.cells.from_caller(every)


def hold_most_probable(
    joined: Joined,
    holding: Any,
    probabilities: list[np.ndarray],
    classes: list[np.ndarray],
    margin: float,
) -> np.ndarray:
    """Return the most probable class at each new row, where a change needs a lead of `margin`.

    This is no walk through the market: like a plain classifier, it knows neither quotes nor limits.
    """
    market, start = joined.task.market, start_of(joined, holding)
    scores = [_in_cells(joined, one) for one in probabilities]
    for (column, own), held in zip(market.cells.extents, start.held.tolist(), strict=True):
        decisions.hold_on(
            frozen(scores[column][:, own]),
            frozen(classes[column].astype(LABEL)),
            margin,
            frozen(start.after_break[column, own]),
            held,
            start.labels[column, own],
        )
    return market.cells.to_caller(start.labels)[joined.new]
