"""All three models treat their estimator in one way, as a plain Pipeline would."""

import functools

import numpy as np
import pandas as pd
import pytest
import sklearn
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from imblearn.under_sampling import RandomUnderSampler
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import VotingClassifier
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import HuberRegressor, LogisticRegression, Ridge
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skoptlabel import (
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    TimeSplit,
    TrailingReturns,
)
from tests.markets import as_long, momentum, sessions, walk

MODELS = ("labels", "advantage", "policy")
each_model = pytest.mark.parametrize("kind", MODELS)
HOURS = sessions(25)
BREAKS = {"max_gap": "2h"}
IS_LEARNT = HOURS.index.hour < 16  # all but each day's last row


def model_of(kind, *steps, final=None, pipeline=make_pipeline, **market):
    labeler = OptimalTradeLabeler(**market)
    if kind == "policy":
        return OptimalTradePolicy(pipeline(*steps, final or Ridge()), labeler)
    steps = pipeline(*steps, final or LogisticRegression())
    return OptimalTradeClassifier(steps, labeler, target=kind)


def advantage_model(*steps, **market):
    return model_of("advantage", *steps[:-1], final=steps[-1], **market)


class Recorder(TransformerMixin, BaseEstimator):
    """Keeps its `y`, and notes in `calls` what it and all its clones were given."""

    def __init__(self, calls=None):
        self.calls = calls

    def fit(self, X, y=None):
        self.X_, self.y_ = X, y
        if self.calls:
            self.calls("fit", X)
        return self

    def transform(self, X):
        if self.calls:
            self.calls("transform", X)
        return X


class Change(TransformerMixin, BaseEstimator):
    """A user's own step that looks back, and takes `y` only because it must."""

    n_fits = 0

    def fit(self, X, y):
        type(self).n_fits += 1
        return self

    def transform(self, X):
        return X.diff(2).fillna(0)


def random_market(rng):
    """An untidy table, and settings that leave many of its rows unlearnt."""
    wide = sessions(8, "ABC", rng.integers(99))
    wide = wide.mask(rng.random(wide.shape) < 0.05)
    wide.iloc[: rng.integers(30), 1] = wide.iloc[-rng.integers(1, 30) :, 2] = np.nan
    market = {"delay": rng.integers(3), "max_gap": [None, "2h"][rng.integers(2)]}
    market |= {"allow_short": rng.random() < 0.3, "per_asset": rng.random() < 0.7}
    if market["per_asset"] and rng.random() < 0.4:
        market["max_positions"] = 2
    X = as_long(wide) if rng.random() < 0.6 else wide
    if market["per_asset"] and "symbol" in X and rng.random() < 0.6:
        X, market["universe"] = X.assign(member=rng.random(len(X)) < 0.8), "member"
    if rng.random() < 0.4 and (market["per_asset"] or "symbol" not in X):
        X, market["epsilon"] = X.assign(cost=rng.uniform(0, 0.002, len(X))), "cost"
    orders = slice(None), slice(None, None, -1), rng.permutation(len(X))
    return X.iloc[orders[rng.integers(3)]], market


@pytest.mark.filterwarnings("ignore::UserWarning")
@each_model
@pytest.mark.seeds(24)
def test_a_row_has_the_same_features_in_fit_as_in_predict(kind, seed):
    rng, calls = np.random.default_rng(seed), []
    X, market = random_market(rng)
    returns = TrailingReturns((1, 4), rank=bool(rng.integers(2)))
    recorder = Recorder(lambda method, rows: calls.append(rows.copy()))
    steps, pipeline = [
        ([returns, recorder], make_pipeline),
        ([returns, Change(), recorder], make_sampling_pipeline),
        ([make_pipeline(returns, Change()), make_pipeline(recorder)], make_pipeline),
        ([make_union(make_pipeline(returns, recorder))], make_pipeline),
    ][seed % 4]
    model = model_of(kind, *steps, pipeline=pipeline, **market).fit(X)
    in_fit = calls.copy()
    calls.clear()
    model.predict(X)
    assert in_fit
    assert calls[0].index.is_unique
    for rows in in_fit:
        pd.testing.assert_frame_equal(rows, calls[0].loc[rows.index], check_freq=False)


