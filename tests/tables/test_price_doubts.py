"""Columns that should have been the prices, and columns that should not."""

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, SuspectPricesWarning, read_prices, with_labels
from skoptlabel.cli import main
from tests.markets import bars, walk

TRUE = walk(200, "AB")
FACTOR = pd.Series(np.where(np.arange(200) < 120, 1, 1.07), TRUE.index)
RAW = bars(TRUE["A"] / FACTOR)

RIVALS = {
    "CloseFixed": TRUE["A"],
    "close_qfq": RAW["Close"] - 60 * (FACTOR == 1),  # adjusted by subtraction
    "Close TR": (TRUE["A"] / 100).round(2),
    "Schlusskurs bereinigt": TRUE["A"],
    "前复权收盘价": TRUE["A"],
    "adj_factor": FACTOR,
    "AdjustmentFactor": FACTOR / FACTOR.shift(fill_value=1),
    "split_ratio": FACTOR.diff().where(FACTOR.diff() > 0) + 1,  # empty but for one row
    "复权因子": FACTOR,
}
HARMLESS = {
    "prev_close": RAW["Close"].shift(),
    "PrevClose": RAW["Close"].shift(),
    "pre_close": RAW["Close"].shift(),
    "adj_pre_close": TRUE["A"].shift(),
    "close_lag1": RAW["Close"].shift(),
    "close_sma": RAW["Close"].rolling(5).mean(),
    "close_return": RAW["Close"].pct_change(),
    "SPY_close": TRUE["B"],
    "close_in_cents": RAW["Close"] * 100,
    "adj_factor": 2.5,
    "closeunadj": RAW["Close"] / FACTOR,
    "Unadjusted Close": RAW["Close"] / FACTOR,
    "adj_volume": RAW["Volume"] * FACTOR,
    "Stock Splits": 2.0 * (FACTOR.diff() > 0),  # yfinance has it beside closes that are adjusted
}


def long_table(name, values):
    second = bars(TRUE["B"]).assign(**{name: 3.0 if "close" not in name.lower() else TRUE["B"]})
    parts = {"A": RAW.assign(**{name: values}), "B": second}
    return pd.concat(parts, names=["symbol"]).reset_index().sample(frac=1, random_state=0)


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize("shape", ["bars", "newest first", "long", "two levels"])
def test_a_second_close_or_a_factor_is_named(name, shape):
    X, named = RAW.assign(**{name: RIVALS[name]}), "Close"
    if shape == "long":
        X = long_table(name, RIVALS[name])
    elif shape == "two levels":
        X = pd.concat({"B": bars(TRUE["B"]), "A": X}, axis=1).swaplevel(axis=1)
    X = X[::-1] if shape == "newest first" else X
    with pytest.warns(SuspectPricesWarning, match=f"from 'Close.*but '{name}.*price_columns"):
        labeler = OptimalTradeLabeler().fit(X)
    expected = OptimalTradeLabeler(price_columns=named).fit_transform(X)  # which settles it
    assert labeler.transform(X).equals(expected)  # and a fitted one has said it once


@pytest.mark.parametrize("name", HARMLESS)
@pytest.mark.parametrize("is_long", [False, True])
def test_other_columns_with_such_names_pass(name, is_long):
    X = long_table(name, HARMLESS[name]) if is_long else RAW.assign(**{name: HARMLESS[name]})
    assert OptimalTradeLabeler().fit(X).layout_["price_columns"] == ["Close"]


@pytest.mark.parametrize(
    ("close", "name", "values"),
    [
        ("price", "adj_factor", FACTOR),
        ("PETR4", "PETR4_adj", TRUE["A"]),
        ("A_close", "A_close_fixed", TRUE["A"]),
    ],
)
def test_they_are_no_second_asset_in_silence(close, name, values):
    with pytest.warns(SuspectPricesWarning, match=f"from '{close}', but '{name}'"):
        OptimalTradeLabeler().fit(pd.DataFrame({close: RAW["Close"], name: values}))


@pytest.mark.parametrize("name", ["CloseFixed", "adj_factor"])
def test_flat_bars_of_several_tickers(name):
    parts = [bars(TRUE["B"]).add_prefix("B_"), RAW.assign(**{name: RIVALS[name]}).add_prefix("A_")]
    with pytest.warns(SuspectPricesWarning, match=f"from 'A_Close', but 'A_{name}'"):
        labeler = OptimalTradeLabeler().fit(pd.concat(parts, axis=1))
    assert labeler.holdings_[:3].tolist() == ["cash", "B", "A"]


def test_a_previous_close_passes_by_its_name_in_a_short_table():
    X = RAW.assign(PREV_CLOSE=RAW["Close"].shift())[1:4]
    assert OptimalTradeLabeler().fit(X).layout_["price_columns"] == ["Close"]


