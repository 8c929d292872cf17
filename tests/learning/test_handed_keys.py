"""Inside a model, `TrailingReturns` agrees with the labeler on what each column is."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skoptlabel import TimeSplit, TrailingReturns, walk_forward
from tests.learning.test_fitting import Recorder, each_model, model_of
from tests.markets import as_long, walk

MID = walk(120, dated=False)["A"]
QUOTES = pd.DataFrame(
    {"k": np.arange(120) * 3 + 1000, "b": MID * 0.999, "a": MID * 1.001, "cost": MID / 1e5}
)
QUOTED = {"time_column": "k", "bid_ask": ("b", "a"), "epsilon": "cost"}
WIDE = walk(120, "AB") * [1, 10]
LONG = as_long(WIDE).sort_values(["Date", "symbol"])
PER_ASSET = {"per_asset": True}


def returns():
    return TrailingReturns((1,))


def features_of(model, X):
    return np.asarray(model.fit(X).estimators_[0][:-1].transform(X))


def imputer(output):
    return SimpleImputer().set_output(transform=output)


def reordering(output):
    columns = make_column_transformer((SimpleImputer(), ["cost", "a"]), remainder="passthrough")
    return columns.set_output(transform=output)


@each_model
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("step", [imputer, reordering])
def test_behind_other_steps_only_the_prices_give_returns(kind, output, step):
    found = features_of(model_of(kind, step(output), returns(), **QUOTED), QUOTES)
    np.testing.assert_allclose(found, MID.pct_change().fillna(0).to_frame(), atol=1e-12)


@each_model
def test_so_it_is_for_an_array(kind):
    model = model_of(kind, returns(), time_column=0, bid_ask=(1, 2), epsilon="x3")
    found = features_of(model, QUOTES.to_numpy())
    np.testing.assert_allclose(found, MID.pct_change().fillna(0).to_frame(), atol=1e-12)


def test_an_array_whose_columns_nobody_names_gets_a_warning():
    X = WIDE.assign(cost=walk(120, seed=5)["A"] / 1e5)
    with pytest.warns(UserWarning, match=r"cannot tell the prices from the labeler's 'cost'"):
        model_of("labels", FunctionTransformer(np.asarray), returns(), epsilon="cost").fit(X)
    prices = FunctionTransformer(lambda table: np.asarray(table)[:, :2])
    assert features_of(model_of("labels", prices, returns(), epsilon="cost"), X).shape == (120, 2)


@each_model
@pytest.mark.parametrize("columns", [["close"], ["b"], ["k", "close", "cost"]])
def test_a_subset_needs_none_of_the_labelers_columns(kind, columns):
    X, step = QUOTES.assign(close=MID), make_column_transformer((returns(), columns))
    found = features_of(model_of(kind, step, **QUOTED), X)
    np.testing.assert_allclose(found, MID.pct_change().fillna(0).to_frame(), atol=1e-12)


@each_model
@pytest.mark.parametrize("market", [PER_ASSET, PER_ASSET | {"max_positions": 1}])
@pytest.mark.parametrize("columns", [["close"], ["Date", "close"], ["symbol", "close"]])
def test_long_rows_without_their_keys_are_refused(kind, market, columns):
    step = make_column_transformer((returns(), columns))
    with pytest.raises(ValueError, match=r"one symbol's price by another's. Pass it 'Date', 'sym"):
        model_of(kind, step, **market).fit(LONG)


@pytest.mark.parametrize("index", [[], ["Date"], ["Date", "symbol"]])
def test_long_rows_with_their_keys_give_each_symbols_own_returns(index):
    X = LONG.set_index(index) if index else LONG
    model = model_of("advantage", make_column_transformer((returns(), list(X))), **PER_ASSET)
    expected = LONG.groupby("symbol")["close"].pct_change().fillna(0)
    np.testing.assert_allclose(features_of(model, X).ravel(), expected, atol=1e-12)


def test_an_imputer_must_keep_the_index_of_a_stacked_table():
    market = PER_ASSET | {"max_positions": 1}
    with pytest.raises(ValueError, match=r'set_output\(transform="pandas"\)'):
        model_of("policy", imputer("default"), returns(), **market).fit(WIDE)
    imputed, plain = (
        model_of("policy", *steps, returns(), **market) for steps in ([imputer("pandas")], [])
    )
    np.testing.assert_array_equal(imputed.fit(WIDE).predict(WIDE), plain.fit(WIDE).predict(WIDE))


def test_with_one_symbol_lost_keys_are_only_doubtful():
    model = model_of("labels", make_column_transformer((returns(), ["close"])), **PER_ASSET)
    with pytest.warns(UserWarning, match="right only while the table has one symbol"):
        model.fit(LONG[LONG["symbol"] == "A"])


def test_the_keys_reach_a_step_in_a_grid_and_in_other_processes():
    steps = make_pipeline("passthrough", LogisticRegression())
    search = GridSearchCV(steps, {"passthrough": [returns()]}, cv=TimeSplit(2), n_jobs=2)
    model = model_of("labels", **QUOTED).set_params(estimator=search).fit(QUOTES)
    assert model.estimator_.best_estimator_[0].get_feature_names_out().tolist() == ["mid_return_1"]


def test_the_keys_stay_neither_on_the_users_objects_nor_in_attrs():
    model = model_of("labels", Recorder(), returns(), **PER_ASSET)
    _, folds = walk_forward(model, LONG, 2, return_estimator=True)
    assert folds[0].estimator_[0].X_.attrs == {}
    y = np.arange(120) % 2
    for steps in (model.estimator, folds[0].estimator, folds[0].estimator_):
        assert clone(steps).fit(WIDE[["A"]].to_numpy(), y)[1]._handed_keys is None
    assert model._handed_keys is folds[0]._handed_keys is None
