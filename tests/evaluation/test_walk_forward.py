import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skoptlabel import LeakageWarning, OptimalTradeLabeler, TimeSplit, walk_forward
from tests.learning.models import on_returns, policy_on_returns
from tests.markets import as_long, momentum, walk

X = walk(400, "AB")
COSTS = {"epsilon": 0.002, "beta": 1, "carry": 1e-5}


@pytest.mark.parametrize("sizes", [{}, {"test_size": 20, "max_train_size": 50, "gap": 3}])
def test_time_split_is_time_series_split_over_distinct_times(sizes):
    expected = list(TimeSeriesSplit(4, **sizes).split(X))
    long = as_long(X).sample(frac=1, random_state=0)
    for table, days in (
        (X.to_numpy(), X.index),
        (X[::-1], X.index[::-1]),
        (long, pd.Index(long["Date"])),
        (pl.from_pandas(long), pd.Index(long["Date"])),
    ):
        for found, fold in zip(TimeSplit(4, **sizes).split(table), expected, strict=True):
            for rows, times in zip(found, fold, strict=True):
                np.testing.assert_array_equal(rows, np.flatnonzero(days.isin(X.index[times])))


def test_time_split_mistakes():
    with pytest.raises(ValueError, match="n_splits"):
        TimeSplit(1)
    with pytest.raises(ValueError, match="3 distinct times, too few"):
        next(TimeSplit(3).split(as_long(X[:3])))


@pytest.mark.parametrize(
    "labeler", [{}, {"per_asset": True, "allow_short": True}, {"Q": 2, "delay": 1}]
)
@pytest.mark.parametrize("cv", [3, TimeSeriesSplit(2, gap=10, max_train_size=100)])
def test_it_equals_a_plain_loop(labeler, cv):
    model, parts = on_returns(**labeler), []
    for train, test in (TimeSeriesSplit(cv) if cv == 3 else cv).split(X):
        parts.append(clone(model).fit(X.iloc[train]).predict(X.iloc[: test[-1] + 1])[test])
    predictions = np.concatenate(parts)
    expected = OptimalTradeLabeler(**labeler, **COSTS).replay(X[-len(predictions) :], predictions)
    found = walk_forward(model, X, cv, **COSTS)
    pd.testing.assert_frame_equal(found.wealth, expected.wealth)
    np.testing.assert_allclose(found.returns, expected.wealth.pct_change().fillna(0), atol=1e-14)
    assert not hasattr(model, "classes_")


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("labeler", [{}, {"per_asset": True}])
def test_later_prices_change_nothing_before_them(labeler, long):
    model, shape = on_returns(**labeler).set_params(margin=0.05), as_long if long else pd.DataFrame
    expected = walk_forward(model, shape(X), 3).labels
    for t in (150, 200, 333):
        other = X.copy()
        other[t:] *= walk(400 - t, "AB", seed=t).to_numpy() / 100
        same = (walk_forward(model, shape(other), 3).labels == expected).all(axis=1).to_numpy()
        days = as_long(X)["Date"][expected.index] if long and labeler else expected.index
        assert same[days < X.index[t]].all()
        assert not same.all()


def test_any_form_of_the_table_and_any_number_of_jobs(capsys):
    model = on_returns().set_params(margin=0.05)
    expected = walk_forward(model, X, 3).labels
    assert capsys.readouterr().err == ""
    for table, step in (
        (X.to_numpy(), 1),
        (X[::-1], -1),
        (as_long(X), 1),
        (pl.from_pandas(X.reset_index()), 1),
    ):
        np.testing.assert_array_equal(walk_forward(model, table, 3).labels[::step], expected)
    pd.testing.assert_frame_equal(
        walk_forward(model, X, 3, n_jobs=2, progress=True).labels, expected
    )
    assert "walk_forward: 100%" in capsys.readouterr().err


def test_the_holding_carries_from_fold_to_fold():
    prices = momentum(600, 0.2)
    model = on_returns().set_params(margin=0.2)
    held, expected = 0, []
    for train, test in TimeSeriesSplit(10).split(prices):
        for proba in clone(model).fit(prices.iloc[train]).predict_proba(prices)[test]:
            held = int(proba.argmax()) if proba.max() - proba[held] > 0.2 else held
            expected.append(held)
    assert walk_forward(model, prices, 10).labels["label"].tolist()[:-1] == expected[:-1]


