"""The models under `max_positions`."""

import numpy as np
import pandas as pd
import pytest
import skops.io
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import LinearSVC
from xgboost import XGBRegressor

from skoptlabel import (
    EarlyStopping,
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    TimeSplit,
    TrailingReturns,
    make_trading_scorer,
    walk_forward,
)
from skoptlabel.learning.pooled import Pooled
from tests.learning.models import on_returns, policy_on_returns
from tests.markets import as_long, walk


def panel(n_rows=300, n_assets=20, size=0.002, seed=0):
    """Two-level columns: prices with a common factor, and the signal of their next move."""
    rng = np.random.default_rng(seed)
    signal = lfilter([0.44], [1, -0.9], rng.normal(size=(n_rows, n_assets)), axis=0)
    moves = size * signal + rng.normal(0, 0.02, signal.shape) + rng.normal(0, 0.01, (n_rows, 1))
    like = walk(n_rows, [f"S{i:03}" for i in range(n_assets)]).rename_axis(columns="symbol")
    close = 100 * np.vstack([np.ones(n_assets), (1 + moves[:-1]).cumprod(axis=0)])
    return pd.concat({"close": 0 * like + close, "signal": 0 * like + signal}, axis=1)


def stacked(wide):
    return wide.stack(future_stack=True).dropna().reset_index()


def model(final=None, cap=4, **labeler):
    final = Ridge() if final is None else final
    steps = make_pipeline(make_column_transformer(("passthrough", ["signal"])), final)
    kind = OptimalTradeClassifier if hasattr(final, "predict_proba") else OptimalTradePolicy
    return kind(steps, OptimalTradeLabeler(per_asset=True, max_positions=cap, **labeler))


def best_few(scores, bonus, penalty, n_places):
    held, rows = np.zeros(scores.shape[1], int), []
    for row in scores:
        order = np.argsort(-np.where(held, row + bonus, row - penalty))
        rows.append(held := np.isin(range(len(row)), order[:n_places]).astype(int))
    return np.array(rows)


WIDE = panel()


def test_the_policy_equals_its_steps_written_out():
    policy, buy, sell = model(epsilon=0.002).fit(WIDE), np.log(1.002), -np.log(0.998)
    returns, signal = WIDE["close"].pct_change()[1:].to_numpy(), WIDE["signal"].to_numpy()

    def fitted(target):
        ridge = Ridge().fit(signal[:-1].reshape(-1, 1), np.ravel(target))
        return ridge.predict(signal.reshape(-1, 1)).reshape(signal.shape)

    ahead = [np.zeros(20)]
    for forecast in fitted(returns - returns.mean(axis=1, keepdims=True))[-2::-1]:
        worth = forecast + np.clip(ahead[-1], -1.5 * sell, 1.5 * buy)
        ahead.append(worth - np.sort(worth)[-5:-3].mean())
    scores = policy.scale_ * fitted(ahead[:0:-1])
    np.testing.assert_allclose(policy.decision_function(WIDE), scores, atol=1e-12)
    np.testing.assert_array_equal(policy.predict(WIDE), best_few(scores, sell, buy, 4))


@pytest.mark.parametrize("looks_back", [False, True])
def test_a_large_panel_is_thinned_only_for_an_estimator_that_needs_no_neighbours(
    monkeypatch, looks_back
):
    shown = []

    class Spy(Ridge):
        def fit(self, X, y):
            shown.append(X.index)
            return super().fit(X, y)

    monkeypatch.setattr(Pooled, "most_advantages", 2990)  # every other row
    nested = make_pipeline(FunctionTransformer(), Spy())
    policy = model().set_params(estimator=make_pipeline(nested) if looks_back else Spy()).fit(WIDE)
    every, some = shown[:2]
    assert (len(every), len(some)) == (5980, 2990)
    assert len(some.unique("symbol")) == 20
    assert some.equals(every[-2990:]) if looks_back else len(some.unique("time")) == 299
    assert policy.predict(WIDE).sum() == 4 * 300


