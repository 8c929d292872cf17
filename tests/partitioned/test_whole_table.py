"""On Dask, `with_labels` gives what the whole table gets in pandas."""

from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from skoptlabel import Fees, with_labels
from skoptlabel.market.settings import OUTPUTS
from skoptlabel.partitioned import calendar, passes
from tests.partitioned.tables import check_equals_pandas, cut_at, in_parts, labeler, ragged

# Small groups of short histories are suspect where the whole table is not.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ORDERS = {
    "by time": lambda X: X,
    "by symbol": lambda X: X.sort_values("symbol", kind="stable"),
    "newest first": lambda X: X[::-1],
    "by symbol, newest first": lambda X: X[::-1].sort_values("symbol", kind="stable"),
    "shuffled": lambda X: X.sample(frac=1, random_state=0),
}


def random_settings(rng, X):
    def sometimes(value, otherwise=None, chance=0.3):
        return value if rng.random() < chance else otherwise

    symbols = sorted(set(X["symbol"]))
    assets = sometimes(rng.permutation(symbols)[:3].tolist(), [], 0.2)
    by_symbol = {symbol: rng.choice([0.0005, 0.003]) for symbol in assets or symbols}
    costs = [0.001, 0.004, "cost", Fees(0.001, "cost"), Fees(by_symbol, by_symbol)]
    whole_shares, bid_ask = rng.random() < 0.1, sometimes(("low_quote", "high_quote"), chance=0.2)
    return {
        "epsilon": costs[rng.integers(len(costs))],
        "beta": sometimes(40, 0),
        "K": sometimes(int(rng.integers(7))),
        "D": sometimes(int(rng.integers(2, 9)), 1),
        "whole_shares": whole_shares,
        "allow_short": not whole_shares and rng.random() < 0.4,
        "carry": 0 if whole_shares else sometimes({"long": 0.0002, "short": 0.0005}, 0),
        "delay": sometimes(int(rng.integers(1, 4)), 0),
        "max_gap": sometimes(rng.choice(["1h", "150s"])),
        "trade_at": sometimes(X["time"].drop_duplicates()[::3], chance=0.2),
        "universe": sometimes("member"),
        "bid_ask": bid_ask,
        "price_columns": (assets if bid_ask else ["close", *assets]) or None,
    }


@pytest.mark.seeds(42)
def test_any_settings_however_the_partitions_are_cut(seed, monkeypatch):
    rng = np.random.default_rng([seed, 1])
    X = list(ORDERS.values())[seed % len(ORDERS)](ragged(seed, ticks=rng.random() < 0.35))
    monkeypatch.setattr(calendar, "MOST_TIMES", rng.choice([5, 1000]))
    lazy = cut_at(X, np.sort(rng.integers(-20, len(X) + 20, rng.integers(11)).clip(0, len(X))))
    settings = random_settings(rng, X)
    check_equals_pandas(lazy, labeler(**settings, output=OUTPUTS[seed % len(OUTPUTS)]), X)


@pytest.mark.parametrize(
    "setting", [{"D": 6}, {"carry": 0.001}, {"universe": "member"}, {"max_gap": "1h"}], ids=str
)
def test_a_symbol_alone_gets_other_labels_than_in_its_table(setting, monkeypatch):
    monkeypatch.setattr(calendar, "MOST_TIMES", 5)
    X, ours = ragged(5), labeler(price_columns="close", **setting)
    found = check_equals_pandas(in_parts(X), ours, X)
    alone = pd.concat(with_labels(rows, ours) for _, rows in X.groupby("symbol")).sort_index()
    assert (alone["label"] != found["label"]).any()


@pytest.mark.parametrize("order", ["by time", "newest first"])
def test_ticks_that_only_a_border_divides(order):
    """No partition has two rows of one symbol and time, yet these add a row to the calendar."""
    X = ragged(1)
    middle = len(X) // 2
    X = ORDERS[order](X.iloc[np.insert(np.arange(len(X)), middle, middle)].reset_index(drop=True))
    X.loc[middle, "close"] *= 1.02
    border = middle + 1 if order == "by time" else len(X) - middle - 1
    check_equals_pandas(cut_at(X, [border]), labeler(carry=0.0003, output="advantage"), X)


