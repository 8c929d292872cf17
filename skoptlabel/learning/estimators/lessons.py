"""Classifiers of whether each holding is ahead of cash, joined into one choice among them."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.dummy import DummyClassifier

from skoptlabel._utils.arrays import as_slice
from skoptlabel.learning.estimators.pipelines import Learner, apply

_SUREST = 1e-12  # probabilities are kept this far from 0 and 1, so that their odds are finite


def fit_lesson(learner: Learner, rows: np.ndarray, is_ahead: np.ndarray, params: Any) -> Any:
    """Fit one binary classifier. With a single class, which most refuse, fit a constant one."""
    if is_ahead.all() or not is_ahead.any():
        constant = int(is_ahead.any())
        return DummyClassifier(strategy="constant", constant=constant).fit([[0], [0]], [0, 1])
    return learner.whole(learner.fit(as_slice(rows), is_ahead.astype(np.int64), params))


def _shares(log_odds: np.ndarray, is_cash: np.ndarray) -> np.ndarray:
    """Each holding's chance to be ahead of cash, and for cash the chance that the best is not.

    They are scaled to add up to 1. A margin then asks twice the lead of a change between two assets
    as of a purchase from cash, which suits its two legs.
    """
    best = log_odds[:, ~is_cash].max(axis=1, keepdims=True)
    chances = np.exp(-np.logaddexp(0, np.where(is_cash, best, -log_odds)))  # the logistic function
    return chances / chances.sum(axis=1, keepdims=True)


class Lessons(NamedTuple):
    """A fitted binary classifier for each holding but cash."""

    estimators: list[Any]
    columns: list[int]  # the label column in which each one's holding can be held
    codes: list[int]

    @property
    def classes(self) -> list[np.ndarray]:
        """The codes of each label column, with cash."""
        classes = [[0] for _ in range(max(self.columns) + 1)]
        for column, code in zip(self.columns, self.codes, strict=True):
            classes[column].append(code)
        return [np.array(sorted(codes), np.int32) for codes in classes]

    def _log_odds(self, X: Any, rows: np.ndarray | slice) -> list[np.ndarray]:
        """For each label column, the log odds of its classes against cash."""
        by_chance = [i for i, one in enumerate(self.estimators) if hasattr(one, "predict_proba")]
        by_score = [i for i in range(len(self.estimators)) if i not in by_chance]
        odds = {}
        for method, which in (("predict_proba", by_chance), ("decision_function", by_score)):
            found = apply([self.estimators[i] for i in which], method, X, rows)
            for i, values in zip(which, found, strict=True):
                if method == "predict_proba":
                    ahead = values[:, 1].astype(float).clip(_SUREST, 1 - _SUREST)
                    values = np.log(ahead / (1 - ahead))
                odds[i] = np.ravel(values)
        classes = self.classes
        joined = [np.zeros((len(odds[0]), len(codes))) for codes in classes]
        for i, (column, code) in enumerate(zip(self.columns, self.codes, strict=True)):
            joined[column][:, np.searchsorted(classes[column], code)] = odds[i]
        return joined

    def apply(self, method: str, X: Any, rows: np.ndarray | slice) -> list[np.ndarray]:
        """For each label column, what one classifier of all its `classes` would give."""
        found = []
        for classes, odds in zip(self.classes, self._log_odds(X, rows), strict=True):
            if method == "predict":
                cash_wins = odds.max(axis=1) <= 0  # also a tie
                found.append(np.where(cash_wins, 0, classes[odds.argmax(axis=1)]))
            elif method == "predict_proba":
                found.append(_shares(odds, is_cash=classes == 0))
            else:
                found.append(odds[:, 1] if len(classes) == 2 else odds)
        return found
