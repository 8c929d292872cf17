"""What each of a classifier's estimators is fitted to."""

from typing import Any, NamedTuple

import numpy as np

from skoptlabel.learning.estimators.weights import advantage_weights, regret_weights
from skoptlabel.learning.trading.trader import ComparedHolding, Trader
from skoptlabel.solution.hindsight import check_is_exact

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
    check_is_exact("target='advantage'", trader.market, trader.task.limits)
    holdings, advantages = trader.hindsight_advantages()
    targets = []
    for name, holding, values in zip(trader.advantage_names(), holdings, advantages.T, strict=True):
        is_learnt = ~np.isnan(values)
        rows, values = _positions(is_learnt), values[is_learnt]
        y, weights = (values > 0).astype(np.int32), advantage_weights(values)
        targets.append(ClassTarget(name, rows, y, _BEHIND_AND_AHEAD, weights, holding))
    return targets
