"""``margin="auto"``: choose a classifier's margin, and its label cost, on its own forecast."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from skoptlabel._utils.arrays import column_means
from skoptlabel.engine.legs import TIE_FACTOR
from skoptlabel.learning.calibration import NEVER, Calibration, Candidate, covariances
from skoptlabel.learning.class_targets import (
    Classifiers,
    ClassTarget,
    advantage_targets,
    fit_classifiers,
)
from skoptlabel.learning.fitted_classifiers import AdvantageClassifiers
from skoptlabel.learning.learner import Predictor, learnable_assets
from skoptlabel.learning.trader import Trader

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
    """Return the targets of the advantage to choose from. The first has the real costs.

    They leave out D and K, which the walk obeys. A wait in the target also makes it look ahead,
    but by a fixed amount, and earns less in the study than this choice does.
    """
    limits = trader.task.target_limits._replace(max_trades=None, min_wait=1)
    return (advantage_targets(trader, limits, surcharge) for surcharge in _SURCHARGES)


def scores_of(classifiers: Classifiers, trader: Trader, predictor: Predictor) -> np.ndarray:
    """Return a score from -1 to 1 for each of the trader's `compared_holdings`."""
    if isinstance(classifiers, AdvantageClassifiers):
        return classifiers.scores(predictor)
    # Among many assets, cash is the usual label, and says nothing of which is better.
    return classifiers.scores(predictor, trader.compared_holdings(), not trader.ranks_assets)


def _centred(values: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """Return the values less the mean of each column, and NaN where there is no return."""
    values = np.where(np.isnan(returns), np.nan, values)
    return values - column_means(values)


def _usual_moves(returns: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each column; 0 for one that has almost no rows to learn
    from.
    """
    deviations = np.sqrt(column_means(_centred(returns, returns) ** 2))
    return deviations * learnable_assets(np.count_nonzero(~np.isnan(returns), axis=0))


def _usual_cost(trader: Trader) -> float:
    """Return the median cost of one purchase or sale in log wealth, among those that cost anything.

    Where all are free, return the least gain for which a walk trades.
    """
    round_trips = trader.round_trips()
    paid = round_trips[(round_trips > 0) & (round_trips < np.inf)]
    return float(np.median(paid)) / 2 if len(paid) else TIE_FACTOR - 1


class _Chooser:
    """Turns fitted classifiers into a forecast, and into candidates for the calibration.

    Each score is multiplied by its holding's usual move. At the same probability, an asset that
    moves more earns more, and so is worth a dearer trade.
    """

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._trader, self._learner = calibration.trader, calibration.learner
        self.usual_moves = _usual_moves(calibration.returns)
        self._usual_cost = _usual_cost(self._trader)

    def _scores(self, classifiers: Classifiers, predictor: Predictor) -> np.ndarray:
        return self.usual_moves * scores_of(classifiers, self._trader, predictor)

    def _signals(self, classifiers: Classifiers, rows: np.ndarray) -> np.ndarray:
        """Return the scores of these rows, with a column for each of the returns."""
        return self._trader.by_return(self._scores(classifiers, self._learner.predictor(rows)))

    def _scales(self, scores: np.ndarray) -> np.ndarray:
        """Return the scales at which the scores of the traded rows have each of the `_MARGINS`."""
        centred = _centred(scores, self._calibration.returns[self._calibration.traded_rows])
        deviation = max(np.sqrt(np.nanmean(centred**2)), _LEAST_DEVIATION)
        return np.append(self._usual_cost / (_MARGINS * deviation), NEVER)

    def fit(self, targets: list[ClassTarget]) -> Candidate:
        """Fit classifiers to these targets."""
        classifiers = fit_classifiers(self._learner, targets)
        return Candidate((targets, classifiers), partial(self._scores, classifiers), self._scales)

    def forecast(
        self, targets: list[ClassTarget], classifiers: Classifiers
    ) -> tuple[np.ndarray, float]:
        """Return the shrunk forecast of the rows that are traded, and its reliability."""
        calibration, returns = self._calibration, self._calibration.returns
        rows = np.union1d(calibration.checked_rows, calibration.traded_rows)
        signal = _centred(self._signals(classifiers, rows), returns[rows])
        covariance, variance = covariances(signal, returns[rows])
        slope = covariance / variance if covariance > 0 else 0.0
        signal *= slope

        def from_half(seen: np.ndarray, unseen: np.ndarray) -> np.ndarray:
            fitted = fit_classifiers(self._learner, [target.within(seen) for target in targets])
            return slope * self._signals(fitted, unseen)

        return calibration.shrink(column_means(returns), signal, rows, from_half, "margin")


def choose_margin(calibration: Calibration, choices: Iterator[list[ClassTarget]]) -> AutoMargin:
    """Fit each choice of targets, and keep the one that earns most with its best margin.

    All are judged on the forecast of the first.
    """
    chooser = _Chooser(calibration)
    candidates: Iterator[Candidate] = map(chooser.fit, choices)
    first = next(candidates)
    forecast, reliability = chooser.forecast(*first.fitted)
    candidates = chain(iter([first]), candidates)
    del first  # its targets are large, and are freed as soon as another candidate beats it
    (targets, classifiers), scale = calibration.choose(forecast, candidates)
    return AutoMargin(targets, classifiers, scale * chooser.usual_moves, reliability)
