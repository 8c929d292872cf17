"""Ordinary set-ups that would report a profit on a random walk, and what happens instead."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    FixedThresholdClassifier,
    HalvingGridSearchCV,
    KFold,
    cross_val_score,
    train_test_split,
)
from sklearn.pipeline import FeatureUnion, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skoptlabel import (
    Fees,
    LeakageWarning,
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    SuspectPricesWarning,
    TimeSplit,
    TrailingReturns,
    make_trading_scorer,
    walk_forward,
)
from skoptlabel.datasets import load_currency_prices
from tests.learning.models import Parrot, Spy, on_returns
from tests.markets import as_long, momentum, quoted, sessions, walk

X = walk(1200)
PAST, LATER = X[:800], X[800:]
SCORER = make_trading_scorer()


def earned(X, predictions, **labeler):
    logs = OptimalTradeLabeler(**labeler).replay(X, predictions).log_wealth.iloc[:, 0]
    return logs.iloc[-1] - logs.iloc[0]


def said(action):
    """The result of an action, and the text of all its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = action()
    return result, " ".join(f"{one.category.__name__}: {one.message}" for one in caught)


def smooth(frame):
    return frame.ewm(span=10).mean()


@pytest.mark.parametrize(
    "step",
    [
        FunctionTransformer(smooth),
        FunctionTransformer(lambda frame: smooth(frame).to_numpy()),
        SimpleImputer(),
        SimpleImputer().set_output(transform="pandas"),
        make_column_transformer((SimpleImputer(), ["A"])).set_output(transform="pandas"),
    ],
)
def test_the_scorer_trades_the_callers_prices(step):
    gappy = X.mask(np.random.default_rng(0).random(X.shape) < 0.02)
    model, _ = said(lambda: make_pipeline(step, on_returns()).fit(gappy[:800]))
    score, text = said(lambda: SCORER(model, gappy[800:]))
    assert "LeakageWarning: A step before the model changed the prices" in text
    assert score == pytest.approx(earned(gappy[800:], model.predict(gappy[800:])))
    assert score < 0.2


def with_move(frame):
    return pd.concat([frame.iloc[:, -1].diff().rename("move"), frame], axis=1)


@pytest.mark.parametrize(
    ("table", "step", "labeler"),
    [
        (X, lambda frame: with_move(frame).dropna(), {"price_columns": ["A"]}),
        (X, lambda frame: with_move(frame).fillna(0).to_numpy(), {"price_columns": [1]}),
        (X, lambda frame: frame.rename(columns={"A": "B"}), {"epsilon": Fees(buy={"B": 0.001})}),
        (quoted(X["A"]), lambda frame: with_move(frame).fillna(0), {}),
        (as_long(walk(300, "AB")), with_move, {"per_asset": True}),
        (as_long(walk(300, "AB")), lambda f: f.pivot(index="Date", columns="symbol")["close"], {}),
    ],
)
def test_steps_may_add_features_rename_and_pivot(table, step, labeler):
    inner = OptimalTradeClassifier(Spy(), OptimalTradeLabeler(**labeler))
    model = make_pipeline(FunctionTransformer(step), inner).fit(table)
    assert SCORER(model, table) == pytest.approx(SCORER(inner, step(table)))


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("reset", [False, True])
@pytest.mark.parametrize("dropped", [0, 10])
def test_steps_may_sort_and_drop_rows(long, reset, dropped):
    wide = walk(200, "AB")
    table = (as_long(wide) if long else wide.reset_index()).sample(frac=1, random_state=0)

    def step(frame):
        frame = frame.sort_values("Date")[dropped:]
        return frame.reset_index(drop=True) if reset else frame

    inner = on_returns(per_asset=True)
    model = make_pipeline(FunctionTransformer(step), inner).fit(table)
    assert SCORER(model, table) == SCORER(inner, step(table))


def test_a_step_that_drops_the_times_of_a_table_that_runs_backwards():
    model = make_pipeline(SimpleImputer(), on_returns()).fit(PAST[::-1])
    with pytest.warns(LeakageWarning, match="dropped the times.*oldest first"):
        SCORER(model, LATER[::-1])