@pytest.mark.parametrize("margin", [0, 0.05])
def test_the_classifier_holds_the_highest_probabilities(margin):
    classifier = model(LogisticRegression()).set_params(margin=margin).fit(WIDE)
    scores = np.column_stack([one[:, 1] for one in classifier.predict_proba(WIDE)])
    np.testing.assert_array_equal(classifier.predict(WIDE), best_few(scores, margin, 0, 4))
    long = stacked(WIDE)
    np.testing.assert_allclose(classifier.fit(long).predict_proba(long)[:, 1], scores.ravel())


@pytest.mark.filterwarnings("ignore:.*their quotes ended")
@pytest.mark.parametrize("final", [Ridge(), LogisticRegression()])
@pytest.mark.parametrize("market", [{}, {"delay": 1, "allow_short": True}])
def test_wide_and_long_agree_on_an_untidy_market(final, market):
    wide = WIDE.copy()
    for asset, rows in ((0, slice(150)), (1, slice(170, 180)), (2, slice(220, None))):
        wide.iloc[rows, [asset, 20 + asset]] = np.nan
    if market and isinstance(final, LogisticRegression):  # its labels may order in a gap
        wide = wide.drop(columns=["S000", "S001"], level=1)
    if market:  # an order that finds no quote is repeated by a wide table's next row alone
        wide = wide.drop(columns=["S001"], level=1, errors="ignore")
    found = walk_forward(model(final, **market), stacked(wide).sample(frac=1, random_state=0), 3)
    expected = walk_forward(model(final, **market), wide, 3)
    pd.testing.assert_frame_equal(found.account, expected.account, check_freq=False)
    predictions = model(final, **market).fit(wide).predict(wide)
    assert (np.abs(predictions).sum(axis=1) == 4).all()
    unquoted = wide["close"].isna()
    assert not predictions[unquoted.rolling(11, min_periods=1).min() > 0].any()
    kept = unquoted & (unquoted.rolling(11, min_periods=1).min() == 0)
    assert not np.diff(predictions, axis=0, prepend=0)[kept].any()


def test_other_columns_are_repeated_for_each_asset():
    class Keeps(Ridge):
        def fit(self, X, y, sample_weight=None):
            self.X_, self.weights_ = X, sample_weight
            return super().fit(X, y)

    table = walk(5, "AB").assign(vix=np.arange(5.0))[::-1]
    labeler = OptimalTradeLabeler(per_asset=True, max_positions=1, price_columns=["A", "B"])
    (seen,) = (
        OptimalTradePolicy(Keeps(), labeler).fit(table, sample_weight=table["vix"]).estimators_
    )
    assert seen.X_["close"].tolist() == table[["A", "B"]][:0:-1].to_numpy().ravel().tolist()
    assert seen.X_["vix"].tolist() == seen.weights_.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize("shape", [as_long, pd.DataFrame, np.asarray])
@pytest.mark.parametrize("make", [policy_on_returns, on_returns])
def test_new_symbols_need_no_refit(shape, make):
    prices = WIDE["close"].rename_axis(columns=None)
    fitted = make(per_asset=True, max_positions=3).fit(shape(prices.iloc[:200, :10]))
    fitted = skops.io.loads(data := skops.io.dumps(fitted), skops.io.get_untrusted_types(data=data))
    others = prices.iloc[:, 5 : 15 if shape is np.asarray else 20]
    found = fitted.predict(shape(others[200:]), history=shape(others[:200]))
    assert found.sum() == 300
    assert np.isfinite(fitted.score(shape(others[200:])))


def test_a_mapping_says_what_is_held():
    long, policy = stacked(WIDE), model().fit(stacked(WIDE))
    whole = pd.Series(policy.predict(long), long["symbol"])
    for start in range(200, 400, 20):
        held = whole[start - 20 : start]
        for holding in (held, held[held > 0].to_dict()):
            np.testing.assert_array_equal(
                policy.predict(long[start : start + 20], holding), whole[start : start + 20]
            )


