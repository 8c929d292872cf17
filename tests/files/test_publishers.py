"""The tables of power exchanges, central banks and statistical offices, and histories in parts."""

import io

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, read_prices
from skoptlabel.cli import main
from tests.markets import as_long, quoted, walk

X = walk(600, "AB").round(4)
PRICES = X["A"].to_numpy()


def csv(table, **style):
    return table.to_csv(index=False, **style)


# A date beside an hour, or the number of a period.


def by_period(name, numbers):
    days = pd.date_range("2023-04-01", periods=600 // len(numbers)).repeat(len(numbers))
    columns = {"Date": days, name: np.resize(numbers, len(days)), "Price": PRICES[: len(days)]}
    return pd.DataFrame(columns)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("order", ["oldest", "newest", "shuffled"])
def test_the_hour_beside_a_date_is_part_of_the_time(read, first, order):
    table = by_period("Hour", first + np.arange(24))
    rows = {"oldest": table, "newest": table[::-1], "shuffled": table.sample(600, random_state=0)}
    prices = read(csv(rows[order]))
    hours = pd.date_range(f"2023-04-01 {first}:00", periods=600, freq="h")
    assert (prices.index.name, prices.index.tolist()) == ("Date", hours.tolist())
    np.testing.assert_array_equal(prices["Price"], PRICES)


@pytest.mark.parametrize(("n_parts", "step"), [(2, "MS"), (3, "D"), (4, "h"), (5, "15min")])
def test_a_time_in_calendar_parts_is_put_together(read, n_parts, step):
    times = pd.date_range("1970-12-01", periods=600, freq=step)
    names = ["year", "month", "day", "hour", "minute"][:n_parts]
    table = pd.DataFrame({name: getattr(times, name) for name in names} | {"Price": PRICES})
    assert read(csv(table)).index.tolist() == times.tolist()


@pytest.mark.parametrize("hours", [np.arange(1, 26), np.arange(25), np.arange(900, 1500, 100)])
def test_hours_that_make_no_time_keep_their_order_with_a_warning(read, hours):
    text = csv(by_period("Hour", hours)[::-1])
    with pytest.warns(UserWarning, match=r"show only 'Date'.*time_column=\['Date', 'Hour'\]"):
        prices = read(text)
    np.testing.assert_array_equal(prices["Price"], PRICES)
    pd.testing.assert_frame_equal(read(text, time_column=["Date", "Hour"]), prices)


@pytest.mark.parametrize("flags", [[], ["--long"]])
@pytest.mark.parametrize("name", ["Date", "date"])
def test_the_command_writes_the_hour(tmp_path, capsys, flags, name):
    one = by_period("Hour", np.arange(24))
    if name == "date":  # which is what the parts of a calendar make
        days = one.pop("Date").dt
        one = one.assign(year=days.year, month=days.month, day=days.day)
    table = pd.concat([one.assign(symbol="A"), one.assign(symbol="B", Price=X["B"].to_numpy())])
    table.to_csv(path := tmp_path / "prices.csv", index=False)
    assert main(["label", str(path), "--per-asset", "--max-gap", "2h", *flags]) == 0
    times = pd.read_csv(io.StringIO(capsys.readouterr().out), parse_dates=[name])[name]
    assert times[:600].tolist() == pd.date_range("2023-04-01", periods=600, freq="h").tolist()


@pytest.mark.parametrize("name", ["Time code", "period_id", "時刻コード", "SettlementPeriod", "SP"])
def test_a_numbered_half_hour_is_neither_a_symbol_nor_an_asset(read, tmp_path, capsys, name):
    table = by_period(name, np.arange(1, 49))
    for use in (lambda: read(csv(table)), lambda: OptimalTradeLabeler().fit(table)):
        with pytest.raises(ValueError, match=rf"time_column=\['Date', '{name}'\]"):
            use()
    mixed = table.sort_values(["Date", name], ascending=[False, True])
    prices = read(csv(mixed), time_column=["Date", name])
    np.testing.assert_array_equal(prices.squeeze(), table["Price"])
    assert main(["label", str(tmp_path / "prices.csv"), "--time-column", f"Date,{name}"]) == 0
    labels = pd.read_csv(io.StringIO(capsys.readouterr().out))["label"]
    np.testing.assert_array_equal(labels, OptimalTradeLabeler().fit_transform(prices)["label"])


def test_numbered_symbols_are_still_symbols(read):
    wide = walk(60, range(1, 31)).round(4)
    table = as_long(wide).sort_values(["Date", "symbol"])
    np.testing.assert_array_equal(read(csv(table.rename(columns={"symbol": "stock_id"}))), wide)
    text = csv(table.assign(close=table["close"] * 2.0 ** (table["symbol"].astype(int) // 3)))
    text = text.replace("symbol", "period_id")
    with pytest.warns(UserWarning, match="If not, name it in symbol_column"):
        assert read(text).shape == (60, 30)
    assert read(text, symbol_column="period_id").shape == (60, 30)


# Numbered months, weeks and half years.


@pytest.mark.parametrize(
    ("step", "write"),
    [
        ("MS", lambda day: f"{day:%YM%m}"),
        ("MS", lambda day: f"{day.year}-m{day.month}"),
        ("W-MON", lambda day: f"{day:%G-W%V}"),
        ("W-MON", lambda day: f"{day:%GW%V}"),
        ("6MS", lambda day: f"{day.year}-S{1 + day.month // 7}"),
        ("6MS", lambda day: f"{day.year}H{1 + day.month // 7}"),
    ],
)
def test_a_numbered_period_stands_for_its_first_day(read, step, write):
    days = pd.date_range("1992-01-01", periods=60, freq=step)
    table = pd.DataFrame({"When": map(write, days), "Gold": PRICES[:60]})[::-1]
    for options in ({}, {"price_columns": "Gold"}):
        prices = read(csv(table), **options)
        assert prices["Gold"].to_dict() == dict(zip(days, PRICES, strict=False))
        labels = OptimalTradeLabeler(**options).fit_transform(table)
        np.testing.assert_array_equal(labels[::-1], OptimalTradeLabeler().fit_transform(prices))


@pytest.mark.parametrize("cell", ["2020M13", "2021-W53"])
def test_a_period_that_the_year_lacks(read, cell):
    with pytest.raises(ValueError, match=r"Cannot read '202.* line 4"):
        read(f"When,Gold\n2020M01,1\n2020M02,1.01\n{cell},1.02\n")


def test_a_month_of_delivery_is_still_a_symbol(read):
    wide = X.set_axis(["2024M01", "2024M02"], axis=1)
    prices = read(csv(as_long(wide).rename(columns={"symbol": "delivery"})))
    assert prices.to_dict() == wide.to_dict()


# SDMX, and lines of attributes and notes.


@pytest.mark.parametrize(
    "times",
    [list(range(1980, 2020)), X.index[:40], pd.period_range("2020-01", periods=40, freq="M")],
)
@pytest.mark.parametrize("currencies", ["A", "AB"])
def test_an_sdmx_table(read, times, currencies):
    about = {"LAST UPDATE": "15/03/24 23:00:00", "DATA_TYPE": "XY00", "DECIMALS": 4, "UNIT_MULT": 0}
    table = pd.concat(
        pd.DataFrame(about | {"CURRENCY": c, "TIME_PERIOD": times, "OBS_VALUE": X[c][:40].tolist()})
        for c in currencies
    )[::-1]
    prices = read(csv(table))
    assert (prices.index.name, prices.index.nunique()) == ("TIME_PERIOD", 40)
    np.testing.assert_array_equal(prices, X[list(currencies)][:40])
    labeler = OptimalTradeLabeler().fit(table)
    assert labeler.layout_["time_column"] == "TIME_PERIOD"
    assert labeler.layout_["price_columns"] == ["OBS_VALUE"]


@pytest.mark.parametrize("keys", [["A"], ["A", "B"]])
@pytest.mark.parametrize("n_rows", [30, 3000])
@pytest.mark.parametrize("flags", [False, True])
def test_lines_of_attributes_below_the_header(read, keys, n_rows, flags):
    wide, flag = walk(n_rows, keys).round(4), ";" * flags
    lines = [
        '""' + "".join(f";{key}" + f";{key}_FLAGS" * flags for key in keys),
        "Einheit" + f";USD{flag}" * len(keys),
        "Stand vom" + f";01.07.2022 15:00:00 Uhr{flag}" * len(keys),
        *(
            f"{day:%Y-%m-%d}" + "".join(f";{price}{flag}".replace(".", ",") for price in row)
            for day, row in wide.iterrows()
        ),
    ]
    with pytest.warns(UserWarning, match=r"Passing over line\(s\) 2, 3,"):
        prices = read("\n".join(lines), price_columns=keys if flags else None)
    assert prices.to_dict() == wide.to_dict()


def test_a_title_is_not_preferred_to_a_header_of_dates_or_unknown_words(read):
    for names in (["2024-03-15", "2024-06-21"], ["Gull", "Sølv"]):
        text = X.set_axis(names, axis=1).rename_axis("Dag").to_csv()
        assert read(f"Futures,in,dollars\n{text}").columns.tolist() == names


NOTES = [[], ["Series"], ["A.B", "Selling rate"], ["A.B", "Source", "Bank"], [None, "Tags", "-"]]


@pytest.mark.parametrize("notes", [NOTES, NOTES * 10, [[], *NOTES[2:]], NOTES[1:]])
@pytest.mark.parametrize("kind", ["xlsx", "csv"])
def test_notes_of_any_width_below_the_table(read, notes, kind):
    rows = [["Date", "RATE"], *([f"{day:%d-%m-%Y}", p] for day, p in X["A"][:60].items()), *notes]
    file, cells = io.BytesIO(), pd.DataFrame([row + [None] * (3 - len(row)) for row in rows])
    if kind == "xlsx":
        cells.to_excel(file, header=False, index=False)
    else:
        cells.to_csv(file, header=False, index=False)
    with pytest.warns(UserWarning, match="Passing over line"):
        assert read(file.getvalue()).to_dict() == {"RATE": X["A"][:60].to_dict()}


@pytest.mark.parametrize("below", ["damaged,row", "\nNotes\nTotal,12.5"])
def test_what_may_be_a_row_is_no_note(read, below):
    with pytest.raises(ValueError, match=r"[Ll]ine 6\d"):
        read(X["A"][:60].to_csv(lineterminator="\n") + below)


@pytest.mark.parametrize("n_rows", [20, 3000])
def test_a_nul_in_a_cell(read, n_rows):
    lines = walk(n_rows).to_csv().splitlines()
    lines[15] += "\0\0"
    with pytest.raises(ValueError, match="Line 16 holds a NUL"):
        read("\n".join(lines))


# One history in a file for each year.


def yearly(folder, table, name):
    paths = []
    for year, part in table.groupby(table["Date"].dt.year):
        part.to_csv(path := folder / f"{name}_{year}.csv", index=False)
        paths.append(path)
    return paths[::-1]


@pytest.mark.parametrize("groups", [["A"], ["A", "B"], ["AB"]])
def test_yearly_files_of_the_same_symbols_are_put_end_to_end(tmp_path, groups):
    wide = X.assign(B=X["B"][300:])  # so the first year has one symbol only
    paths = [path for g in groups for path in yearly(tmp_path, as_long(wide[list(g)]), g)]
    expected = wide[list("".join(groups))]
    pd.testing.assert_frame_equal(
        read_prices(paths), expected, check_freq=False, check_index_type=False
    )


def test_yearly_files_of_quotes_beside_another_file(tmp_path):
    table = quoted(X["A"]).round(4).assign(symbol="ACME").reset_index()
    X["B"].to_csv(other := tmp_path / "other.csv")
    prices = read_prices([*yearly(tmp_path, table, "quotes"), other])
    assert prices.columns.tolist() == ["ACME_bid", "ACME_ask", "other"]
    np.testing.assert_array_equal(prices, np.column_stack([table[["bid", "ask"]], X["B"]]))


@pytest.mark.parametrize("constant", [{}, {"currency_code": "USD"}])
def test_yearly_files_without_a_symbol_get_a_warning(tmp_path, constant):
    paths = yearly(tmp_path, X["A"].rename("Close").reset_index().assign(**constant), "A")
    with pytest.warns(UserWarning, match=r"A_2021.csv ends .*A_2022.csv begins.*pd\.concat"):
        assert read_prices(paths).shape == (600, 3)
    remedy = pd.concat([read_prices(path) for path in paths]).sort_index()
    np.testing.assert_array_equal(remedy["Close"], PRICES)


def test_two_vendors_of_one_symbol_and_a_late_listing_stay_apart(tmp_path):
    parts = {"one": X[:200], "two": X, "three": X[400:]}
    for name, part in parts.items():
        as_long(part[["A"]]).to_csv(tmp_path / f"{name}.csv", index=False)
    prices = read_prices([tmp_path / f"{name}.csv" for name in parts])
    assert prices.count().to_dict() == {"one": 200, "two": 600, "three": 200}
