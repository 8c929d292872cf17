"""Weights, metadata routing and early stopping."""

import numpy as np
import pytest
import sklearn
from lightgbm import LGBMClassifier, early_stopping
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import classification_report
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import has_fit_parameter
from xgboost import XGBClassifier

from skoptlabel import (
    EarlyStopping,
    OptimalTradeClassifier,
    TimeSplit,
    TrailingReturns,
    make_trading_scorer,
)
from tests.learning.models import Spy, on_returns
from tests.markets import momentum, walk

X, WEIGHTS = walk(120), np.arange(120.0)


class Keeps(Spy):
    def fit(self, X, y, sample_weight=None, note=None, eval_set=None):
        self.note_, self.eval_set_ = note, eval_set
        return super().fit(X, y, sample_weight)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def test_other_parameters_reach_the_estimator_cut_as_its_rows_are():
    model = on_returns(Keeps()).fit(X[::-1], keeps__note=WEIGHTS[::-1].tolist())
    np.testing.assert_array_equal(model.estimator_[-1].note_, WEIGHTS[:-1])
    assert OptimalTradeClassifier(Keeps()).fit(X, note="as it is").estimator_.note_ == "as it is"


@pytest.mark.usefixtures("routing")
def test_the_estimators_requests_decide():
    def fitted(request, **params):
        model = OptimalTradeClassifier(Keeps().set_fit_request(**request))
        search = GridSearchCV(model, {"labeler__D": [1]}, cv=TimeSplit(2), error_score="raise")
        return search.fit(X, **params).best_estimator_.estimator_

    assert fitted({"sample_weight": False}, sample_weight=WEIGHTS).weights_ is None
    for request, name in ((True, "sample_weight"), ("alias", "alias")):
        found = fitted({"sample_weight": request}, **{name: WEIGHTS}).weights_
        np.testing.assert_array_equal(found, WEIGHTS[:-1])
    assert fitted({"note": True}, note="x").note_ == "x"
    with pytest.raises(UnsetMetadataPassedError):
        fitted({}, note="x")
    with pytest.warns(UserWarning, match="does not say whether it wants sample_weight"):
        assert fitted({}, sample_weight=WEIGHTS).weights_ is not None
    with pytest.warns(UserWarning, match="weighting has no effect"):
        OptimalTradeClassifier(
            Keeps().set_fit_request(sample_weight=False), weighting="regret"
        ).fit(X)


@pytest.mark.usefixtures("routing")
def test_an_outer_pipeline_scores_with_routing():
    model = make_pipeline(FunctionTransformer(), on_returns()).fit(X)
    assert model.score(X) == make_trading_scorer()(model, X)


@pytest.mark.parametrize("routed", [False, True])
def test_the_scorer_in_a_dict_of_metrics_with_weights(routed):
    scoring = {name: make_trading_scorer(metric=name) for name in ("log_return", "sharpe")}
    with sklearn.config_context(enable_metadata_routing=routed):
        model = OptimalTradeClassifier(
            Spy().set_fit_request(sample_weight=True) if routed else Spy()
        )
        search = GridSearchCV(
            model, {"labeler__D": [1, 2]}, cv=TimeSplit(2), scoring=scoring, refit="sharpe"
        )
        assert np.isfinite(search.fit(X, sample_weight=WEIGHTS).best_score_)


def test_early_stopping_validates_on_the_latest_rows():
    model = OptimalTradeClassifier(EarlyStopping(Keeps(), 0.25)).fit(
        X[::-1], sample_weight=WEIGHTS[::-1]
    )
    inner = model.estimator_.estimator_
    assert inner.X_.index.equals(X.index[:89])
    assert inner.eval_set_[0][0].index.equals(X.index[89:119])
    np.testing.assert_array_equal(inner.weights_, WEIGHTS[:89])
    with pytest.raises(TypeError, match="takes no validation rows"):
        on_returns(EarlyStopping(LogisticRegression())).fit(X)


@pytest.mark.parametrize(
    ("booster", "params", "rounds"),
    [
        (
            XGBClassifier(n_estimators=500, early_stopping_rounds=5, n_jobs=1),
            {"verbose": False},
            "best_iteration",
        ),
        (
            LGBMClassifier(n_estimators=500, verbose=-1, n_jobs=1),
            {"callbacks": [early_stopping(5, verbose=False)]},
            "best_iteration_",
        ),
        (HistGradientBoostingClassifier(max_iter=500, early_stopping=True), {}, "n_iter_"),
    ],
)
def test_boosters_stop_early(booster, params, rounds):
    if rounds == "n_iter_" and not has_fit_parameter(booster, "X_val"):
        pytest.skip("HistGradientBoosting takes validation rows from scikit-learn 1.7")
    steps = make_pipeline(TrailingReturns(), EarlyStopping(booster))
    model = OptimalTradeClassifier(steps).fit(
        momentum(2000, 0.3), **{f"earlystopping__{k}": v for k, v in params.items()}
    )
    assert getattr(model.estimator_[-1].estimator_, rounds) < 100
    assert model.score(momentum(2000, 0.3, seed=1)) > 0


def test_the_fitted_labeler_gives_the_true_labels():
    model = on_returns().fit(X[:80])
    report = classification_report(
        model.labeler_.transform(X[80:]), model.predict(X[80:]), output_dict=True
    )
    assert report["0"]["support"] + report["1"]["support"] == 40


def test_too_short_a_history_warns_unless_it_is_passed():
    model = on_returns().fit(X)
    with pytest.warns(UserWarning, match="1 row.*window of 5 needs 6.*history"):
        model.predict(X[-1:])
    np.testing.assert_array_equal(model.predict(X[-9:], history=X[:-9]), model.predict(X)[-9:])
    with pytest.raises(ValueError, match="history must hold rows that come before"):
        model.predict(X[:9], history=X[9:])


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize("asker", ["booster", "wrapper"])
def test_a_callback_is_routed_through_early_stopping(asker):
    wrapper = EarlyStopping(LGBMClassifier(n_estimators=500, verbose=-1, n_jobs=1))
    (wrapper.estimator if asker == "booster" else wrapper).set_fit_request(callbacks=True)
    model = OptimalTradeClassifier(make_pipeline(TrailingReturns(), wrapper))
    model.fit(momentum(800, 0.3), callbacks=[early_stopping(5, verbose=False)])
    assert 0 < model.estimator_[-1].estimator_.best_iteration_ < 100
