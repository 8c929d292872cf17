"""Which holding each class of a fitted classifier stands for.

A classifier is taught the holdings that occur as 0, 1, 2, ... But it may end up with other classes:
it may have set some rows aside, or it may be frozen and have learnt nothing from us.
"""

from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import listed
from skoptlabel.learning.estimators.steps import THRESHOLD_CLASSIFIERS

_UNFREEZE = "Pass the estimator itself, without FrozenEstimator, so that it is fitted anew"


def is_frozen(estimator: Any) -> bool:
    """Whether the step that makes an estimator's predictions ignores `fit`."""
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
            "With target='advantage', the classes are 0 for behind cash and 1 for ahead, but the "
            f"fitted estimator has {listed(own)}. If it is frozen, leave out FrozenEstimator, or "
            "set target='labels' if those are holding codes."
        )
    if n_rivals > 1 and is_frozen(classifier):
        raise ValueError(
            "With target='advantage', each asset and each short needs a classifier of its own, "
            f"but a frozen one says the same of them all. {_UNFREEZE}."
        )
