"""What each of a classifier's estimators is fitted to, and that fit."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from sklearn.dummy import DummyClassifier

from skoptlabel._utils.arrays import arange64
from skoptlabel.learning.fitted_classifiers import (
    AdvantageClassifiers,
    LabelClassifiers,
    check_learns_advantage,
    codes_of_classes,
)
from skoptlabel.learning.learner import FEWEST_ROWS, Learner
from skoptlabel.learning.trader import ComparedHolding, Trader
from skoptlabel.solution import Solution
from skoptlabel.solution.target import Target

# How much each training row counts.


def _by_regret(regrets: np.ndarray) -> np.ndarray:
    """Weight each row by the regret of its best alternative, given as (rows, holdings).

    The weights have a mean of 1, which leaves the estimator's regularisation as it was.
    """
    runner_up = np.partition(regrets, 1, axis=1)[:, 1]
    runner_up[np.isinf(runner_up)] = 0  # with no alternative, the row teaches nothing
    return runner_up / runner_up.mean() if runner_up.any() else np.ones(len(regrets))


def regret_weights(solution: Solution, rows: np.ndarray | slice) -> list[np.ndarray]:
    """Return the weights of these `rows` of the labels, for each label column."""
    regrets = np.split(solution.regret.to_numpy()[rows], solution.labels.shape[1], axis=1)
    return [_by_regret(part) for part in regrets]


# The targets.

_BEHIND_AND_AHEAD = np.array([0, 1], np.int32)

Classifiers = LabelClassifiers | AdvantageClassifiers


class ClassTarget(NamedTuple):
    """The target of one estimator."""

    name: str  # for a message
    rows: np.ndarray  # the samples that it learns
    y: np.ndarray  # of each of those, as a position in `classes`
    classes: np.ndarray
    weights: np.ndarray | None
    holding: ComparedHolding | None = None  # whose advantage it is; None for labels
    possible: np.ndarray = _BEHIND_AND_AHEAD  # all classes, also those that do not occur

    @property
    def is_constant(self) -> bool:
        """Whether there is nothing to tell apart."""
        return not len(self.y) or bool(self.y.min() == self.y.max())

    def within(self, rows: np.ndarray) -> "ClassTarget":
        """Restrict the target to `rows`. It is empty if fewer than 20 remain."""
        kept = np.flatnonzero(np.isin(self.rows, rows))
        kept = kept if len(kept) >= FEWEST_ROWS else kept[:0]
        classes, y = self.classes, self.y[kept]
        if self.holding is None:
            classes, y = _as_classes(classes[y])
        weights = None if self.weights is None else self.weights[kept]
        return self._replace(rows=self.rows[kept], y=y, classes=classes, weights=weights)


def _as_classes(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the holding codes that occur, and the position of each code among them."""
    classes = np.unique(codes) if len(codes) else np.zeros(1, codes.dtype)
    return classes, np.searchsorted(classes, codes).astype(np.int32)


def _positions(is_learnt: np.ndarray) -> np.ndarray:
    """Return the positions of the learnt samples, in 32 bits where they fit.

    Every target is kept while the features are made, so their size counts.
    """
    return np.flatnonzero(is_learnt).astype(np.int32 if len(is_learnt) < 2**31 else np.int64)


def label_targets(trader: Trader, by_regret: bool) -> list[ClassTarget]:
    """Return a target for each column of labels.

    Its classes are the holding codes that occur in it.
    """
    rows, outside = _positions(trader.learnable()), trader.outside()
    names, regrets = trader.label_names(), None
    if by_regret:
        label_rows = trader.samples.arrange(arange64(len(trader.market.cells.index)))[rows]
        regrets = regret_weights(trader.task.solve(), label_rows)
    targets, possible = [], trader.market.problem_of(0).holdings["code"]
    for column, codes in enumerate(trader.by_sample(trader.task.labels)[rows].T):
        kept: Any = slice(None) if outside is None else ~outside[rows, column]
        classes, y = _as_classes(codes[kept])
        weights = regrets[column][kept] if regrets else None
        targets.append(ClassTarget(names[column], rows[kept], y, classes, weights, None, possible))
    return targets


def advantage_targets(trader: Trader, target: Target) -> list[ClassTarget]:
    """Split a market's target into one for each asset and each short."""
    y, weights = map(trader.by_sample, target)
    names, targets = trader.advantage_names(), []
    for column, holding in enumerate(trader.compared_holdings()):
        is_learnt = weights[:, column] > 0
        own_y, own_weights = y[:, column][is_learnt], weights[:, column][is_learnt]
        rows = _positions(is_learnt)
        targets.append(
            ClassTarget(names[column], rows, own_y, _BEHIND_AND_AHEAD, own_weights, holding)
        )
    return targets


def _fit_classifier(learner: Learner, target: ClassTarget) -> Any:
    """Fit one target. Most classifiers refuse a single class, so that gets a constant model."""
    if not target.is_constant:
        return learner.fit(target.rows, target.y, target.weights)
    every_class = arange64(len(target.classes))
    constant = DummyClassifier(strategy="constant", constant=int(target.y.max(initial=0)))
    return constant.fit(every_class[:, np.newaxis], every_class)


def fit_classifiers(learner: Learner, targets: list[ClassTarget]) -> Classifiers:
    """Fit a clone of the estimator to each target."""
    estimators = [_fit_classifier(learner, target) for target in targets]
    holdings = [target.holding for target in targets if target.holding]
    if not holdings:
        pairs = zip(estimators, targets, strict=True)
        classes = [codes_of_classes(one, target.classes, target.possible) for one, target in pairs]
        return LabelClassifiers(estimators, classes)
    columns, codes = map(list, zip(*holdings, strict=True))
    n_rivals = Counter(columns)
    for estimator, column in zip(estimators, columns, strict=True):
        check_learns_advantage(estimator, n_rivals[column])
    return AdvantageClassifiers(estimators, columns, codes)
