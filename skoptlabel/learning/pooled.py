"""One target for all assets, of which the best few are held under `max_positions`.

The kernels take values as (rows, sides, assets), where the sides are long and perhaps short.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np

from skoptlabel._utils.arrays import column_means
from skoptlabel._utils.progress import blocks
from skoptlabel.engine.factors import factors_of
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.passes import ranking
from skoptlabel.engine.passes.decisions import FREE
from skoptlabel.engine.problem import LABEL, OPEN, SHUT
from skoptlabel.learning.history import Holding, Joined, check_holding, warn_of_unknown_wait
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
from skoptlabel.market.pot import PotMarket
from skoptlabel.market.quoted import is_learnt
from skoptlabel.solution import target
from skoptlabel.task import Task

_NO_FORECAST = frozen(np.empty((0, 0, 0)))

# The backward pass knows the later forecasts, so it leaves too promptly and undervalues a slow
# signal. Higher costs make up for that. On mixes of a fast and a slow signal, a half more gains
# about a point of the study's ceiling; three times the costs lose.
_PATIENCE = 1.5


class Pooled(Trader):
    """A sample is one asset at one time."""

    ranks_assets = True
    # The advantages of a forecast hold none of the market's noise, so a part of a panel will do.
    most_advantages = 400_000
    market: PotMarket

    def __init__(self, task: Task, samples: Samples) -> None:
        super().__init__(task, samples)
        self._times, assets = samples.cells  # of each sample; -1 for a symbol of no asset
        self._columns = self.market.cells.columns_of(assets)
        self._sides = (1, -1) if self.market.terms.allow_short else (1,)
        self._n_rows, self._n_columns = self.market.problem.prices.shape

    @cached_property
    def _is_offered(self) -> np.ndarray:
        """True at the samples that have a quote, and are in the universe."""
        market, times, columns = self.market, self._times, self._columns
        is_quoted = (market.grid_prices[times, columns] > 0) & (columns >= 0)
        return is_quoted if market.outside is None else is_quoted & ~market.outside[columns, times]

    def _vacate(self, labels: np.ndarray) -> None:
        """Mark the cells that cannot be held, among labels that are (rows, columns)."""
        if self.market.outside is not None:
            labels[self.market.outside.T] = ranking.VACANT
        labels.T[self.market.cells.handovers] = ranking.VACANT

    def _rules(self, after_break: np.ndarray, margin: float | None = None) -> ranking.Rules:
        """Return the costs and limits of the ranking. A `margin` takes the role of all costs.

        A fixed fee counts as a share of the starting cash of one position.
        """
        market, n_assets = self.market, self._n_columns
        if margin is None:
            factors = factors_of(market.problem.fees_as_costs(market.stakes), with_growth=False)
            entering = -factors.enter[:, 1 : 1 + n_assets]
            leaving = -factors.leave[:, 1 : 1 + n_assets]
        else:
            entering, leaving = np.zeros((1, n_assets)), np.full((1, n_assets), margin)
        gates = np.minimum(market.schedule.to_orders(market.problem.gates), OPEN)
        arrays = map(frozen, (entering, leaving, gates, after_break, market.cells.asset_order))
        return ranking.Rules._make([*arrays, market.places, self.task.settings.min_wait])

    def _laid_out(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Turn (these samples, sides) into the kernels' shape, with NaN where there is
        no sample.
        """
        times, assets = self._times[rows], self._columns[rows]
        spare = self._n_rows  # a further row takes the samples of no asset
        found = np.full((spare + 1, len(self._sides), self._n_columns), np.nan)
        found[np.where(assets < 0, spare, times), :, assets] = values
        return found[:-1]

    def learnable(self) -> np.ndarray:
        return self.market.schedule.chosen()[self._times] & self._is_offered

    def by_sample(self, values: np.ndarray) -> np.ndarray:
        by_side = values.reshape(self._n_columns, -1, self._n_rows).swapaxes(0, 1)
        cells = self._columns.astype(np.int64) * self._n_rows + self._times
        found = np.column_stack([side.take(cells) for side in by_side])  # quicker than two indices
        found[self._columns < 0] = 0
        return found

    def next_returns(self) -> np.ndarray:
        """Return each sample's next return less the mean of its time, in one column for
        both sides.
        """
        returns = target.next_returns(self.market, is_learnt(self.market))
        found = returns[self._columns, self._times] - column_means(returns)[self._times]
        found[self._columns < 0] = np.nan
        return found[:, np.newaxis]

    def by_return(self, scores: np.ndarray) -> np.ndarray:
        """Average the two sides, where a short's score speaks against the return."""
        return (scores * self._sides).mean(axis=1, keepdims=True)

    def _by_side(self, forecast: np.ndarray) -> np.ndarray:
        terms = self.market.terms
        net = [forecast - terms.long_carry, -forecast - terms.short_carry][: len(self._sides)]
        return frozen(self._laid_out(np.hstack(net)))

    def at_fills(self, forecast: np.ndarray) -> np.ndarray:
        by_holding = self._by_side(forecast).T.reshape(-1, self._n_rows)
        return self.market.schedule.to_fills(np.where(np.isnan(by_holding), 0.0, by_holding))

    def advantages(self, forecast: np.ndarray) -> np.ndarray:
        rules = self._rules(self.market.schedule.after_breaks())
        rules = rules._replace(
            entering=frozen(_PATIENCE * rules.entering), leaving=frozen(_PATIENCE * rules.leaving)
        )
        ahead = np.empty((self._n_rows, len(self._sides), self._n_columns))
        ranking.advantages(self._by_side(forecast), rules, ahead)
        return np.where(np.isnan(forecast), np.nan, ahead[self._times, :, self._columns])

    def round_trips(self) -> np.ndarray:
        rules = self._rules(self.market.schedule.after_breaks())
        return rules.entering + rules.leaving

    def judge(self, forecast: np.ndarray, rows: np.ndarray) -> Earnings:
        first, rules = int(self._times[rows[0]]), self._rules(self.market.schedule.after_breaks())
        gains = self._by_side(forecast)

        def walk(scores: np.ndarray, scale: float, rules: ranking.Rules) -> np.ndarray:
            labels = np.full((self._n_rows, self._n_columns), FREE, LABEL)
            self._vacate(labels)
            book = ranking.new_book(self._n_columns, first)
            return _walk(scores, scale, rules, book, labels, gains, first)

        most_to_gain, _ = walk(gains, 1.0, _without_costs_or_limits(rules))

        def earnings(scores: np.ndarray, scales: np.ndarray) -> np.ndarray:
            scores, earned = frozen(self._laid_out(scores, rows)), np.full(len(scales), -np.inf)
            for i in np.argsort(scales):
                gained, paid = walk(scores, scales[i], rules)
                earned[i] = gained - paid
                if most_to_gain - paid < earned.max():  # and a larger scale would pay even more
                    break
            return earned

        return earnings

    def obstacle_to_trading(self) -> str | None:
        rows = np.flatnonzero(self.market.problem.gates != SHUT)
        return None if has_time_to_sell(rows, self.task.settings.min_wait) else NO_TIME_TO_SELL

    def has_a_place_for_all(self) -> bool:
        most_offered = np.bincount(self._times[self._is_offered]).max()
        return len(self._sides) == 1 and bool(most_offered <= self.market.places.total)

    def rows_to_predict(self, joined: Joined) -> np.ndarray:
        is_new = np.zeros(len(self.market.cells.index), bool)
        is_new[joined.new] = True
        return np.flatnonzero(self.samples.arrange(is_new) & self._is_offered)

    def as_results(self, scores: list[np.ndarray], rows: Any, joined: Joined) -> list[np.ndarray]:
        """Lay the scores out in the caller's rows, with NaN where an asset has no quote."""
        (values,) = scores
        width = int(np.prod(values.shape[1:]))
        found = np.full((self._n_columns, width, self._n_rows), np.nan)
        found[self._columns[rows], :, self._times[rows]] = values.reshape(len(rows), width)
        results = self.market.cells.to_caller(found.reshape(-1, self._n_rows), np.nan)
        columns = np.split(results[joined.new], len(self.market.label_columns), axis=1)
        return [column.reshape(-1, *values.shape[1:]) for column in columns]

    def _recalled(
        self, joined: Joined, holding: Holding, rules: ranking.Rules
    ) -> tuple[np.ndarray, ranking.Book]:
        """Return the labels, FREE where they are to be decided; and the book before the first new
        row.
        """
        market, first = self.market, joined.first_time
        book, since = ranking.new_book(self._n_columns, 0), first
        marks = np.full((len(market.cells.index), len(market.label_columns)), FREE, LABEL)
        if holding.rows is None:
            book.held[:] = np.broadcast_to(holding.codes, market.n_trajectories)[
                market.cells.owners[:, first]
            ]
        elif len(holding.rows):
            marks[joined.past[holding.rows]] = np.nan_to_num(holding.codes, nan=FREE)
            since = min(int(joined.past_times[holding.rows].min()), first)
        labels = np.ascontiguousarray(market.cells.from_caller(marks, FREE).T)
        self._vacate(labels)
        ranking.recall(labels, frozen(market.grid_prices[:first]), rules, book, since, first)

        last_break = int(np.flatnonzero(rules.after_break[: first + 1]).max(initial=-1))
        is_too_short = rules.min_wait > 1 and since > max(last_break, first - rules.min_wait)
        if is_too_short and not holding.is_default:
            warn_of_unknown_wait(rules.min_wait)
        return labels, book

    def _held_without_a_column(self, holding: Holding) -> list[int]:
        """Return the codes of the assets that a book holds, but that have no row and so no lane."""
        if holding.rows is not None:
            return []
        has_no_row = self.market.table.has_no_row()
        codes = np.broadcast_to(holding.codes, len(has_no_row))[has_no_row]
        return codes[codes != 0].astype(np.int64).tolist()

    def walker(self, joined: Joined, holding: Any, scores: Scores, margin: float | None) -> Walk:
        rows = self.rows_to_predict(joined)
        values = np.empty((0, len(self._sides)))  # where nothing is quoted
        if len(rows):
            values = scores(Predictor(self.samples.features, rows))
        rules, given = self._rules(joined.after_break, margin), check_holding(joined, holding)
        return partial(self._walk_new_rows, joined, given, self._laid_out(values, rows), rules)

    def _walk_new_rows(
        self, joined: Joined, given: Holding, scores: np.ndarray, rules: ranking.Rules, scale: float
    ) -> np.ndarray:
        labels, book = self._recalled(joined, given, rules)
        without_rows = given.absent + self._held_without_a_column(given)
        if n_absent := len(without_rows):  # they take up places, as any held asset without a quote
            scores, labels = _widened(scores, n_absent, np.nan), _widened(labels, n_absent, FREE)
            rules = rules._replace(
                entering=frozen(_widened(rules.entering, n_absent, 0.0)),
                leaving=frozen(_widened(rules.leaving, n_absent, 0.0)),
                order=frozen(_with_more_columns(rules.order, n_absent)),
            )
            absent = ranking.new_book(n_absent, 0)._replace(held=np.array(without_rows, np.int64))
            book = ranking.Book._make(map(np.append, book, absent))
        _walk(frozen(scores), scale, rules, book, labels, _NO_FORECAST, joined.first_time)
        return labels.T[: self._n_columns]


