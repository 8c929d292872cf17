"""The model of one label column."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.dummy import DummyClassifier

from skoptlabel.learning.estimators.pipelines import apply


class Output(NamedTuple):
    """A fitted estimator, which knows the holding codes in `classes` as 0, 1, 2, ..."""

    estimator: BaseEstimator
    classes: np.ndarray

    @classmethod
    def fit(
        cls, estimator: BaseEstimator, X: Any, codes: np.ndarray, params: dict[str, Any]
    ) -> "Output":
        """Fit a clone. Most classifiers refuse a single class, so that gets a constant model."""
        classes = np.unique(codes)
        y = np.searchsorted(classes, codes)
        if len(classes) == 1:
            return cls(DummyClassifier().fit(X, y), classes)
        fitted = clone(estimator)
        fitted.fit(X, y, **params)
        return cls(fitted, classes)


class Outputs(NamedTuple):
    """A fitted estimator for each label column, with the holding codes that it knows."""

    estimators: list[Any]
    classes: list[np.ndarray]

    def apply(self, method: str, X: Any, rows: np.ndarray | slice) -> list[np.ndarray]:
        """What each gives for these rows: holding codes, or a column for each of its classes."""
        found = []
        for estimator, classes in zip(self.estimators, self.classes, strict=True):
            if method == "decision_function" and len(classes) == 1:  # there is nothing to decide
                found.append(np.zeros(len(X))[rows])
                continue
            (values,) = apply([estimator], method, X, rows)
            is_class = method == "predict"
            found.append(classes[np.ravel(values).astype(np.intp)] if is_class else values)
        return found
