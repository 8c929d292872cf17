"""Kinds of file that are easily misread."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from skoptlabel import Fees, OptimalTradeLabeler, read_prices
from skoptlabel.files import sources
from tests.engine.test_limits import linux_only, output, start
from tests.files.test_read import CLEAN, CSV, check
from tests.markets import as_long, bars, quoted, walk

WHOLE = walk(30, "AB").round(2)


@pytest.mark.parametrize("column", ["symbol", "Currency", "TICKER"])
@pytest.mark.parametrize(
    "symbols",
    [
        ["EUR", "USD"],
        ["BTC-USD", "NOK"],
        ["EURJPY", "EURUSD"],
        ["NA", "USDT"],
        ["000001", "600000"],
    ],
)
def test_symbols_are_text(read, column, symbols):
    wide = WHOLE.set_axis(symbols, axis=1)
    check(read(as_long(wide).rename(columns={"symbol": column}).to_csv(index=False)), wide)
    one = as_long(wide[symbols[:1]]).to_csv(index=False)
    np.testing.assert_array_equal(read(one), wide[symbols[:1]])


@pytest.mark.parametrize("key", [1, "1", "000001"])
def test_a_number_still_names_a_symbol_with_leading_zeros(read, key):
    wide = WHOLE.set_axis(["000001", "000002"], axis=1)
    check(read(as_long(wide).to_csv(index=False), price_columns=[key]), wide[["000001"]])
    for X in (wide, as_long(wide)):
        labeler = OptimalTradeLabeler(Fees(buy={key: 0.001}), price_columns=[key]).fit(X)
        assert labeler.holdings_.tolist() == ["cash", "000001"]


def test_epochs_in_two_units(read):
    seconds = ((WHOLE.index - pd.Timestamp(0)) // pd.Timedelta("1s")).to_numpy()
    mixed = WHOLE.set_axis(pd.Index(seconds * np.where(np.arange(30) % 3, 1000, 1), name="unix"))
    check(read(mixed.to_csv()), WHOLE)
    check(read(mixed.assign(date=WHOLE.index.strftime("%Y-%m-%d %I-%p")).to_csv()), WHOLE)
    early = pd.date_range("1970-01-10", periods=30, freq="200D")
    millis = pd.Index((early - pd.Timestamp(0)) // pd.Timedelta("1ms"), name="unix")
    check(read(WHOLE.set_axis(millis).to_csv()), WHOLE.set_axis(early))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Adelaide", "America/New_York"])
def test_daily_bars_keep_their_dates_across_a_clock_change(read, tmp_path, zone):
    year = walk(250).round(2)
    text = year.tz_localize(zone).to_csv()
    check(read(text).tz_localize(None), year)
    (tmp_path / "B.csv").write_text(year.tz_localize("Asia/Tokyo").to_csv())
    joined = read_prices([tmp_path / "prices.csv", tmp_path / "B.csv"])
    assert joined.index.tolist() == year.index.tolist()


def test_files_are_joined_within_the_repeated_hour(tmp_path):
    times = pd.date_range("2023-11-05 04:00", periods=30, freq="10min", tz="UTC")
    X = WHOLE.set_axis(times.tz_convert("America/New_York").tz_localize(None))
    for name in X:
        X[name].to_csv(tmp_path / f"{name}.csv")
    check(read_prices(sorted(tmp_path.iterdir())), X)


@pytest.mark.filterwarnings("ignore:.*Only their moves")
def test_files_without_a_header(read):
    close, sizes = WHOLE["A"], np.random.default_rng(0).lognormal(0, 1.5, 30)
    check(read(bars(close).to_csv(header=False)), close.to_frame("x4"))
    check(read(close.to_frame().assign(size=sizes).to_csv(header=False)), close.to_frame("x1"))
    ticks = quoted(close, 1e-4).set_axis(
        pd.date_range("2020-01-01 17:00", periods=30, freq="1065ms")
    )
    stamped = ticks.set_axis(ticks.index.strftime("%Y%m%d %H%M%S%f").str[:-3]).assign(volume=0)
    check(read(stamped.to_csv(header=False)), ticks)


@pytest.mark.parametrize(
    "extra", ["Source: the exchange, 2024\n", '\n"All rights reserved",,\n(c) Vendor\n']
)
def test_words_below_the_table_are_passed_over_with_a_warning(read, extra):
    with pytest.warns(UserWarning, match=r"Passing over line\(s\) 3[23]"):
        check(read(CSV + extra.replace(", 2024", " in 2024")))


def test_a_live_row_is_passed_over_with_a_warning(read):
    with pytest.warns(UserWarning, match=r"line\(s\) 2.*16:00"):
        check(read(CLEAN[::-1].to_csv().replace("\n", "\n16:00,1,2\n", 1)))


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y"])
def test_dates_that_are_evenly_spaced_in_one_reading(read, form):
    monthly = WHOLE.set_axis(pd.date_range("2019-08-01", periods=30, freq="MS"))
    check(read(monthly.to_csv(date_format=form)), monthly)
    with pytest.raises(ValueError, match="dayfirst"):
        read(monthly["2020":"2020"].to_csv(date_format=form))


@pytest.mark.parametrize("n_formulas", [1, 30])
def test_formulas_without_a_stored_value_are_no_gaps(tmp_path, n_formulas):
    path = tmp_path / "book.xlsx"
    CLEAN.to_excel(path)
    book = openpyxl.load_workbook(path)
    for line in range(32 - n_formulas, 32):
        book.active[f"C{line}"] = f"=B{line}*10"
    book.save(path)
    with pytest.raises(ValueError, match=r"a formula without a stored value.*open the workbook"):
        read_prices(path)
    check(read_prices(path, price_columns=["Alpha"]), CLEAN[["Alpha"]])


def test_open_files(tmp_path):
    for file in (io.StringIO(CSV), io.BytesIO(gzip.compress(CSV.encode()))):
        check(read_prices(file))
    WHOLE["A"].to_csv(tmp_path / "A.csv")
    WHOLE["B"].to_csv(tmp_path / "B.csv")
    with (tmp_path / "A.csv").open() as file:
        check(read_prices([file, tmp_path / "B.csv"]), WHOLE)


def test_folders_of_parquet_files(tmp_path):
    wide = WHOLE.set_axis(["000001", "B"], axis=1)
    as_long(wide).to_parquet(tmp_path / "hive", partition_cols=["symbol"])
    for name, parts in (
        ("by time", {"b": wide[:9], "a": wide[9:]}),
        ("by asset", {c: bars(wide[c]) for c in wide}),
    ):
        (tmp_path / name).mkdir()
        for stem, part in parts.items():
            part.to_parquet(tmp_path / name / f"{stem}.parquet")
    for folder in tmp_path.iterdir():
        check(read_prices(folder), wide)


@pytest.mark.parametrize("member", ["prices.csv", "xl/workbook.xml"])
def test_an_archive_that_unpacks_past_the_limit(read, monkeypatch, member):
    monkeypatch.setattr(sources, "_ALWAYS_UNPACKED", 2**20)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member, "1\n" * 2**20)
    with pytest.raises(ValueError, match="unpacks past the limit of 1 MiB or 100 times"):
        read(packed.getvalue())


@linux_only
def test_a_huge_archive_under_a_real_memory_cap(tmp_path):
    (tmp_path / "huge.gz").write_bytes(gzip.compress(b"1\n" * 2**23) * 500)  # 8 GiB
    code = """