def test_prices_that_a_step_made_give_no_score():
    weekly = FunctionTransformer(lambda frame: frame.resample("W").mean())
    model = make_pipeline(weekly, on_returns()).fit(PAST)
    with pytest.warns(LeakageWarning, match="The score is NaN.*not in X"):
        assert np.isnan(SCORER(model, LATER))


def indicators(prices):
    moves = prices["A"].diff()
    up, size = (part.ewm(alpha=1 / 14).mean() for part in (moves.clip(lower=0), moves.abs()))
    return prices.assign(ma=prices["A"].rolling(10).mean(), rsi=100 * up / size)[20:]


@pytest.mark.parametrize("column", ["ma", "rsi"])
@pytest.mark.seeds(5)
def test_an_indicator_among_the_prices_warns(column, seed):
    with pytest.warns(SuspectPricesWarning, match=f"'{column}'.*price_columns"):
        on_returns().fit(indicators(walk(500, seed=seed))[["A", column]])


@pytest.mark.filterwarnings("ignore::skoptlabel.SuspectPricesWarning")
def test_the_scorers_price_columns_must_agree_with_the_labeler():
    table, scorer = indicators(X), make_trading_scorer(price_columns=["A"])
    with pytest.raises(ValueError, match="Give its labeler the same price_columns"):
        scorer(on_returns().fit(table), table)
    model = on_returns(price_columns="A").fit(table[:800])
    assert scorer(model, table[800:]) == SCORER(model, table[800:])


@pytest.mark.parametrize("table", [X.to_numpy(), X.reset_index(drop=True)])
def test_shuffled_rows_warn(table):
    train, test = train_test_split(table, random_state=0)
    model, fitting = said(lambda: on_returns().fit(train))
    _, scoring = said(lambda: model.score(test))
    assert "look shuffled" in fitting
    assert "look shuffled" in scoring
    assert "LeakageWarning: The predictions earn" in scoring
    grid = {"labeler__epsilon": [0.001, 0.002, 0.004]}
    search = HalvingGridSearchCV(
        on_returns(), grid, cv=TimeSplit(2), min_resources=300, random_state=0
    )
    assert "look shuffled" in said(lambda: search.fit(table))[1]


def test_permuted_prices_warn():
    model = on_returns().fit(PAST)
    nothing = make_trading_scorer()
    run = lambda: permutation_importance(model, LATER, None, scoring=nothing, n_repeats=1)  # noqa: E731
    assert "look shuffled" in said(run)[1]


def test_a_labelers_output_as_a_feature_of_an_outer_pipeline_warns():
    parts = [("prices", "passthrough"), ("labels", OptimalTradeLabeler())]
    features = FeatureUnion(parts, verbose_feature_names_out=False)
    inner = OptimalTradeClassifier(
        RandomForestClassifier(5, max_features=None, random_state=0),
        OptimalTradeLabeler(price_columns=["A"]),
    )
    model = make_pipeline(features.set_output(transform="pandas"), inner)
    assert "LeakageWarning: X has the column 'label'" in said(lambda: model.fit(PAST))[1]
    assert "contains an OptimalTradeLabeler" in said(lambda: SCORER(model, LATER))[1]
    assert "LeakageWarning: The predictions earn" in said(lambda: model.score(LATER))[1]


def test_a_hole_is_right_with_max_gap_and_warns_without():
    table = pd.concat([X[:300], 3 * X[700:]])
    always = DummyClassifier().fit(table, [1] * len(table))
    right = np.log(X["A"].iloc[299] / X["A"].iloc[0] * X["A"].iloc[-1] / X["A"].iloc[700])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SuspectPricesWarning)
        assert make_trading_scorer(0, max_gap="5D")(always, table) == pytest.approx(right)
        for use in (lambda: SCORER(always, table), lambda: TrailingReturns().fit_transform(table)):
            with pytest.warns(UserWarning, match="hole from 2022-02-25.*max_gap"):
                use()
        labeler = OptimalTradeLabeler(max_gap="5D")
        model = OptimalTradeClassifier(Spy(), labeler, weighting="regret").fit(table)
    assert model.estimator_.weights_.max() < 10
    assert TrailingReturns([1], max_gap="5D").fit_transform(table).max(axis=None) < 0.05