def test_a_search_and_a_pipeline_that_drops_its_first_rows():
    step = FunctionTransformer(lambda f: f.assign(mean=f["A"].rolling(9).mean()).dropna())
    inner = on_returns(price_columns=["A", "B"]).set_params(margin=0.1)
    grid = {"optimaltradeclassifier__labeler__allow_short": [False, True]}
    found = walk_forward(GridSearchCV(make_pipeline(step, inner), grid, cv=TimeSplit(2)), X, 2)
    assert found.labels.index.equals(X.index[-266:])
    assert found.summary()["n_trades"].iloc[0] > 5


def test_no_profit_on_random_walks():
    totals = [
        walk_forward(on_returns(), walk(200, seed=s), 2, epsilon=0).returns.sum().iloc[0]
        for s in range(40)
    ]
    assert abs(np.mean(totals)) < 3 * np.std(totals) / np.sqrt(40)


@pytest.mark.parametrize(
    ("table", "cv", "message"),
    [
        (X, [(range(50), [range(50, 90), range(200, 300)])], "several test sets.*TimeSplit"),
        (X, KFold(3), "trains on its own future"),
        (X, ShuffleSplit(2), "trains on its own future"),
        (X[::-1], TimeSeriesSplit(3), "trains on its own future"),
        (as_long(X), TimeSeriesSplit(3), "trains on its own future"),
        (X, [(range(50), range(50, 200)), (range(100), range(100, 300))], "overlap"),
    ],
)
def test_splits_that_give_no_track_record_are_refused(table, cv, message):
    with pytest.raises(ValueError, match=message):
        walk_forward(on_returns(), table, cv)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_time_spans_equal_the_counts_on_an_even_calendar(zone):
    daily = X.set_axis(pd.date_range("2024-01-01", periods=400, tz=zone, name="Date"))
    long = as_long(daily).sample(frac=1, random_state=0)
    found = TimeSplit(20, test_size="7D", max_train_size=pd.Timedelta(days=30), gap="1D").split(
        long
    )
    expected = TimeSplit(20, test_size=7, max_train_size=30, gap=1).split(long)
    np.testing.assert_equal(list(found), list(expected))


def test_time_spans_on_business_days():
    for train, test in TimeSplit(3, test_size="7D", max_train_size="14D").split(X):
        assert (len(train), len(test), test[0] - train[-1]) == (10, 5, 1)
    with pytest.raises(ValueError, match="has no rows, as over a weekend"):
        next(TimeSplit(9, test_size="1D").split(X))
    with pytest.raises(ValueError, match="X has no times"):
        next(TimeSplit(gap="1D").split(X.to_numpy()))
    with pytest.raises(ValueError, match="calendar step such as"):
        TimeSplit(test_size="soon")


def test_a_default_cost_that_is_not_the_policys():
    policy = policy_on_returns(epsilon=0.005, beta=1)
    with pytest.warns(UserWarning, match="built for epsilon=0.005, beta=1, but.*epsilon=0.001"):
        default = walk_forward(policy, X, 2)
    assert default.wealth.equals(walk_forward(policy, X, 2, epsilon=0.001, beta=0).wealth)


@pytest.mark.parametrize("per_asset", [False, True])
def test_a_step_that_pivots(per_asset):
    model = on_returns(per_asset=per_asset).set_params(margin=0.05)
    pivot = FunctionTransformer(lambda f: f.pivot(index="Date", columns="symbol")["close"])
    found = walk_forward(make_pipeline(pivot, model), as_long(X), 3)
    np.testing.assert_array_equal(found.wealth, walk_forward(model, X, 3).wealth)


@pytest.mark.parametrize("times", [X.index[::4].repeat(4), pd.RangeIndex(400)])
def test_a_step_that_drops_ticks_or_rows_without_times(times):
    table, model = X.set_axis(times).assign(feature=1.0), on_returns(price_columns=["A", "B"])
    table.iloc[[5, 202, 203, 333], 2] = np.nan
    step = FunctionTransformer(lambda f: f.dropna().reset_index(drop=times.is_unique))
    found = walk_forward(make_pipeline(step, model), table, [(range(200), range(200, 400))])
    clean = table.dropna().set_axis(
        times[table["feature"].notna()] if times.has_duplicates else range(396)
    )
    expected = walk_forward(model, clean, [(range(199), range(199, 396))])
    np.testing.assert_array_equal(found.wealth, expected.wealth)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_folds_obey_the_callers_warning_filters(n_jobs):
    if n_jobs > 1 and sklearn.__version__.startswith("1.6."):
        pytest.skip("scikit-learn passes the filters on from 1.7")
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", LeakageWarning)
        with pytest.raises(LeakageWarning, match="X has the column 'label'"):
            walk_forward(on_returns(price_columns="A"), X.assign(label=X["B"]), 2, n_jobs=n_jobs)
