"""The model of one label column."""

import inspect
from typing import Any, NamedTuple

import numpy as np
import sklearn
from sklearn.base import BaseEstimator, clone
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import Pipeline


def _weight_parameter(estimator: BaseEstimator) -> str:
    """The name under which `estimator.fit` takes weights; a Pipeline's go to its last step."""
    if isinstance(estimator, Pipeline) and not sklearn.get_config()["enable_metadata_routing"]:
        name, last = estimator.steps[-1]
        return f"{name}__{_weight_parameter(last)}"
    parameters = inspect.signature(estimator.fit).parameters
    if "sample_weight" not in parameters and not any(
        parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()
    ):
        raise TypeError(
            f"{type(estimator).__name__}.fit takes no sample_weight. Choose an estimator that "
            "does, or leave out sample_weight and weighting."
        )
    return "sample_weight"


class Output(NamedTuple):
    """A fitted estimator, which knows the holding codes in `classes` as 0, 1, 2, ..."""

    estimator: BaseEstimator
    classes: np.ndarray

    @classmethod
    def fit(
        cls, estimator: BaseEstimator, X: Any, codes: np.ndarray, weights: np.ndarray | None
    ) -> "Output":
        """Fit a clone. Most classifiers refuse a single class, so that gets a constant model."""
        classes, y = np.unique(codes, return_inverse=True)
        extra = {} if weights is None else {_weight_parameter(estimator): weights}
        if len(classes) == 1:
            return cls(DummyClassifier().fit(X, y), classes)
        fitted = clone(estimator)
        fitted.fit(X, y, **extra)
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