def test_the_policy_waits_and_keeps_to_its_calendar():
    predictions = model(epsilon=0, D=5, trade_at=WIDE.index[::2]).fit(WIDE).predict(WIDE)
    trades = [np.flatnonzero(np.diff(column, prepend=0)) for column in predictions.T]
    assert min(np.diff(rows).min() for rows in trades) == 6
    assert not (np.concatenate(trades) % 2).any()
    with pytest.warns(UserWarning, match="too short to tell the wait"):
        model(D=5).fit(WIDE).predict(WIDE[-1:], predictions[-2], history=WIDE[:-1])


def test_a_search_over_the_cap_finds_the_signal():
    long = stacked(panel(900, size=0.003))
    search = GridSearchCV(
        model(), {"labeler__max_positions": [3, 20]}, cv=TimeSplit(2), scoring=make_trading_scorer()
    )
    assert search.fit(long).best_params_ == {"labeler__max_positions": 3}
    report = walk_forward(search, long, 2).report()["strategy"]
    assert report["alpha"] > 3 * report["alpha_error"]


def test_folds_that_choose_other_caps():
    search = GridSearchCV(model(), {"labeler__max_positions": [2, 3, 9]}, cv=TimeSplit(2))
    with pytest.warns(UserWarning, match="differ in max_positions"):
        found = walk_forward(search, panel(size=0), 5)
    assert len(set(found.labels.sum(axis=1))) > 1


def test_early_stopping_and_weights():
    long = stacked(WIDE)
    booster = EarlyStopping(XGBRegressor(n_estimators=99, early_stopping_rounds=3, n_jobs=1))
    policy = model(booster).fit(
        long, sample_weight=np.ones(len(long)), earlystopping__verbose=False
    )
    assert policy.estimators_[0][-1].estimator_.best_iteration < 98
    assert policy.predict(long).sum() == 4 * 300


def test_on_noise_it_pays_under_two_percent_a_year():
    steps = make_pipeline(TrailingReturns((1, 2, 5, 10, 20, 60), rank=True), Ridge())
    policy = OptimalTradePolicy(steps, OptimalTradeLabeler(0.002, per_asset=True, max_positions=10))
    reports = []
    for seed in range(6):
        prices = panel(2000, 100, size=0, seed=seed)["close"]
        cv = [(range(1500), range(1500, 2000))]
        reports.append(walk_forward(clone(policy), prices, cv, epsilon=0.002).report()["strategy"])
    mean = pd.DataFrame(reports).mean()
    assert mean["cost"] < 0.02
    assert abs(mean["alpha"]) < 3 * mean["alpha_error"] / np.sqrt(6)


def test_a_long_short_book_has_no_beta():
    policy = model(cap={"long": 10, "short": 10}, allow_short=True)
    report = walk_forward(policy, panel(1200, 60), 2).report()["strategy"]
    assert abs(report["beta"]) < 0.1
    assert abs(report["exposure"]) < 0.1
    assert report["alpha"] > 3 * report["alpha_error"]


@pytest.mark.parametrize("shape", [pd.DataFrame, as_long])
def test_ranks(shape):
    prices = np.ceil(walk(40, "ABCDE"))[::-1]
    prices.iloc[5:9, 1] = np.nan
    found = TrailingReturns((1, 3), rank=True).fit_transform(shape(prices))
    for window in (1, 3):
        returns = TrailingReturns([window]).fit_transform(prices).set_axis(prices.columns, axis=1)
        ranks = returns.mask(prices.isna()).rank(axis=1)
        expected = 2 * (ranks - 1).div(ranks.count(axis=1) - 1, axis=0) - 1
        expected = as_long(expected)[["close"]] if shape is as_long else expected.fillna(0)
        np.testing.assert_allclose(found.filter(like=f"return_{window}"), expected, atol=1e-15)


def test_mistakes():
    with pytest.raises(ValueError, match="predict_proba"):
        on_returns(LinearSVC(), per_asset=True, max_positions=1).fit(walk(50, "AB"))
    with pytest.raises(ValueError, match="max_positions in place of Q"):
        policy_on_returns(Q=4).fit(stacked(WIDE))
