"""Each trap gets one warning that names its remedy, and the remedy gets none."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier
from xgboost import XGBClassifier

from skoptlabel import (
    Fees,
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    TimeSplit,
    TrailingReturns,
    compare,
    make_trading_scorer,
    walk_forward,
)
from skoptlabel.datasets import make_prices
from tests.learning.models import on_returns, policy_on_returns, quick_policy
from tests.markets import as_long, walk

X = walk(300)


def said(action):
    """The result of an action, and its warnings, but for that of few training rows."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = action()
    messages = [str(one.message) for one in caught if issubclass(one.category, UserWarning)]
    return result, [message for message in messages if "too few to calibrate" not in message]


def advised(final=None, **labeler):
    return on_returns(final, **labeler).set_params(target="advantage", margin="auto")


# The classifier's defaults.


@pytest.mark.parametrize("use", [lambda m: m.fit(X), lambda m: walk_forward(m, X, cv=3)])
def test_the_defaults_get_one_warning(use):
    _, (message,) = said(lambda: use(on_returns()))
    assert "Set target='advantage' and margin='auto'" in message


@pytest.mark.parametrize("change", [{"margin": 0.1}, {"margin": "auto"}, {"target": "advantage"}])
def test_any_other_target_or_margin_gets_none(change):
    assert said(lambda: on_returns().set_params(**change).fit(X))[1] == []


def test_a_later_call_warns_again():
    model = on_returns()
    assert len(said(lambda: model.fit(X).fit(X))[1]) == 2


# A model's own score.

WITH_COSTS = X.assign(dear=0.003, cheap=0.0002)


@pytest.mark.parametrize("make", [advised, policy_on_returns])
@pytest.mark.parametrize(
    ("costs", "are_higher"),
    [
        ({"epsilon": 0.001}, False),
        ({"epsilon": 0.0011}, True),
        ({"epsilon": 0.0005, "beta": 5}, False),
        ({"epsilon": 0.0005, "beta": 5, "initial_cash": 1000}, True),
        ({"beta": 1}, True),
        ({"epsilon": 0, "carry": 0.0001}, True),
        ({"carry": {"short": 0.0001}}, False),  # there are no shorts
        ({"epsilon": Fees(0.0015, 0.0005, fx=0.01)}, False),  # nor currencies
        ({"epsilon": Fees({"A": 0.005})}, True),
        ({"epsilon": "dear"}, True),
        ({"epsilon": "cheap"}, False),
    ],
)
def test_score_warns_where_the_labeler_charges_more(make, costs, are_higher):
    table = WITH_COSTS if isinstance(costs.get("epsilon"), str) else X
    model = make(price_columns="A", **costs).set_params(
        estimator__trailingreturns__price_columns="A"
    )
    score, messages = said(lambda: model.fit(table).score(table))
    assert ["make_trading_scorer" in message for message in messages] == [True] * are_higher
    assert score == make_trading_scorer()(model, table)


# Prices that bounce.


def bouncing(n_rows, assets="A", size=0.003):
    """A random walk, of which each trade is at the bid or at the ask."""
    middle = walk(n_rows, assets)
    return middle, middle * (1 + size * np.random.default_rng(1).choice([-1, 1], middle.shape))


def total_return(solution):
    wealth = solution.account["wealth"]
    return wealth.iloc[-1] / wealth.iloc[0] - 1


@pytest.mark.parametrize(
    ("assets", "arrange", "market"),
    [
        ("A", lambda table: table[::-1], {}),
        ("ABC", lambda table: table, {}),
        (
            "ABC",
            lambda table: as_long(table).sample(frac=0.95, random_state=0),
            {"per_asset": True},
        ),
        ("ABC", as_long, {"per_asset": True, "max_positions": 1}),
    ],
    ids=["one asset", "portfolio", "long", "best few"],
)
def test_a_profit_from_the_bounce_gets_both_figures(assets, arrange, market):
    table = arrange(bouncing(3000, assets, size=0.006)[1])
    track, (message,) = said(lambda: walk_forward(quick_policy(**market), table, cv=2))
    late = OptimalTradeLabeler(delay=1, **market).replay(
        table.loc[track.labels.index], track.labels
    )
    assert f"earns {total_return(track):+,.1%}, but" in message
    assert f"earn {total_return(late):+,.1%} if" in message
    assert "delay=1" in message
    assert said(lambda: walk_forward(quick_policy(delay=1, **market), table, cv=2))[1] == []


