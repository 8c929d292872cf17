"""What `with_labels` refuses on Dask, and what it says from a worker."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from skoptlabel import Fees, SuspectPricesWarning, with_labels
from tests.partitioned.tables import check_equals_pandas, cut_at, in_parts, labeler, ragged


@pytest.fixture
def X():
    return ragged(0).drop(columns=["low_quote", "high_quote"])


def unreadable(X):
    def fail(part):
        raise AssertionError("no partition is to be read")

    return dd.from_map(fail, [0], meta=X[:0])


@pytest.mark.parametrize(
    ("parameters", "reason"),
    [
        ({"per_asset": False}, "per_asset=True"),
        ({"max_positions": 2}, "max_positions joins the symbols"),
        ({"fx": {"USD": "S1"}}, "fx joins the symbols"),
        ({"time_column": None}, "time_column and symbol_column"),
        ({"symbol_column": None}, "time_column and symbol_column"),
        ({"D": 0}, "D must be"),
    ],
)
def test_settings_are_refused_before_anything_is_read(X, parameters, reason):
    with pytest.raises(ValueError, match=reason):
        with_labels(unreadable(X), labeler(**parameters))


@pytest.mark.parametrize(
    ("parameters", "reason"),
    [
        ({"time_column": "day"}, "time_column names 'day'. Choose from"),
        ({"symbol_column": "time"}, "both name"),
        ({"price_columns": "Close"}, "price_columns names 'Close'"),
        ({"price_columns": ["close", "S99"]}, "'S99'"),
        ({"epsilon": "fee"}, "no column 'fee'"),
        ({"epsilon": Fees({"S0": 0.1})}, "leave out 'S1'"),
        ({"universe": "index_member"}, "universe names"),
        ({"trade_at": ["2024-01-11 09:30:30"]}, "trade_at names"),
        ({"max_gap": 5}, "is a number, but X has times"),
    ],
)
def test_names_are_checked_at_the_call(X, parameters, reason):
    with pytest.raises(ValueError, match=reason):
        with_labels(in_parts(X), labeler(**parameters))


def blank(X, column):
    return X.assign(**{column: X[column].mask(X.index == X.index[X["symbol"] == "S3"][-1])})


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda X: X.assign(label=1), "X already has 'label'"),
        (lambda X: X[:0], "X has no rows"),
        (lambda X: X[:4].assign(symbol=[1, 1, "1", "1"]), "both as a number and as text"),
        (lambda X: blank(X, "symbol"), "symbol is missing in column 'symbol'"),
        (lambda X: blank(X, "time"), "time is missing in column 'time', row .*'S3'"),
        (lambda X: X.assign(adj_close=np.nan), "not guessed .* price_columns"),
        (lambda X: X.rename(columns={"close": "p"}), "price_columns"),
    ],
)
def test_tables_that_are_refused_at_the_call(X, change, reason):
    with pytest.raises(ValueError, match=reason):
        with_labels(in_parts(change(X)), labeler())


def test_the_only_other_column_is_the_price(X):
    X = X[["time", "symbol", "close"]].rename(columns={"close": "p"})
    check_equals_pandas(in_parts(X), labeler(), X)


@pytest.mark.parametrize("border", [3, 8, 12])
@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("as_text", [False, True])
def test_a_repeated_hour_needs_its_zone(border, backwards, as_text):
    times = pd.date_range("2024-11-03", periods=16, freq="15min", tz="America/New_York")
    X = pd.DataFrame({"time": times, "symbol": "A", "close": 100 + np.arange(16) % 5})
    X = X[:: -1 if backwards else 1]
    check_equals_pandas(cut_at(X, [border]), labeler(), X)
    local = X["time"].dt.tz_localize(None)
    with pytest.raises(ValueError, match="Give the times a zone"):
        with_labels(
            cut_at(X.assign(time=local.astype(str) if as_text else local), [border]), labeler()
        )


def test_partitions_whose_times_differ_in_type(X):
    parts = [X[:50], X[50:].assign(time=X["time"].dt.tz_localize("UTC"))]
    lazy = dd.from_map(lambda i: parts[i], [0, 1], meta=X[:0], enforce_metadata=False)
    with pytest.raises(ValueError, match="Give all one type"):
        with_labels(lazy, labeler())


def test_rows_of_two_exchanges_are_no_ticks(X):
    X = pd.concat([X.assign(exchange="N"), X.assign(exchange="Q")])
    with pytest.raises(ValueError, match=r"'S\d' has several rows at one time.* 'exchange'"):
        with_labels(in_parts(X), labeler()).compute()


@pytest.mark.parametrize(
    "change",
    [
        lambda part: part[1:],
        lambda part: part.assign(symbol=part["symbol"] + "x"),
        lambda part: part.assign(time=part["time"] + pd.Timedelta("1s")),
        lambda part: part.assign(close=part["close"] * np.random.default_rng().uniform(1, 1.001)),
        lambda part: part.sample(frac=1),
    ],
)
def test_a_table_that_changes_gets_no_labels(X, change):
    has_changed = []
    lazy = in_parts(X).map_partitions(
        lambda part: change(part) if has_changed else part, meta=X[:0]
    )
    result = with_labels(lazy, labeler())
    has_changed.append(True)
    with pytest.raises(ValueError, match="other rows than before"):
        result.compute(scheduler="sync")


def with_price(X, symbol, change):
    X = X.assign(close=X["close"].fillna(100.0))
    row = X.index[X["symbol"] == symbol][20]
    X.loc[row, "close"] = change(X.loc[row, "close"])
    return X, X.loc[row, "time"]


def test_an_error_names_the_symbol_and_the_time(X):
    X, when = with_price(X, "S1", np.negative)
    result = with_labels(in_parts(X), labeler())
    with pytest.raises(ValueError, match=f"Negative values .* column 'close', row S1 {when}"):
        result.compute()


def test_warnings_come_from_threads(X):
    result = with_labels(in_parts(with_price(X, "S1", lambda price: price * 100)[0]), labeler())
    with pytest.warns(SuspectPricesWarning, match="'S1' is multiplied by"):
        result.compute()


def test_a_raw_close_beside_an_adjusted_one_is_warned_of(X):
    result = with_labels(
        in_parts(X.assign(adj_close=X["close"] / 2)), labeler(price_columns="close")
    )
    with pytest.warns(UserWarning, match="'close' is not adjusted"):
        result.compute()


def test_a_day_that_one_symbol_repeats_is_said_of_that_one_alone():
    days = pd.bdate_range("2024", periods=130)
    close = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 130).cumsum())
    X = pd.concat(pd.DataFrame({"time": days, "symbol": name, "close": close}) for name in "AB")
    result = with_labels(in_parts(pd.concat([X, X[5:6]])), labeler())
    with pytest.warns(SuspectPricesWarning, match="repeats '2024-01-08' for 'A'") as said:
        result.compute()
    assert len(said) == 1
