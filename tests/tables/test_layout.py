"""A table's layout is decided once, can be named, and reads every slice as it read the whole."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skoptlabel import (
    OptimalTradeLabeler,
    TimeSplit,
    TrailingReturns,
    make_trading_scorer,
    walk_forward,
)
from skoptlabel._base import reader_of
from skoptlabel.market.settings import check_settings
from skoptlabel.task import options_of
from tests.learning.models import on_returns, policy_on_returns
from tests.markets import walk
from tests.tables.layouts import BARS, CODES, DAYS, LAYOUTS, LONG, PLAIN, STEPS, WIDE
from tests.tables.test_thin_evidence import THIN

pytestmark = pytest.mark.filterwarnings(f"ignore:.*{THIN}")
each_layout = pytest.mark.parametrize(("X", "parameters"), LAYOUTS.values(), ids=LAYOUTS)


def reading(labeler, X):
    """For each row of X: its place in time, its time, and its asset with its price, or all."""
    parameters = labeler.get_params(deep=False) | {"per_asset": False}
    options = options_of(check_settings(parameters))._replace(screen=False)
    table = reader_of(labeler).read(X, options)
    rows, cells = table.rows, table.rows.cells
    assert table.assets == labeler.holdings_[-len(table.assets) :].tolist()
    places = cells.rows if cells else rows.to_caller(np.arange(len(X)))
    prices = table.prices[places]
    if cells:
        own = np.where(cells.assets < 0, np.nan, prices[np.arange(len(X)), cells.assets])
        prices = np.column_stack([cells.assets, own])
    return places, rows.times[places], prices


@each_layout
@pytest.mark.filterwarnings("ignore:X holds no quote at all")
def test_any_slice_is_read_as_the_whole_was(X, parameters):
    labeler, rng = OptimalTradeLabeler(**parameters).fit(X), np.random.default_rng(0)
    places, times, prices = reading(labeler, X)
    slices = [np.arange(n) for n in (1, 2, 3, 7)] + [np.array([len(X) - 1])]
    for n in (1, 2, 4, 7, 30):
        slices += [rng.integers(len(X) - n) + np.arange(n), np.sort(rng.permutation(len(X))[:n])]
    for rows in slices:
        found = reading(labeler, X.iloc[rows])
        np.testing.assert_array_equal(found[0], np.unique(places[rows], return_inverse=True)[1])
        assert found[1].tolist() == times[rows].tolist()
        np.testing.assert_array_equal(found[2], prices[rows])
    assert len(labeler.transform(X.iloc[:1])) == 1


@each_layout
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_layout_can_be_passed_back(X, parameters):
    with warnings.catch_warnings(action="ignore"):
        inferred = OptimalTradeLabeler(**parameters).fit(X)
    three = ("time_column", "symbol_column", "price_columns")
    for given in ({name: inferred.layout_[name] for name in three}, inferred.layout_):
        named = OptimalTradeLabeler(**parameters | given)
        pd.testing.assert_frame_equal(named.fit_transform(X), inferred.transform(X))
        if X is LAYOUTS["bars of one symbol"][0]:  # with symbol_column, its asset has that name
            assert (inferred.holdings_[1], named.holdings_.tolist()) == ("Close", ["cash", "A"])
        else:
            assert named.holdings_.tolist() == inferred.holdings_.tolist()
        assert named.layout_ == inferred.layout_


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("bars", ("Date", None, ["Close"])),
        ("no times", (None, None, ["A", "B", "C"])),
        ("numbered columns", ("index", None, [0, 1, 2])),
        ("a date and a clock", (["Date", "Time"], None, ["A", "B", "C"])),
        ("long, in an unnamed index", ("level_1", "level_0", ["close"])),
        ("long, with a renamed ticker", ("Date", "permno", ["close"])),
    ],
)
def test_what_the_layout_shows(name, expected):
    assert tuple(OptimalTradeLabeler().fit(LAYOUTS[name][0]).layout_.values()) == (*expected, None)


def test_a_later_table_may_differ():
    labeler = OptimalTradeLabeler().fit(PLAIN.assign(date=DAYS.strftime("%d/%m/%Y")))
    expected = OptimalTradeLabeler().fit_transform(WIDE).to_numpy()
    for dates in (DAYS, DAYS.strftime("%m/%d/%Y")):
        np.testing.assert_array_equal(
            labeler.transform(PLAIN.assign(date=dates)[::-1])[::-1], expected
        )
    np.testing.assert_array_equal(
        OptimalTradeLabeler().fit(PLAIN).transform(WIDE[::-1])[::-1], expected
    )
    np.testing.assert_array_equal(OptimalTradeLabeler().fit(WIDE[::-1]).transform(PLAIN), expected)


def test_a_column_with_one_value_may_prove_to_be_the_symbol():
    table = LONG.rename(columns={"symbol": "Wertpapier"})
    features = TrailingReturns((1,)).fit(table[:120])
    np.testing.assert_allclose(features.transform(table), TrailingReturns((1,)).fit_transform(LONG))


# Two times that disagree, and two symbols that both form a grid: only names can settle it.
CROSSED = LONG.assign(other=LONG["Date"].to_numpy()[::-1], lot=np.tile([1, 2, 3], 120))
CROSSED = CROSSED.rename(columns={"Date": "when", "symbol": "what", "close": "worth"})
NAMED = {"time_column": "when", "symbol_column": "what"}


@pytest.mark.parametrize("index", [[], ["when"], ["what"], ["what", "when"]])
def test_named_keys_are_columns_or_index_levels(index):
    X = CROSSED.set_index(index) if index else CROSSED
    labeler = OptimalTradeLabeler(price_columns="worth", **NAMED)
    np.testing.assert_array_equal(
        labeler.fit_transform(X), OptimalTradeLabeler().fit_transform(WIDE)
    )
    features = TrailingReturns(price_columns="worth", **NAMED).fit_transform(X)
    np.testing.assert_array_equal(features, TrailingReturns().fit_transform(LONG))
    folds = TimeSplit(3, time_column="when").split(X), TimeSplit(3).split(LONG)
    for ours, expected in zip(*folds, strict=True):
        np.testing.assert_equal(ours, expected)


@pytest.mark.parametrize(
    "market", [{}, {"per_asset": True}, {"per_asset": True, "max_positions": 1}]
)
@pytest.mark.parametrize("with_step", [False, True])
def test_named_keys_reach_the_features_the_scorer_and_the_folds(market, with_step):
    X = CROSSED.drop(columns="lot").sample(frac=1, random_state=0)
    plain = policy_on_returns(**market)
    named = policy_on_returns(price_columns="worth", **NAMED, **market)
    if with_step:
        named = make_pipeline(FunctionTransformer(lambda rows: rows[::-1]), named)
    np.testing.assert_allclose(
        walk_forward(named, X, 2).account, walk_forward(plain, LONG, 2).account
    )
    score = make_trading_scorer()
    assert score(named.fit(X), X) == pytest.approx(score(plain.fit(LONG), LONG))


def test_mistakes_in_the_keys():
    with pytest.raises(ValueError, match=r"'when' and 'other' both hold times.*time_column"):
        OptimalTradeLabeler().fit(CROSSED)
    for thing in (OptimalTradeLabeler, TrailingReturns):
        with pytest.raises(ValueError, match=r"symbol_column names 'wat'. Choose from .*'what'"):
            thing(time_column="when", symbol_column="wat").fit(CROSSED)
        with pytest.raises(TypeError, match="time_column must be the name of a column"):
            thing(time_column=CROSSED["when"]).fit(CROSSED)
    with pytest.raises(ValueError, match="both name column 'when'"):
        OptimalTradeLabeler(time_column="when", symbol_column="when").fit(CROSSED)
    with pytest.raises(ValueError, match="time_column names 'wen'"):
        walk_forward(policy_on_returns(time_column="wen"), LONG, 2)


def test_the_keys_of_an_array_by_position():
    X = np.column_stack([np.arange(120)[::-1], WIDE["A"][::-1]])
    labels = OptimalTradeLabeler(time_column=0).fit_transform(X)
    np.testing.assert_array_equal(labels[::-1], OptimalTradeLabeler().fit_transform(WIDE[["A"]]))


@pytest.mark.parametrize(
    "market", [{}, {"per_asset": True}, {"per_asset": True, "max_positions": 1}]
)
@pytest.mark.parametrize("searched", [False, True])
def test_a_walk_forward_infers_once(market, searched):
    """Only the moves of the prices show these keys, so each search for them gives a warning."""
    model = on_returns(**market, price_columns="close")
    if searched:
        model = GridSearchCV(model, {"margin": [0, 0.1]}, cv=TimeSplit(2))
    X = pd.DataFrame({"a": STEPS, "b": CODES, "close": LONG["close"]})
    with pytest.warns(UserWarning, match=THIN) as caught:
        found = walk_forward(model, X, 2)
    assert len([warning for warning in caught if re.search(THIN, str(warning.message))]) == 1
    np.testing.assert_array_equal(found.labels, walk_forward(model, LONG, 2).labels)


def test_folds_agree_on_the_symbol_where_a_ticker_is_renamed():
    X = LAYOUTS["long, with a renamed ticker"][0]
    policy = policy_on_returns(epsilon=0, price_columns="close")
    policy.set_params(estimator__trailingreturns__windows=(1,))
    X = X.assign(permno=X["permno"].astype("category"))
    ours, expected = (walk_forward(policy, one, 3, epsilon=0) for one in (X, LONG))
    np.testing.assert_array_equal(ours.labels, expected.labels)


def test_folds_that_take_other_prices_warn():
    X = BARS.assign(**{"Adj Close": BARS["Close"].where(np.arange(120) >= 50)})
    with pytest.warns(UserWarning, match="prices in 'Close', and the last from .*'Adj Close'"):
        walk_forward(on_returns(), X, 2)


def test_named_ticks_still_show_a_symbol_that_was_not_named():
    wide = walk(3000, [11, 12, 13], move=0.001) * [1, 1.02, 1.04]
    X = wide.rename_axis(columns="which").stack().rename("price").reset_index()
    labeler = OptimalTradeLabeler(time_column="Date", price_columns="price")
    assert labeler.fit(X).layout_["symbol_column"] == "which"
