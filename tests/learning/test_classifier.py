import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import RandomizedSearchCV, TimeSeriesSplit, cross_validate
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import LinearSVC
from sklearn.utils import get_tags

from skoptlabel import (
    EarlyStopping,
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    make_trading_scorer,
)
from skoptlabel._utils.progress import listening
from tests.learning.models import Spy, on_returns, policy_on_returns
from tests.markets import walk


@pytest.fixture
def X():
    return walk(120, "ABC")


@pytest.mark.filterwarnings("ignore:X has a hole")
def test_each_fold_is_labelled_alone_and_without_its_last_row(X):
    labeler = OptimalTradeLabeler(0.01, price_columns=["B"], trade_at=X.index[::2])
    X = X.assign(feature=np.linspace(-1, 1, len(X)))
    folds = cross_validate(
        OptimalTradeClassifier(Spy(), labeler), X, cv=3, return_estimator=True, return_indices=True
    )
    assert np.isfinite(folds["test_score"]).all()
    for model, train in zip(folds["estimator"], folds["indices"]["train"], strict=True):
        rows = X.iloc[train]
        alone = clone(labeler).set_params(trade_at=rows.index.intersection(X.index[::2]))
        pd.testing.assert_frame_equal(model.estimator_.X_, rows[:-1], check_freq=False)
        np.testing.assert_array_equal(model.estimator_.y_, alone.fit_transform(rows)["label"][:-1])


def test_predict_never_runs_the_search(X):
    """Every search reports its progress, and a plain prediction has none to report."""
    reports, model = [], on_returns()
    with listening(lambda done, total: reports.append(done)):
        model.fit(X)
        n_in_fit = len(reports)
        assert set(model.predict(X)) <= {0, 1, 2, 3}
    assert len(reports) == n_in_fit > 0


def test_codes_come_back_where_classes_are_missing_or_negative(X):
    X = X.assign(A=100.0, B=100.0)
    with pytest.warns(UserWarning, match="'A' is 100 at every row"):
        model = OptimalTradeClassifier(Spy(), OptimalTradeLabeler(0, allow_short=True)).fit(X)
    assert model.classes_.tolist() == [-3, 3]
    assert model.predict(X)[:3].tolist() == [-3, 3, -3]


def test_a_fold_with_one_class():
    rising = np.linspace(1, 2, 30)[:, np.newaxis]
    with pytest.warns(UserWarning, match="one class only"):
        model = on_returns().fit(rising)
    assert model.classes_.tolist() == [1]
    assert model.predict(rising).tolist() == [1] * 30
    assert model.predict_proba(rising).tolist() == [[1.0]] * 30
    assert model.decision_function(rising).shape == (30,)


@pytest.mark.parametrize(("labeler", "width"), [({"Q": 2}, 2), ({"per_asset": True}, 3)])
def test_an_output_for_each_label_column(X, labeler, width):
    model = pickle.loads(pickle.dumps(on_returns(**labeler).fit(X)))
    predicted = model.predict(X)
    assert predicted.shape == (120, width)
    for codes, classes, proba in zip(
        predicted.T, model.classes_, model.predict_proba(X), strict=True
    ):
        np.testing.assert_array_equal(classes[proba.argmax(axis=1)], codes)
    assert np.isfinite(model.score(X))


def test_methods_follow_the_estimator():
    assert not hasattr(on_returns(LinearSVC()), "predict_proba")
    assert hasattr(on_returns(LinearSVC()), "decision_function")
    assert not hasattr(on_returns(KNeighborsClassifier()), "decision_function")


def test_sample_weight_reaches_the_last_step_in_time_order(X):
    weights = np.arange(120.0)
    model = on_returns(Spy()).fit(X[::-1], sample_weight=weights[::-1])
    np.testing.assert_array_equal(model.estimator_[-1].weights_, weights[:-1])
    with sklearn.config_context(enable_metadata_routing=True):
        routed = make_pipeline(FunctionTransformer(), Spy().set_fit_request(sample_weight=True))
        model = OptimalTradeClassifier(routed).fit(X, sample_weight=weights)
    np.testing.assert_array_equal(model.estimator_[-1].weights_, weights[:-1])


def test_as_the_last_step_of_a_pipeline_in_a_parallel_search(X):
    def add_feature(frame):
        return frame.assign(move=frame["A"].diff().fillna(0))

    labeler = OptimalTradeLabeler(price_columns=["A"])
    pipeline = make_pipeline(
        FunctionTransformer(add_feature), OptimalTradeClassifier(Spy(), labeler)
    )
    grid = {"optimaltradeclassifier__labeler__epsilon": [0, 0.001, 0.002]}
    scorer = make_trading_scorer()
    search = RandomizedSearchCV(
        pipeline,
        grid,
        n_iter=2,
        scoring=scorer,
        cv=TimeSeriesSplit(2),
        n_jobs=-1,
        error_score="raise",
    ).fit(X)
    expected = labeler.replay(X, search.predict(X)).log_wealth["label"]
    assert scorer(search, X) == pytest.approx(expected.iloc[-1] - expected.iloc[0])
    assert search.best_estimator_.score(X) == search.score(X)


def test_the_default_labeler_takes_parameters():
    assert OptimalTradeClassifier(Spy()).set_params(labeler__D=4).labeler.D == 4


def test_a_labeler_among_the_features_warns(X):
    leaky = make_pipeline(OptimalTradeLabeler(), LogisticRegression())
    with pytest.warns(UserWarning, match="future as a feature"):
        OptimalTradeClassifier(leaky).fit(X)


def test_mistakes(X):
    with pytest.raises(NotFittedError):
        on_returns().predict(X)
    with pytest.raises(ValueError, match="without y"):
        on_returns().fit(X, np.zeros(120))
    with pytest.raises(ValueError, match="Leave y out"):
        on_returns().fit(X).score(X, np.zeros(120))
    with pytest.raises(ValueError, match="at least two rows"):
        on_returns().fit(X[:1])
    with pytest.raises(ValueError, match="each of the 120"):
        on_returns().fit(X, sample_weight=np.ones(119))
    with pytest.raises(TypeError, match=r"KNeighborsClassifier\.fit takes no sample_weight"):
        on_returns(KNeighborsClassifier()).fit(X, sample_weight=np.ones(120))
    with pytest.raises(TypeError, match="regressor"):
        on_returns(LinearRegression()).fit(X)
    with pytest.raises(TypeError, match="must be a classifier"):
        OptimalTradeClassifier(OptimalTradeLabeler(), Spy()).fit(X)
    with pytest.raises(TypeError, match="labeler must be"):
        OptimalTradeClassifier(Spy(), "labeler").fit(X)
    with pytest.raises(ValueError, match=r"'feature'.*price_columns"):
        on_returns().fit(X.assign(feature=np.linspace(-1, 1, 120)))


@pytest.mark.parametrize("make", [on_returns, policy_on_returns])
def test_the_tags_say_that_no_y_is_needed(make):
    assert not get_tags(make()).target_tags.required


@pytest.mark.parametrize("method", ["predict", "predict_proba"])
def test_unfitted_early_stopping(X, method):
    with pytest.raises(NotFittedError):
        getattr(EarlyStopping(LogisticRegression()), method)(X)