ALL_DAY = walk(3000, dated=False).set_axis(pd.date_range("2024-01-08", periods=3000, freq="min"))


@pytest.mark.parametrize(
    "table",
    [
        X[:100],
        X.reset_index(drop=True),
        sessions(11),
        sessions(60),
        ALL_DAY,
        as_long(X).set_index("Date"),
    ],
)
def test_the_holes_of_k_fold_warn(table):
    train, _ = list(KFold(5).split(table))[2]
    with pytest.warns(UserWarning, match="hole.*max_gap"):
        OptimalTradeClassifier(Spy()).fit(table.iloc[train])


@pytest.mark.parametrize(
    "table",
    [
        load_currency_prices()[["USD"]].loc["2019-12-10":"2020-01-10"],
        X[:60].drop(X.index[20:26]),  # a golden week
        sessions(2),
        sessions(6),
        sessions(12).drop(sessions(12).loc["2024-01-15"].index),  # a long weekend
        sessions(4).drop(
            sessions(4).loc["2024-01-09 13:00":"2024-01-09 16:00"].index
        ),  # a half day
        walk(500, dated=False).set_axis(
            pd.date_range("2024-01-08", periods=900, freq="h")
            .to_series()
            .loc[lambda t: t.dt.day_of_week < 5]
            .index[:500]
        ),
        walk(60, dated=False).set_axis(pd.date_range("2020-01-31", periods=60, freq="ME")),
    ],
)
def test_nights_weekends_and_holidays_are_no_holes(table):
    model = OptimalTradeClassifier(DummyClassifier(), margin=0.1)
    assert said(lambda: model.fit(table).score(table))[1] == ""


@pytest.mark.seeds(5)
def test_a_users_own_leak_is_caught(seed):
    prices = walk(1500, seed=seed)
    table = prices.assign(gap=prices["A"].rolling(5, center=True).mean() / prices["A"] - 1).dropna()
    steps = make_pipeline(
        FunctionTransformer(lambda f: f[["gap"]]), StandardScaler(), LogisticRegression()
    )
    model = OptimalTradeClassifier(steps, OptimalTradeLabeler(price_columns=["A"]))
    for use in (
        lambda: model.fit(table[:1000]).score(table[1000:]),
        lambda: walk_forward(model, table),
    ):
        with pytest.warns(LeakageWarning, match="centred window"):
            use()


@pytest.mark.parametrize("persistence", [0, 0.3])
@pytest.mark.parametrize("epsilon", [0, 0.001, 0.01])
def test_honest_models_stay_quiet_on_folds_of_any_length(persistence, epsilon):
    model, scorer = on_returns().fit(momentum(2000, persistence, 999)), make_trading_scorer(epsilon)
    folds = (momentum([12, 25, 50, 100, 400][seed % 5], persistence, seed) for seed in range(100))
    assert said(lambda: [scorer(model, fold) for fold in folds])[1] == ""


def test_a_calendar_is_checked_within_the_fold_only():
    bars = X.set_axis(X.index + pd.Timedelta("16h"))
    with pytest.raises(ValueError, match="trade_at names '2021-01-05"):
        on_returns(trade_at=X.index).fit(bars)
    with pytest.warns(UserWarning, match="trade_at names '2021-01-09"):
        on_returns(trade_at=[*X.index[::3], "2021-01-09"]).fit(X)
    model = OptimalTradeClassifier(Spy(), OptimalTradeLabeler(trade_at=X.index[::3], max_gap="5D"))
    assert np.isfinite(cross_val_score(model, X, cv=KFold(3), error_score="raise")).all()


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Adelaide"])
def test_text_times_may_mix_summer_and_winter_offsets(zone):
    zoned = X[:300].tz_localize(zone)
    by_text, by_time = (
        OptimalTradeLabeler(trade_at=at).fit_transform(zoned)
        for at in (zoned.index[::4].astype(str).tolist(), zoned.index[::4])
    )
    pd.testing.assert_frame_equal(by_text, by_time)
    as_text = zoned.reset_index().astype({"Date": str})
    labeler = OptimalTradeLabeler(trade_at=as_text["Date"][::4].tolist())
    np.testing.assert_array_equal(labeler.fit_transform(as_text), by_time)


