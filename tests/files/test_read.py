"""Files as people save them give the prices that were written, or name their fault."""

import gzip
import io
import sys

import numpy as np
import pandas as pd
import pytest

from skoptlabel import read_prices
from tests.markets import bars, walk

CLEAN = (walk(30, ["Alpha", "Béta"]) * [1, 10]).round(2)
CLEAN.iloc[4, 0] = np.nan
CSV = CLEAN.to_csv()


def check(prices, expected=CLEAN):
    assert list(prices) == list(expected)
    assert prices.index.tolist() == expected.index.tolist()
    assert set(prices.dtypes) == {np.dtype(float)}
    np.testing.assert_array_equal(prices, expected)


def spelled(form, swap="", **options):
    table = str.maketrans(",.", swap or ",.")
    cells = CLEAN.map(lambda price: form.format(price).translate(table), na_action="ignore")
    return cells.to_csv(**options)


ORDINARY = {
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "windows lines": CSV.replace("\n", "\r\n"),
    "old mac lines": CSV.replace("\n", "\r"),
    "empty rows": CSV.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": CSV.replace("\n", ",\n"),
    "trailing separators in the body": CSV.replace("\n", ",\n").replace(",\n", "\n", 1),
    "title": "Prices, as exported\n\n" + CSV,
    "padded details": "Export,,\nRows,30,\n2024-05-01,,\n" + CSV,
    "comment": "# made 2024-05-01, by a script\n" + CSV,
    "units": CSV.replace("\n", "\n,USD,USD\n", 1),
    "separator hint": "sep=;\n" + CLEAN.to_csv(sep=";"),
    "row numbers": CLEAN.reset_index().to_csv(),
    "row names of R": CLEAN.reset_index().to_csv(index_label=False),
    "unnamed times": CLEAN.rename_axis(None).to_csv(),
    "remarks": CLEAN.assign(Remarks="fine, checked").to_csv(),
    "newest first": CLEAN[::-1].to_csv(),
    "long": CLEAN.reset_index().melt("Date").to_csv(index=False),
    "quoted": CLEAN.to_csv(quoting=1),
    "aligned": CLEAN.reset_index().to_string(index=False),
    **{repr(sep): CLEAN.to_csv(sep=sep) for sep in "\t;|"},
    **{f"decimal comma {sep!r}": CLEAN.to_csv(sep=sep, decimal=",") for sep in "\t;,"},
    **{mark: CLEAN.to_csv(na_rep=mark) for mark in ("null", ".", "N/A", "-", "#N/A")},
    "dollars": spelled("${:,.2f}"),
    "euros": spelled("{:,.2f} €", ".,", sep=";").encode("cp1252"),
    "code": spelled("CHF {:,.2f}", "'."),
    "spaces": spelled("{:,.2f}", "\xa0,", sep=";"),
    "exponents": spelled("{:.6E}"),
    **{
        form: CLEAN.to_csv(date_format=form)
        for form in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%b %d, %Y", "%Y/%m/%d %H:%M")
    },
}


@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_files(read, content):
    check(read(content))


@pytest.mark.parametrize(
    "suffix", [".tsv.gz", ".csv.bz2", ".csv.xz", ".zip", ".parquet", ".xlsx", ".feather"]
)
def test_formats(tmp_path, suffix):
    path = tmp_path / f"prices{suffix}"
    {".parquet": CLEAN.to_parquet, ".xlsx": CLEAN.to_excel, ".feather": CLEAN.to_feather}.get(
        suffix, CLEAN.to_csv
    )(path)
    check(read_prices(str(path)))


@pytest.mark.parametrize(("suffix", "module"), [(".parquet", "pyarrow"), (".xlsx", "openpyxl")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, suffix, module):
    path = tmp_path / f"prices{suffix}"
    (CLEAN.to_excel if suffix == ".xlsx" else CLEAN.to_parquet)(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module}"):
        read_prices(path)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("tickers", [["Alpha", "Béta"], ["Béta"]])
def test_two_rows_of_header(tmp_path, read, swap, tickers):
    both = pd.concat({t: bars(CLEAN[t]) for t in tickers}, axis=1, names=["Ticker", "Price"])
    both = both.swaplevel(axis=1).sort_index(axis=1) if swap else both
    check(read(both.to_csv()), CLEAN[tickers])
    both.to_excel(tmp_path / "both.xlsx")
    check(read_prices(tmp_path / "both.xlsx"), CLEAN[tickers])


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["words"]}).to_excel(book, sheet_name="cover", index=False)
        CLEAN.to_excel(book, sheet_name="first", startrow=2, startcol=1)
        (2 * CLEAN).to_excel(book, sheet_name="second")
    check(read_prices(path, sheet="first"))
    with pytest.raises(ValueError, match=r"'first', 'second'.*sheet"):
        read_prices(path)
    with pytest.raises(ValueError, match="no sheet 'third'"):
        read_prices(path, sheet="third")


