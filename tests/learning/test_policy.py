import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.ensemble import HistGradientBoostingRegressor, StackingClassifier, StackingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVR
from xgboost import XGBRegressor

from skoptlabel import (
    EarlyStopping,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    TimeSplit,
    make_trading_scorer,
    walk_forward,
)
from tests.learning.models import check_limits, on_returns, policy_on_returns
from tests.learning.signals import best_band, earned, on_signals, with_signals
from tests.markets import as_long, executed_case, momentum, sessions, walk
from tests.reference_execution import ExecutedMarket


class Memory(RegressorMixin, BaseEstimator):
    """Knows its training targets by row, so a policy on it has perfect hindsight."""

    def fit(self, X, y):
        self.y_ = pd.Series(y, X.index)
        return self

    def predict(self, X):
        return self.y_.reindex(X.index, fill_value=0.0).to_numpy()


@pytest.mark.filterwarnings(
    "ignore:A bid above", "ignore:delay=", "ignore:max_gap puts", "ignore:X has a hole"
)
@pytest.mark.seeds(60)
@pytest.mark.filterwarnings("ignore:The short of")
def test_on_a_perfect_forecast_it_earns_the_optimum(seed):
    exact = {"K": None, "D": 1, "whole_shares": False, "beta": 0, "per_asset": seed % 3 == 0}
    X, parameters = executed_case(seed, 40, 3, seed % 2, **exact)
    if parameters["delay"]:  # an order cannot know the costs and the gaps at its fill
        X = walk(40, [*parameters["fx"].values(), *parameters["currencies"]], seed).set_axis(
            X.index
        )
        parameters |= {"epsilon": 0.003, "bid_ask": None}
    labeler = OptimalTradeLabeler(**parameters)
    policy = OptimalTradePolicy(Memory(), labeler).fit(X)
    solution = labeler.solve(X)
    chosen = X.index[list(ExecutedMarket(X, **parameters).order_of.values())]
    found = pd.DataFrame(policy.decision_function(X), X.index).loc[chosen]
    expected = solution.advantage.loc[chosen].replace(-np.inf, 0)
    assets = [name for name in expected if name.removeprefix("short ") in parameters["currencies"]]
    for name in assets:  # an unquoted row is not learnt, and cannot be traded
        asset = name.removeprefix("short ")
        prices = (
            X[asset] if asset in X else (X[f"{asset}_a"] - X[f"{asset}_b"]).where(lambda s: s >= 0)
        )
        currency = parameters["currencies"][asset]
        rates = X.filter(like=parameters["fx"].get(currency, "?")).notna().all(axis=1)
        rates &= ~(X.filter(regex="rate._b").sum(axis=1) > X.filter(regex="rate._a").sum(axis=1))
        rows = (prices.notna() & rates.cummax()).loc[chosen]
        np.testing.assert_allclose(
            found[expected.columns.get_loc(name)][rows], expected[name][rows], atol=1e-12
        )
    np.testing.assert_allclose(
        labeler.replay(X, policy.predict(X)).wealth[-1:], solution.wealth[-1:]
    )


def test_it_equals_the_three_steps_written_out():
    X, epsilon, beta = momentum(800, 0.3), 0.001, 50
    policy = policy_on_returns(epsilon=epsilon, beta=beta).fit(X)
    buy, sell = np.log((1 + epsilon) / (1 - beta / 1e5)), -np.log(1 - epsilon - beta / 1e5)
    fitted = clone(policy.estimator).fit(X[:-1], np.diff(np.log(X["A"]))).predict(X)
    ahead = [0.0]
    for growth in fitted[-2::-1]:
        ahead.append(growth + np.clip(ahead[-1], -sell, buy))
    advantages = clone(policy.estimator).fit(X[:-1], ahead[:0:-1]).predict(X)
    np.testing.assert_allclose(policy.decision_function(X), advantages, atol=1e-12)
    for holding in (0, 1):
        held, expected = holding, []
        for value in advantages:
            held = int(value >= -sell if held else value > buy)
            expected.append(held)
        assert policy.predict(X, holding).tolist() == expected


