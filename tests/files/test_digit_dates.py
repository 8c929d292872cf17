"""Dates without separators that end in their year, as central banks export them."""

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, SuspectPricesWarning, TimeSplit, with_labels
from tests.evaluation.test_honest_scores import said
from tests.markets import walk

DAYS = pd.bdate_range("2023-11-01", periods=70)
RATES = walk(70).set_axis(DAYS).round(4)["A"]
LABELS = OptimalTradeLabeler().fit_transform(RATES)["label"].to_numpy()


def written(times, form, padded=True):
    return [text if padded else text.lstrip("0") for text in times.strftime(form)]


def csv(header, *columns):
    return header + "".join(";".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def check(found, expected):
    assert found.index.tolist() == expected.index.tolist()
    assert found.to_numpy().tolist() == pd.DataFrame(expected).to_numpy().tolist()


@pytest.mark.parametrize("header", ["data;venda\n", "date;close\n", "x;close\n", ""])
@pytest.mark.parametrize("padded", [True, False])
@pytest.mark.parametrize("form", ["%d%m%Y", "%m%d%Y"])
@pytest.mark.parametrize("order", ["as is", "newest first", "shuffled"])
def test_they_are_the_time_under_any_name(read, header, padded, form, order):
    rates = {"as is": RATES, "newest first": RATES[::-1]}.get(order)
    rates = RATES.sample(frac=1, random_state=0) if rates is None else rates
    check(read(csv(header, written(rates.index, form, padded), rates)), RATES)


@pytest.mark.parametrize("padded", [True, False])
@pytest.mark.parametrize("form", ["%d%m%Y%H%M", "%m%d%Y%H%M%S", "%d%m%y", "%m%d%y"])
def test_with_a_clock_or_a_short_year(read, form, padded):
    rates = RATES.set_axis(DAYS + pd.Timedelta("9h30min")) if "%H" in form else RATES
    text = csv("quando;venda\n", written(rates.index, form, padded), rates)
    check(read(text, time_column="quando"), rates)
    check(read(text, time_column="quando", dayfirst=form.startswith("%d")), rates)


@pytest.mark.parametrize("form", ["%d%m%Y %H:%M", "%m%d%Y;%H:%M:%S"])
def test_with_a_time_of_day_beside_them(read, form):
    rates = RATES.set_axis(pd.date_range("2023-12-11", periods=70, freq="9h"))
    header = "date;time;close\n" if ";" in form else "date;close\n"
    check(read(csv(header, written(rates.index, form), rates)), rates)


@pytest.mark.parametrize("n_symbols", [3, 40])  # the larger file takes the compiled parser
@pytest.mark.parametrize("by", ["data", "ticker"])
@pytest.mark.parametrize("padded", [True, False])
def test_a_long_file(read, n_symbols, by, padded):
    wide = walk(70, [f"S{i:02d}" for i in range(n_symbols)]).set_axis(DAYS).round(2)
    long = wide.rename_axis("data").reset_index().melt("data", var_name="ticker")
    long = long.sort_values(by, kind="stable")
    days = written(pd.DatetimeIndex(long["data"]), "%d%m%Y", padded)
    check(read(csv("data;ticker;close\n", days, long["ticker"], long["value"])), wide)


@pytest.mark.parametrize("kind", [int, float, str, "Int64", "category"])
@pytest.mark.parametrize("in_index", [False, True])
def test_a_frame_and_each_of_its_slices(kind, in_index):
    days = pd.Series(written(DAYS, "%d%m%Y"))
    days = days.astype(kind) if kind in (str, "category") else days.astype("int64").astype(kind)
    X = pd.DataFrame({"data": days, "venda": RATES.to_numpy()})
    X = X.set_index("data") if in_index else X
    labeler = OptimalTradeLabeler().fit(X)
    assert labeler.layout_["time_column"] == "data"
    assert labeler.transform(X.iloc[::-1])["label"].tolist() == LABELS[::-1].tolist()
    for start in range(18, 26):  # some cross from the 30th to the 1st, and some read two ways
        rows = slice(start, start + 3)
        expected = OptimalTradeLabeler().fit_transform(RATES[rows])["label"].tolist()
        assert labeler.transform(X.iloc[rows])["label"].tolist() == expected
    assert all(train.max() < test.min() for train, test in TimeSplit(3).split(X))


def test_dask_partitions_need_not_show_the_form():
    dd = pytest.importorskip("dask.dataframe")
    days = np.array(written(DAYS, "%d%m%Y")).astype(np.int64)
    X = pd.DataFrame({"data": days, "symbol": "A", "close": RATES.to_numpy()})
    labeler = OptimalTradeLabeler(per_asset=True, time_column="data", symbol_column="symbol")
    found = with_labels(dd.from_pandas(X, npartitions=12), labeler).compute()
    assert found["label"].tolist() == LABELS.tolist()


def test_two_readings_in_one_order_are_left_as_numbers(read):
    text = csv("date;close\n", ["01032023", "02032023", "03032023"], [1.5, 1.6, 1.55])
    with pytest.warns(UserWarning, match=r"1032023 .* day or the month first.*dayfirst=True"):
        assert read(text).index.tolist() == [1032023, 2032023, 3032023]
    assert read(text, dayfirst=True).index.strftime("%m-%d").tolist() == ["03-01", "03-02", "03-03"]
    assert read(text, dayfirst=False).index.month.tolist() == [1, 2, 3]


def test_two_readings_in_two_orders_are_refused(read):
    text = csv("date;close\n", ["11032023", "12032023", "01042023", "02012023"], [1.5, 1.6, 1.5, 2])
    with pytest.raises(ValueError, match=r"can be 11 March or 03 November.*Set dayfirst"):
        read(text)
    assert read(text, dayfirst=True)["close"].tolist() == [2, 1.5, 1.6, 1.5]


@pytest.mark.parametrize("wrong", ["31112023", "45112023", "7"])
@pytest.mark.parametrize("row", [0, 30])
@pytest.mark.parametrize("header", ["data;venda\n", "date;close\n"])
def test_a_wrong_date_is_reported_with_its_line(read, wrong, row, header):
    days = written(DAYS, "%d%m%Y")
    days[row] = wrong
    with pytest.raises(ValueError, match=f"Cannot read .* line {row + 2}"):
        read(csv(header, days, RATES))


@pytest.mark.parametrize("header", ["data;venda\n", ""])
@pytest.mark.parametrize(
    ("times", "form"),
    [
        (DAYS[:2], "%d%m%Y"),
        (pd.date_range("2010", periods=8, freq="YE"), "%d%m%Y"),
        (DAYS, "%d%m%y"),
    ],
    ids=["two rows", "the same day of each year", "short years"],
)
def test_what_may_be_dates_is_no_asset_in_silence(read, header, times, form):
    text = csv(header, written(times, form), RATES[: len(times)])
    said_of_it = said(lambda: read(text))[1]
    assert "may be dates without separators" in said_of_it or "and not from 'x0'" in said_of_it


def test_prices_and_counts_of_as_many_digits_stay_what_they_are():
    ticks = 1_082_000 + np.random.default_rng(0).integers(-2, 3, 60).cumsum()
    X = pd.DataFrame({"EURUSD": ticks, "step": np.arange(10_101, 10_161)})
    labeler = OptimalTradeLabeler().fit(X)
    assert labeler.layout_["price_columns"] == ["EURUSD"]
    assert labeler.solve(X).labels.index.equals(X.index)
    yearly = pd.DataFrame({"KRW": [1_012_000, 1_012_005, 1_012_010]})
    with pytest.warns(SuspectPricesWarning, match="may be dates"):
        OptimalTradeLabeler().fit(yearly)
    assert OptimalTradeLabeler(price_columns="KRW").fit(yearly).holdings_[1] == "KRW"
