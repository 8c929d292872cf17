"""The labeler as a scikit-learn estimator, and its answers to bad parameters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

from skoptlabel import Fees, OptimalTradeLabeler
from tests.markets import walk

ROWS_DEPEND_ON_EACH_OTHER = dict.fromkeys(
    ["check_methods_subset_invariance", "check_methods_sample_order_invariance"],
    "a row's result depends on the rows around it",
)


@pytest.fixture
def X():
    return walk(30, "AB")


GIVEN_A_Y = "ignore:OptimalTradeLabeler was given a y"


@pytest.mark.filterwarnings(
    "ignore:A price of 0", "ignore::skoptlabel.SuspectPricesWarning", GIVEN_A_Y
)
@estimator_checks.parametrize_with_checks(
    [OptimalTradeLabeler(), OptimalTradeLabeler(per_asset=True, D=2)],
    expected_failed_checks=lambda _: ROWS_DEPEND_ON_EACH_OTHER,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings(
    "ignore:A price of 0",
    "ignore::skoptlabel.SuspectPricesWarning",
    "ignore:X (has|does not have valid) feature",
    GIVEN_A_Y,
)
@pytest.mark.parametrize(
    "parameters", [{}, {"per_asset": True}, {"output": "position"}, {"output": "target"}]
)
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
    ],
)
def test_scikit_learn_checks_of_names(check, parameters):
    check("OptimalTradeLabeler", OptimalTradeLabeler(**parameters))


@pytest.mark.parametrize(
    ("parameters", "columns"),
    [
        ({}, ["label"]),
        ({"Q": 2}, ["label_0", "label_1"]),
        ({"per_asset": True}, ["label_A", "label_B"]),
    ],
)
@pytest.mark.parametrize(
    ("output", "view"),
    [("holding", "labels"), ("name", "names"), ("position", "positions"), ("action", "actions")],
)
def test_outputs_are_the_views_of_the_solution(X, parameters, columns, output, view):
    labeler = OptimalTradeLabeler(output=output, **parameters)
    result = labeler.fit_transform(X)
    assert list(result) == (columns if output in ("holding", "name") else ["A", "B"])
    assert list(result) == labeler.get_feature_names_out().tolist()
    pd.testing.assert_frame_equal(result, getattr(labeler.solve(X), view))
    pd.testing.assert_frame_equal(result, labeler.transform(X))
    np.testing.assert_array_equal(result.index, X.index)


def test_arrays_give_arrays_unless_told_otherwise(X):
    labeler = OptimalTradeLabeler(price_columns=[1], epsilon=Fees(buy={1: 0.001}, sell=0.001))
    labels = labeler.fit_transform(X.to_numpy())
    assert isinstance(labels, np.ndarray)
    assert labels.dtype.kind == "i"
    np.testing.assert_array_equal(labels, OptimalTradeLabeler().fit_transform(X[["B"]]))
    assert list(labeler.set_output(transform="pandas").transform(X.to_numpy())) == ["label"]


def test_codes_are_base_then_fx_then_assets():
    X = walk(5, ["B", "r2", "A", "r1"])
    labeler = OptimalTradeLabeler(base_currency="EUR", fx={"USD": "r1", "JPY": "r2"}).fit(X)
    assert labeler.holdings_.tolist() == ["EUR", "USD", "JPY", "B", "A"]


def test_clone_pickle_pipeline_and_column_transformer(X):
    labeler = OptimalTradeLabeler(epsilon=Fees(buy={"A": 0.01, "B": 0}), trade_at=X.index[::2])
    expected = labeler.fit_transform(X)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(labeler)).transform(X), expected)
    pipeline = make_pipeline(FunctionTransformer(), clone(labeler))
    pd.testing.assert_frame_equal(pipeline.fit(X).transform(X), expected)
    joined = ColumnTransformer([("y", labeler, ["A", "B"])], remainder="passthrough")
    result = joined.set_output(transform="pandas").fit_transform(X.assign(note="text"))
    assert list(result) == ["y__label", "remainder__note"]
    np.testing.assert_array_equal(result["y__label"], expected["label"])


def test_transform_labels_the_rows_it_is_given(X):
    with pytest.raises(NotFittedError):
        OptimalTradeLabeler().transform(X)
    labeler = OptimalTradeLabeler(trade_at=X.index[::2]).fit(X[:10])
    pd.testing.assert_frame_equal(labeler.transform(X[10:]), labeler.solve(X[10:]).labels)
    with pytest.raises(ValueError, match="same order"):
        labeler.transform(X[["B", "A"]])


def test_one_row_is_labelled_cash(X):
    assert OptimalTradeLabeler(Q=2).fit_transform(X[:1]).to_numpy().tolist() == [[0, 0]]
    assert OptimalTradeLabeler(per_asset=True).solve(X[:1]).summary()["n_trades"].sum() == 0


def test_zero_is_a_missing_quote_with_one_warning_and_X_is_unchanged(X):
    X.iloc[[3, 9], 0] = 0
    before = X.copy()
    with pytest.warns(UserWarning, match="0 is taken as a missing quote.*'A'") as warned:
        labels = OptimalTradeLabeler().fit_transform(X)
    assert [warning.filename for warning in warned] == [__file__]
    pd.testing.assert_frame_equal(X, before)
    pd.testing.assert_frame_equal(labels, OptimalTradeLabeler().fit_transform(X.where(X > 0)))


def test_numpy_numbers_are_fine(X):
    numpy = OptimalTradeLabeler(
        np.float32(0.0078125), np.int64(1), np.int8(3), np.uint8(2), np.int64(2)
    )
    plain = OptimalTradeLabeler(0.0078125, 1.0, 3, 2, 2)
    pd.testing.assert_frame_equal(numpy.fit_transform(X), plain.fit_transform(X))


@pytest.mark.parametrize("n_jobs", [2, -1])
def test_n_jobs_changes_nothing(n_jobs):
    X = walk(100, "ABCDEFG")
    labeler = OptimalTradeLabeler(per_asset=True, K=9, epsilon=Fees(buy=X.iloc[-1] / 1e4))
    expected = labeler.fit_transform(X)
    pd.testing.assert_frame_equal(labeler.set_params(n_jobs=n_jobs).fit_transform(X), expected)


def test_rows_may_be_named_by_text(X):
    by_text = OptimalTradeLabeler(trade_at=["2021-01-04", "2021-01-12"]).solve(X)
    assert set(by_text.trades["time"]) <= set(X.index[[0, 6]])
    assert len(by_text.trades)


@pytest.mark.parametrize(
    ("parameters", "what"),
    [
        ({"beta": 200_000}, "anything"),
        ({"whole_shares": True, "initial_cash": 50}, "anything"),
        ({"whole_shares": True, "initial_cash": 500, "per_asset": True}, "any of 'B'"),
    ],
)
def test_too_little_cash_warns(X, parameters, what):
    with pytest.warns(UserWarning, match=f"initial_cash.*too small to buy {what}"):
        OptimalTradeLabeler(**parameters).fit_transform(X * [1, 100])


def test_staying_in_cash_by_choice_does_not_warn():
    labels = OptimalTradeLabeler(beta=1, whole_shares=True).fit_transform([[3], [2], [1]])
    assert not labels.any()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"epsilon": 1}, r"epsilon.*\[0, 1\).*0.01 is 1 %"),
        ({"epsilon": -0.1}, "epsilon"),
        ({"epsilon": np.nan}, "epsilon"),
        ({"epsilon": "1%"}, "epsilon must be a number"),
        ({"epsilon": {"A": 0.1}}, r"Fees\(buy="),
        ({"epsilon": Fees(sell={"A": 0, "B": 2})}, r"epsilon.sell\['B'\]"),
        ({"epsilon": Fees(buy={"A": 0.1})}, "epsilon.buy leave out 'B'"),
        ({"beta": Fees(buy={"A": 0, "B": 0, "C": 0})}, "beta.buy name 'C'"),
        ({"beta": Fees(fx={("cash", "U"): 1}), "fx": {"U": "A"}}, r"leave out \('U', 'cash'\)"),
        ({"beta": -1}, "beta"),
        ({"K": -1}, "K must be a whole number"),
        ({"K": 2.5}, "K must be a whole number"),
        ({"K": True}, "K must be a number"),
        ({"D": 0}, "D must be a whole number, 1 or more"),
        ({"Q": 4}, "Q=4 is above the number of holdings, which is 3"),
        ({"Q": 4, "allow_short": True}, "Q=4 is above"),
        ({"Q": 2, "per_asset": True}, "per_asset.*Q=1"),
        ({"Q": 2, "K": 0}, "trajectory 1.*raise K"),
        ({"Q": 2, "trade_at": ["2021-01-06"]}, "trajectory 1.*trade_at"),
        ({"initial_cash": 0}, "initial_cash"),
        ({"whole_shares": "yes"}, "whole_shares must be True or False"),
        ({"fx": {"USD": "EURUSD"}}, "fx names 'EURUSD'.*'A', 'B'"),
        ({"fx": {"cash": "A"}}, "base_currency"),
        ({"fx": {"B": "A"}}, "both an asset and a currency"),
        ({"fx": ["A"]}, "fx must be None or a mapping"),
        ({"fx": {"U": "A"}, "price_columns": ["A"]}, "both fx and price_columns"),
        ({"currencies": {"Z": "cash"}}, "currencies names 'Z'"),
        ({"currencies": {"A": "USD"}}, "'USD'.*Add its rate column to fx"),
        ({"price_columns": ["Z"]}, "price_columns names 'Z'"),
        ({"price_columns": ["A", "A"]}, "twice"),
        ({"price_columns": []}, "no price column"),
        ({"trade_at": ["2021-01-04", "2021-01-09"]}, "trade_at names '2021-01-09"),
        ({"trade_at": ["1999-01-01"]}, "trade_at names '1999-01-01"),
        ({"trade_at": [0, 1]}, "trade_at names '0'"),
        ({"trade_at": [True] * 30}, r"X.index\[mask\]"),
        ({"diversify_at": "never"}, "diversify_at must be 'always', 'start'"),
        ({"output": "codes"}, "output must be one of"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"carry": 1.5}, "carry.*0.01 is 1 %"),
        ({"carry": {"flat": 0.1}}, "'long' and 'short'"),
        ({"carry": 0.01, "whole_shares": True}, "carry.*whole_shares"),
        ({"allow_short": True, "whole_shares": True}, "allow_short.*whole_shares"),
    ],
)
def test_bad_parameters(X, parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        OptimalTradeLabeler(**parameters).fit_transform(X)
