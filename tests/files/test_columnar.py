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
