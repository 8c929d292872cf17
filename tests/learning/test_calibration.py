"""The last step of both models: the evidence that it takes, and its account of each margin."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.tree import ExtraTreeRegressor

from tests.learning.models import quick_policy
from tests.learning.signals import (
    DAYS,
    earned,
    long_panel,
    on_signals,
    prices_of,
    trending,
    with_signals,
)
from tests.markets import as_long, walk

both_models = pytest.mark.parametrize("final", [LogisticRegression(), Ridge()], ids=type)


@both_models
def test_the_latest_days_of_a_large_table_need_no_trading_day(final):
    (train, _), (test, expected) = long_panel(105, 1250, 0), long_panel(400, 20, 1)
    calendar = DAYS[::35]  # of the training days, the last is 34 days, or 42,500 rows, from the end
    model = on_signals(final=final, epsilon=0.002, per_asset=True, trade_at=calendar).fit(train)
    codes = model.predict(test).reshape(expected.shape)
    by_the_sign = (expected[::35] > 0).repeat(35, axis=0)[:400]
    assert earned(codes, expected, 0.002) > 0.9 * earned(by_the_sign.astype(int), expected, 0.002)


def test_a_large_book_with_a_long_wait_learns_to_swap():
    (train, _), (test, expected) = long_panel(130, 2500, 0), long_panel(400, 50, 1)
    model = on_signals(epsilon=0.002, per_asset=True, max_positions=5, D=63).fit(train)
    codes = model.predict(test).reshape(expected.shape)
    kept = np.tile(codes[0], (400, 1))
    assert earned(codes, expected, 0.002) > 1.5 * earned(kept, expected, 0.002) > 0


@both_models
def test_an_edge_counts_though_the_latest_rows_do_not_show_it(final):
    X, _ = with_signals(100_000, 0)
    X.loc[55_000:, "s0"] = np.random.default_rng(1).normal(size=45_000)
    X.loc[55_000:75_000, "s0"] *= 0.1
    assert on_signals(final=final).fit(X).reliability_ > 0.2


def test_many_rows_of_noise_do_not_make_a_tree_reliable():
    tree = ExtraTreeRegressor(min_samples_leaf=20, random_state=0)
    for seed in range(2):
        X, _ = with_signals(400_000, seed, (0.9, 0), (0, 0))
        assert on_signals(final=tree).fit(X).reliability_ < 0.06


def test_one_wild_forecast_does_not_decide_the_reliability():
    X, _ = with_signals(4000, 0, (0.5, 0.5), (0.002, 0.001))
    X.loc[3000, "s1"] = -1000
    assert on_signals(final=Ridge()).fit(X).reliability_ > 0.8


def test_a_signal_in_a_few_rare_events_is_reliable():
    events = np.arange(20_000) % 1000 == 500
    moves = 0.05 * events + np.random.default_rng(0).normal(0, 0.01, 20_000)
    X = pd.DataFrame({"s0": events.astype(float), "close": prices_of(moves)})
    policy = on_signals(final=Ridge()).fit(X)
    assert policy.reliability_ > 0.9
    assert policy.predict(X)[events].all()


@both_models
@pytest.mark.parametrize("cap", [None, 3])
@pytest.mark.parametrize("limit", [{"trade_at": DAYS[50::100]}, {"D": 100}], ids=list)
def test_it_warns_where_the_rows_leave_no_time_to_sell(final, cap, limit):
    model = on_signals(final=final, per_asset=True, max_positions=cap, **limit)
    with pytest.warns(UserWarning, match="no evidence for calibrating.*Train on a longer window"):
        model.fit(long_panel(100, 20, 0)[0])
    model.fit(long_panel(200, 20, 0)[0])


def test_it_warns_where_every_asset_has_a_place():
    model = on_signals(per_asset=True, max_positions=5)
    with pytest.warns(UserWarning, match="a place for every asset.*lower max_positions"):
        model.fit(long_panel(300, 5, 0)[0])
    model.fit(long_panel(300, 6, 0)[0])


def calibration_of(policy, table):
    return policy._calibration(policy._training(table, None, None, {}), "policy")


@pytest.mark.filterwarnings("ignore:universe sells")
@pytest.mark.seeds(40)
def test_the_account_of_each_margin_equals_a_replay_of_its_walk(seed):
    rng, X = np.random.default_rng(seed), walk(80, "ABC", seed)
    market = {
        "epsilon": rng.choice([0, 0.003]),
        "D": int(rng.choice([1, 4])),
        "delay": int(rng.integers(2)),
        "max_gap": "2D" if rng.random() < 0.3 else None,
        "trade_at": X.index[::2] if rng.random() < 0.3 else None,
    }
    market |= [
        {},
        {"Q": 2, "synchronous": bool(rng.integers(2))},
        {"Q": 2, "diversify_at": "start"},
        {"per_asset": True},
        {"per_asset": True, "universe": "member"},
    ][seed % 5]
    X = X.drop(X.index[41:44]) if market["max_gap"] and market["trade_at"] is None else X
    table = as_long(X).sort_values("Date", kind="stable") if "per_asset" in market else X
    if "universe" in market:
        table["member"] = (table["Date"].dt.day < 20) | (table["symbol"] == "A")
    policy = quick_policy(**market).fit(table)
    calibration = calibration_of(policy, table)
    rows, returns = calibration.rows, calibration.returns
    scores, scales = np.zeros(returns.shape), np.array([1e-4, 0.002, 0.005, 1])
    scores[rows] = rng.normal(size=returns[rows].shape)
    found = calibration.trader.judge(returns, rows)(scores[rows], scales)

    joined, trader = policy._with_history(table, None)
    labels_at = trader.walker(joined, 0, lambda _: scores[trader.rows_to_predict(joined)], None)
    for scale, total in zip(scales, found, strict=True):
        codes = trader.market.cells.to_caller(labels_at(scale))
        returns = policy.labeler.replay(table, codes).summary()["total_return"]
        assert total == pytest.approx(np.log1p(returns).sum(), abs=1e-9)


@pytest.mark.seeds(12)
def test_a_ranking_skips_only_margins_that_would_lose(seed):
    rng, table = np.random.default_rng(seed), as_long(trending(200, "ABCDEFGH", seed))
    market = {"epsilon": 0.002, "D": 1 + seed % 2, "allow_short": seed % 3 == 0}
    calibration = calibration_of(quick_policy(per_asset=True, max_positions=2, **market), table)
    forecast = rng.normal(0, 0.0015, calibration.returns.shape)
    scores = (forecast * [1, -1])[calibration.rows, : 1 + market["allow_short"]]
    earnings, scales = calibration.trader.judge(forecast, calibration.rows), np.geomspace(50, 0.1)
    one_by_one = np.concatenate([earnings(scores, scales[[i]]) for i in range(len(scales))])
    at_once = earnings(scores, scales)
    assert at_once.argmax() == one_by_one.argmax()
    assert np.isinf(at_once).any() or market["D"] > 1
