"""The last step of the policy and of ``margin="auto"``: how strong a score must be to trade.

A walk trades where ``scale * score`` exceeds the cost. Real returns are too noisy to choose that
scale on, so it is chosen on a *forecast* of the training rows, shrunk by how well it held out of
sample. Both models do this in the same two calls: `Calibration.shrink`, then `Calibration.choose`.
"""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from skoptlabel._utils.arrays import column_means
from skoptlabel._utils.checks import warn
from skoptlabel.engine.legs import LOG_TIE
from skoptlabel.learning.history import Joined, fresh_starts
from skoptlabel.learning.learner import Learner
from skoptlabel.learning.trader import Earnings, Scores, Trader

_FEWEST_TO_CALIBRATE = 1_000  # rows; fewer cannot tell a forecast from noise

#: At this scale no score pays for a trade. Even a free trade must gain more than a rounding error,
#: so a small enough scale always means fewer trades. 0 would turn a score of -inf into NaN.
NEVER = 1e-30

#: The margins that are tried for a usual purchase or sale, in standard deviations of the scores.
#: The widest comes first, and wins a tie. With it, a model trades only where it must, as to fill
#: its places under `max_positions`, and still takes the best there.
_MARGINS = np.array([1e6, 8, *np.geomspace(4, 0.1, 17), 0.03])

#: Stands in for the standard deviation of scores that never change. The margins are then so small
#: that a constant score above 0 can buy and hold.
_LEAST_DEVIATION = 1e-12

_OUTLIERS = 0.002  # the share of a signal's values, at each end, that counts as unusual

_PRECISION = 1.01  # the largest scale that obeys K is found to within this factor

#: Learns from the first of two sets of samples, and forecasts the returns of the second.
FromHalf = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Candidate(NamedTuple):
    """A fitted model that a calibration may choose."""

    fitted: Any  # what its owner wants back if it is chosen
    scores: Scores
    training_scores: np.ndarray  # those of `Calibration.rows`
    scales: np.ndarray  # to try; the first wins a tie


class TradeCap(NamedTuple):
    """``K``, and the training table as `predict` reads it."""

    max_trades: int
    joined: Joined
    trader: Trader


class Calibration:
    """Measures a model's reliability, and chooses its scale, on one training table.

    It looks at all rows. The latest ones of a large panel span only a few days, and a sample would
    not show how noisy the fit to all of them is.

    Values have a row per sample, as the trader's do. The `name` of what is calibrated is for
    warnings.
    """

    def __init__(self, trader: Trader, learner: Learner, cap: TradeCap | None, name: str) -> None:
        self.trader, self.learner, self.cap, self._name = trader, learner, cap, name
        self.returns = trader.next_returns()
        #: The samples that have a return to learn from.
        self.rows = np.flatnonzero(~np.isnan(self.returns).all(axis=1))
        if not len(self.rows):
            raise ValueError(
                "X has no quote to learn from. Check price_columns, or pass more rows."
            )
        # An estimator cannot be fitted to a half in which no row has any weight.
        self._halved_rows = learner.without_unweighted_ends(self.rows)

    @property
    def has_enough_rows(self) -> bool:
        """Whether the reliability of a forecast can be measured."""
        return len(self.rows) >= _FEWEST_TO_CALIBRATE and len(self._halved_rows) > 1

    def shrink(
        self, means: np.ndarray, signal: np.ndarray, from_half: FromHalf, is_bounded: bool
    ) -> tuple[np.ndarray, float]:
        """Return the forecast ``means + reliability * signal``, and that reliability.

        The `signal` is that of `rows`, and the other samples get NaN. Where there are too few rows
        to measure the reliability, it is NaN and the signal counts in full. A signal that comes
        from probabilities `is_bounded`, and so needs no guard against outliers.
        """
        if self.has_enough_rows:
            usual_range = None if is_bounded else _usual_range(signal)
            reliability = share = self._reliability(from_half, usual_range)
        else:
            reliability, share = np.nan, 1.0
            warn(
                f"X has {len(self.rows):,} rows to learn from, too few to calibrate the "
                f"{self._name}, which needs {_FEWEST_TO_CALIBRATE:,}. It takes its forecast at "
                "face value, and may trade on noise. Train on a longer window, or on several "
                "symbols in a long table."
            )
        forecast = np.full(self.returns.shape, np.nan)
        forecast[self.rows] = share * signal
        forecast += means
        return forecast, reliability

    def _reliability(self, from_half: FromHalf, usual_range: np.ndarray | None) -> float:
        """Return the share of a forecast that is signal, as each half forecasts the other.

        A model that has not seen a crash can forecast wildly at it, and that one row would decide.
        So the forecasts are also judged within their `usual_range`. The better result counts, as a
        signal may just as well lie in a few rare events.
        """
        halves = self._halved_rows[len(self._halved_rows) % 2 :].reshape(2, -1)
        plain, clipped = np.zeros((2, 2))
        for seen, unseen in (halves, halves[::-1]):
            signal, returns = from_half(seen, unseen), self.returns[unseen]
            plain += covariances(signal, returns)
            if usual_range is not None:
                clipped += covariances(signal.clip(*usual_range), returns)
        return max(_share_of_signal(*plain), _share_of_signal(*clipped))

    @cached_property
    def usual_cost(self) -> float:
        """The median cost of one purchase or sale in log wealth, among those that cost anything.

        Where all are free, it is the least gain for which a walk trades.
        """
        round_trips = self.trader.round_trips()
        paid = round_trips[(round_trips > 0) & (round_trips < np.inf)]
        return float(np.median(paid)) / 2 if len(paid) else LOG_TIE

    def scales_of_margins(self, scores: np.ndarray) -> np.ndarray:
        """Return the scales at which these scores of `rows` have each of the `_MARGINS`."""
        finite = np.where(np.isinf(scores), 0.0, scores)  # -inf is a holding that was not learnt
        deviation = np.sqrt(np.nanmean(centred(finite, self.returns[self.rows]) ** 2))
        return np.append(self.usual_cost / (_MARGINS * max(deviation, _LEAST_DEVIATION)), NEVER)

    def choose(self, forecast: np.ndarray, candidates: Iterable[Candidate]) -> tuple[Any, float]:
        """Return the fitted model and the scale that earn most, were the `forecast` true.

        The first wins a tie. Under K, only the scales count with which `predict` makes at most K
        trades on the training table.
        """
        if obstacle := self.trader.obstacle_to_trading():
            warn(
                f"The training rows give no evidence for calibrating the {self._name}, so the "
                f"model may never trade, or never sell. {obstacle}"
            )
        earnings = self.trader.judge(forecast, self.rows)
        results = map(partial(self._best_of, earnings), candidates)  # keeps no loser alive
        _, fitted, scale = max(results, key=lambda result: result[0])
        return fitted, scale

    def _best_of(self, earnings: Earnings, candidate: Candidate) -> tuple[float, Any, float]:
        """Return the most that one candidate earns, its fitted model, and the scale for that."""
        scales = candidate.scales
        if self.cap is not None:
            scales = _within_cap(self.cap, candidate.scores, scales)
        earned = earnings(candidate.training_scores, scales)
        return float(earned.max()), candidate.fitted, float(scales[np.argmax(earned)])