def test_compare_names_the_model_that_lives_on_the_bounce():
    models = {"at once": quick_policy(), "later": quick_policy(delay=1)}
    _, (message,) = said(lambda: compare(models, bouncing(3000, size=0.006)[1], cv=2))
    assert message.endswith("give it bid_ask. (In the model 'at once'.)")


def test_a_bid_and_an_ask_rule_out_the_bounce():
    prices = bouncing(3000, size=0.006)[1]["A"]
    table = pd.DataFrame({"bid": prices * 0.9999, "ask": prices * 1.0001})
    track, messages = said(lambda: walk_forward(quick_policy(), table, cv=2))
    assert total_return(track) > 1
    assert messages == []


def on_signal(**labeler):
    steps = make_pipeline(make_column_transformer(("passthrough", ["signal"])), Ridge())
    return OptimalTradePolicy(steps, OptimalTradeLabeler(**labeler))


def test_an_edge_that_lasts_gets_no_warning():
    track = walk_forward(on_signal(), make_prices(5000, signal=0.2, random_state=0), cv=2)
    report = track.report()["strategy"]
    assert report["alpha"] > 5 * report["alpha_error"]


def test_a_leak_gets_one_warning_that_has_the_figures_too():
    table = make_prices(3000, random_state=0)
    table["signal"] = 100 * table["close"].pct_change().shift(-1).fillna(0)
    _, (message,) = said(lambda: walk_forward(on_signal(), table, cv=2))
    assert "perfect hindsight" in message
    assert "a row later" in message


# Features that are traded.


def with_features(close):
    features = {
        "vol": close.pct_change().rolling(20).std(),
        "atr": close.diff().abs().rolling(14).mean(),
    }
    return pd.DataFrame({"SPY": close} | features).dropna()


FEATURES = with_features(walk(900)["A"])


@pytest.mark.parametrize("make", [advised, quick_policy])
@pytest.mark.parametrize("table", [FEATURES, FEATURES[::-1], FEATURES.to_numpy()])
def test_traded_features_get_one_warning(make, table):
    _, (message,) = said(lambda: walk_forward(make(), table, cv=2))
    assert "times as much as" in message
    assert "price_columns" in message


CALM_AND_WILD = walk(300, "A", move=0.002).join(walk(300, "B", seed=1, move=0.03))


@pytest.mark.parametrize(
    ("table", "market"),
    [
        (FEATURES, {"price_columns": "SPY"}),
        (CALM_AND_WILD, {"price_columns": ["A", "B"]}),
        (CALM_AND_WILD, {"epsilon": Fees({"A": 0.001, "B": 0.002})}),
        (CALM_AND_WILD.add_suffix("_close"), {}),
        (pd.concat({"Close": CALM_AND_WILD}, axis=1), {}),
        (as_long(CALM_AND_WILD), {"per_asset": True}),
        (walk(300, "A").join(walk(300, "B", seed=1, move=0.03)), {}),
    ],
)
def test_prices_that_are_named_or_alike_get_none(table, market):
    assert said(lambda: quick_policy(**market).fit(table))[1] == []


@pytest.mark.parametrize(
    "file", ["panels/us_1988", "panels/nyse_1962", "panels/ftse_2000", "checks/clean/etf_daily"]
)
def test_real_panels_get_none(real_data, file):
    table = pd.read_parquet(real_data / f"{file}.parquet")[-600:]
    _, messages = said(lambda: quick_policy(per_asset=True, max_positions=5).fit(table))
    assert not any("times as much as" in message for message in messages)


# Folds that train on the future.


def test_a_hole_names_time_split_before_max_gap():
    def search(cv):
        return GridSearchCV(advised(), {"labeler__D": [1]}, cv=cv).fit(X)

    _, messages = said(lambda: search(None))
    assert messages
    assert all(m.index("future") < m.index("TimeSplit") < m.index("max_gap") for m in messages)
    assert said(lambda: search(TimeSplit(2)))[1] == []


# Scores for today.

