"""The last step of the policy and of ``margin="auto"``: how strong a score must be to trade.

A walk trades where ``scale * score`` exceeds the cost. Real returns are too noisy to choose that
scale on, so it is chosen on a *forecast* of the training rows, shrunk by how well it held out of
sample.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skoptlabel._utils.checks import warn
from skoptlabel.learning.estimators.learner import Learner
from skoptlabel.learning.estimators.predictor import Predictor
from skoptlabel.learning.rows.history import Joined
from skoptlabel.learning.trading.per_holding import PerHolding
from skoptlabel.learning.trading.trader import Trader

_FEWEST_TO_CALIBRATE = 1_000  # rows; fewer cannot tell a forecast from noise

#: At this scale no score pays for a trade. Even a free trade must gain more than a rounding error,
#: so a small enough scale always means fewer trades. 0 would turn a score of -inf into NaN.
NEVER = 1e-30

_PRECISION = 1.01  # the largest scale that obeys K is found to within this factor


class TradeCap(NamedTuple):
    """``K``, and the training table as `predict` reads it."""

    max_trades: int
    joined: Joined
    trader: PerHolding

    @property
    def predictor(self) -> Predictor:
        """For the rows that `predict` decides."""
        return Predictor(self.trader.samples.features, self.trader.rows_to_predict(self.joined))


class Choice(NamedTuple):
    """A scale, and the log return that it earns on the forecast."""

    scale: float
    earned: float


class Calibration:
    """Measures a model's reliability, and chooses its scale, on one training table.

    Values have a row per sample, as the trader's do.
    """

    def __init__(self, trader: Trader, learner: Learner, cap: TradeCap | None) -> None:
        self._trader, self._learner, self.cap = trader, learner, cap
        self.returns = trader.next_returns()
        #: The samples that have a return to learn from.
        self.rows = np.flatnonzero(~np.isnan(self.returns).all(axis=1))
        if not len(self.rows):
            raise ValueError(
                "X has no quote to learn from. Check price_columns, or pass more rows."
            )
        # An estimator cannot be fitted to a half in which no row has any weight.
        weighted = learner.without_unweighted_ends(self.rows)
        #: The samples on which the reliability is measured, and those on which the scale is chosen.
        self.checked_rows = trader.rows_for_reliability(weighted, learner)
        self.traded_rows = self.rows if cap else trader.rows_for_scale(self.rows)

    @property
    def has_enough_rows(self) -> bool:
        """Whether the reliability of a forecast can be measured."""
        return len(self.rows) >= _FEWEST_TO_CALIBRATE and len(self.checked_rows) > 1

    def warn_of_few_rows(self, model: str) -> None:
        """Warn that there are too few rows to measure the reliability."""
        warn(
            f"X has {len(self.rows):,} rows to learn from, too few to calibrate the {model}, which "
            f"needs {_FEWEST_TO_CALIBRATE:,}. It takes its forecast at face value, and may trade "
            "on noise. Train on a longer window, or on several symbols in a long table."
        )

    def reliability(self, forecast: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> float:
        """The share of a forecast that is signal, by how each half of the rows forecasts the other.

        ``forecast(seen, unseen)`` learns from some rows, and gives the returns of others.
        """
        halves = self.checked_rows[len(self.checked_rows) % 2 :].reshape(2, -1)
        sums = np.zeros(2)
        for seen, unseen in (halves, halves[::-1]):
            sums += covariances(forecast(seen, unseen), self.returns[unseen])
        agreement, swings = sums
        if agreement <= 0:
            return 0.0
        # A fit to all the rows has less noise than one to a half, in proportion.
        return float(1 / (1 + max(swings / agreement - 1, 0) * halves.shape[1] / len(self.rows)))

    def best_scale(
        self,
        scores: np.ndarray,
        forecast: np.ndarray,
        scales: np.ndarray,
        scores_of: Callable[[Predictor], np.ndarray],
    ) -> Choice:
        """Of these `scales`, the first that earns most, were the `forecast` true.

        `scores` are those of `traded_rows`. Under K, `scores_of` gives them for all the rows that
        `predict` decides, and the choice is among the scales that make at most K trades there.
        """
        if self.cap is not None:
            scales = _within_cap(self.cap, scores_of(self.cap.predictor), scales)
        earned = self._trader.earnings(scores, self.traded_rows, forecast, scales)
        return Choice(float(scales[np.argmax(earned)]), float(earned.max()))


def covariances(forecast: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """Of a forecast with the returns, and with itself, as sums over all rows and columns."""
    sums = np.zeros(2)
    for column, outcome in zip(forecast.T, returns.T, strict=True):
        if (known := np.isfinite(column) & np.isfinite(outcome)).any():
            centred = column[known] - column[known].mean()
            sums += centred @ outcome[known], centred @ centred
    return sums


def _within_cap(cap: TradeCap, scores: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The `scales` that obey K. If that leaves any out, also the largest that does, and `NEVER`."""
    n_trades = cap.trader.trade_counter(cap.joined, scores)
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
