"""`history` and `holding`."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

from skoptlabel import OptimalTradePolicy, TimeSplit, walk_forward
from tests.learning.models import on_returns, policy_on_returns
from tests.markets import as_long, momentum, sessions, walk

X = momentum(400, 0.3)


def test_ticks_that_run_newest_first():
    ticks = X.set_axis(pd.date_range("2024-01-01", periods=100, freq="s").repeat(4))
    model = policy_on_returns().fit(ticks[:200])
    whole = model.predict(ticks)
    for start, stop in ((200, 400), (202, 300), (200, 203)):
        found = model.predict(
            ticks[start:stop][::-1], whole[start - 1], history=ticks[:start][::-1]
        )
        np.testing.assert_array_equal(found[::-1], whole[start:stop])


@pytest.mark.parametrize("table", [X, X.reset_index(drop=True), as_long(X)])
def test_a_history_that_includes_today(table):
    model = policy_on_returns().fit(table[:300])
    found = [
        [model.predict(table[t : t + 1], history=table[: t + k])[0] for t in range(300, 330)]
        for k in (0, 1)
    ]
    assert found[0] == found[1]
    assert any(found[0])


def test_todays_bar_replaces_an_earlier_version_in_the_history():
    model = policy_on_returns().fit(X[:300])
    today, stale = X[300:301] * 1.03, X[:301] * np.append(np.ones(300), 1.03)[:, np.newaxis] ** 3
    assert model.predict(today, history=stale) == model.predict(today, history=X[:300]) == 1


@pytest.mark.parametrize(
    "model", [policy_on_returns(max_gap="1h"), on_returns(max_gap="1h").set_params(margin=0.1)]
)
def test_a_break_in_the_history_does_not_clear_the_holding(model):
    bars = sessions(20)
    whole = model.set_params(labeler__epsilon=0.0003).fit(bars).predict(bars)
    live = [
        model.predict(bars[t : t + 1], int(whole[t - 1]), history=bars[:t])[0]
        for t in range(230, 280)
    ]
    assert live == whole[230:].tolist()


def test_the_last_prediction_is_no_fresh_trade():
    model, held, live = policy_on_returns(D=3).fit(X), np.array([0]), []
    for t in range(300, 340):
        with pytest.warns(UserWarning, match="too short to tell the wait of D=3"):
            held = model.predict(X[t : t + 1], held, history=X[:t])
        live.append(held[0])
    assert np.count_nonzero(np.diff(live)) > 4


def test_diversifying_at_the_start_happens_once():
    wide = walk(300, "ABC")
    model = policy_on_returns(epsilon=1e-4, Q=2, diversify_at="start").fit(wide)
    whole, held = model.predict(wide[250:], history=wide[:250]), 0
    for t in range(250, 300):
        held = model.predict(wide[t : t + 1], held, history=wide[:t])[0]
        np.testing.assert_array_equal(held, whole[t - 250])


def test_predictions_are_matched_to_the_history_by_their_index():
    model = policy_on_returns(D=5).fit(X)
    whole = pd.Series(model.predict(X), X.index)
    for t in range(300, 320):
        assert model.predict(X[t : t + 1], whole[t - 5 : t], history=X[:t][::-1]) == whole.iloc[t]


def test_a_halted_symbol_that_the_holding_misses():
    wide = walk(100, "AB")
    wide.iloc[-2, 0] = np.nan
    long = as_long(wide).sort_values("Date")
    model = policy_on_returns(per_asset=True).fit(long)
    with pytest.warns(UserWarning, match="does not reach back to the last row of 'A'"):
        model.predict(long[-2:], [1], history=long[:-2])


class Counted(Ridge):
    n_rows = 0

    def predict(self, X):
        Counted.n_rows += len(X)
        return super().predict(X)


@pytest.mark.parametrize("history", [None, 5, "14D"])
def test_only_the_new_rows_are_predicted(history):
    Counted.n_rows, cv = 0, TimeSplit(10, test_size=20, max_train_size=50)
    found = walk_forward(policy_on_returns(Counted()), X, cv, history=history)
    assert Counted.n_rows == 10 * (49 + 20)
    assert found.labels.equals(walk_forward(policy_on_returns(), X, cv).labels)


class LooksBack(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.sign(X["A"].diff().fillna(0).to_numpy())


@pytest.mark.parametrize(
    "estimator", [LooksBack(), GridSearchCV(policy_on_returns().estimator, {}, cv=TimeSplit(2))]
)
def test_an_estimator_that_makes_its_own_features_gets_the_history(estimator):
    model = OptimalTradePolicy(estimator).fit(X)
    whole = model.predict(X)
    live = [model.predict(X[t : t + 1], whole[t - 1], history=X[:t])[0] for t in range(380, 400)]
    assert live == whole[380:].tolist()
