"""``margin="auto"``: choose a classifier's margin, and its label cost, on its own forecast."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from skoptlabel._utils.arrays import column_means
from skoptlabel.learning.calibration import NEVER, Calibration, covariances
from skoptlabel.learning.class_targets import (
    Classifiers,
    ClassTarget,
    advantage_targets,
    fit_classifiers,
)
from skoptlabel.learning.estimators.advantage_classifiers import AdvantageClassifiers
from skoptlabel.learning.estimators.learner import Learner, learnable_assets
from skoptlabel.learning.estimators.predictor import Predictor
from skoptlabel.learning.trading.trader import Trader

#: Added to the real cost of each purchase and sale in a target, in usual moves of a row. A dearer
#: target looks further ahead, so it learns more of a slow signal, and more noise.
_SURCHARGES = (0.0, 0.7, 2.0)

#: The margins that are tried for a usual purchase or sale, in standard deviations of the scores.
#: The widest comes first, and wins a tie. With it, a model trades only where it must, as to fill
#: its places under `max_positions`, and still takes the best there.
_MARGINS = np.array([1e6, 8, *np.geomspace(4, 0.1, 17), 0.03])

#: Stands in for the standard deviation of scores that never change. The margins are then so small
#: that a constant score above 0 can buy and hold.
_LEAST_DEVIATION = 1e-12


class AutoMargin(NamedTuple):
    """What was chosen."""

    targets: list[ClassTarget]
    classifiers: Classifiers
    scales: np.ndarray  # by holding: a score times this is the most that it will pay for a trade
    reliability: float


def dearer_targets(trader: Trader) -> Iterator[list[ClassTarget]]:
    """The targets of the advantage to choose from. The first has the real costs.

    They leave out D and K, which the walk obeys. A wait in the target also makes it look ahead,
    but by a fixed amount, and earns less in the study than this choice does.
    """
    limits = trader.task.target_limits._replace(max_trades=None, min_wait=1)
    return (advantage_targets(trader, limits, surcharge) for surcharge in _SURCHARGES)


def scores_of(classifiers: Classifiers, trader: Trader, predictor: Predictor) -> np.ndarray:
    """For each of the trader's `compared_holdings`, a score from -1 to 1."""
    holdings = trader.compared_holdings()
    if not predictor.n_rows:  # nothing is quoted
        return np.empty((0, len(holdings)))
    if isinstance(classifiers, AdvantageClassifiers):
        return classifiers.scores(predictor)
    # Among many assets, cash is the usual label, and says nothing of which is better.
    return classifiers.scores(predictor, holdings, against_cash=not trader.ranks_assets)


def _centred(values: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """Less the mean of each column, and NaN where there is no return."""
    values = np.where(np.isnan(returns), np.nan, values)
    return values - column_means(values)


def _usual_moves(returns: np.ndarray) -> np.ndarray:
    """The standard deviation of each column; 0 for one that has almost no rows to learn from."""
    deviations = np.sqrt(column_means(_centred(returns, returns) ** 2))
    return deviations * learnable_assets(np.count_nonzero(~np.isnan(returns), axis=0))


class _Chooser:
    """Turns fitted classifiers into a forecast, and finds their best margin on a forecast.

    Each score is multiplied by its holding's usual move. At the same probability, an asset that
    moves more earns more, and so is worth a dearer trade.
    """

    def __init__(self, trader: Trader, learner: Learner, calibration: Calibration) -> None:
        self._trader, self._learner, self._calibration = trader, learner, calibration
        self._usual_moves = _usual_moves(calibration.returns)
        self._usual_cost = trader.usual_cost()

    def _scores(self, classifiers: Classifiers, predictor: Predictor) -> np.ndarray:
        return self._usual_moves * scores_of(classifiers, self._trader, predictor)

    def _signals(self, classifiers: Classifiers, rows: np.ndarray) -> np.ndarray:
        """The scores of these rows, with a column for each of the returns."""
        return self._trader.by_return(self._scores(classifiers, self._learner.predictor(rows)))

    def forecast(
        self, targets: list[ClassTarget], classifiers: Classifiers
    ) -> tuple[np.ndarray, float]:
        """The next returns of the rows that are traded, shrunk; and their reliability."""
        calibration, returns = self._calibration, self._calibration.returns
        rows = np.union1d(calibration.checked_rows, calibration.traded_rows)
        signals = _centred(self._signals(classifiers, rows), returns[rows])
        agreement, swings = covariances(signals, returns[rows])
        slope = agreement / swings if agreement > 0 else 0.0

        def from_half(seen: np.ndarray, unseen: np.ndarray) -> np.ndarray:
            fitted = fit_classifiers(self._learner, [target.within(seen) for target in targets])
            return slope * self._signals(fitted, unseen)

        if calibration.has_enough_rows:
            reliability = share = calibration.reliability(from_half)
        else:
            calibration.warn_of_few_rows("margin")
            reliability, share = np.nan, 1.0
        forecast = np.full(returns.shape, np.nan)
        forecast[rows] = column_means(returns) + share * slope * signals
        return forecast, reliability

    def best_scales(
        self, classifiers: Classifiers, forecast: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The scale of each holding's score, and what that earns on the forecast."""
        calibration, rows = self._calibration, self._calibration.traded_rows
        scores_of_rows = partial(self._scores, classifiers)
        scores = scores_of_rows(self._learner.predictor(rows))
        centred = _centred(scores, calibration.returns[rows])
        deviation = max(np.sqrt(np.nanmean(centred**2)), _LEAST_DEVIATION)
        scales = np.append(self._usual_cost / (_MARGINS * deviation), NEVER)
        best = calibration.best_scale(scores, forecast, scales, scores_of_rows)
        return best.scale * self._usual_moves, best.earned


def choose_margin(
    trader: Trader,
    learner: Learner,
    calibration: Calibration,
    candidates: Iterator[list[ClassTarget]],
) -> AutoMargin:
    """Fit each of the `candidates`, and keep the one that earns most with its best margin.

    All are judged on the forecast of the first.
    """
    chooser, targets = _Chooser(trader, learner, calibration), next(candidates)
    classifiers = fit_classifiers(learner, targets)
    forecast, reliability = chooser.forecast(targets, classifiers)
    scales, most = chooser.best_scales(classifiers, forecast)
    best = AutoMargin(targets, classifiers, scales, reliability)
    for targets in candidates:
        classifiers = fit_classifiers(learner, targets)
        scales, earned = chooser.best_scales(classifiers, forecast)
        if earned > most:
            best, most = AutoMargin(targets, classifiers, scales, reliability), earned
    return best