@pytest.mark.filterwarnings("ignore:The short of")
@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize(
    "market",
    [
        {},
        {"per_asset": True, "allow_short": True, "delay": 1, "carry": 1e-4},
        {"per_asset": True, "trade_at": walk(60).index[::2], "beta": 10},
        {"per_asset": True, "max_gap": "2D"},
    ],
)
def test_under_a_wait_it_learns_each_assets_advantage_at_half_of_it(market, long):
    X = walk(60, "AB")
    X = X.drop(X.index[30:34]) if "max_gap" in market else X
    table = as_long(X) if long and market else X
    found = OptimalTradePolicy(Memory(), OptimalTradeLabeler(D=5, **market)).fit(table)
    labeler = OptimalTradeLabeler(D=3, **market | {"per_asset": True})
    expected = labeler.solve(table).advantage.to_numpy()
    found = found.decision_function(table).reshape(expected.shape)
    is_learnt = labeler.set_params(output="target").fit_transform(table).filter(like="weight") > 0
    assert is_learnt.mean(axis=None) > 0.5
    np.testing.assert_allclose(found[is_learnt], expected[is_learnt], atol=1e-12)


def test_under_a_wait_a_panel_learns_the_advantage_over_the_mean():
    X = walk(60, "ABC")
    returns = X.pct_change().fillna(0)
    relative = np.exp(returns.sub(returns.mean(axis=1), axis=0).cumsum())
    expected = OptimalTradeLabeler(D=3, per_asset=True).solve(relative).advantage
    labeler = OptimalTradeLabeler(D=6, per_asset=True, max_positions=1)
    found = OptimalTradePolicy(Memory(), labeler).fit(X).decision_function(X)
    np.testing.assert_allclose(found[:-1], expected[:-1], atol=1e-12)


@pytest.mark.parametrize("epsilon", [0, 0.0005])
def test_under_a_wait_it_follows_the_slow_signal(epsilon):
    X, expected = with_signals(30_000, 3, (0, 0.98), (0.002, 0.001))
    codes = on_signals(final=Ridge(), epsilon=epsilon, D=20).fit(X[:20_000]).predict(X[20_000:])
    truth, slow = expected[20_000:], 0.001 * X["s1"].to_numpy()[20_000:]
    best = max(best_band(truth, epsilon, 20, truth + more * slow) for more in (0, 4, 12))
    assert earned(codes, truth, epsilon) > 0.93 * best


def gappy(seed):
    X = walk(300, "ABCD", seed)
    return X.mask(
        (np.random.default_rng(seed).random(X.shape) < 0.15) & (np.arange(300) > 0)[:, None]
    )


SETTINGS = [
    {},
    {"D": 7, "allow_short": True, "carry": 1e-5},
    {"Q": 3, "D": 4, "allow_short": True},
    {"Q": 2, "synchronous": True, "D": 3},
    {"Q": 2, "diversify_at": "start"},
    {"per_asset": True, "D": 5, "allow_short": True, "fx": {"X": "A"}, "currencies": {"B": "X"}},
    {"trade_at": walk(300).index[::3], "fx": {"X": "A"}, "currencies": {"B": "X"}, "beta": 1},
    {"max_gap": "1D", "D": 3},
    {"delay": 2, "D": 2},
]


@pytest.mark.parametrize("settings", SETTINGS[:-2])
@pytest.mark.seeds(3)
def test_predictions_obey_the_limits(settings, seed):
    check_limits(policy_on_returns(epsilon=1e-4, **settings), gappy(seed), settings)


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("long", [False, True])
def test_nothing_later_matters_and_two_pieces_equal_one(settings, long):
    X = gappy(0).dropna(how="all")
    table = as_long(X).sort_values("Date") if long else X
    days = table["Date"].to_numpy() if long else table.index
    policy = policy_on_returns(epsilon=1e-4, **settings).fit(table)
    whole = policy.predict(table)
    for cut in X.index[[20, 49, 50, 51, 203]]:
        first = policy.predict(table[days < cut])
        second = policy.predict(table[days >= cut], holding=first, history=table[days < cut])
        np.testing.assert_array_equal(np.concatenate([first, second]), whole)