def test_newest_first_ticks_of_symbols_that_have_one_time_each():
    X = pd.DataFrame({"time": pd.date_range("2024", periods=3, freq="s").repeat(3)})
    X = X.assign(symbol=list("AAABBBCCC"), close=[1.0, 1.1, 1.2] * 3)[::-1]
    assert check_equals_pandas(in_parts(X), labeler(), X)["label"].any()


def daily(X):
    days = pd.bdate_range("2024-01-02", periods=X["time"].nunique())
    return days[pd.factorize(X["time"], sort=True)[0]]


TIMES = {
    "a zone": lambda X: X.assign(time=X["time"].dt.tz_localize("Asia/Tokyo")),
    "seconds": lambda X: X.assign(time=X["time"].dt.as_unit("s")),
    "arrow": lambda X: X.astype({"time": "timestamp[us][pyarrow]", "close": "double[pyarrow]"}),
    "an index": lambda X: X.set_index("time"),
    "text": lambda X: X.assign(time=X["time"].astype(str)),
    "day first": lambda X: X.assign(time=daily(X).strftime("%d/%m/%Y")),
    "dates": lambda X: X.assign(time=daily(X).date),
    "periods": lambda X: X.assign(time=daily(X).to_period("D")),
    "yyyymmdd": lambda X: X.assign(time=daily(X).strftime("%Y%m%d").astype(np.int64)),
    "epoch": lambda X: X.assign(time=X["time"].dt.as_unit("ms").astype(np.int64)),
    "a clock beside it": lambda X: X.assign(
        time=X["time"].dt.normalize(), clock=X["time"].dt.strftime("%H:%M:%S")
    ),
}


@pytest.mark.parametrize("written", TIMES)
def test_times_of_every_kind(written):
    X = TIMES[written](ragged(2))
    gap = "2D" if written in ("day first", "dates", "periods", "yyyymmdd") else "1h"
    found = check_equals_pandas(in_parts(X, 9), labeler(D=3, max_gap=gap), X)
    assert found["label"].any()


def test_a_time_in_named_parts():
    X = ragged(2)
    X = X.assign(a=X["time"].dt.day, b=X["time"].dt.hour * 60 + X["time"].dt.minute)
    X = X.drop(columns="time").sample(frac=1, random_state=0)
    check_equals_pandas(in_parts(X), labeler(D=3, time_column=["a", "b"]), X)


COLUMNS = {
    "categories": lambda X: X.astype({"symbol": "category"}),
    "numbers for symbols": lambda X: X.assign(symbol=X["symbol"].str[1:].astype(np.int64) * 7),
    "floats for symbols": lambda X: X.assign(symbol=X["symbol"].str[1:].astype(float) * 7),
    "symbols in the index": lambda X: X.set_index("symbol"),
    "one symbol": lambda X: X[X["symbol"] == "S1"],
    "one row": lambda X: X[:1],
    "nullable": lambda X: X.astype({"close": "Float32", "member": "boolean"}),
    "decimals": lambda X: X.assign(close=[Decimal(f"{price:.3f}") for price in X["close"]]),
    "words for members": lambda X: X.astype({"member": str}),
    "lists among the features": lambda X: X.assign(feature=[[1, "a"]] * len(X)),
}


@pytest.mark.parametrize("written", COLUMNS)
def test_columns_of_every_kind(written):
    X = COLUMNS[written](ragged(3))
    check_equals_pandas(in_parts(X), labeler(universe="member", output="name"), X)


def test_the_adjusted_open_and_quotes_that_their_names_show():
    X = ragged(4)[["time", "symbol", "close", "low_quote", "high_quote"]]
    bars = X.assign(open=X["low_quote"], adj_close=X["close"] * np.linspace(0.9, 1, len(X)))
    check_equals_pandas(in_parts(bars), labeler(price_columns="Adj Open", output="target"), bars)
    quotes = X.drop(columns="close").set_axis(["time", "symbol", "bid", "ask"], axis=1)
    check_equals_pandas(in_parts(quotes), labeler(output="target"), quotes)


def with_a_mean(part):
    return part.assign(mean=part["feature"].rolling(3).mean())


STEPS = {
    "as read": lambda X: X,
    "some columns": lambda X: X[["time", "symbol", "close"]],
    "a filter": lambda X: X[X["time"] > "2024-01-12"],
    "a feature": lambda X: X.assign(spread=X["high_quote"] - X["low_quote"]),
    "a feature that looks back": lambda X: X.map_overlap(with_a_mean, 2, 0),
    "more partitions": lambda X: X.repartition(npartitions=11),
    "one partition": lambda X: X.repartition(npartitions=1),
    "indexed by time": lambda X: X.set_index("time"),
    "persisted": lambda X: X.persist(),
}


