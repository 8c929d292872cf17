"""One model picks among many assets: its values by sample become holdings under the cap."""

from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.progress import blocks
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.passes import ranking
from skoptlabel.engine.passes.decisions import FREE
from skoptlabel.engine.passes.factors import factors_of
from skoptlabel.engine.problem import BREAK, LABEL, OPEN
from skoptlabel.learning.advantages import SCALES
from skoptlabel.learning.history import Joined
from skoptlabel.learning.holding import after_breaks, check_holding, warn_of_unknown_wait
from skoptlabel.learning.samples import Samples
from skoptlabel.market.capped import CappedMarket
from skoptlabel.task import Task

_NO_FORECAST = frozen(np.empty((0, 0, 0)))
_MOST_CELLS_TO_SCALE = 150_000

# The backward pass knows the later forecasts, so it leaves too promptly and undervalues a slow
# signal. Higher costs make up for that. On mixes of a fast and a slow signal, a half more gains
# about a point of the study's ceiling; three times the costs lose.
_PATIENCE = 1.5


class BestFew:
    """The passes over a table. Values come and go as (samples, sides)."""

    def __init__(self, task: Task, samples: Samples) -> None:
        market = task.market
        assert isinstance(market, CappedMarket)
        self._market, self._min_wait = market, task.settings.min_wait
        self._rows, self._assets = samples.cells
        self._shape = (
            len(market.table.prices),
            1 + market.terms.allow_short,
            len(market.table.assets),
        )
        #: True at the samples of an asset that has a quote.
        self.quoted = (market.table.prices[self._rows, self._assets] > 0) & (self._assets >= 0)

    def _rules(self, after_break: np.ndarray, margin: float | None = None) -> ranking.Rules:
        """A fixed fee counts as a share of a place's first stake. A `margin` replaces all costs."""
        market, n_assets = self._market, self._shape[2]
        if margin is None:
            stake = np.array([market.terms.cash / market.cap.total])
            factors = factors_of(market.problem.fees_as_costs(stake), with_growth=False)
            entering, leaving = (
                -side[:, 1 : 1 + n_assets] for side in (factors.enter, factors.leave)
            )
        else:
            entering, leaving = np.zeros((1, n_assets)), np.full((1, n_assets), margin)
        gates = market.schedule.to_orders(market.problem.gates)
        arrays = map(frozen, (entering, leaving, np.minimum(gates, OPEN), after_break))
        return ranking.Rules._make([*arrays, market.cap, self._min_wait])

    def _laid_out(
        self, values: np.ndarray, samples: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        rows, assets = self._rows[samples], self._assets[samples]
        n_rows, n_sides, n_assets = self._shape
        found = np.full((n_rows + 1, n_sides, n_assets), np.nan)  # the last is for no asset
        found[np.where(assets < 0, n_rows, rows), :, assets] = values
        return found[:-1]

    def of_samples(self, values: np.ndarray) -> np.ndarray:
        """From values that are laid out like the labels."""
        return values[self._assets, self._rows]

    def excess_returns(self, chosen: np.ndarray) -> np.ndarray:
        """From the fill of each sample's order to the next quote, less the mean of its time."""
        market = self._market
        at_fills = np.empty(market.problem.prices.T.shape)
        ranking.next_returns(frozen(market.problem.prices.T), at_fills)
        returns = self.of_samples(market.schedule.to_orders(at_fills))
        known = chosen & ~np.isnan(returns)
        rows, n_rows = self._rows[known], self._shape[0]
        means = np.bincount(rows, returns[known], n_rows) / np.bincount(
            rows, minlength=n_rows
        ).clip(1)
        return np.where(known, returns - means[self._rows], np.nan)[:, np.newaxis]

    def _by_side(self, forecast: np.ndarray) -> np.ndarray:
        terms = self._market.terms
        sides = [forecast - terms.long_carry, -forecast - terms.short_carry][: self._shape[1]]
        return frozen(self._laid_out(np.hstack(sides)))

    def _training_rules(self) -> ranking.Rules:
        return self._rules(np.roll(self._market.problem.gates == BREAK, 1))

    def advantages(self, forecast: np.ndarray) -> np.ndarray:
        """The backward pass, with a forecast in place of `excess_returns`."""
        ahead, rules = np.empty(self._shape), self._training_rules()
        rules = rules._replace(
            entering=frozen(_PATIENCE * rules.entering), leaving=frozen(_PATIENCE * rules.leaving)
        )
        ranking.advantages(self._by_side(forecast), rules, ahead)
        return np.where(np.isnan(forecast), np.nan, ahead[self._rows, :, self._assets])

    def latest(self, known: np.ndarray) -> np.ndarray:
        """Those of these samples on which the scale is chosen: whole times, and enough of them."""
        first = self._rows[known[-min(len(known), _MOST_CELLS_TO_SCALE)]]
        return known[self._rows[known] >= first]

    def best_scale(
        self, advantages: np.ndarray, samples: np.ndarray, forecast: np.ndarray
    ) -> float:
        """The factor with which the advantages of these samples earn most on the forecast."""
        first, rules = int(self._rows[samples[0]]), self._training_rules()
        scores, forecast = frozen(self._laid_out(advantages, samples)), self._by_side(forecast)
        labels, earned = np.empty((self._shape[0], self._shape[2]), LABEL), []
        for scale in SCALES:
            labels[first:], state = FREE, np.zeros((2, self._shape[2]), np.int64)
            earned.append(_walk(scores, scale, rules, state, labels, forecast, first))
        return float(SCALES[np.argmax(earned)])

    def are_new(self, joined: Joined, samples: Samples) -> np.ndarray:
        """The samples to predict."""
        is_new = np.zeros(len(self._market.index), bool)
        is_new[joined.new] = True
        return np.flatnonzero(samples.arrange(is_new) & self.quoted)

    def _told(
        self, joined: Joined, holding: Any, first: int, after_break: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The labels, FREE where they are new; and the holdings and waits before row `first`."""
        market, (values, told) = self._market, check_holding(joined, holding)
        given = np.zeros((len(market.index), len(market.label_columns)))
        state, since = np.zeros((2, self._shape[2]), np.int64), first
        if told is not None and len(told):
            given[joined.past[told]], since = values, int(joined.past_times[told].min())
        given[joined.new] = FREE
        labels = market.at_cells(given).T
        if np.isnan(labels).any():  # no prediction, so no change
            labels = pd.DataFrame(labels).ffill().fillna(0).to_numpy()
        labels = labels.astype(LABEL, order="C")
        if told is None:
            state[0] = values
            labels[first:] = np.where(
                labels[first:] == FREE,
                FREE,
                state[0] * market.at_cells(np.ones_like(given)).T[first:],
            )
        elif since < first:
            state[0] = labels[first - 1]
        stretch = int(np.flatnonzero(after_break[: first + 1]).max(initial=-1))
        for row in range(
            max(first - self._min_wait + 1, stretch, since + (since != stretch)), first
        ):
            state[1, labels[row] != (0 if row == stretch else labels[row - 1])] = (
                row + self._min_wait
            )
        is_default = np.ndim(holding) == 0 and not isinstance(holding, dict) and not holding
        if not is_default and since > max(stretch, first - self._min_wait) and self._min_wait > 1:
            warn_of_unknown_wait(self._min_wait)
        return labels, state

    def walk(
        self,
        joined: Joined,
        holding: Any,
        max_gap: Any,
        scores: np.ndarray,
        samples: np.ndarray,
        margin: float | None = None,
    ) -> np.ndarray:
        """The holdings at the new rows, from the scores of these samples."""
        market, after_break = self._market, after_breaks(self._market, max_gap)
        first = joined.first_time
        labels, state = self._told(joined, holding, first, after_break)
        laid_out, rules = frozen(self._laid_out(scores, samples)), self._rules(after_break, margin)
        _walk(laid_out, 1.0, rules, state, labels, _NO_FORECAST, first)
        return market.to_caller(labels.T)[joined.new]

    def as_results(self, values: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """On the rows of the results: the columns of each asset in turn; NaN without a quote."""
        n_rows, _, n_assets = self._shape
        found = np.full((n_assets, values.shape[1], n_rows), np.nan)
        found[self._assets[samples], :, self._rows[samples]] = values
        return self._market.to_caller(found.reshape(-1, n_rows), np.nan)


def _walk(
    scores: np.ndarray,
    scale: float,
    rules: ranking.Rules,
    state: np.ndarray,
    labels: np.ndarray,
    forecast: np.ndarray,
    first: int,
) -> float:
    earned, (held, free_from) = 0.0, state
    for start, stop in blocks(len(scores) - first, 1, 16 * scores.shape[2]):
        span = first + start, first + stop
        earned += ranking.hold_the_best(
            scores, scale, rules, held, free_from, labels, forecast, *span
        )
    return earned