@pytest.mark.parametrize(
    "model",
    [
        policy_on_returns(epsilon=1e-4, per_asset=True),
        on_returns(per_asset=True).set_params(margin=0.05),
    ],
)
def test_the_ways_to_say_what_is_held(model):
    X = walk(300, "AB")
    whole = model.fit(X).predict(X)
    for cut in range(100, 110):
        before = whole[cut - 1]
        for holding in (before, {"B": before[1], "A": before[0]}, pd.Series(before, ["A", "B"])):
            np.testing.assert_array_equal(
                model.predict(X[cut:], holding, history=X[:cut]), whole[cut:]
            )
    for bad in (2, "A", [0, 1, 1], {"C": 1}):
        with pytest.raises(ValueError, match="holding"):
            model.predict(X, bad)


def test_after_a_break_it_starts_from_cash():
    X = sessions(30)
    policy = policy_on_returns(epsilon=2e-4, max_gap="1h").set_params(
        estimator__trailingreturns__max_gap="1h"
    )
    days = [day for _, day in X.groupby(X.index.date)]
    np.testing.assert_array_equal(
        policy.fit(X).predict(X), np.concatenate([policy.predict(d) for d in days])
    )


@pytest.mark.parametrize(
    ("final", "n_fitted"),
    [
        (Ridge(), 1),
        (SVR(epsilon=1e-4), 2),
        (HistGradientBoostingRegressor(max_iter=5), 2),
        (make_pipeline(SelectKBest(f_regression, k=2), Ridge()), 2),
        (EarlyStopping(XGBRegressor(early_stopping_rounds=2, n_jobs=1)), 2),
    ],
)
def test_any_regressor(final, n_fitted, capsys):
    X = walk(200, "AB")
    policy = policy_on_returns(Ridge()).set_params(estimator__ridge=final).fit(X)
    assert len(policy.estimators_) == n_fitted
    assert pickle.loads(pickle.dumps(policy)).decision_function(X).shape == (200, 2)


@pytest.mark.filterwarnings("ignore:The walk forward earns")  # the momentum lasts one row
def test_it_finds_momentum_in_every_tool():
    X, policy = momentum(3000, 0.25), policy_on_returns()
    search = GridSearchCV(policy, {"estimator__ridge__alpha": [1, 1e9]}, cv=TimeSplit(3), n_jobs=2)
    assert search.fit(X).best_params_ == {"estimator__ridge__alpha": 1}
    assert cross_val_score(policy, X.to_numpy(), cv=TimeSplit(3)).mean() > 0.2
    pooled = pd.concat({name: momentum(1000, 0.25, i)["A"] for i, name in enumerate("ABC")}, axis=1)
    track = walk_forward(policy_on_returns(per_asset=True), as_long(pooled), 3)
    assert (track.summary()["total_return"] > 0).all()


def test_on_noise_it_loses_a_tenth_of_what_the_classifier_loses():
    scorer, losses = make_trading_scorer(0.002), []
    for seed in range(8):
        X = walk(15_000, seed=seed, dated=False)
        models = policy_on_returns(epsilon=0.002), on_returns(epsilon=0.002)
        losses.append(
            [
                make_trading_scorer(0)(m.fit(X[:10_000]), X[10_000:]) - scorer(m, X[10_000:])
                for m in models
            ]
        )
    ours, theirs = np.mean(losses, axis=0)
    assert ours < 0.1 * theirs


@pytest.mark.parametrize("margin", [0.02, 0.3])
def test_the_classifiers_margin(margin):
    X = walk(300, "AB")
    model = on_returns(allow_short=True).set_params(margin=margin).fit(X)
    for holding in (0, -2):
        held, expected = holding, []
        for row in model.predict_proba(X):
            proba = dict(zip(model.classes_, row, strict=True))
            held = max(proba, key=proba.get) if row.max() - proba.get(held, 0) > margin else held
            expected.append(held)
        assert model.predict(X[::-1], holding)[::-1].tolist() == expected


def test_mistakes():
    X = walk(50)
    with pytest.raises(NotFittedError):
        policy_on_returns().predict(X)
    with pytest.raises(ValueError, match="Set K=None"):
        policy_on_returns(K=5, per_asset=True, max_positions=1).fit(X)
    with pytest.raises(TypeError, match=r"(?s)must be a regressor.*OptimalTradeClassifier"):
        policy_on_returns(LogisticRegression()).fit(X)
    with pytest.raises(ValueError, match="without y"):
        policy_on_returns().fit(X, np.zeros(50))
    with pytest.raises(ValueError, match="margin must be a probability"):
        on_returns().set_params(margin=5).fit(X)


