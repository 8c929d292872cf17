"""A classifier for each column of labels."""

from typing import Any, NamedTuple

import numpy as np

from skoptlabel.learning.estimators.predictor import Predictor


class LabelClassifiers(NamedTuple):
    """Each fitted estimator knows the holding codes in its `classes` as 0, 1, 2, ..."""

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
            is_class = method == "predict"
            found.append(classes[np.ravel(values).astype(np.intp)] if is_class else values)
        return found
