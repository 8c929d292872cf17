"""Of Parquet, only the columns that are needed are loaded, and the result is that of all."""

import warnings

import numpy as np
import pandas as pd
import pytest

from skoptlabel import read_prices
from skoptlabel.files import columnar
from tests.markets import bars, walk
from tests.partitioned.tables import ragged

KEYS = {"time_column": "time", "symbol_column": "symbol"}
LONG = ragged(1)[["time", "symbol", "close", "feature"]].assign(count=3, remark="none")
BARS = bars(walk(40, "A")["A"]).rename_axis("Date").assign(rsi=50.5)
TICKS = pd.concat([LONG, LONG[:1]])


def outcome(path, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            found = read_prices(path, **options).to_csv()
        except ValueError as error:
            found = str(error)
    return found, [str(one.message) for one in caught if issubclass(one.category, UserWarning)]


CASES = {
    "all named": (LONG, KEYS | {"price_columns": "close"}, [["time", "symbol", "close"]]),
    "keys named": (LONG, KEYS, [["time", "symbol", "close"]]),
    "symbols named": (LONG, KEYS | {"price_columns": ["S1"]}, [["time", "symbol", "close"]]),
    "nothing named": (LONG, {}, [["time", "symbol", "close", "count", "remark"]]),
    "keys in the index": (LONG.set_index(["time", "symbol"]), KEYS, [["close"]]),
    "a clock beside the date": (
        LONG.assign(time=LONG["time"].dt.normalize(), clock=LONG["time"].dt.time.astype(str)),
        KEYS,
        [["time", "symbol", "close", "clock"]],
    ),
    "an adjusted close": (
        LONG.assign(adj_close=LONG["close"] / 2),
        KEYS | {"price_columns": "close"},
        [["time", "symbol", "close", "adj_close"]],
    ),
    "the adjusted open": (
        LONG.assign(open=LONG["close"] * 1.01, adj_close=LONG["close"] / 2, high=1.5),
        KEYS | {"price_columns": "Adj Open"},
        [["time", "symbol", "close", "open", "adj_close"]],
    ),
    "quotes": (
        LONG.rename(columns={"close": "b"}).assign(a=LONG["close"] * 1.001),
        KEYS | {"bid_ask": ("b", "a")},
        [["time", "symbol", "b", "a"]],
    ),
    "a price of 0": (LONG.fillna(0), KEYS, [["time", "symbol", "close"]]),
    "ticks": (
        TICKS,
        KEYS,
        [["time", "symbol", "close"], ["time", "symbol", "close", "count", "remark"]],
    ),
    "two exchanges": (
        pd.concat([LONG, LONG.assign(remark="other")]),
        KEYS,
        [["time", "symbol", "close"], ["time", "symbol", "close", "count", "remark"], None],
    ),
    "a mistake": (
        LONG,
        KEYS | {"price_columns": "Close!"},
        [["time", "symbol", "close"], None],
    ),
    "a price without a name": (LONG.rename(columns={"close": "p"}), KEYS, [None]),
    "by position": (LONG, KEYS | {"price_columns": [2]}, [None]),
    "some assets of a wide table": (walk(40, "ABCD"), {"price_columns": ["C", "A"]}, [["A", "C"]]),
    "all assets of a wide table": (walk(40, "ABCD"), {}, [None]),
    "bars": (BARS, {}, [None]),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("as_folder", [False, True])
def test_columns_that_are_loaded(case, as_folder, tmp_path, monkeypatch):
    (table, options, expected), loaded, read = CASES[case], [], pd.read_parquet
    path = tmp_path if as_folder else tmp_path / "0.parquet"
    for part, rows in enumerate(np.array_split(np.arange(len(table)), 1 + as_folder)):
        table.iloc[rows].to_parquet(tmp_path / f"{part}.parquet")

    def watched(file, columns, **more):
        loaded.append(columns)
        return read(file, columns=columns, **more)

    monkeypatch.setattr(pd, "read_parquet", watched)
    found = outcome(path, options)
    assert loaded[:: 1 + as_folder] == expected
    monkeypatch.setattr(columnar, "selections", lambda head, named: [])
    assert found == outcome(path, options)


TICK_PRICES = walk(600, dated=False)["A"].to_numpy()
TICK_TIMES = pd.Timestamp("2024-01-02 10:00") + pd.to_timedelta(np.arange(600) // 7, "s")


@pytest.mark.parametrize("name", ["part.{}.parquet", "data_{}.pq", "batch {}/0.parquet"])
@pytest.mark.parametrize("kind", ["no times", "ticks", "newest first"])
def test_parts_are_read_in_the_order_of_their_numbers(name, kind, tmp_path):
    table = pd.DataFrame({"date": TICK_TIMES, "close": TICK_PRICES})
    table = {"no times": table[["close"]], "ticks": table, "newest first": table[::-1]}[kind]
    for part in range(12):
        path = tmp_path / name.format(part)
        path.parent.mkdir(exist_ok=True)
        table[50 * part : 50 * part + 50].to_parquet(path, index=False)
    np.testing.assert_array_equal(read_prices(tmp_path), TICK_PRICES[:, np.newaxis])


def test_a_file_for_each_asset_keeps_the_order_of_the_names(tmp_path):
    """Holding codes follow that order."""
    prices = walk(30, ["10001", "7203"])
    for name in prices:
        prices[name].rename("close").to_frame().to_parquet(tmp_path / f"{name}.parquet")
    pd.testing.assert_frame_equal(read_prices(tmp_path), prices, check_freq=False)


@pytest.mark.parametrize("column", ["symbol", "sector", "lot"])
def test_hives_folder_for_a_missing_value(column, tmp_path):
    table = LONG.assign(sector="energy", lot=pd.array([100] * len(LONG), "Int64"))
    table.loc[table["symbol"] == "S3", column] = None
    table.to_parquet(tmp_path, partition_cols=[column], index=False)
    assert (tmp_path / f"{column}=__HIVE_DEFAULT_PARTITION__").is_dir()
    if column == "symbol":
        with pytest.raises(ValueError, match="The symbol is missing in column 'symbol'"):
            read_prices(tmp_path)
    else:
        expected = LONG.pivot(index="time", columns="symbol", values="close")
        pd.testing.assert_frame_equal(read_prices(tmp_path), expected, check_names=False)
