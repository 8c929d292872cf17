"""Vendors' own files, against results that were found by other means."""

import warnings

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, SuspectPricesWarning, read_prices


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
        assert bool(caught) == (case.outcome == "warn" or "splits" in case.what_is_awkward), (
            case.file
        )
        assert not any("shuffled" in str(one.message) for one in caught)
        assert (len(prices), solution.positions.shape[1]) == (case.rows, case.assets), case.file
        assert str(prices.index[0]).startswith(case.first_time)
        total = solution.summary()["total_return"].iloc[0]
        assert total == pytest.approx(case.total_return, rel=5e-5), case.file
    assert read_prices(real_data / "checks/files/mt4_headerless.csv").columns.tolist() == ["x5"]


def test_the_frame_of_a_wrongly_split_export_is_refused(real_data):
    frame = pd.read_csv(real_data / "exports/coinmarketcap_semicolon.csv")
    with pytest.raises(ValueError, match="read_prices"):
        OptimalTradeLabeler().fit(frame)