import re, resource
from skoptlabel import read_prices
used = int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(resource.RLIMIT_AS, (used + 300_000_000,) * 2)
read_prices("huge.gz")
"""
    assert "ValueError: huge.gz: The file unpacks past the limit" in output(start(code, tmp_path))


def with_thousands_dots(n_rows, level, others):
    close = (walk(n_rows, move=0.002)["A"] * level / 100).round()
    cells = [f"{price:,.0f}".replace(",", ".") for price in close]
    rows = zip(close.index.strftime("%F"), cells, others, strict=True)
    return close, '"Date","Close","Other"\n' + "".join('"{}","{}","{}"\n'.format(*r) for r in rows)


@pytest.mark.parametrize("other", ["-1,93%", "+0,5 %", "%1,93", "51,25M", "1,2 Mio.", "(1,93%)"])
@pytest.mark.parametrize("level", [8000, 1000])
@pytest.mark.parametrize("n_rows", [40, 1500])
def test_any_column_can_show_the_decimal_mark(read, other, level, n_rows):
    close, text = with_thousands_dots(n_rows, level, [other] * n_rows)
    assert read(text, price_columns="Close")["Close"].tolist() == close.tolist()


@pytest.mark.parametrize("before", ["0%", ""])
def test_the_decimal_mark_may_show_only_late_in_a_large_file(read, before):
    close, text = with_thousands_dots(1500, 8000, [before] * 1499 + ["0,25%"])
    assert read(text, price_columns="Close")["Close"].tolist() == close.tolist()


@pytest.mark.parametrize("other", ["1.93%", "1,930%", "7203.T", "Lot 1,5", "1,2,3"])
def test_other_text_does_not_make_a_point_one_of_thousands(read, other):
    close, text = with_thousands_dots(40, 8000, [other] * 40)
    assert read(text, price_columns="Close")["Close"].tolist() == (close / 1000).tolist()


def test_the_real_export_with_thousands_dots(real_data):
    prices = read_prices(real_data / "checks/files/investing_brazil.csv")
    assert prices.iloc[-1].item() == 119_380
