"""The quick way through a large file gives what the way cell by cell gives."""

import io
import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

from skoptlabel import read_prices
from skoptlabel.files import numerals, quick
from skoptlabel.tables import dates
from tests.markets import as_long, bars, quoted, walk

N = 2400
WIDE = walk(N, "AB", move=0.001, dated=False).set_axis(
    pd.date_range("2021-01-12", periods=N, freq="17min", name="Date")
)
TABLES = {
    "wide": WIDE.mask(np.random.default_rng(0).random(WIDE.shape) < 0.01)
    .assign(late=WIDE["A"][900:])
    .reset_index(),
    "bars": bars(WIDE["A"]).round(2).reset_index()[::-1],
    "long": as_long(WIDE.set_axis(["NA", "000001"], axis=1).round(4))
    .assign(note="fine")
    .sort_values("Date"),
    "quotes": quoted(WIDE["A"]).assign(unix=1.6e18 + np.arange(N) * 1024).astype({"unix": int}),
    "no times": WIDE.round(3),
}
STYLES = [
    {},
    {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"},
    {"sep": "\t", "lineterminator": "\r\n", "na_rep": "null"},
    {"quoting": 1, "date_format": "%m/%d/%Y %H:%M:%S"},
    {"header": False, "float_format": "%.3e"},
]
CELLS = [
    "",
    " ",
    "x",
    "1,5",
    "1.5",
    "1.001",
    "1,001",
    "$7",
    "0",
    "-3",
    "inf",
    "n.a.",
    "True",
    " 99 ",
    '"',
    '"99"',
    '="9"',
    "1_0",
    "0x1F",
    "+99",
    "2021-02-30",
    "1e-400",
]
LINES = [
    "",
    "   ",
    "{sep}{sep}",
    "Total{sep}1{sep}2",
    "Source: a vendor",
    "{line}{sep}",
    "{line}{sep}1",
    "{short}",
    " {line}",
]


@cache
def written(table, style):
    return TABLES[table].to_csv(index=False, **STYLES[style])


def outcome(text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frame = read_prices(io.BytesIO(text.encode()))
            result = (
                list(frame),
                frame.index.tolist(),
                str(frame.index.dtype),
                frame.to_numpy().tobytes(),
            )
        except ValueError as error:
            result = str(error)
    return result, {str(one.message) for one in caught}


@cache  # both parsers are compared with the same reading, which uses neither
def cell_by_cell(text):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(quick, "FEWEST_BYTES", 10**9)
        patch.setattr(dates, "_MANY", 10**9)
        return outcome(text)


@pytest.fixture(scope="module", autouse=True)
def _look_at_each_cell_once():
    """The files have nearly all their cells in common, and a cell's marks depend on it alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numerals, "_marks", cache(numerals._marks))
        yield


@pytest.fixture(params=["pyarrow", "pandas"])
def parser(request, monkeypatch):
    monkeypatch.setattr(quick, "_PIECE_BYTES", 20_000)
    if request.param == "pandas":
        monkeypatch.setitem(sys.modules, "pyarrow.csv", None)
        monkeypatch.delattr("pyarrow.csv", raising=False)
    return request.param


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("table", TABLES)
def test_ordinary_files_take_the_quick_way(parser, table, style):
    text = TABLES[table].to_csv(index=False, **style)
    if "header" not in style:
        assert len(quick.read(text.encode(), None)[0]) == len(TABLES[table])
    assert outcome(text) == cell_by_cell(text)


@pytest.mark.seeds(90)
def test_one_oddity_deep_in_the_file(parser, seed):
    rng = np.random.default_rng(seed)
    table, style = list(TABLES)[rng.integers(5)], rng.integers(5)
    lines, sep = written(table, style).splitlines(), STYLES[style].get("sep", ",")
    row = rng.choice([rng.integers(1600, len(lines)), len(lines) - 1])
    cells = lines[row].split(sep)
    if seed % 3:
        cells[rng.integers(len(cells))] = rng.choice(CELLS)
        lines[row] = sep.join(cells)
    else:
        lines[row] = rng.choice(LINES).format(sep=sep, line=lines[row], short=sep.join(cells[:-1]))
    text = "\n".join(lines) + "\n" * rng.integers(3)
    assert outcome(text) == cell_by_cell(text)


@pytest.mark.parametrize(
    "time",
    [
        "",
        "now",
        "2021",
        "2021-02-05",
        "2021-2-5 3:04",
        "2021/02/05 03:04:05",
        "20210205T030405",
        "05.02.2021 03:04",
        "2021-02-05T03:04:05.25",
        "2021-02-05 03:04:05.123456789",
        "2021-02-05 03:04:05+01:00",
        "2021-02-05 03:04:05Z",
        "1612494245",
    ],
)
def test_one_odd_time_deep_in_the_file(parser, time):
    lines = TABLES["wide"].to_csv(index=False).splitlines()
    lines[2000] = ",".join([time, *lines[2000].split(",")[1:]])
    text = "\n".join(lines)
    assert outcome(text) == cell_by_cell(text)


@pytest.mark.parametrize("word", ["now", "today"])
@pytest.mark.parametrize("n_rows", [20, N])
def test_a_word_for_the_present_is_no_time(read, parser, word, n_rows):
    lines = TABLES["wide"][:n_rows].to_csv(index=False).splitlines()
    lines[-3] = ",".join([word, *lines[-3].split(",")[1:]])
    with pytest.raises(ValueError, match=f"Cannot read '{word}' in .*line {n_rows - 1}"):
        read("\n".join(lines))


@pytest.mark.parametrize("n_errors", [100, 300])
def test_a_column_that_starts_with_errors_is_not_dropped(n_errors):
    table = walk(400, [f"S{i}" for i in range(150)]).round(2).astype(object)
    table.iloc[:n_errors, 5] = "#VALUE!"
    with pytest.raises(ValueError, match="'#VALUE!' in column 'S5', line 2"):
        read_prices(io.BytesIO(table.to_csv().encode()))


@pytest.mark.parametrize("name", ["ts_code", "which"])
@pytest.mark.parametrize("n_rows", [450, 1500])
@pytest.mark.parametrize("form", [{}, {"sep": "\t"}, {"quoting": 1}, {"index": True}])
def test_padded_symbols_that_come_late_keep_their_zeros(name, n_rows, form):
    symbols = ["600000", "600001", "000001", "000002"]
    table = as_long(walk(n_rows, symbols).round(2)).rename(columns={"symbol": name})
    table = table.set_index(name) if "index" in form else table
    found = read_prices(io.BytesIO(table.to_csv(**{"index": False} | form).encode()))
    assert found.columns.tolist() == sorted(symbols)


@pytest.mark.parametrize("blank", ["", "  ", ",,,", "\r"])
@pytest.mark.parametrize("rows", [[1], [5, 6], [2000], range(2, N, 2)])
def test_blank_lines_stay_on_the_quick_way_and_count_as_lines(parser, blank, rows):
    lines = written("wide", 0).splitlines()
    for row in reversed(rows):
        lines.insert(row, blank)
    text = "\n".join([*lines, "Source: a vendor"])
    with pytest.warns(UserWarning, match=rf"line\(s\) {len(lines) + 1},"):
        frame = quick.read(text.encode(), None)[0]
    assert frame.index.tolist() == [i for i, line in enumerate(lines, 1) if line[:2] == "20"]
    assert outcome(text) == cell_by_cell(text)


@pytest.mark.parametrize("sep", ",;\t")
@pytest.mark.parametrize(
    "cell", ["9999", "", "9.999", "9,999", "10.000", "9999.5", "9999,5", "0999"]
)
def test_whole_numbers_with_a_later_cell_of_any_kind(parser, sep, cell):
    text = (100 * WIDE).round().astype(int).to_csv(sep=sep)
    sample = quick.read(text.encode(), None)[1].texts[1]
    assert len(sample) < N  # so the parser has read the numbers
    lines = text.splitlines()
    lines[2000] = sep.join([*lines[2000].split(sep)[:-1], cell])
    assert outcome("\n".join(lines)) == cell_by_cell("\n".join(lines))
