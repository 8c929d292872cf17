"""Classifiers of whether each holding is ahead of cash, joined into one choice among them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from skoptlabel.learning.estimators.classes import own_classes
from skoptlabel.learning.estimators.predictor import Predictor
from skoptlabel.learning.estimators.steps import may_have_a_threshold

_SUREST = 1e-12  # probabilities are kept this far from 0 and 1, so that their odds are finite


def _log_odds(estimator: Any, predictor: Predictor) -> np.ndarray:
    """That a holding is ahead of cash; or the estimator's score, if it has no probabilities."""
    if not hasattr(estimator, "predict_proba"):
        return np.ravel(predictor.call(estimator, "decision_function"))
    if len(own := own_classes(estimator, 2)) == 1:  # the rows that it kept had one class only
        ahead = np.full(predictor.n_rows, float(own[0] == 1))
    else:
        ahead = predictor.call(estimator, "predict_proba")[:, 1].astype(float)
    ahead = ahead.clip(_SUREST, 1 - _SUREST)
    return np.log(ahead / (1 - ahead))


def _shares(log_odds: np.ndarray, is_cash: np.ndarray, n_trajectories: int) -> np.ndarray:
    """Each holding's chance to be ahead of cash, and for cash the chance that the best is not.

    They are scaled to add up to 1. A margin then asks twice the lead of a change between two assets
    as of a purchase from cash, which suits its two legs. With Q trajectories, cash competes with
    the Q-th best holding instead.
    """
    others = log_odds[:, ~is_cash]
    if n_trajectories == 1:
        best = others.max(axis=1, keepdims=True)
    else:
        best = np.sort(others, axis=1)[:, [-min(n_trajectories, others.shape[1])]]
    chances = np.exp(-np.logaddexp(0, np.where(is_cash, best, -log_odds)))  # the logistic function
    return chances / chances.sum(axis=1, keepdims=True)


class AdvantageClassifiers(NamedTuple):
    """A fitted binary classifier for each holding but cash."""

    estimators: list[Any]
    columns: list[int]  # the label column in which each one's holding can be held
    codes: list[int]
    n_trajectories: int = 1  # Q; all the trajectories of a portfolio use the same estimators

    @property
    def classes(self) -> list[np.ndarray]:
        """The codes of each label column, with cash."""
        classes = [[0] for _ in range(max(self.columns) + 1)]
        for column, code in zip(self.columns, self.codes, strict=True):
            classes[column].append(code)
        return [np.array(sorted(codes), np.int32) for codes in classes] * self.n_trajectories

    def _of_column(self, column: int) -> list[tuple[int, Any]]:
        """The codes of one label column but cash, in rising order, each with its estimator."""
        owners = zip(self.columns, self.codes, self.estimators, strict=True)
        by_code = {code: estimator for own, code, estimator in owners if own == column}
        return sorted(by_code.items(), key=lambda pair: pair[0])

    def _best(self, column: int, predictor: Predictor) -> np.ndarray:
        """The likeliest of the holdings that are predicted to be ahead, or else cash."""
        best, best_odds = np.zeros(predictor.n_rows, np.int32), np.full(predictor.n_rows, -np.inf)
        for code, estimator in self._of_column(column):
            odds = _log_odds(estimator, predictor)
            if may_have_a_threshold(estimator):
                is_ahead = np.ravel(predictor.call(estimator, "predict")) == 1
            else:  # the same, in half the time
                is_ahead = odds > 0
            is_better = is_ahead & (odds > best_odds)
            best[is_better], best_odds[is_better] = code, odds[is_better]
        return best

    def _by_class(
        self, column: int, classes: np.ndarray, predictor: Predictor, as_probabilities: bool
    ) -> np.ndarray:
        """The probability of each of a column's classes; or else its log odds against cash."""
        odds = np.zeros((predictor.n_rows, len(classes)))
        for code, estimator in self._of_column(column):
            odds[:, np.searchsorted(classes, code)] = _log_odds(estimator, predictor)
        return _shares(odds, classes == 0, self.n_trajectories) if as_probabilities else odds

    def _each_column(self) -> Iterator[tuple[int, np.ndarray]]:
        """The label columns that have estimators of their own, with their classes."""
        return enumerate(self.classes[: max(self.columns) + 1])

    def apply(self, method: str, predictor: Predictor) -> list[np.ndarray]:
        """For each label column, what one classifier of all its `classes` would give."""
        found = []
        for column, classes in self._each_column():
            if method == "predict":
                found.append(self._best(column, predictor))
                continue
            scores = self._by_class(column, classes, predictor, method == "predict_proba")
            is_binary_score = method == "decision_function" and len(classes) == 2
            found.append(scores[:, 1] if is_binary_score else scores)
        return found * self.n_trajectories

    def leads(self, predictor: Predictor, as_probabilities: bool) -> np.ndarray:
        """By how much each estimator's holding is ahead of cash, in probability or in log odds."""
        by_code = {}
        for column, classes in self._each_column():
            scores = self._by_class(column, classes, predictor, as_probabilities)
            for code, leads in zip(classes, (scores - scores[:, classes == 0]).T, strict=True):
                by_code[column, code] = leads
        return np.column_stack([by_code[key] for key in zip(self.columns, self.codes, strict=True)])

    def scores(self, predictor: Predictor) -> np.ndarray:
        """2p - 1 for each estimator, where p is the chance that its holding is ahead."""
        odds = np.column_stack([_log_odds(estimator, predictor) for estimator in self.estimators])
        return np.tanh(odds / 2)
