"""Small models for the tests."""

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoptlabel import (
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    TrailingReturns,
)


def on_returns(final=None, **labeler):
    final = LogisticRegression() if final is None else final
    steps = make_pipeline(TrailingReturns((1, 5)), StandardScaler(), final)
    return OptimalTradeClassifier(steps, OptimalTradeLabeler(**labeler))


def policy_on_returns(final=None, **labeler):
    steps = make_pipeline(TrailingReturns((1, 5)), StandardScaler(), final or Ridge())
    return OptimalTradePolicy(steps, OptimalTradeLabeler(**labeler))


class Spy(ClassifierMixin, BaseEstimator):
    """Keeps what it was fitted on, insists on classes 0..n-1, and predicts them in turn."""

    def fit(self, X, y, sample_weight=None):
        self.X_, self.y_, self.weights_, self.classes_ = X, y, sample_weight, np.unique(y)
        assert self.classes_.tolist() == list(range(len(self.classes_)))
        assert len(self.classes_) > 1
        return self

    def predict(self, X):
        return np.arange(len(X)) % len(self.classes_)


class Parrot(Spy):
    """Predicts its training labels, so on its training rows it has perfect hindsight."""

    def predict(self, X):
        return np.append(self.y_, self.y_[-1])
