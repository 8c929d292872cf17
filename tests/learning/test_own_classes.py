"""A fitted estimator may have other classes than it was taught. Its own decide what is held."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from skoptlabel import (
    EarlyStopping,
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    TrailingReturns,
)
from tests.markets import walk

X = walk(400)
SHORTS = OptimalTradeLabeler(0.004, allow_short=True, carry=0.0005)
CODES = np.ravel(SHORTS.fit_transform(X))


def tree_of(y):
    return make_pipeline(TrailingReturns(), DecisionTreeClassifier(random_state=0)).fit(X, y)


@pytest.mark.parametrize("margin", [0, 0.1])
@pytest.mark.parametrize(
    "y", [CODES, CODES.clip(0), CODES.clip(max=0), np.where(CODES > 0, 1.0, -1.0), CODES > 0]
)
@pytest.mark.parametrize("freezes_all", [True, False])
def test_a_frozen_estimator_keeps_its_codes(y, margin, freezes_all):
    assert set(CODES) == {-1, 0, 1}
    tree = tree_of(y)
    last_frozen = make_pipeline(TrailingReturns(), FrozenEstimator(tree[-1]))
    frozen = FrozenEstimator(tree) if freezes_all else last_frozen
    model = OptimalTradeClassifier(frozen, SHORTS, margin=margin).fit(X)
    np.testing.assert_array_equal(model.predict(X), tree.predict(X))
    np.testing.assert_array_equal(model.classes_, tree.classes_)
    np.testing.assert_array_equal(model.predict_proba(X), tree.predict_proba(X))


def test_the_estimator_of_an_earlier_model_can_be_frozen():
    earlier = OptimalTradeClassifier(tree_of(CODES), SHORTS).fit(X)
    assert earlier.estimator_.classes_.tolist() == [0, 1, 2]
    model = OptimalTradeClassifier(FrozenEstimator(earlier.estimator_), SHORTS).fit(X)
    np.testing.assert_array_equal(model.predict(X), earlier.predict(X))


ALWAYS_INVESTED = OptimalTradeLabeler(0, allow_short=True)


@pytest.mark.parametrize(
    ("y", "labeler", "target", "reason"),
    [
        (np.where(CODES > 0, "up", "down"), SHORTS, "labels", "'down', 'up', but the holding"),
        (CODES, OptimalTradeLabeler(), "labels", "-1, 0, 1, but the holding codes are 0, 1"),
        (CODES.clip(0), ALWAYS_INVESTED, "labels", "may be holding codes, or stand for .* -1, 1"),
        (CODES, OptimalTradeLabeler(), "advantage", "the fitted estimator has -1, 0, 1"),
        (CODES.clip(0), SHORTS, "advantage", "a frozen one says the same of them all"),
    ],
)
def test_frozen_classes_of_no_sure_meaning_are_refused(y, labeler, target, reason):
    with pytest.raises(ValueError, match=reason):
        OptimalTradeClassifier(FrozenEstimator(tree_of(y)), labeler, target=target).fit(X)


def test_a_threshold_around_a_frozen_estimator():
    long_only = FixedThresholdClassifier(FrozenEstimator(tree_of(CODES.clip(0))))
    with pytest.raises(ValueError, match="The frozen estimator has the classes 0, 1"):
        OptimalTradeClassifier(long_only, ALWAYS_INVESTED).fit(X)


def test_a_frozen_estimator_of_one_advantage():
    tree = tree_of(CODES.clip(0))
    model = OptimalTradeClassifier(FrozenEstimator(tree), target="advantage").fit(X)
    np.testing.assert_array_equal(model.predict(X), tree.predict(X))


def test_a_policy_warns_of_a_frozen_regressor():
    ridge = make_pipeline(TrailingReturns(), Ridge()).fit(X, CODES)
    with pytest.warns(UserWarning, match="A frozen one learns neither"):
        OptimalTradePolicy(FrozenEstimator(ridge)).fit(X)


class Validated(DecisionTreeClassifier):
    def fit(self, X, y, sample_weight=None, X_val=None, y_val=None, sample_weight_val=None):
        return super().fit(X, y, sample_weight)


@pytest.mark.parametrize("margin", [0, 0.1])
@pytest.mark.parametrize("as_stored_by_0_5", [False, True])
def test_a_class_that_only_the_validation_rows_have(margin, as_stored_by_0_5):
    prices, labeler = walk(300, "ABC"), OptimalTradeLabeler(0)
    prices.iloc[:260, 0] = np.nan  # so A, whose code is 1, is held only in the last fifth
    steps = make_pipeline(TrailingReturns(), EarlyStopping(Validated(random_state=0)))
    model = OptimalTradeClassifier(steps, labeler, margin=margin).fit(prices)
    labels = labeler.fit_transform(prices)["label"]
    assert (model.classes_.tolist(), sorted(set(labels))) == ([0, 2, 3], [0, 1, 2, 3])
    if as_stored_by_0_5:
        model.classes_ = np.arange(4, dtype=np.int32)
    np.testing.assert_array_equal(model.predict(prices)[:230], labels[:230])  # a full tree


def test_an_advantage_that_is_behind_only_in_the_validation_rows():
    moves = np.random.default_rng(0).exponential(0.3, 100) * np.repeat([1, -1], [90, 10])
    prices = walk(100).assign(A=100 + moves.cumsum())
    steps = make_pipeline(TrailingReturns(), EarlyStopping(Validated()))
    model = OptimalTradeClassifier(steps, OptimalTradeLabeler(0), target="advantage").fit(prices)
    assert model.predict(prices).all()


class Stubborn(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.is_fitted_ = True
        return self

    def predict(self, X):
        return np.full(len(X), -1)


def test_a_prediction_that_is_no_class_is_refused():
    model = OptimalTradeClassifier(Stubborn(), SHORTS).fit(X)
    with pytest.raises(ValueError, match="predicts -1, but its classes are 0, 1, 2"):
        model.predict(X)