def test_bars_ignore_what_is_not_the_price(read):
    X = bars(CLEAN["Béta"]).assign(Volume="15.3M", Change="-2.7%", High="?!")
    check(read(X.to_csv()), X[["Close"]])
    check(read(X.to_csv(), price_columns=["Low", "Open"]), X[["Low", "Open"]])


def test_no_header(read):
    check(read("A title\n" + CLEAN.to_csv(header=False)), CLEAN.set_axis(["x1", "x2"], axis=1))
    assert read("1.5\n2.5\n").to_dict("list") == {"x0": [1.5, 2.5]}
    assert read("0,1.5\n1,2.5\n2,2\n").to_dict("list") == {"x1": [1.5, 2.5, 2]}
    assert read(",0\n0,1.5\n1,2.5\n").to_dict("list") == {"0": [1.5, 2.5]}
    assert read("2024-01-02,null\n2024-01-03,2\n").shape == (2, 1)


def test_a_gap_in_a_single_column_keeps_its_row(read):
    assert len(read(CLEAN["Alpha"].to_csv(index=False))) == len(CLEAN)


def test_an_offset_after_gmt_keeps_its_sign(read):
    prices = read("Time,A\n13.01.2024 10:00:00.000 GMT+0100,1\n")
    assert prices.index[0] == pd.Timestamp("2024-01-13 09:00Z")


def test_one_column_with_commas(read):
    assert read("Kurs\n1,5\n2,25\n3\n")["Kurs"].tolist() == [1.5, 2.25, 3]
    assert read("1,5\n2,25\n", decimal=",").shape == (2, 1)
    assert read("7,5\n2,25\n", decimal=".").shape == (2, 2)


def test_options_settle_what_the_file_does_not(read):
    content = "Date;A\n01/02/2024;1.234\n02/01/2024;1.236\n"
    assert read(content, dayfirst=True, decimal=".")["A"].tolist() == [1.236, 1.234]
    assert read(content, dayfirst=False, decimal=",")["A"].tolist() == [1234, 1236]
    assert read("Date,A\n2024-01-01,1.234\n")["A"].tolist() == [1.234]


def test_code_pages(read):
    russian = CLEAN.set_axis(["Сбербанк", "Газпром"], axis=1)
    check(read(russian.to_csv().encode("cp1251"), encoding="cp1251"), russian)
    with pytest.warns(UserWarning, match="set encoding"):
        np.testing.assert_array_equal(read(russian.to_csv().encode("cp1251")), russian)


def test_a_date_and_a_time_column_become_one_index(read):
    prices = read("Date,Time,Last\n2024-01-02,09:31,2\n2024-01-02,09:30,1\n2024-01-03,09:00,3\n")
    assert prices["Last"].tolist() == [1, 2, 3]
    assert prices.index[0] == pd.Timestamp("2024-01-02 09:30")


