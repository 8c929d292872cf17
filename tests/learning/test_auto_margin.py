"""``margin="auto"``, and the cap on trades that it shares with the policy."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import skops.io
from lightgbm import LGBMClassifier
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skoptlabel import (
    TimeSplit,
    make_trading_scorer,
    walk_forward,
)
from tests.learning.models import check_limits, logistic, on_returns, policy_on_returns
from tests.learning.signals import best_band, earned, on_signals, plain_walk, trending, with_signals
from tests.markets import as_long, executed_case, walk
from tests.reference import trade_rows

TARGETS = ["advantage", "labels"]


def auto(target="advantage", **labeler):
    return on_returns(**labeler).set_params(target=target, margin="auto")


MODELS = {
    "advantage": auto,
    "labels": lambda **labeler: auto("labels", **labeler),
    "policy": policy_on_returns,
}


def scores_of(model, X):
    return 2 * model.predict_proba(X)[:, 1] - 1


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("wait", [1, 6])
def test_it_trades_by_one_band_on_the_estimators_probabilities(target, wait):
    X, _ = with_signals(3000, 0)
    model = on_signals(target, epsilon=0.002, D=wait).fit(X)
    np.testing.assert_allclose(model.predict_proba(X), model.estimator_.predict_proba(X))
    codes, scores = model.predict(X), scores_of(model, X)
    trades = trade_rows(codes)
    assert len(trades) > 10
    # A purchase costs a little less than a sale in logarithms, so each has a band of its own.
    assert (plain_walk(scores, model.margin_, wait) == codes).mean() > 0.995


def test_the_margin_of_a_model_that_never_trades_is_infinite():
    X, _ = with_signals(3000, 0)
    model = on_signals(epsilon=0.3).fit(X)
    assert model.margin_ == np.inf
    assert not model.predict(X).any()


def test_the_label_cost_is_that_of_the_target_which_it_learnt():
    X, _ = with_signals(10_000, 3, (0, 0.98), (0.002, 0.001))
    model = on_signals(epsilon=0.01).fit(X)
    assert model.label_cost_ > 0
    moves = np.diff(np.log(X["close"]))
    cost, ahead = model.label_cost_ * moves.std(), [0.0]
    for move in moves[::-1]:
        ahead.append(move + np.clip(ahead[-1], -cost, cost))
    ahead = np.array(ahead[:0:-1])
    weights = np.abs(ahead) / np.abs(ahead).mean()
    expected = LogisticRegression().fit(X[["s0", "s1"]][:-1], ahead > 0, weights)
    np.testing.assert_allclose(model.estimator_[-1].coef_, expected.coef_, rtol=1e-6)
    assert on_signals("labels").fit(X).label_cost_ is None


@pytest.mark.filterwarnings("ignore:.*their quotes ended")
@pytest.mark.parametrize(
    "market",
    [
        {},
        {"allow_short": True, "delay": 1},
        {"fx": {"X": "A"}, "currencies": {"B": "X"}},
        {"per_asset": True, "D": 5},
        {"per_asset": True, "max_positions": 2},
    ],
)
def test_the_real_costs_have_no_part_in_the_fits(market):
    class Recorder(LogisticRegression):
        def fit(self, X, y, sample_weight=None):
            taught[-1].append((y.tobytes(), sample_weight.tobytes()))
            return super().fit(X, y, sample_weight)

    X, taught = trending(300, "ABC", gaps=0.05), []
    X.iloc[250:, 2] = np.nan
    for costs in ({"epsilon": 0}, {"epsilon": 0.004, "beta": 20}):
        taught.append([])
        auto(**market, **costs).set_params(estimator__logisticregression=Recorder()).fit(X)
    assert len(set(taught[0])) >= 4
    assert taught[0] == taught[1]


def test_a_slightly_other_cost_gives_nearly_the_same_holdings():
    X, _ = with_signals(8000, 7, (0.5, 0.95, 0.5), (0.0005, 0.0005, 0))
    booster = LGBMClassifier(n_estimators=20, n_jobs=1, verbose=-1)
    cheap, dear = (
        on_signals(final=booster, epsilon=cost).fit(X[:5000]).predict(X[5000:])
        for cost in (0.00049, 0.00051)
    )
    assert len(trade_rows(cheap)) > 20
    assert (cheap == dear).mean() > 0.99


def test_trees_learn_from_a_price_that_seldom_moves():
    rng = np.random.default_rng(0)
    signal = rng.normal(size=10_000)
    moves = 0.01 * np.sign(signal) * (np.abs(signal) > 2) * (rng.random(10_000) < 0.4)
    X = pd.DataFrame({"s0": signal, "close": np.exp(np.append(0, moves[:-1].cumsum()))})
    assert np.count_nonzero(moves) < 2 * 200  # too few for two leaves
    booster = LGBMClassifier(n_estimators=20, min_child_samples=200, n_jobs=1, verbose=-1)
    codes = on_signals(final=booster, epsilon=1e-4).fit(X).predict(X)
    assert earned(codes, moves, 1e-4) > 0.5 * moves.clip(0).sum()


def test_the_reliability_equals_its_steps_written_out():
    X, _ = with_signals(2001, 1, (0.9, 0.5, 0.5, 0.5), (0.0007, 0, 0, 0))
    model = on_signals(epsilon=0.002).fit(X)
    features, returns = X[:-1].drop(columns="close"), np.diff(np.log(X["close"]))

    def centred_scores(seen, unseen):
        weights = np.abs(returns) / np.abs(returns).mean()
        fitted = LogisticRegression().fit(features[seen], returns[seen] > 0, weights[seen])
        scores = 2 * fitted.predict_proba(features[unseen])[:, 1] - 1
        return scores - scores.mean()

    every, first, second = slice(None), slice(1000), slice(1000, None)
    seen = centred_scores(every, every)
    unseen = np.append(centred_scores(second, first), centred_scores(first, second))
    inside, outside = (one @ returns / (one @ one) for one in (seen, unseen))
    assert 0 < model.reliability_ < 1
    assert model.reliability_ == pytest.approx(1 / (1 + (inside / outside - 1) / 2), rel=1e-6)


@pytest.mark.parametrize(
    ("labeler", "cost"),
    [
        ({"epsilon": 0.0005}, 0.0005),
        ({"epsilon": 0.005}, 0.005),
        ({"epsilon": 0, "beta": 500}, 0.005),
        ({"epsilon": 0, "bid_ask": {"close": ("bid", "ask")}}, 0.005),
        ({"epsilon": 0.002, "D": 10}, 0.002),
    ],
)
def test_it_nearly_earns_what_the_best_band_does_on_the_true_returns(labeler, cost):
    X, expected = with_signals(20_000, 2)
    if "bid_ask" in labeler:
        mid = X.pop("close")
        X = X.assign(bid=mid * (1 - cost), ask=mid * (1 + cost))
    codes = on_signals(**labeler).fit(X[:10_000]).predict(X[10_000:])
    truth, wait = expected[10_000:], labeler.get("D", 1)
    assert earned(codes, truth, cost) > 0.93 * best_band(truth, cost, wait)


def test_under_a_wait_it_chooses_a_target_that_favours_the_slow_signal():
    X, _ = with_signals(10_000, 3, (0, 0.98), (0.002, 0.001))
    fits = [on_signals(epsilon=1e-4, D=wait).fit(X) for wait in (1, 30)]
    (fast, slow), (fast_if_waiting, slow_if_waiting) = (m.estimator_[-1].coef_[0] for m in fits)
    assert slow < fast
    assert slow_if_waiting > 1.5 * fast_if_waiting


def test_a_wild_asset_is_preferred_at_an_equal_probability():
    calm, expected = with_signals(6000, 4)
    X = calm.assign(wild=100 * (calm["close"] / 100) ** 3)
    model = on_signals(epsilon=1e-4).set_params(labeler__price_columns=["close", "wild"])
    codes = model.fit(X).predict(X)
    assert (codes[expected > 0.001] == 2).mean() > 0.95


def test_the_size_of_the_probabilities_does_not_matter():
    X, _ = with_signals(5000, 5)
    usual, timid = (
        on_signals(final=logistic(C, fit_intercept=False), epsilon=0.002).fit(X) for C in (1, 1e-7)
    )
    assert np.abs(scores_of(timid, X)).max() < 0.001
    assert (usual.predict(X) == timid.predict(X)).mean() > 0.95


@pytest.mark.parametrize("target", TARGETS)
def test_on_noise_it_pays_a_hundredth_of_what_no_margin_does(target):
    n_trades = np.zeros(2)
    for seed in range(6):
        X, model = walk(8000, seed=seed, dated=False), auto(target, epsilon=0.002)
        for i, margin in enumerate(("auto", 0)):
            codes = model.set_params(margin=margin).fit(X[:5000]).predict(X[5000:])
            n_trades[i] += len(trade_rows(codes))
    assert n_trades[0] < 0.01 * n_trades[1]


SETTINGS = [
    {"D": 7, "allow_short": True, "carry": 1e-5},
    {"Q": 3, "D": 4, "allow_short": True},
    {"Q": 2, "synchronous": True, "D": 3},
    {"per_asset": True, "D": 5, "allow_short": True, "fx": {"X": "A"}, "currencies": {"B": "X"}},
    {"trade_at": walk(300).index[::3], "beta": 1},
    {"per_asset": True, "max_positions": 2},
    {"per_asset": True, "max_positions": {"long": 1, "short": 1}, "allow_short": True},
    {"max_gap": "1D", "D": 3},
    {"delay": 2, "D": 2},
]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("settings", SETTINGS[:-2])
def test_predictions_obey_the_limits(settings, target):
    check_limits(auto(target, epsilon=1e-4, **settings), trending(300, gaps=0.1), settings)


@pytest.mark.parametrize("number", range(len(SETTINGS)))
@pytest.mark.parametrize("long", [False, True])
def test_nothing_later_matters_and_pieces_equal_the_whole(number, long):
    X = trending(300, gaps=0.1).dropna(how="all")
    table = as_long(X).sort_values("Date") if long else X
    days = table["Date"].to_numpy() if long else table.index
    model = auto(TARGETS[(number + long) % 2], epsilon=1e-4, **SETTINGS[number]).fit(table)
    cuts = X.index[[60, 61, 62, 63, 64, 203]]
    held = model.predict(table[days < cuts[0]])
    for start, stop in zip(cuts, [*cuts[1:], pd.Timestamp.max], strict=True):
        new, history = table[(days >= start) & (days < stop)], table[days < start]
        held = np.concatenate([held, model.predict(new, held, history=history)])
    np.testing.assert_array_equal(held, model.predict(table))
    assert len(np.unique(held)) > 1


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("cap", [3, {"long": 3, "short": 3}])
def test_the_best_few_have_the_best_signals(target, cap):
    tables = {f"S{i}": with_signals(600, [6, i], sizes=(0.003,))[0] for i in range(20)}
    X = pd.concat(tables, names=["symbol", "time"]).reset_index()
    model = on_signals(
        target, epsilon=0.001, per_asset=True, max_positions=cap, allow_short=cap != 3
    )
    codes = model.fit(X).predict(X)
    assert model.reliability_ > 0.8
    assert (pd.Series(codes == 1).groupby(X["time"]).sum() == 3).all()
    assert X["s0"][codes == 1].mean() > 1.2
    assert cap == 3 or X["s0"][codes == -1].mean() < -1.2


def test_on_a_panel_of_noise_it_buys_the_likeliest_and_keeps_them():
    X = walk(500, "ABCDEFGH", seed=3)
    model = auto(epsilon=0.01, per_asset=True, max_positions=2).fit(X[:400])
    codes = model.predict(X[400:], history=X[:400])
    chances = np.array([one[400, 1] for one in model.predict_proba(X)])
    assert (codes == (chances >= np.sort(chances)[-2])).all()


def test_an_asset_of_almost_no_rows_is_not_bought():
    X = trending(1200, "AB")
    X.loc[: X.index[-5], "B"] = np.nan
    X.iloc[-4:, 1] = [100, 110, 120, 130]
    with pytest.warns(UserWarning, match="advantage of 'B' has one sign"):
        model = auto().fit(X)
    assert set(model.predict(trending(200, "AB", seed=1))) == {0, 1}


@pytest.mark.parametrize("epsilon", [0, 0.001])
@pytest.mark.parametrize(
    ("kind", "cap"), [*product(["advantage", "policy"], [0, 1, 30, 100]), ("labels", 300)]
)
def test_the_cap_is_kept_and_used(kind, epsilon, cap):
    X = trending(1500, "A") * np.exp(0.002 * np.arange(1500))[:, np.newaxis]
    codes = MODELS[kind](epsilon=epsilon, K=cap).fit(X).predict(X)
    assert 0.5 * cap <= len(trade_rows(codes)) <= cap


@pytest.mark.parametrize("kind", ["advantage", "policy"])
def test_a_cap_that_is_not_reached_changes_nothing(kind):
    X = trending(1500, "AB")
    free, capped = (MODELS[kind](K=cap).fit(X).predict(X) for cap in (None, 1500))
    np.testing.assert_array_equal(free, capped)


@pytest.mark.filterwarnings(
    "ignore:A bid above",
    "ignore:X has a hole",
    "ignore:The short of",
    "ignore:The training labels have one class",
    "ignore:The advantage of",
)
@pytest.mark.seeds(36)
def test_no_replay_of_the_training_rows_exceeds_the_cap(seed):
    fixed = {"K": 2 + seed % 7, "per_asset": seed % 2 == 0, "whole_shares": False}
    X, parameters = executed_case(seed, 150, 3, int(seed % 4 == 1), **fixed)
    returns = FunctionTransformer(lambda X: X.pct_change().fillna(0).clip(-1, 1))
    model = list(MODELS.values())[seed % 3](**parameters)
    model.set_params(estimator=make_pipeline(returns, model.estimator[-1]))
    summary = model.labeler.replay(X, model.fit(X).predict(X)).summary()
    assert summary["n_trades"].max() <= parameters["K"]


@pytest.mark.filterwarnings("ignore:universe sells")
@pytest.mark.parametrize("kind", MODELS)
def test_each_symbol_of_a_ragged_shuffled_table_keeps_the_cap(kind):
    X = trending(400, "ABCDE", gaps=0.02)
    X.iloc[:100, 0] = X.iloc[300:, 1] = np.nan
    table = as_long(X).sample(frac=1, random_state=0)
    table["member"] = (table["Date"].dt.quarter != 2) | (table["symbol"] < "C")
    model = MODELS[kind](K=12, D=2, delay=1, per_asset=True, universe="member", epsilon=1e-4)
    n_trades = model.labeler.replay(table, model.fit(table).predict(table)).summary()["n_trades"]
    assert 6 <= n_trades.max() <= 12


def test_a_cap_that_forbids_to_diversify_is_refused():
    with pytest.raises(ValueError, match=r"K=0 is too few.*Raise K, or lower Q"):
        auto(K=0, Q=2).fit(trending(100, "AB"))


def test_with_too_few_rows_it_warns_and_takes_its_forecast_at_face_value():
    X = trending(720, "A")
    with pytest.warns(UserWarning, match="719 rows to learn from, too few to calibrate the margin"):
        model = auto().fit(X)
    assert np.isnan(model.reliability_)
    assert make_trading_scorer()(model, trending(720, "A", seed=1)) > 0.3


@pytest.mark.parametrize("kind", MODELS)
def test_the_first_half_may_have_no_weight(kind):
    X = trending(3000, "A")
    model = MODELS[kind]().fit(X, sample_weight=np.arange(3000) > 1600)
    assert model.reliability_ > 0.8


def test_a_search_over_the_market_has_no_failed_point():
    grid = {"labeler__epsilon": [0, 0.002], "labeler__beta": [0, 50], "labeler__D": [1, 5]}
    for labeler in ({}, {"per_asset": True, "max_positions": 1}):
        search = GridSearchCV(auto(**labeler), grid, cv=TimeSplit(2), error_score="raise")
        assert (search.fit(trending(600, "AB")).cv_results_["mean_test_score"] > 0).all()


def test_a_walk_forward_keeps_the_wait_between_its_folds():
    track = walk_forward(auto(D=9, epsilon=1e-4), trending(900, "A"), cv=8, epsilon=1e-4)
    assert np.diff(trade_rows(track.labels["label"].to_numpy())).min() == 9


def test_a_walk_forward_warns_if_it_charges_other_costs():
    with pytest.warns(UserWarning, match="The classifier was built for epsilon=0.004"):
        walk_forward(auto(epsilon=0.004), trending(200, "A"), cv=2)


def test_a_stored_model_predicts_as_before():
    X = trending(300, "AB")
    model = auto().fit(X)
    stored = skops.io.dumps(model)
    trusted = skops.io.get_untrusted_types(data=stored)
    for opened in (pickle.loads(pickle.dumps(model)), skops.io.loads(stored, trusted=trusted)):
        np.testing.assert_array_equal(opened.predict(X), model.predict(X))
        assert (opened.margin_, opened.label_cost_) == (model.margin_, model.label_cost_)
    assert len(trade_rows(model.predict(X))) > 10


def test_mistakes():
    X = trending(300, "A")
    with pytest.raises(ValueError, match="from 0 to 1, or 'auto'; got 'Auto'"):
        auto().set_params(margin="Auto").fit(X)
    with pytest.raises(TypeError, match="margin compares probabilities"):
        auto().set_params(estimator__logisticregression=RidgeClassifier()).fit(X)
    refitted = auto().fit(X).set_params(margin=0.1).fit(X)
    assert not any(hasattr(refitted, name) for name in ("reliability_", "margin_", "label_cost_"))
    with pytest.raises(NotFittedError, match="Call fit again"):
        refitted.set_params(margin="auto").predict(X)