@pytest.mark.parametrize("kind", ["labels", "advantage"])
@pytest.mark.parametrize("nested", [False, True])
def test_under_breaks_it_equals_a_fit_by_hand(kind, nested):
    features = TrailingReturns().fit_transform(HOURS)[IS_LEARNT]
    solution = OptimalTradeLabeler(**BREAKS).solve(HOURS)
    y, weights = solution.labels["label"][IS_LEARNT], None
    if kind == "advantage":
        advantage = solution.advantage["A"][IS_LEARNT]
        y, weights = advantage > 0, advantage.abs() / advantage.abs().mean()
    expected = make_pipeline(StandardScaler(), LogisticRegression())
    expected.fit(features, y, logisticregression__sample_weight=weights)

    model = model_of(kind, TrailingReturns(), StandardScaler(), **BREAKS)
    if nested:
        model.set_params(estimator=make_pipeline(model.estimator))
    found = model.fit(HOURS).predict_proba(HOURS)[IS_LEARNT]
    np.testing.assert_allclose(found, expected.predict_proba(features), atol=1e-9)


def test_without_breaks_it_equals_a_plain_pipeline_on_all_rows_but_the_last():
    X = walk(200, "AB").assign(f=np.random.default_rng(0).normal(size=200))
    both = make_column_transformer((TrailingReturns(), ["A", "B"]), (StandardScaler(), ["f"]))
    model = model_of("labels", both, SelectKBest(k=3), Recorder(), price_columns="A").fit(X)
    plain = clone(model.estimator).fit(X[:-1], model.labeler_.transform(X)["label"][:-1])
    np.testing.assert_array_equal(model.predict_proba(X), plain.predict_proba(X))


@each_model
@pytest.mark.parametrize("market", [{}, {"per_asset": True}])
def test_a_step_that_works_in_place_changes_nothing(kind, market):
    X = walk(1200, "AB")

    def scores(copy, table):
        steps = [TrailingReturns(), StandardScaler(copy=copy)] if table is X else []
        final = Ridge(copy_X=copy) if kind == "policy" else None
        model = model_of(kind, *steps, StandardScaler(copy=copy), final=final, **market)
        return model.fit(table).decision_function(table)

    for table in (X, X.to_numpy(copy=True)):
        np.testing.assert_allclose(scores(False, table), scores(True, table), atol=1e-12)
        np.testing.assert_array_equal(table, walk(1200, "AB"))


@each_model
def test_a_step_that_uses_y_gets_the_targets_of_the_learnt_rows(kind):
    fitted = model_of(kind, TrailingReturns(), Recorder(), Recorder(), **BREAKS).fit(HOURS)
    steps = fitted.estimators_[0]
    for step in steps[1:3]:
        assert step.X_.index.equals(HOURS.index[IS_LEARNT])
    expected = clone(steps[-1]).fit(steps[1].X_, steps[1].y_)
    if kind == "advantage":
        advantage = OptimalTradeLabeler(**BREAKS).solve(HOURS).advantage["A"][IS_LEARNT]
        np.testing.assert_array_equal(steps[1].y_, advantage > 0)
    else:
        np.testing.assert_allclose(expected.coef_, steps[-1].coef_)


@each_model
def test_a_step_that_ignores_y_is_fitted_once_and_one_that_uses_it_for_each_target(kind):
    Change.n_fits = 0
    model = model_of(kind, Change(), Recorder(), per_asset=True).fit(walk(1200, "ABC"))
    assert Change.n_fits == 1
    assert len({tuple(steps[1].y_) for steps in model.estimators_}) == 3