def test_an_adjusted_close_leaves_no_doubt():
    X = RAW.assign(**{"Adj Close": TRUE["A"], "adj_factor": FACTOR})
    assert OptimalTradeLabeler().fit(X).layout_["price_columns"] == ["Adj Close"]


@pytest.mark.parametrize("name", ["CloseFixed", "adj_factor"])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_files_and_the_command_say_it_too(tmp_path, capsys, name, suffix):
    path = tmp_path / f"prices.{suffix}"
    getattr(long_table(name, RIVALS[name]), f"to_{suffix}")(path, index=False)
    for options in ({}, {"price_columns": ["A"]}):
        with pytest.warns(SuspectPricesWarning, match=name):
            read_prices(path, **options)
    assert main(["label", str(path), "--price-columns", "Close"]) == 0
    assert name not in capsys.readouterr().err
    assert main(["label", str(path)]) == 0
    assert capsys.readouterr().err.count(name) == 1


@pytest.mark.parametrize("name", ["CloseFixed", "adj_factor"])
def test_dask_asks_which_column_is_meant(name):
    dd = pytest.importorskip("dask.dataframe")
    X = dd.from_pandas(long_table(name, RIVALS[name]), npartitions=2)
    labeler = OptimalTradeLabeler(per_asset=True, time_column="Date", symbol_column="symbol")
    with pytest.raises(ValueError, match="Name the prices in price_columns"):
        with_labels(X, labeler)


@pytest.mark.parametrize("nominal", [1, 100.0, [np.nan] * 5 + [10.0] * 195])
@pytest.mark.parametrize("assets", ["A", "AB"])
def test_a_constant_column_is_warned_of(tmp_path, nominal, assets):
    X = TRUE[list(assets)].assign(nominal=nominal)[["nominal", *assets]]
    with pytest.warns(SuspectPricesWarning, match="'nominal' is 10* at every row.*price_columns"):
        labeler = OptimalTradeLabeler().fit(X)
    assert labeler.holdings_.tolist() == ["cash", "nominal", *assets]  # as it always was
    assert len(labeler.transform(X)) == len(X)
    assert OptimalTradeLabeler(price_columns=list(X)).fit_transform(X).equals(labeler.transform(X))
    X[:9].to_csv(tmp_path / "rates.csv")
    with pytest.warns(SuspectPricesWarning, match="'nominal' is"):
        read_prices(tmp_path / "rates.csv")


def test_a_price_may_stand_still():
    halted = TRUE.assign(B=[50.0] * 199 + [50.5])
    for X in (halted, halted[:19], halted[["B"]][:100]):
        assert OptimalTradeLabeler().fit(X).holdings_.tolist() == ["cash", *X]


def brokers_ticks(n_days=1, seed=0):
    """Each row has the last trade, its size, and the close of the day before."""
    price = walk(600, ["A"], seed, move=0.0005)["A"].to_numpy().round(2)
    days = np.arange(600) * n_days // 600
    seconds = pd.to_timedelta(86_400 * days + np.arange(600), "s")
    columns = {"last_price": price, "last_size": np.random.default_rng(seed).integers(1, 9, 600)}
    columns |= {"open": price[0], "close": 99.5 + days}
    return pd.DataFrame({"time": pd.Timestamp("2024-03-04 09:15") + seconds} | columns)


@pytest.mark.parametrize("n_days", [1, 5])
@pytest.mark.parametrize("shape", ["one", "long", "wide"])
def test_a_close_that_stands_still_beside_the_last_price(n_days, shape, tmp_path):
    ticks = {name: brokers_ticks(n_days, seed).set_index("time") for seed, name in enumerate("AB")}
    table = {
        "one": ticks["A"],
        "long": pd.concat(ticks, names=["symbol"]).reset_index(),
        "wide": pd.concat(ticks, axis=1).drop(columns="last_size", level=1),
    }[shape]
    table.to_parquet(path := tmp_path / "ticks.parquet")
    for use in (lambda: OptimalTradeLabeler().fit(table), lambda: read_prices(path)):
        with pytest.warns(SuspectPricesWarning, match="close', which seldom.*last_price' does"):
            use()
    for named in ("last_price", "close"):
        assert len(OptimalTradeLabeler(price_columns=named).fit_transform(table)) == 600


def test_a_close_that_moves_or_has_no_rival_is_taken_in_silence():
    ticks = brokers_ticks()
    for table in (
        ticks.assign(close=ticks["last_price"].round(1)),
        ticks.drop(columns="last_price"),
        ticks[:8],
    ):
        assert OptimalTradeLabeler().fit(table).layout_["price_columns"] == ["close"]