HEAD = "Date,A,B\n2024-01-01,1.5,2.5\n2024-01-02,1.6,2.6\n"
TAIL = "2024-01-05,1.7,2.7\n2024-01-06,1.8,2.8\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + "\n2024-01-03,1.x,2\n" + TAIL, "'1.x' in column 'A', line 5"),
        (HEAD + "2024-01-03,2%,2\n" + TAIL, "'2%' in column 'A', line 4"),
        (HEAD + '2024-01-03,"1,7",2\n' + TAIL, "'1,7' in column 'A', line 4"),
        (HEAD + '2024-01-03,"1,700",2\n' + TAIL, "'1,700'.*line 4.*decimal"),
        (HEAD + "2024-01-03,(1.5),2\n" + TAIL, "Negative.*line 4"),
        (HEAD + "2024-01-33,1,2\n" + TAIL, "'2024-01-33' in column 'Date', line 4"),
        (HEAD + ",1,2\n" + TAIL, "time is missing.*line 4"),
        (HEAD + "2024-01-03,1\n" + TAIL, "Line 4 has 2 cell"),
        (HEAD + "2024-01-03,1,234.5,2\n" + TAIL, "Line 4 has 4 cell"),
        (HEAD + '2024-01-03,1,"2\n' + TAIL, "line 4.*quotation mark"),
        (HEAD + TAIL + "Total,6,9\n", "'Total' in column 'Date', line 6"),
        ("Date,A,B\noops,bad,row\n" + TAIL * 2, "'oops' in column 'Date', line 2"),
        ("Date,A,B\n2024-01-01,bad,row\n" + TAIL * 2, "'bad' in column 'A', line 2"),
        ("A,B\noops,5\n1,2\n3,4\n", "'oops' in column 'A', line 2"),
        ("oops,1.5,2.5\n" + TAIL * 2, "'oops'.*line 1"),
        ("Date,A\n2024-01-01,1,234.5\n2024-01-02,1,236.5\n", "names 2 columns.*3 cells"),
        ("Date,A,A\n" + TAIL, "Duplicate column names: 'A'"),
        ("Date,A\n01/02/2024,1\n01/03/2024,2\n", "line 2.*dayfirst"),
        ("Date;A\n2024-01-01;1.234\n", "line 2.*decimal"),
        ('Date,A\n2024-01-01,"1,234"\n', "line 2.*decimal"),
        ("Date\tA\n2024-01-01\t999\n2024-01-02\t1.001\n", "line 3.*decimal"),
        ("1,5\n2,25\n", "one number or two columns.*decimal"),
        ("Tag,Open,Close\n5 août 2024,1,2\n4 août 2024,2,3\n", "as a date"),
        ("", "no rows"),
        ("Date,A\n", "no rows"),
        (gzip.compress(CSV.encode())[:-20], "Cannot unpack"),
        (b"PAR1 broken", "Parquet"),
        (b"PK\x03\x04 xl/workbook", "workbook"),
        (b"\xd0\xcf\x11\xe0", r"\.xls workbook"),
        (b"\x89PNG\0\1\2\3\4\5", "not text"),
    ],
)
def test_faults(read, content, message):
    with pytest.raises(ValueError, match=f"prices.csv: .*{message}"):
        read(content)


def test_several_files_are_joined_on_time(tmp_path):
    paths = [tmp_path / "BRK.B.csv.gz", tmp_path / "late.parquet", tmp_path / "wide.csv"]
    bars(CLEAN["Alpha"])[::-1].to_csv(paths[0])
    CLEAN[["Béta"]][10:].to_parquet(paths[1])
    CLEAN.set_axis(["P", "Q"], axis=1).to_csv(paths[2])
    columns = {
        "BRK.B": CLEAN["Alpha"],
        "late": CLEAN["Béta"][10:],
        "P": CLEAN["Alpha"],
        "Q": CLEAN["Béta"],
    }
    check(read_prices(paths), pd.DataFrame(columns))


def test_ticks_of_several_files_are_not_multiplied(tmp_path):
    (tmp_path / "a.csv").write_text("time,p\n2024-01-01T10:00Z,1\n2024-01-01T10:00Z,2\n")
    (tmp_path / "b.csv").write_text("time,p\n2024-01-01T11:00+01:00,3\n2024-01-01T11:00+01:00,4\n")
    assert read_prices(sorted(tmp_path.iterdir())).to_dict("list") == {"a": [1, 2], "b": [3, 4]}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b.csv", "p\n1\n2\n", "no times"),
        ("b.csv", "time,p\n2024-01-01T10:00Z,1\n", "with a zone"),
        ("a.tsv", "time\tp\n2024-01-01\t1\n", "named 'a'"),
    ],
)
def test_files_that_cannot_be_joined(tmp_path, name, content, message):
    (tmp_path / "a.csv").write_text("time,p\n2024-01-01,1\n")
    (tmp_path / name).write_text(content, "utf-8")
    with pytest.raises(ValueError, match=message):
        read_prices(sorted(tmp_path.iterdir()))


def test_a_warning_points_at_the_caller():
    with pytest.warns(UserWarning, match="price of 0") as warned:
        read_prices(io.StringIO(HEAD + "2024-01-03,0,2\n"))
    assert warned[0].filename == __file__
