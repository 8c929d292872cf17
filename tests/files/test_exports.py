"""Vendors' own files, against results that were found by other means."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, SuspectPricesWarning, read_prices
from tests.tables.test_thin_evidence import THIN


@pytest.mark.parametrize(
    ("name", "options", "columns"),
    [
        ("yahoo", {"na_values": "null"}, ["Adj Close"]),
        ("day_first", {"dayfirst": True}, ["Adj Close"]),
        (
            "nasdaq",
            {"skipinitialspace": True, "converters": {1: lambda c: float(c[1:])}},
            ["Close/Last"],
        ),
        ("crypto_title_row", {"skiprows": 1, "index_col": 1}, ["close"]),
        ("investing_monthly", {}, ["Price"]),
        ("yfinance_two_tickers", {"skiprows": [0, 2], "usecols": [0, 1, 2]}, ["ADS", "DBK"]),
    ],
)
def test_vendors_exports(real_data, name, options, columns):
    path = real_data / "exports" / f"{name}.csv"
    plain = {"index_col": 0, "parse_dates": True}
    expected = pd.read_csv(path, **plain | options)[columns].sort_index()
    prices = read_prices(path)
    pd.testing.assert_frame_equal(
        prices, expected, check_names=False, check_index_type=False, rtol=1e-14
    )
    label = OptimalTradeLabeler().fit_transform
    np.testing.assert_array_equal(label(prices), label(expected.to_numpy()))


def test_each_export_has_its_expected_result(real_data):
    folder = real_data / "exports"
    for case in pd.read_csv(folder / "expected.csv").itertuples():
        if case.outcome == "ask":
            with pytest.raises(ValueError, match=r"not ticks.*price_columns"):
                read_prices(folder / case.file)
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            prices = read_prices(folder / case.file)
            solution = OptimalTradeLabeler().solve(prices)
        suspect = any(one.category is SuspectPricesWarning for one in caught)
        n_assets = solution.positions.shape[1]
        assert (suspect, len(prices), n_assets) == (case.outcome == "warn", case.rows, case.assets)
        span = prices.index.tz_localize(None)[[0, -1]].tolist()
        assert span == [pd.Timestamp(case.first_time), pd.Timestamp(case.last_time)], case.file
        if not suspect:
            total = solution.summary()["total_return"].iloc[0]
            assert total == pytest.approx(case.total_return, rel=5e-5), case.file


BY_BEHAVIOUR = (
    "polygon_layout.csv",
    "crsp_one_stock.csv",
    "crsp_new_ticker.csv",
    "csmar_daily.csv",
)
WAYS_OUT = {
    "csmar_daily.csv": ("time_column", {"time_column": "Trddt", "symbol_column": "Stkcd"}),
    "futures_contracts.csv": ("price_columns", {"price_columns": "PRICE"}),
    "futures_settle.csv": ("price_columns", {"price_columns": "Settle"}),
}


def test_each_further_export_has_its_expected_result(real_data):
    folder = real_data / "more-exports"
    for case in pd.read_csv(folder / "expected.csv").itertuples():
        parameter, options = WAYS_OUT.get(case.file, (None, {}))
        if parameter:
            with pytest.raises(ValueError, match=parameter):
                read_prices(folder / case.file)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            prices = read_prices(folder / case.file, **options)
            solution = OptimalTradeLabeler().solve(prices)
        is_thin = [bool(re.search(THIN, str(one.message))) for one in caught]
        assert any(is_thin) == (case.file in BY_BEHAVIOUR), case.file
        is_suspect = case.outcome == "warn" or "splits" in case.what_is_awkward
        assert (False in is_thin) == is_suspect, case.file
        assert not any("shuffled" in str(one.message) for one in caught)
        assert (len(prices), solution.positions.shape[1]) == (case.rows, case.assets), case.file
        assert str(prices.index[0]).startswith(case.first_time)
        total = solution.summary()["total_return"].iloc[0]
        assert total == pytest.approx(case.total_return, rel=5e-5), case.file
    with pytest.warns(UserWarning, match=THIN):
        assert list(read_prices(real_data / "checks/files/mt4_headerless.csv")) == ["x5"]


SHORT_WINDOWS = {
    "all 8 rates": [f"SWAP{years}" for years in (1, 2, 3, 4, 5, 7, 10, 30)],
    "all 8 contracts": [f"VIX_{month}" for month in range(1, 9)],
    "SPX and all 8 contracts": ["SPX", *(f"VIX_{month}" for month in range(1, 9))],
}


def test_each_short_window_is_read_rightly_and_quietly(real_data):
    folder = real_data / "short-windows"
    for case in pd.read_csv(folder / "expected.csv", keep_default_na=False).itertuples():
        has_title = case.file == "cn_title_frame.csv"
        frame = pd.read_csv(folder / case.file, skiprows=int(has_title))
        time = frame.columns[0] if case.time == "the first column" else case.time
        prices = SHORT_WINDOWS.get(case.prices, [case.prices])
        if case.prices == "all 10 coins":
            prices = list(frame)[1:]
        elif "*_Price" in case.prices:
            prices = list(frame.filter(like="_Price"))
            with pytest.raises(ValueError, match="read_prices"):
                OptimalTradeLabeler().fit(frame)
            frame[prices] = frame[prices].replace(",", "", regex=True).astype(float)
        if has_title:
            with pytest.raises(ValueError, match=r"title.*read_prices"):
                OptimalTradeLabeler().fit(pd.read_csv(folder / case.file))

        assert len(frame) == case.rows
        layout = OptimalTradeLabeler().fit(frame).layout_
        found = layout["time_column"], layout["symbol_column"] or "", layout["price_columns"]
        assert found == (time, case.symbol, prices), case.file
        from_file = OptimalTradeLabeler().fit_transform(read_prices(folder / case.file))
        from_frame = OptimalTradeLabeler().fit_transform(frame)
        newest_first = case.file == "us_stock_price_vol.csv"
        np.testing.assert_array_equal(from_file, from_frame[:: -1 if newest_first else 1])


def test_the_frame_of_a_wrongly_split_export_is_refused(real_data):
    frame = pd.read_csv(real_data / "exports/coinmarketcap_semicolon.csv")
    with pytest.raises(ValueError, match="read_prices"):
        OptimalTradeLabeler().fit(frame)
