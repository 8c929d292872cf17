"""``margin="auto"``: choose a classifier's margin, and one of its targets, on a forecast."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from skoptlabel._utils.arrays import column_means
from skoptlabel._utils.checks import warn
from skoptlabel.learning.calibration import Calibration, Candidate, centred, covariances
from skoptlabel.learning.class_targets import (
    Classifiers,
    ClassTarget,
    advantage_targets,
    fit_classifiers,
)
from skoptlabel.learning.fitted_classifiers import AdvantageClassifiers
from skoptlabel.learning.learner import Predictor, learnable_assets
from skoptlabel.learning.outcomes import TargetFunction
from skoptlabel.learning.trader import Trader
from skoptlabel.solution.target import target_by_label_cost

#: The cost of each purchase and sale in a target, in usual moves of a row. At 0 the target is the
#: next return. A dearer one looks further ahead, so it learns more of a slow signal, and more
#: noise. The real costs have no part in it, so the fits are the same at all of them.
_LABEL_COSTS = (0.0, 0.8, 1.5, 2.5)


class Choice(NamedTuple):
    """Targets that the classifier may learn."""

    targets: list[ClassTarget]
    source: str | TargetFunction  # "labels", "advantage", or the function that gave them
    label_cost: float | None = None  # where they are of the advantage


class AutoMargin(NamedTuple):
    """What was chosen."""

    choice: Choice
    classifiers: Classifiers
    scales: np.ndarray  # by holding: a score times this is the most that it will pay for a trade
    margin: float  # the score that a usual purchase needs
    reliability: float


def advantage_choices(trader: Trader) -> Iterator[Choice]:
    """Yield the targets of the advantage at each of the `_LABEL_COSTS`.

    They leave out D and K, which the walk obeys. A wait in the target also makes it look ahead,
    but by a fixed amount, and earns less than this choice does.
    """
    limits = trader.task.target_limits._replace(max_trades=None, min_wait=1)
    target_at = target_by_label_cost(trader.market, limits)
    for cost in _LABEL_COSTS:
        yield Choice(advantage_targets(trader, target_at(cost)), "advantage", cost)


def scores_of(classifiers: Classifiers, trader: Trader, predictor: Predictor) -> np.ndarray:
    """Return a score from -1 to 1 for each of the trader's `compared_holdings`."""
    if isinstance(classifiers, AdvantageClassifiers):
        return classifiers.scores(predictor)
    # Among many assets, cash is the usual label, and says nothing of which is better.
    return classifiers.scores(predictor, trader.compared_holdings(), not trader.ranks_assets)


def _usual_moves(returns: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each column; 0 for one that has almost no rows to learn
    from.
    """
    deviations = np.sqrt(column_means(centred(returns, returns) ** 2))
    return deviations * learnable_assets(np.count_nonzero(~np.isnan(returns), axis=0))


class _Chooser:
    """Turns fitted classifiers into a forecast, and into candidates for the calibration.

    Each score is multiplied by its holding's usual move. At the same probability, an asset that
    moves more earns more, and so is worth a dearer trade.
    """

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._trader, self._learner = calibration.trader, calibration.learner
        self._returns = calibration.returns[calibration.rows]
        self.usual_moves = _usual_moves(self._returns)

    def _scores(self, classifiers: Classifiers, predictor: Predictor) -> np.ndarray:
        return self.usual_moves * scores_of(classifiers, self._trader, predictor)

    def fit(self, choice: Choice) -> Candidate:
        """Fit classifiers to these targets."""
        classifiers = fit_classifiers(self._learner, choice.targets)
        scores = self._scores(classifiers, self._learner.predictor(self._calibration.rows))
        scales = self._calibration.scales_of_margins(scores)
        return Candidate((choice, classifiers), partial(self._scores, classifiers), scores, scales)

    def forecaster_for(self, first: Candidate) -> Candidate:
        """Return the candidate whose forecast judges all, given the first of them.

        For the labels and the advantage, that is the first itself. Functions need one more fit, to
        the advantage at no cost.
        """
        choice, _ = first.fitted
        return self.fit(next(advantage_choices(self._trader))) if callable(choice.source) else first

    def forecast(self, candidate: Candidate) -> tuple[np.ndarray, float]:
        """Return a candidate's shrunk forecast of the training rows, and its reliability."""
        (choice, _), returns = candidate.fitted, self._returns
        signal = centred(self._trader.by_return(candidate.training_scores), returns)
        covariance, variance = covariances(signal, returns)
        slope = covariance / variance if covariance > 0 else 0.0
        signal *= slope

        def from_half(seen: np.ndarray, unseen: np.ndarray) -> np.ndarray:
            fitted = fit_classifiers(self._learner, [one.within(seen) for one in choice.targets])
            scores = self._scores(fitted, self._learner.predictor(unseen))
            return slope * self._trader.by_return(scores)

        return self._calibration.shrink(column_means(returns), signal, from_half, is_bounded=True)

    def margin(self, scale: float) -> float:
        """Return the score that buys an asset of the median move, at the usual cost.

        It is infinite where no score can reach it.
        """
        moves = self.usual_moves[self.usual_moves > 0]
        cost = self._calibration.usual_cost
        margin = cost / (scale * np.median(moves)) if len(moves) else np.inf
        return float(margin) if margin < 1 else np.inf


def choose_margin(calibration: Calibration, choices: Iterator[Choice]) -> AutoMargin:
    """Fit each choice of targets, and keep the one that earns most with its best margin.

    The labels are judged on their own forecast. Every other target is judged on that of the
    advantage at no cost, which is the next return, so that no target gains from a better forecast.
    """
    if calibration.trader.has_a_place_for_all():
        warn(
            "The training rows give no evidence for calibrating the margin, as max_positions has a "
            "place for every asset in them. Among more assets, the model may never swap one for "
            "another. Train on more assets, or lower max_positions."
        )
    chooser = _Chooser(calibration)
    candidates: Iterator[Candidate] = map(chooser.fit, choices)
    first = next(candidates)
    forecast, reliability = chooser.forecast(chooser.forecaster_for(first))
    candidates = chain(iter([first]), candidates)
    del first  # its targets are large, and are freed as soon as another candidate beats it
    (choice, classifiers), scale = calibration.choose(forecast, candidates)
    scales = scale * chooser.usual_moves
    return AutoMargin(choice, classifiers, scales, chooser.margin(scale), reliability)