class ChangeAtOnce(Change):
    def fit_transform(self, X, y=None):
        return self.fit(X, None).transform(X)


class ChangeThatPassesY(Change):
    def fit_transform(self, X, y=None):
        return self.fit(X, y).transform(X)


class ChangeThatDeletesY(Change):
    def fit(self, X, y=None):
        del y
        return super().fit(X, None)


def looking_at_y(method):
    @functools.wraps(method)
    def wrapper(self, X, y=None):
        self.mean_ = np.mean(y)
        return method(self, X, y)

    return wrapper


class ChangeWithADecorator(Change):
    @looking_at_y
    def fit_transform(self, X, y=None):
        return self.fit(X, None).transform(X)


@pytest.mark.parametrize(
    ("step", "n_fits"),
    [(ChangeAtOnce, 1), (ChangeThatPassesY, 3), (ChangeThatDeletesY, 3), (ChangeWithADecorator, 3)],
)
def test_a_step_uses_y_where_its_own_code_refers_to_it(step, n_fits):
    step.n_fits = 0
    model_of("advantage", step(), per_asset=True).fit(walk(200, "ABC"))
    assert step.n_fits == n_fits


@each_model
@pytest.mark.parametrize("error", [TypeError, ValueError, AttributeError, IndexError])
def test_an_error_of_a_step_is_never_swallowed(kind, error):
    failures = [error("only the first time")]

    def fail_once(rows):
        if failures:
            raise failures.pop()
        return rows

    with pytest.raises(error, match="only the first time"):
        model_of(kind, FunctionTransformer(fail_once)).fit(walk(50, "AB"))


@pytest.mark.parametrize(
    ("steps", "n_estimators"),
    [
        ([Change(), Ridge()], 1),
        ([Change(), MultiOutputRegressor(HuberRegressor())], 1),
        ([SelectKBest(f_regression, k=1), Ridge()], 2),
        ([Change(), TransformedTargetRegressor(HuberRegressor())], 2),
    ],
)
def test_a_policy_fits_several_targets_at_once_only_where_every_step_can(steps, n_estimators):
    policy = OptimalTradePolicy(make_pipeline(*steps)).fit(walk(100, "AB"))
    assert len(policy.estimators_) == n_estimators


@each_model
def test_a_step_that_drops_rows_is_refused(kind):
    returns = FunctionTransformer(lambda prices: prices.pct_change().dropna())
    with pytest.raises(ValueError, match="given 49 rows and returned 48"):
        model_of(kind, returns).fit(walk(50))


@each_model
def test_features_inside_a_wrapper_get_a_warning_where_rows_are_left_out(kind):
    model = model_of(kind, TrailingReturns())
    model.set_params(estimator=GridSearchCV(model.estimator, {}, cv=TimeSplit(2))).fit(walk(99))
    model.set_params(labeler__max_gap="2h", estimator__estimator__trailingreturns__max_gap="2h")
    with pytest.warns(UserWarning, match=r"make_pipeline\(TrailingReturns\(\), GridSearchCV"):
        model.fit(HOURS)


@pytest.mark.parametrize("routed", [False, True])
def test_parameters_reach_a_feature_step(routed):
    X, weights = walk(100), np.arange(100.0)
    with sklearn.config_context(enable_metadata_routing=routed):
        scaler, name = StandardScaler(), "standardscaler__sample_weight"
        if routed:
            scaler, name = scaler.set_fit_request(sample_weight="own"), "own"
        model = model_of("labels", scaler.set_output(transform="pandas"), Change())
        mean = model.fit(X[::-1], **{name: weights[::-1]}).estimator_[0].mean_
    assert mean == pytest.approx(np.average(X["A"][:-1], weights=weights[:-1]))


