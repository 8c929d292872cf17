"""Prices that look wrong get a word, and real ones do not."""

import re
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from skoptlabel import (
    OptimalTradeLabeler,
    SuspectPricesWarning,
    make_trading_scorer,
    read_prices,
    sweep,
)
from skoptlabel.cli import main
from skoptlabel.datasets import load_currency_prices
from tests.learning.models import on_returns, policy_on_returns
from tests.markets import as_long, paper_prices, walk

X = walk(600, "ABC")
DAY = "2022-07-18"  # row 400


def damaged(factor, n_rows=None):
    frame = X.copy()
    frame.iloc[400 : n_rows and 400 + n_rows, 1] *= factor
    return frame


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (damaged(1.4, 1), f"multiplied by 1.*{DAY} and comes straight back.*NaN"),
        (damaged(0.6, 2), f"divided by 1.*{DAY} and comes straight back"),
        (damaged(0.5), f"divided by .*{DAY}, as by a split.*adjusted"),
        (damaged(10), f"{DAY}, as by a split"),
        (damaged(0.01, 30), f"{DAY}.*pence and pounds"),
        (
            X.assign(B=np.random.default_rng(0).lognormal(9, 0.4, 600)),
            "does not move like a price.*price_columns",
        ),
        (X.assign(B=X["A"].rolling(20).mean()), "2021-01-29.*too smooth.*price_columns"),
    ],
)
@pytest.mark.parametrize("gaps", [False, True])
def test_the_warning_names_column_row_and_remedy_in_any_shape(frame, message, gaps):
    frame = frame.copy()
    frame.iloc[[77, 398, 399] * gaps, 1] = np.nan
    for table, per_asset in ((frame, False), (frame[::-1], False), (as_long(frame), True)):
        with pytest.warns(SuspectPricesWarning, match=f"Column 'B'.*{message}") as warned:
            OptimalTradeLabeler(per_asset=per_asset).fit_transform(table)
        assert len(warned) == 1
    with pytest.warns(SuspectPricesWarning, match="Column 'x1'"):
        OptimalTradeLabeler().fit(np.ascontiguousarray(frame))


def test_on_every_path_and_without_a_change_to_the_data(tmp_path, capsys):
    frame, model = damaged(0.5), on_returns().fit(X)
    frame.to_csv(path := tmp_path / "prices.csv")
    for use in (
        lambda: OptimalTradeLabeler().fit(X).transform(frame),
        lambda: OptimalTradeLabeler().replay(frame, [0] * 600),
        lambda: OptimalTradeLabeler(fx={"X": "B"}).solve(frame),
        lambda: sweep(OptimalTradeLabeler(), frame, {"D": [1]}),
        lambda: policy_on_returns().fit(frame),
        lambda: make_trading_scorer()(model, frame),
        lambda: np.testing.assert_array_equal(read_prices(path), frame),
    ):
        with pytest.warns(SuspectPricesWarning, match=DAY):
            use()
    assert main(["label", str(path)]) == 0
    assert capsys.readouterr().err.count("warning: Column 'B' is divided by") == 1


def test_a_stablecoin_and_a_coarse_tick_are_quiet():
    rng = np.random.default_rng(0)
    pegged = X[[]].assign(close=rng.normal(1, 0.004, 600))
    coarse = X[[]].assign(**X, D=rng.choice([14, 14, 16, 18], 600) * 1e-6)[:100]
    assert len(OptimalTradeLabeler().fit_transform(pegged)) == 600
    assert len(OptimalTradeLabeler().fit(coarse).holdings_) == 5
    with pytest.warns(SuspectPricesWarning, match=r"1 \+ return"):
        OptimalTradeLabeler().fit(1 + X["A"].rename("close").pct_change())


@pytest.mark.parametrize("factor", [1, 1.02])
@pytest.mark.parametrize("hour", [0, 16])
def test_a_day_that_was_appended_twice(factor, hour):
    wide = X.set_axis(X.index + pd.Timedelta(hours=hour))
    twice = pd.concat([wide, wide[400:401] * factor])
    for table, per_asset in ((twice, False), (as_long(twice), False), (as_long(twice), True)):
        with pytest.warns(SuspectPricesWarning, match=f"repeats '{DAY}'.*drop_duplicates"):
            OptimalTradeLabeler(per_asset=per_asset).fit(table)
    with pytest.warns(SuspectPricesWarning, match="and 597 more"):
        OptimalTradeLabeler().fit(pd.concat([wide, wide]))


