"""What each of a classifier's estimators is fitted to."""

from typing import Any, NamedTuple

import numpy as np

from skoptlabel.learning.estimators.weights import regret_weights
from skoptlabel.learning.trading.trader import ComparedHolding, Trader
from skoptlabel.solution.target import target_of

_BEHIND_AND_AHEAD = np.array([0, 1], np.int32)


class ClassTarget(NamedTuple):
    """The target of one estimator."""

    name: str  # for a message
    rows: np.ndarray  # the samples that it learns
    y: np.ndarray  # of each of those, as a position in `classes`
    classes: np.ndarray
    weights: np.ndarray | None
    holding: ComparedHolding | None = None  # whose advantage it is; None for labels

    @property
    def is_constant(self) -> bool:
        """Whether there is nothing to tell apart."""
        return not len(self.y) or bool(self.y.min() == self.y.max())


def _positions(is_learnt: np.ndarray) -> np.ndarray:
    """In 32 bits where they fit, as every target is kept while the features are made."""
    return np.flatnonzero(is_learnt).astype(np.int32 if len(is_learnt) < 2**31 else np.int64)


def label_targets(trader: Trader, by_regret: bool) -> list[ClassTarget]:
    """One for each column of labels. Its classes are the holding codes that occur in it."""
    rows, outside = _positions(trader.learnable()), trader.outside()
    names, regrets = trader.label_names(), None
    if by_regret:
        label_rows = trader.samples.arrange(np.arange(len(trader.market.index)))[rows]
        regrets = regret_weights(trader.task.solve(), label_rows)
    targets = []
    for column, codes in enumerate(trader.labels(rows).T):
        kept: Any = slice(None) if outside is None else ~outside[rows, column]
        codes = codes[kept]
        classes = np.unique(codes) if len(codes) else np.zeros(1, codes.dtype)
        y = np.searchsorted(classes, codes).astype(np.int32)
        weights = regrets[column][kept] if regrets else None
        targets.append(ClassTarget(names[column], rows[kept], y, classes, weights))
    return targets


def advantage_targets(trader: Trader) -> list[ClassTarget]:
    """One for each asset and each short: whether it is ahead of cash, weighted by how far."""
    y, weights = map(trader.by_sample, target_of(trader.market, trader.task.target_limits))
    names, targets = trader.advantage_names(), []
    for column, holding in enumerate(trader.compared_holdings()):
        is_learnt = weights[:, column] > 0
        own_y, own_weights = y[:, column][is_learnt], weights[:, column][is_learnt]
        rows = _positions(is_learnt)
        targets.append(
            ClassTarget(names[column], rows, own_y, _BEHIND_AND_AHEAD, own_weights, holding)
        )
    return targets
