"""Read fitted classifiers as holdings: those of labels, and those of the advantage."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import listed
from skoptlabel.learning.learner import Predictor
from skoptlabel.learning.steps import THRESHOLD_CLASSIFIERS, may_have_a_threshold

# Which holding each class of a fitted classifier stands for.
#
# A classifier is taught the holdings that occur as 0, 1, 2, ... But it may end up with other
# classes: it may have set some rows aside, or it may be frozen and have learnt nothing from us.

_UNFREEZE = "Pass the estimator itself, without FrozenEstimator, so that it is fitted anew"


def is_frozen(estimator: Any) -> bool:
    """Return whether the step that makes an estimator's predictions ignores `fit`."""
    if isinstance(estimator, Pipeline):
        return is_frozen(estimator.steps[-1][1])
    if isinstance(estimator, THRESHOLD_CLASSIFIERS):
        return is_frozen(estimator.estimator)
    return isinstance(estimator, FrozenEstimator)


def own_classes(classifier: Any, n_taught: int) -> np.ndarray:
    """Return a fitted classifier's ``classes_``; without them, the 0, 1, ... that it was taught."""
    return np.asarray(getattr(classifier, "classes_", arange64(n_taught)))


def codes_of_classes(classifier: Any, taught: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """Return the holding code of each of a classifier's own classes, in their order.

    `taught` are the codes that occur in its target, and `possible` are all codes of the market. If
    `taught` is -1, 0, 1, we fit it to 0, 1, 2, which are *positions* among those. A frozen one may
    have such positions from an earlier model of ours, or the codes themselves.
    """
    own, positions = own_classes(classifier, len(taught)), arange64(len(taught))
    are_numbers = own.dtype.kind in "fiub"
    may_be_codes = are_numbers and bool(np.isin(own, possible).all())
    if is_frozen(classifier):
        may_be_positions = np.array_equal(own, positions)
        if may_be_codes and may_be_positions and not np.array_equal(own, taught):
            raise ValueError(
                f"The frozen estimator has the classes {listed(own)}. They may be holding codes, "
                f"or stand for those of the training labels, {listed(taught)}. {_UNFREEZE}; or "
                "give the labeler the market that it was fitted on."
            )
    else:
        may_be_positions = are_numbers and bool(np.isin(own, positions).all())
    if may_be_positions:
        return taught[own.astype(np.int64)]
    if may_be_codes:
        return own.astype(taught.dtype)
    raise ValueError(
        f"The fitted estimator has the classes {listed(own)}, but the holding codes are "
        f"{listed(np.sort(possible))}. If it is frozen, fit it on such codes first, or leave out "
        "FrozenEstimator."
    )


def positions_of(predictions: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Return where each predicted class stands among a classifier's own classes."""
    order = np.argsort(own)
    positions = order[own.searchsorted(predictions, sorter=order).clip(max=len(own) - 1)]
    if (is_unknown := own[positions] != predictions).any():
        raise ValueError(
            f"The estimator predicts {listed(np.unique(predictions[is_unknown]))}, but its classes "
            f"are {listed(own)}. Let it predict those, or list its own in classes_."
        )
    return positions


def check_learns_advantage(classifier: Any, n_rivals: int) -> None:
    """Refuse a classifier that cannot say whether one of `n_rivals` holdings is ahead of cash."""
    own = own_classes(classifier, 2)
    if own.tolist() not in ([0, 1], [-1, 1], [0], [1]):
        raise ValueError(
            "With target='advantage' or a function, the classes are 0 for behind cash and 1 for "
            f"ahead, but the fitted estimator has {listed(own)}. If it is frozen, leave out "
            "FrozenEstimator, or set target='labels' if those are holding codes."
        )
    if n_rivals > 1 and is_frozen(classifier):
        raise ValueError(
            "With target='advantage' or a function, each asset and each short needs a classifier "
            f"of its own, but a frozen one says the same of them all. {_UNFREEZE}."
        )


# A classifier for each column of labels.


class LabelClassifiers(NamedTuple):
    """The n-th class of each fitted estimator stands for the n-th code in its `classes`."""

    estimators: list[Any]
    classes: list[np.ndarray]

    def apply(self, method: str, predictor: Predictor) -> list[np.ndarray]:
        """Return what each estimator gives: holding codes, or a column for each of its classes."""
        found = []
        for estimator, classes in zip(self.estimators, self.classes, strict=True):
            if method == "decision_function" and len(classes) == 1:  # there is nothing to decide
                found.append(np.zeros(predictor.n_rows))
                continue
            values = predictor.call(estimator, method)
            if method == "predict":
                own = own_classes(estimator, len(classes))
                values = classes[positions_of(np.ravel(values), own)]
            found.append(values)
        return found

    def scores(
        self, predictor: Predictor, holdings: Sequence[tuple[int, int]], against_cash: bool
    ) -> np.ndarray:
        """Score each (label column, code) by its probability less that of cash, or else of all
        others.

        With two classes, both are 2p - 1. The Q trajectories of a portfolio take their mean.
        """
        n_columns = max(column for column, _ in holdings) + 1
        found = list(zip(self.apply("predict_proba", predictor), self.classes, strict=True))

        def chance(column: int, code: int) -> np.ndarray:
            each = [p[:, classes == code].sum(axis=1) for p, classes in found[column::n_columns]]
            return np.mean(each, axis=0, dtype=float)

        if against_cash:
            return np.column_stack([chance(*one) - chance(one[0], 0) for one in holdings])
        return np.column_stack([2 * chance(*one) - 1 for one in holdings])


# Classifiers of whether each holding is ahead of cash, joined into one choice among them.

_SUREST = 1e-12  # probabilities are kept this far from 0 and 1, so that their odds are finite


def _log_odds(estimator: Any, predictor: Predictor) -> np.ndarray:
    """Return the log odds that a holding is ahead of cash.

    For an estimator without probabilities, return its score.
    """
    if not hasattr(estimator, "predict_proba"):
        return np.ravel(predictor.call(estimator, "decision_function"))
    if len(own := own_classes(estimator, 2)) == 1:  # the rows that it kept had one class only
        ahead = np.full(predictor.n_rows, float(own[0] == 1))
    else:
        ahead = predictor.call(estimator, "predict_proba")[:, 1].astype(float)
    ahead = ahead.clip(_SUREST, 1 - _SUREST)
    return np.log(ahead / (1 - ahead))


def _shares(log_odds: np.ndarray, is_cash: np.ndarray, n_trajectories: int) -> np.ndarray:
    """Return each holding's chance to be ahead of cash, and for cash the chance that the best is
    not.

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
        """Return the codes of one label column but cash, in rising order, each with its
        estimator.
        """
        owners = zip(self.columns, self.codes, self.estimators, strict=True)
        by_code = {code: estimator for own, code, estimator in owners if own == column}
        return sorted(by_code.items(), key=lambda pair: pair[0])

    def _best(self, column: int, predictor: Predictor) -> np.ndarray:
        """Return the likeliest of the holdings that are predicted to be ahead, or else cash."""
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
        """Return the probability of each of a column's classes; or else its log odds
        against cash.
        """
        odds = np.zeros((predictor.n_rows, len(classes)))
        for code, estimator in self._of_column(column):
            odds[:, np.searchsorted(classes, code)] = _log_odds(estimator, predictor)
        return _shares(odds, classes == 0, self.n_trajectories) if as_probabilities else odds

    def _each_column(self) -> Iterator[tuple[int, np.ndarray]]:
        """Return the label columns that have estimators of their own, with their classes."""
        return enumerate(self.classes[: max(self.columns) + 1])

    def apply(self, method: str, predictor: Predictor) -> list[np.ndarray]:
        """Return, for each label column, what one classifier of all its `classes` would give."""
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
        """Return by how much each estimator's holding is ahead of cash, in probability or in log
        odds.
        """
        by_code = {}
        for column, classes in self._each_column():
            scores = self._by_class(column, classes, predictor, as_probabilities)
            for code, leads in zip(classes, (scores - scores[:, classes == 0]).T, strict=True):
                by_code[column, code] = leads
        return np.column_stack([by_code[key] for key in zip(self.columns, self.codes, strict=True)])

    def scores(self, predictor: Predictor) -> np.ndarray:
        """Return 2p - 1 for each estimator, where p is the chance that its holding is ahead."""
        odds = np.column_stack([_log_odds(estimator, predictor) for estimator in self.estimators])
        return np.tanh(odds / 2)
