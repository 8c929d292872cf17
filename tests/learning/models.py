"""Small models for the tests."""

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoptlabel import (
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    TrailingReturns,
)
from tests.reference import trade_rows


def logistic(C, **options):
    """Return a logistic regression with this `C`, which scikit-learn 1.10 calls 1 / `alpha`."""
    has_alpha = "alpha" in LogisticRegression().get_params()
    return LogisticRegression(**({"alpha": 1 / C} if has_alpha else {"C": C}), **options)


def on_returns(final=None, **labeler):
    final = LogisticRegression() if final is None else final
    steps = make_pipeline(TrailingReturns((1, 5)), StandardScaler(), final)
    return OptimalTradeClassifier(steps, OptimalTradeLabeler(**labeler))


def policy_on_returns(final=None, **labeler):
    steps = make_pipeline(TrailingReturns((1, 5)), StandardScaler(), final or Ridge())
    return OptimalTradePolicy(steps, OptimalTradeLabeler(**labeler))


class LeastSquares(RegressorMixin, BaseEstimator):
    """A linear regression without scikit-learn's checks, which take most of a small fit's time."""

    def fit(self, X, y):
        self.coef_ = np.linalg.lstsq(self._with_ones(X), y, rcond=None)[0]
        return self

    def predict(self, X):
        return self._with_ones(X) @ self.coef_

    @staticmethod
    def _with_ones(X):
        return np.column_stack([np.ones(len(X)), np.asarray_chkfinite(X, float)])

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def quick_policy(**labeler):
    """For tests that fit or predict hundreds of times."""
    steps = make_pipeline(TrailingReturns((1, 5)), LeastSquares())
    return OptimalTradePolicy(steps, OptimalTradeLabeler(**labeler))


def check_limits(model, X, settings):
    """Its predictions for its training rows trade, and obey these settings of its labeler."""
    codes = model.fit(X).predict(X).reshape(len(X), -1)
    reached = model.labeler.replay(X, codes).labels.to_numpy()
    np.testing.assert_array_equal(reached[:-1], codes[:-1])  # no trade was put off
    trades = [trade_rows(column) for column in codes.T]
    assert sum(map(len, trades)) > 10
    assert all((np.diff(rows) >= settings.get("D", 1)).all() for rows in trades)
    if settings.get("synchronous"):
        assert set(trades[1]) <= set(trades[0])
    if "Q" in settings:
        rows = np.abs(codes[:1] if "diversify_at" in settings else codes[trades[0][0] :])
        assert all(len(set(row)) == settings["Q"] for row in rows.tolist())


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