@pytest.fixture
def folder(tmp_path):
    in_parts(ragged(6), 6).to_parquet(tmp_path, write_index=False)
    return tmp_path


@pytest.mark.parametrize("step", STEPS)
def test_after_other_steps_of_dask(step, folder):
    lazy, ours = STEPS[step](dd.read_parquet(folder)), labeler(D=2, output="target")
    result = with_labels(lazy, ours)
    expected, found = (
        frame.reset_index(drop=step != "indexed by time").sort_values(["time", "symbol"])
        for frame in (with_labels(lazy.compute(), ours), result.compute())
    )
    pd.testing.assert_frame_equal(found.reset_index(drop=True), expected.reset_index(drop=True))
    assert result.known_divisions == lazy.known_divisions


def test_after_a_shuffle_that_leaves_partitions_empty(folder):
    lazy = dd.read_parquet(folder).shuffle("symbol", npartitions=20)
    found = with_labels(lazy, labeler(D=2)).compute()
    pd.testing.assert_frame_equal(found, with_labels(found.drop(columns="label"), labeler(D=2)))
    assert len(found) == len(ragged(6))


def test_before_other_steps_of_dask():
    lazy, ours = dd.from_pandas(ragged(6), 5), labeler(output="target")
    result, expected = with_labels(lazy, ours), with_labels(lazy.compute(), ours)
    pd.testing.assert_frame_equal(result.head(3), expected.head(3))
    pd.testing.assert_frame_equal(result.tail(3), expected.tail(3))
    pd.testing.assert_frame_equal(result.loc[100:200].compute(), expected.loc[100:200])
    pd.testing.assert_series_equal(result["weight"].compute(), expected["weight"])
    assert len(result[result["y"] == 1]) == expected["y"].sum()


@pytest.mark.parametrize("method", ["disk", "tasks"])
def test_two_labelers_in_one_computation(method):
    X, labelers = ragged(6), [labeler(epsilon=cost) for cost in (0.001, 0.005)]
    with dask.config.set({"dataframe.shuffle.method": method}):
        results = dask.compute(*(with_labels(dd.from_pandas(X, 3), one) for one in labelers))
    for found, one in zip(results, labelers, strict=True):
        pd.testing.assert_series_equal(found["label"], with_labels(X, one)["label"])


def test_labels_and_then_the_target():
    X, first, second = ragged(6), labeler(), labeler(output="target")
    lazy = with_labels(in_parts(X), first)
    check_equals_pandas(lazy, second, with_labels(X, first))


def test_text_files(tmp_path):
    ragged(7).to_csv(tmp_path / "table.csv", index=False)
    lazy = dd.read_csv(tmp_path / "table.csv", blocksize=9000)
    assert lazy.npartitions > 2
    check_equals_pandas(lazy, labeler(D=4, max_gap="1h"))


def test_a_folder_with_a_directory_for_each_symbol(tmp_path):
    in_parts(ragged(7), 2).to_parquet(tmp_path, write_index=False, partition_on="symbol")
    check_equals_pandas(dd.read_parquet(tmp_path), labeler(D=4, output="name"))


def test_only_keys_and_prices_move_and_only_once_computed(monkeypatch):
    sent, pack = [], passes.pack

    def counting(letters):
        bag = pack(letters)
        sent.extend(map(len, bag["content"]))
        return bag

    monkeypatch.setattr(passes, "pack", counting)
    X = ragged(8, n_times=3000).assign(**{f"f{i}": 0.5 * i for i in range(30)})
    result = with_labels(in_parts(X), labeler(price_columns="close"))
    assert not sent
    assert len(result.compute()) == len(X)
    assert 18 * len(X) < sum(sent) < 20 * len(X)  # a symbol, a time and a price: 17; a label: 1


def test_partitions_are_read_again_and_not_kept():
    X, reads = ragged(8), []

    def read(rows):
        reads.append(rows.start)
        return X.iloc[rows]

    lazy = dd.from_map(read, [slice(0, 100), slice(100, None)], meta=X[:0])
    result = with_labels(lazy, labeler())
    reads.clear()
    result.compute()
    assert sorted(reads) == [0, 0, 100, 100]
