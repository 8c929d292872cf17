"""A classifier for each column of labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skoptlabel.learning.estimators.classes import own_classes, positions_of
from skoptlabel.learning.estimators.predictor import Predictor


class LabelClassifiers(NamedTuple):
    """The n-th class of each fitted estimator stands for the n-th code in its `classes`."""

    estimators: list[Any]
    classes: list[np.ndarray]

    def apply(self, method: str, predictor: Predictor) -> list[np.ndarray]:
        """What each gives: holding codes, or a column for each of its classes."""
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
        """For each (label column, code): its probability less that of cash, or else of all others.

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
