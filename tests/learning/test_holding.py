"""A model knows what it holds: by name, and through days without a quote."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

from skoptlabel import walk_forward
from tests.learning.models import policy_on_returns
from tests.learning.test_best_few import WIDE, model, panel, stacked
from tests.markets import walk

each_model = pytest.mark.parametrize("final", [Ridge(), LogisticRegression()], ids=str)


def with_gaps(wide, missing):
    return wide.mask(np.tile(missing, 2))


@each_model
@pytest.mark.parametrize("shape", [pd.DataFrame, stacked])
def test_a_day_without_a_quote_causes_no_trade(final, shape):
    wide, rng = panel(400, size=0), np.random.default_rng(0)
    holidays = (rng.random((400, 1)) < 0.05) & (np.arange(20) < 10)
    holidays[[100, 200, 300, -1]] = False
    holidays[250:260, 10:] = ~holidays[250:260, :10]
    sticky = model(final, epsilon=0.2 if isinstance(final, Ridge) else 0.001)
    sticky.set_params(**{} if isinstance(final, Ridge) else {"margin": 1})
    track = walk_forward(sticky, shape(with_gaps(wide, holidays)), 3, epsilon=0.2, history=0)
    assert len(track.trades) == 4


def test_the_wait_holds_through_missing_quotes():
    missing = np.random.default_rng(0).random((300, 20)) < 0.05
    missing[-1] = False
    track = walk_forward(model(epsilon=0, D=20), with_gaps(WIDE, missing), 3, epsilon=0)
    assert len(track.trades) > 20
    assert track.summary()["min_gap"].item() >= 20


@each_model
@pytest.mark.parametrize("shape", [pd.DataFrame, stacked])
def test_live_use_equals_predicting_at_once_through_short_and_long_gaps(final, shape):
    missing = np.random.default_rng(1).random((300, 20)) < 0.15
    missing[255:262, :7] = missing[264:277, 7:14] = missing[280:, 17:] = True
    wide, is_policy = with_gaps(WIDE, missing), isinstance(final, Ridge)
    fitted = model(final, D=3 if is_policy else 1).fit(shape(WIDE[:250]))
    fitted.set_params(**{} if is_policy else {"margin": 0.05})
    at_once = fitted.predict(shape(wide[250:]), history=shape(wide[230:250]))
    log = [0 * fitted.predict(shape(wide[230:250]))]
    for day in range(250, 300):
        past = shape(wide[230:day])
        log.append(fitted.predict(shape(wide[day : day + 1]), np.concatenate(log), history=past))
    np.testing.assert_array_equal(np.concatenate(log[1:]), at_once)


def test_a_held_symbol_without_any_row_keeps_its_place():
    long = stacked(WIDE)
    assert model().fit(long).predict(long[-19:], {"S000": 1}).sum() == 3


@each_model
@pytest.mark.parametrize("max_positions", [None, 4])
@pytest.mark.parametrize("with_history", [False, True])
@pytest.mark.parametrize("form", [dict, pd.Series])
def test_unknown_names_are_said_and_take_no_place(final, max_positions, with_history, form):
    long = stacked(WIDE)
    past, today = long[:-20], long[-20:]
    fitted = model(final).set_params(labeler__max_positions=max_positions).fit(past)
    history = past if with_history else None
    known, unknown = {"S009": 1}, dict.fromkeys(["s001", "s002", "s003", "s004"], 1)
    expected = fitted.predict(today, known, history=history)
    with pytest.warns(UserWarning, match="holding names 's001', .*'s004', .*X spells them 'S001'"):
        found = fitted.predict(today, form(known | unknown), history=history)
    np.testing.assert_array_equal(found, expected)
    assert max_positions is None or found.sum() == 4
    fitted.predict(today, known | {"not held": 0}, history=history)  # which needs no warning


def test_unknown_numbers_are_said_too():
    long = stacked(WIDE).assign(symbol=lambda rows: rows["symbol"].str[1:].astype(int) + 10_001)
    fitted, book = model().fit(long), pd.Series(1, [77_001, 77_002, 77_003, 77_004])
    with pytest.warns(UserWarning, match="holding names 77001, .*The symbols are '10001'"):
        assert fitted.predict(long[-20:], book).sum() == 4
    with pytest.warns(UserWarning, match="77001, .* names neither symbols nor rows"):
        assert fitted.predict(long[-20:], book, history=long[:-20]).sum() == 4


def test_a_wide_table_refuses_just_the_unknown_names():
    with pytest.raises(ValueError, match="holding names 's001', which X has no prices for"):
        model().fit(WIDE).predict(WIDE[-1:], {"S000": 1, "s001": 1})


@each_model
@pytest.mark.parametrize("kind", ["str", "category", "int", "float", "int category"])
def test_a_book_is_matched_by_name(final, kind):
    long = stacked(WIDE)
    if "int" in kind or kind == "float":
        long["symbol"] = long["symbol"].str[1:].astype(int) + 10_001
    long = long.astype({"symbol": kind.split()[-1]})
    past, today = long[:-20], long[-20:]
    fitted = model(final, epsilon=0.2 if isinstance(final, Ridge) else 0.001).fit(past)
    fitted.set_params(**{} if isinstance(final, Ridge) else {"margin": 1})
    book = pd.Series(1, today["symbol"].iloc[[9, 1, 3, 4]])
    for holding in (book, book.to_dict()):
        assert np.flatnonzero(fitted.predict(today, holding, history=past)).tolist() == [1, 3, 4, 9]


@pytest.mark.parametrize("market", [{"per_asset": True}, {"per_asset": True, "max_positions": 2}])
@pytest.mark.parametrize("names", [list("ABCD"), [3, 0, 1, 2]])
def test_columns_are_matched_by_name(market, names):
    X = walk(60, names)
    policy = policy_on_returns(epsilon=0.2, **market).fit(X)
    book = pd.DataFrame([[1, 1, 0, 0]], X.index[-2:-1], names).iloc[:, ::-1]
    for holding in (
        book,
        book.add_prefix("label_"),
        pl.from_pandas(book.add_prefix("label_")),
        book.iloc[0],
        book.add_prefix("label_").iloc[0],
    ):
        assert policy.predict(X[-1:], holding, history=X[:-1]).tolist() == [[1, 1, 0, 0]]


def test_trajectories_are_matched_by_name():
    X = walk(60, "ABC")
    policy = policy_on_returns(epsilon=0.2, Q=2).fit(X)
    holding = pd.Series({"label_1": 3, "label_0": 1})
    assert policy.predict(X[-1:], holding, history=X[:-1]).tolist() == [[1, 3]]


def test_a_series_that_reads_both_ways_says_so():
    long = stacked(WIDE).assign(symbol=lambda rows: rows["symbol"].str[1:].astype(int))
    with pytest.warns(UserWarning, match=r"both assets and rows.*to_dict\(\)"):
        model().fit(long).predict(long[-20:], pd.Series(1, [1, 3, 4]), history=long[:-20])