def _without_costs_or_limits(rules: ranking.Rules) -> ranking.Rules:
    """Return the rules of a book that may take the best assets at every row, for free."""
    free = frozen(np.zeros((1, rules.entering.shape[1])))
    gates = frozen(np.full_like(rules.gates, OPEN))
    return rules._replace(entering=free, leaving=free, gates=gates, min_wait=1)


def _widened(values: np.ndarray, n_more: int, fill: Any) -> np.ndarray:
    """Append assets, which are the last axis, with `fill` as their values."""
    more = np.full((*values.shape[:-1], n_more), fill, values.dtype)
    return np.concatenate([values, more], axis=-1)


def _with_more_columns(order: np.ndarray, n_more: int) -> np.ndarray:
    """Append assets to `Rules.order`, in which they come last."""
    more = np.arange(n_more, dtype=order.dtype) + order.shape[1]
    return np.hstack([order, np.tile(more, (len(order), 1))])


def _walk(
    scores: np.ndarray,
    scale: float,
    rules: ranking.Rules,
    book: ranking.Book,
    labels: np.ndarray,
    forecast: np.ndarray,
    first: int,
) -> np.ndarray:
    """Decide the labels from row `first` on. Returns what they gain on the forecast, and pay."""
    totals = np.zeros(2)
    for start, stop in blocks(len(scores) - first, 1, 16 * scores.shape[2]):
        rows = first + start, first + stop
        totals += ranking.hold_the_best(scores, scale, rules, book, labels, forecast, *rows)
    return totals