def test_real_prices_are_quiet(real_data):
    for name in ("example1.csv", "example3.csv", "global.csv"):
        assert len(OptimalTradeLabeler().fit(paper_prices(real_data, name)).holdings_) > 2


def named_in(warned):
    return set(re.findall(r"'([\w.]+)'", " ".join(str(one.message) for one in warned)))


def test_the_embedded_prices_are_quiet():
    assert len(OptimalTradeLabeler().fit(load_currency_prices()).holdings_) == 11


def test_heavy_tails_are_quiet_short_of_the_size_of_a_split():
    moves = 0.01 * np.random.default_rng(0).standard_t(3, (2500, 100))
    largest = np.exp(np.abs(moves).max(axis=0))
    with pytest.warns(SuspectPricesWarning) as warned:
        OptimalTradeLabeler().fit(np.exp(moves.cumsum(axis=0)))
    assert named_in(warned) == {f"x{i}" for i in np.flatnonzero(largest > 1.82)} == {"x4", "x36"}


@pytest.mark.parametrize("factor", [2.4, 11.7, 70, 280, 11_920])
@pytest.mark.parametrize("power", [1, -1])
def test_any_huge_jump_is_suspect(factor, power):
    frame = damaged(factor**power)
    with pytest.warns(SuspectPricesWarning, match=f"'B' is .* at row {DAY}.*reused") as warned:
        OptimalTradeLabeler().fit(frame)
    verb, said = re.search(r"is (\w+) by ([\d,.]+)", str(warned[0].message)).groups()
    assert verb == {1: "multiplied", -1: "divided"}[power]
    assert float(said.replace(",", "")) == pytest.approx(factor, rel=0.03)


def test_other_jumps_of_its_size_do_not_hide_a_split():
    frame = damaged(0.5)
    frame.iloc[100:, 1] *= 0.65
    frame.iloc[200:, 1] *= 1.5
    with pytest.warns(SuspectPricesWarning, match=f"'B' is divided by .* at row {DAY}"):
        OptimalTradeLabeler().fit(frame)


def test_every_suspect_asset_is_named_and_the_largest_jump_first():
    panel = walk(200, [f"S{i}" for i in range(60)])
    panel.iloc[50:, 10:40] *= 3
    panel.iloc[150:, 25] *= 500
    with pytest.warns(SuspectPricesWarning, match="^Column 'S25' .* 2021-08-02") as warned:
        OptimalTradeLabeler(per_asset=True).fit(as_long(panel))
    assert named_in(warned) == set(panel.columns[10:40])


@pytest.mark.parametrize("form", [pd.DataFrame, as_long])
def test_a_delisting_may_pay_little_but_not_much(form):
    def delisted(factor):
        frame = damaged(factor)
        frame.iloc[401:, 1] = np.nan
        return form(frame)

    assert OptimalTradeLabeler(per_asset=True).fit(delisted(1e-9)).n_features_in_ == 3
    with pytest.warns(SuspectPricesWarning, match=f"'B' is multiplied by .*{DAY}"):
        OptimalTradeLabeler(per_asset=True).fit(delisted(100))


@pytest.mark.parametrize(
    ("name", "suspects"),
    [
        ("panels/nyse_1962", set()),
        ("panels/us_1988", set()),
        ("panels/ftse_2000", {"III.L", "SVT.L", "AHT.L", "BDEV.L"}),
        ("panels/sp500_2012", {"BHF", "UA", "DLPH"}),
        ("checks/clean/btc_hourly", set()),
        ("checks/clean/crypto_5m", set()),
        ("checks/clean/etf_daily", set()),
    ],
)
def test_the_suspects_of_real_panels(real_data, name, suspects):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_prices(real_data / f"{name}.parquet")
    assert named_in(caught) == suspects


@pytest.mark.parametrize("mark", [sys.float_info.max, -sys.float_info.max, sys.float_info.min])
@pytest.mark.parametrize("n_rows", [1, 200])
def test_an_extreme_float_may_stand_for_no_quote(mark, n_rows):
    frame = X.copy()
    frame.iloc[400 : 400 + n_rows, 1] = mark
    with pytest.raises(ValueError, match=f"'B', row {DAY}.*stands for no quote.*NaN"):
        OptimalTradeLabeler().fit(frame)


def test_prices_that_are_all_too_large_are_to_be_rescaled():
    with pytest.raises(ValueError, match=r"00:00:00\. Rescale the column"):
        OptimalTradeLabeler().fit(X * 1e120)