def test_transform_input_passes_through_the_feature_steps():
    class Validated(LogisticRegression):
        def fit(self, X, y, X_val=None):
            self.X_val_ = X_val
            return super().fit(X, y)

    X, later = walk(100), walk(40, seed=1)
    with sklearn.config_context(enable_metadata_routing=True):
        steps = [("returns", TrailingReturns()), ("scale", StandardScaler())]
        steps.append(("last", Validated().set_fit_request(X_val=True)))
        model = OptimalTradeClassifier(Pipeline(steps, transform_input=["X_val"]))
        fitted = model.fit(X, X_val=later).estimator_
    np.testing.assert_array_equal(fitted[-1].X_val_, fitted[:-1].transform(later))


def test_a_sampler_gets_the_learnt_rows_and_refuses_weights():
    steps = TrailingReturns(), RandomUnderSampler(random_state=0)
    model = model_of("labels", *steps, pipeline=make_sampling_pipeline, **BREAKS).fit(HOURS)
    features = TrailingReturns().fit_transform(HOURS)[IS_LEARNT]
    expected = clone(model.estimator[1:]).fit(
        features, model.labeler_.transform(HOURS)["label"][IS_LEARNT]
    )
    np.testing.assert_array_equal(model.estimator_[-1].coef_, expected[-1].coef_)
    with pytest.raises(ValueError, match=r"RandomUnderSampler changes the rows.*class_weight"):
        model.set_params(target="advantage").fit(HOURS)


def test_a_search_over_a_pipeline_passes_the_weights_to_its_last_step():
    X = momentum(400, 0.3)
    inner = make_pipeline(StandardScaler(), LogisticRegression(fit_intercept=False))
    search = GridSearchCV(inner, {"logisticregression__fit_intercept": [True]}, cv=2)
    found = advantage_model(TrailingReturns(), search).fit(X)
    expected = advantage_model(TrailingReturns(), StandardScaler(), LogisticRegression()).fit(X)
    np.testing.assert_allclose(found.predict_proba(X), expected.predict_proba(X))


def test_a_wrapper_that_cannot_pass_the_weights_on_is_explained():
    voters = VotingClassifier(
        [("one", make_pipeline(StandardScaler(), LogisticRegression()))], voting="soft"
    )
    for wrapper in (voters, FixedThresholdClassifier(LogisticRegression())):
        with pytest.raises(
            ValueError, match=r"enable_metadata_routing=True\), and set_fit_request"
        ):
            advantage_model(TrailingReturns(), wrapper).fit(walk(99))


@pytest.mark.parametrize("threshold", [0.45, 0.55])
@pytest.mark.parametrize("assets", ["A", "ABC"])
def test_the_estimators_threshold_says_what_is_ahead(threshold, assets):
    X = walk(300, assets)
    with sklearn.config_context(enable_metadata_routing=True):
        weighted = LogisticRegression().set_fit_request(sample_weight=True)
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        final = FixedThresholdClassifier(weighted, threshold=threshold)
        model = advantage_model(TrailingReturns(), scaler, final).fit(X)
        chances = np.column_stack([one.predict_proba(X)[:, 1] for one in model.estimators_])
        best, codes = chances.max(axis=1), 1 + chances.argmax(axis=1)
        assert ((best >= threshold) != (best > 0.5)).any()
        np.testing.assert_array_equal(model.predict(X), codes * (best >= threshold))
        with pytest.warns(UserWarning, match="threshold of FixedThresholdClassifier has no effect"):
            model.set_params(margin=0.1).fit(X)


def test_so_does_a_users_own_predict():
    class Timid(LogisticRegression):
        def predict(self, X):
            return (self.predict_proba(X)[:, 1] > 0.55).astype(int)

    X = walk(300)
    model = advantage_model(TrailingReturns(), StandardScaler(), Timid()).fit(X)
    np.testing.assert_array_equal(model.predict(X), model.estimator_.predict(X))
    assert 0 < model.predict(X).sum() < (model.predict_proba(X)[:, 1] > 0.5).sum()