PANEL = walk(120, "ABC").mask(np.random.default_rng(0).random((120, 3)) < 0.05)


@pytest.mark.parametrize("make", [advised, policy_on_returns])
@pytest.mark.parametrize("n_new", [1, 7])
@pytest.mark.parametrize(
    ("table", "market"),
    [
        (PANEL[["A"]], {}),
        (PANEL[::-1], {"allow_short": True}),
        (PANEL, {"per_asset": True}),
        (PANEL[::-1], {"per_asset": True, "max_positions": 2}),
        (as_long(PANEL).sample(frac=1, random_state=0), {"per_asset": True}),
        (as_long(PANEL).sample(frac=1, random_state=0), {"per_asset": True, "max_positions": 2}),
        (as_long(PANEL), {}),
    ],
)
def test_scores_with_history_are_those_of_the_whole_table(make, n_new, table, market):
    model, first_new = make(**market).fit(table), PANEL.index[-n_new]
    is_new = np.asarray(table.get("Date", table.index) >= first_new)
    results = is_new if len(model.predict(table)) == len(table) else slice(-n_new, None)
    for name in ("predict_proba", "decision_function")[make is not advised :]:
        method = getattr(model, name)
        whole, found = method(table), method(table[is_new], history=table[~is_new])
        expected = [part[results] for part in whole] if isinstance(whole, list) else whole[results]
        np.testing.assert_allclose(found, expected, atol=1e-12)
        assert np.shape(found) == np.shape(expected)


# Weights in a search.


def searching(**options):
    tree = DecisionTreeClassifier(random_state=0).set_fit_request(sample_weight=True)
    tree.set_score_request(sample_weight=None)  # not asked for, as by default before version 1.10
    grid = {"decisiontreeclassifier__max_depth": [1, 3]}
    search = GridSearchCV(
        make_pipeline(StandardScaler().set_fit_request(sample_weight=False), tree),
        grid,
        cv=TimeSplit(2),
        **options,
    )
    steps = make_pipeline(TrailingReturns(), search)
    return OptimalTradeClassifier(steps, target="advantage", margin="auto")


def test_the_advice_on_routing_gives_a_search_its_scores():
    with sklearn.config_context(enable_metadata_routing=True):
        try:
            _, messages = said(lambda: searching().fit(X))
        except ValueError as error:  # older versions of scikit-learn refuse it
            messages = error.__notes__
        (ours,) = [message for message in messages if "get_scorer(metric)" in message]
        assert "set_score_request(sample_weight=True)" in ours

        scoring = get_scorer("neg_log_loss").set_score_request(sample_weight=True)
        search = searching(scoring=scoring).fit(X).estimator_[-1]
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


# An estimator that is given the time and the symbol.

LONG = make_prices(60, 3, random_state=0).reset_index()


@pytest.mark.parametrize("market", [{}, {"max_positions": 1}])
@pytest.mark.parametrize(
    "estimator",
    [
        LGBMClassifier(verbose=-1),
        LGBMRegressor(verbose=-1),
        XGBClassifier(),
        LogisticRegression(),
        make_pipeline(StandardScaler(), FunctionTransformer(), Ridge()),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_failing_on_the_keys_says_how_to_choose_columns(estimator, market):
    def model(steps):
        labeler = OptimalTradeLabeler(per_asset=True, **market)
        if sklearn.base.is_regressor(estimator):
            return OptimalTradePolicy(steps, labeler)
        return OptimalTradeClassifier(steps, labeler, target="advantage")

    expected = "the time 'date' and the symbol 'symbol' too.*make_column_transformer"
    with pytest.raises((TypeError, ValueError), match=expected):
        model(estimator).fit(LONG)
    chosen = make_pipeline(make_column_transformer(("passthrough", ["signal"])), estimator)
    fitted, _ = said(lambda: model(chosen).fit(LONG))
    assert fitted.estimators_


def test_other_errors_are_not_blamed_on_the_keys():
    steps = make_pipeline(make_column_transformer(("passthrough", ["signal"])), Ridge(alpha=-1))
    with pytest.raises(ValueError, match=r"^The 'alpha' parameter"):
        OptimalTradePolicy(steps, OptimalTradeLabeler(per_asset=True)).fit(LONG)