@pytest.mark.filterwarnings("ignore:X has a hole")  # in the stratified folds of the calibration
@pytest.mark.parametrize("wrap", [FixedThresholdClassifier, CalibratedClassifierCV])
def test_a_wrapper_does_not_hide_the_labeler(wrap):
    model = on_returns(trade_at=X.index[::7]).fit(PAST)
    wrapped = wrap(FrozenEstimator(model)).fit(PAST, model.labeler_.transform(PAST)["label"])
    predictions = wrapped.predict(LATER)
    assert SCORER(wrapped, LATER) == pytest.approx(
        earned(LATER, predictions, trade_at=X.index[::7])
    )
    assert SCORER(wrapped, LATER) != pytest.approx(earned(LATER, predictions))


@pytest.mark.parametrize("metric", ["log_return", "sharpe", "capture"])
def test_absent_symbols_are_not_idle_cash(metric):
    wide, scorer = walk(300, "ABC"), make_trading_scorer(metric=metric)
    model = on_returns(per_asset=True).fit(as_long(wide[:200]))
    test = as_long(wide[200:][["B"]])
    alone = DummyClassifier().fit(test, np.zeros(100))
    alone.predict = lambda _: model.predict(test)
    assert scorer(model, test) == pytest.approx(scorer(alone, wide[200:][["B"]]))


COSTS = dict.fromkeys("ABC", 0.001)


@pytest.mark.parametrize("per_asset", [False, True])
@pytest.mark.parametrize(
    "named",
    [
        {},
        {"price_columns": ["A", "B", "C"]},
        {"epsilon": Fees(COSTS, COSTS)},
        {"price_columns": ["close", "B", "C"]},
    ],
)
def test_symbols_that_list_later_do_not_break_the_folds(per_asset, named):
    wide = walk(400, "ABC")
    wide.iloc[:150, 0], wide.iloc[:250, 2] = np.nan, np.nan
    model, long = on_returns(per_asset=per_asset, **named), as_long(wide)
    scorer = make_trading_scorer(named.get("epsilon", 0.001))
    scores = cross_val_score(model, long, cv=TimeSplit(3), scoring=scorer, error_score="raise")
    first = on_returns().fit(wide[:100][["B"]])
    if not per_asset:
        assert scores[0] == pytest.approx(SCORER(first, wide[100:200][["B"]]))
    assert np.isfinite(scores).all()
    assert walk_forward(model, long, cv=3).summary()["n_trades"].sum() > 10


def test_a_misspelt_symbol_is_not_taken_for_one_that_lists_later():
    with pytest.warns(UserWarning, match="'APPL'.*If 'AAPL' is meant"):
        OptimalTradeClassifier(Spy(), OptimalTradeLabeler(price_columns=["APPL", "IBM"])).fit(
            as_long(walk(50, ["AAPL", "IBM"]))
        )


def test_the_alarm_stops_no_score_where_hindsight_has_no_path():
    prices = walk(60, ["A", "B"])
    model = OptimalTradeClassifier(Parrot(), OptimalTradeLabeler(Q=2)).fit(prices)
    unquoted = prices.copy()
    unquoted.iloc[0] = np.nan
    with pytest.raises(ValueError, match="No path for trajectory 1"):
        model.labeler_.transform(unquoted)
    replay = model.labeler_.replay(unquoted, model.predict(unquoted))
    assert model.score(unquoted) == pytest.approx(np.log(replay.account["wealth"].iloc[-1] / 1e5))