def _usual_range(signal: np.ndarray) -> np.ndarray:
    """Return the lowest and the highest value of each column, but for its `_OUTLIERS`."""
    ranges = np.full((2, signal.shape[1]), np.nan)
    for column, values in enumerate(signal.T):
        if len(known := values[~np.isnan(values)]):
            ranges[:, column] = np.quantile(known, [_OUTLIERS, 1 - _OUTLIERS])
    return ranges


def _share_of_signal(covariance: float, variance: float) -> float:
    """Return the reliability of a fit to all rows, given the `covariances` of fits to halves.

    It takes that fit to have half their noise. This flatters a deep tree, whose noise does not fall
    with more rows, but by a factor of 2 at most.
    """
    if covariance <= 0:
        return 0.0
    noise_of_a_half = max(variance / covariance - 1, 0)
    return float(1 / (1 + noise_of_a_half / 2))


def centred(values: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """Return the values less the mean of each column, and NaN where there is no return."""
    values = np.where(np.isnan(returns), np.nan, values)
    return values - column_means(values)


def covariances(forecast: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """Return a forecast's covariance with the returns, and its variance, as sums over all cells."""
    sums = np.zeros(2)
    for column, outcome in zip(forecast.T, returns.T, strict=True):
        if (known := np.isfinite(column) & np.isfinite(outcome)).any():
            centred = column[known] - column[known].mean()
            sums += centred @ outcome[known], centred @ centred
    return sums


def _trade_counter(cap: TradeCap, scores: Scores) -> Callable[[float], int]:
    """Return a function that gives, for a scale, the most trades that any trajectory makes.

    The walk starts in cash, and the sale at a break counts.
    """
    market, walk = cap.trader.market, cap.trader.walker(cap.joined, 0, scores, margin=None)
    in_cash, breaks = fresh_starts(market, cap.joined.after_break), cap.joined.schedule.breaks

    def n_trades(scale: float) -> int:
        labels = walk(scale)
        before = np.where(in_cash, 0, np.roll(labels, 1, axis=1))
        for own in market.cells.split(before):
            own[:1] = 0
        trades = (labels != before).astype(np.int8)
        trades[:, breaks] += labels[:, breaks] != 0
        return max(int(own.sum(dtype=np.int64)) for own in market.cells.split(trades))

    return n_trades


def _within_cap(cap: TradeCap, scores: Scores, scales: np.ndarray) -> np.ndarray:
    """Return the `scales` that obey K. If any does not, add the largest that does, and `NEVER`."""
    n_trades = _trade_counter(cap, scores)
    allowed = [scale for scale in scales if n_trades(scale) <= cap.max_trades]
    if len(allowed) == len(scales):
        return scales
    if (fewest := n_trades(NEVER)) > cap.max_trades:
        raise ValueError(
            f"K={cap.max_trades} is too few: to differ from the others, one of the Q trajectories "
            f"must make {fewest} trade(s) on these rows. Raise K, or lower Q."
        )
    low = max([NEVER, *allowed])
    high = min((scale for scale in scales if scale > low), default=low)
    while high > _PRECISION * low:
        middle = np.sqrt(low * high)
        low, high = (middle, high) if n_trades(middle) <= cap.max_trades else (low, middle)
    return np.array([*allowed, low, NEVER])
