"""The model of one label column."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.dummy import DummyClassifier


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

    def predict(self, X: Any) -> np.ndarray:
        """Holding codes."""
        return self.classes[np.ravel(self.estimator.predict(X)).astype(np.intp)]

    def predict_proba(self, X: Any) -> np.ndarray:
        """A column for each of `classes`."""
        return np.asarray(self.estimator.predict_proba(X))

    def decision_function(self, X: Any) -> np.ndarray:
        """As the estimator's; 0 where there is nothing to decide."""
        if len(self.classes) == 1:
            return np.zeros(len(X))
        return np.asarray(self.estimator.decision_function(X))
