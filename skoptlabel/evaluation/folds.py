"""The folds of a walk forward: in time order, and none trained on its own future."""

from copy import copy
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import check_cv

from skoptlabel.evaluation.time_split import TimeSplit
from skoptlabel.tables.handed_keys import HandedKeys, hand_keys


class Fold(NamedTuple):
    """Positions in the time-ordered table."""

    train: np.ndarray
    test: np.ndarray


def _positions(rows: Any) -> Any:
    if len(rows) and np.ndim(rows[0]):
        raise ValueError(
            "cv gives several test sets for each training set, as a combinatorial splitter such as "
            "CombinatorialPurgedCV does. Those train on their own future, and form no single track "
            "record. Pass TimeSplit or a walk-forward splitter here. To score with it, give "
            "cross_val_score the folds [(train, np.concatenate(tests)) for train, tests in "
            "cv.split(X)], and set max_gap."
        )
    return rows


def folds_of(
    cv: Any, X: Any, order: np.ndarray, ranks: np.ndarray, keys: HandedKeys | None
) -> list[Fold]:
    """Split `X`, and check that no fold trains on its future.

    `order` sorts the rows of `X` by time, and `ranks` are the times of the sorted rows.
    """
    if cv is None or isinstance(cv, Integral):
        cv = TimeSplit() if cv is None else TimeSplit(int(cv))
    if isinstance(cv, TimeSplit):
        cv = copy(cv)
        hand_keys(cv, keys)
    once_sorted = np.argsort(order)
    folds = [
        Fold(*(np.sort(once_sorted[_positions(rows)]) for rows in fold))
        for fold in check_cv(cv).split(X)
    ]
    if not folds or not all(len(fold.train) and len(fold.test) for fold in folds):
        raise ValueError("cv must give folds that each have training and test rows.")
    for number, fold in enumerate(folds):
        if ranks[fold.train[-1]] > ranks[fold.test[0]] or np.isin(fold.test, fold.train).any():
            raise ValueError(
                f"Fold {number} of cv trains on its own future, so its result would be no track "
                "record. Pass a number of folds, or TimeSplit."
            )
    folds.sort(key=lambda fold: fold.test[0])
    for first, second in pairwise(folds):
        if ranks[first.test[-1]] > ranks[second.test[0]] or np.isin(first.test, second.test).any():
            raise ValueError(
                "The test rows of two folds of cv overlap in time, so they cannot be joined. "
                "Pass a number of folds, or TimeSplit."
            )
    return folds