@pytest.mark.parametrize("labeler", [{}, {"per_asset": True, "delay": 1, "allow_short": True}])
@pytest.mark.filterwarnings("ignore:The short of")
def test_scaling_earns_more_where_costs_are_high(labeler):
    rng = np.random.default_rng(0)
    signals = lfilter([0.2], [1, -0.98], rng.normal(size=(20_000, 3)), axis=0)
    logs = (0.001 * signals + rng.normal(0, 0.005, signals.shape)).cumsum(axis=0)
    X = np.hstack([np.exp(logs[:-1]), signals[1:]])
    steps = make_pipeline(FunctionTransformer(lambda table: table[:, 3:]), Ridge())
    policy = OptimalTradePolicy(
        steps, OptimalTradeLabeler(0.005, price_columns=[0, 1, 2], **labeler)
    )
    scorer = make_trading_scorer(0.005)
    scaled = scorer(policy.fit(X[:8000]), X[8000:])
    assert policy.scale_ > 1
    policy.scale_ = 1.0
    assert scaled > scorer(policy, X[8000:]) > 0


@pytest.mark.parametrize("rows", [slice(400), slice(1200, None), slice(500, 900)])
def test_rows_without_a_quote_are_not_learnt(rows):
    X = momentum(1600, 0.3).assign(B=momentum(1600, 0.3, seed=1))
    untidy = X.copy()
    untidy.iloc[rows, 1] = np.nan
    if rows.start and rows.stop:  # it reopens where it stopped
        untidy.iloc[rows.stop :, 1] *= X["B"].iloc[rows.start - 1] / X["B"].iloc[rows.stop]
    found = policy_on_returns(per_asset=True).fit(untidy).decision_function(X)
    expected = policy_on_returns(per_asset=True).fit(X).decision_function(X)
    assert np.corrcoef(found[:, 1], expected[:, 1])[0, 1] > 0.9
    assert 0.6 < found[:, 1].std() / expected[:, 1].std() < 1.6


def test_an_asset_that_it_has_never_seen_quoted_is_not_held():
    X = walk(300, "AB")
    policy = policy_on_returns(epsilon=0, Q=2).fit(X.assign(B=np.nan))
    assert set(policy.predict(X).ravel()) == {0, 1}


def test_the_size_of_the_moves_does_not_matter():
    X, booster = momentum(1500, 0.3), XGBRegressor(n_estimators=20, max_depth=2, n_jobs=1)
    large = policy_on_returns(booster, epsilon=1e-3).fit(X).predict(X)
    small = policy_on_returns(booster, epsilon=1e-6).fit(X**1e-3).predict(X**1e-3)
    assert np.count_nonzero(np.diff(large)) > 100
    assert np.mean(large == small) > 0.97


def test_a_portfolio_pays_under_three_percent_a_year_on_noise():
    X = walk(4000, range(100))
    policy = policy_on_returns(Q=10).fit(X[:2500])
    trades = policy.labeler.replay(X[2500:], policy.predict(X[2500:], history=X[:2500])).trades
    assert (trades["cost"] / trades["wealth"]).sum() / 10 / 6 < 0.03
    assert policy.reliability_ < 0.1
    assert policy_on_returns().fit(momentum(3000, 0.3)).reliability_ > 0.9


def test_too_few_rows_to_calibrate():
    with pytest.warns(UserWarning, match="719 rows to learn from, too few to calibrate"):
        policy = policy_on_returns().fit(walk(720))
    assert policy.scale_ == 1
    assert np.isnan(policy.reliability_)


@pytest.mark.parametrize("make", [policy_on_returns, on_returns])
def test_a_long_portfolio_sees_the_rates(make):
    X, model = walk(200, "ABC"), make(fx={"USD": "B"}, currencies={"A": "USD"})
    np.testing.assert_array_equal(
        model.fit(as_long(X)).predict(as_long(X)), model.fit(X).predict(X)
    )


def test_stacks_with_their_default_final_estimator():
    X = walk(200)
    policy = policy_on_returns().set_params(estimator__ridge=StackingRegressor([("a", Ridge())]))
    assert policy.fit(X).predict(X).shape == (200,)
    model = on_returns(StackingClassifier([("a", LogisticRegression())])).set_params(margin=0.1)
    assert model.fit(X).predict(X).shape == model.predict_proba(X)[:, 0].shape == (200,)
