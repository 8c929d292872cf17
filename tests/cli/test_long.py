"""--long, and tables that do not fit."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skoptlabel import OptimalTradeLabeler, sweep, with_labels
from skoptlabel.cli import commands
from skoptlabel.engine import memory
from skoptlabel.tables.pivot import Pivot
from tests.partitioned.tables import ragged

X = ragged(1).sample(frac=1, random_state=0, ignore_index=True)
KEYS = ["time", "symbol"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_parquet("in.parquet")
    X.to_csv("in.csv", index=False)


def expected_for(table=X, keys=KEYS, **parameters):
    labelled = with_labels(table, OptimalTradeLabeler(**parameters))
    return labelled[[*keys, *labelled.columns[table.shape[1] :]]].reset_index(drop=True)


def written(run, line):
    status, _, said = run(f"{line} --long -o out.parquet")
    assert status == 0, said
    return pd.read_parquet("out.parquet")


PER_ASSET = {"per_asset": True}


@pytest.mark.parametrize(
    ("flags", "parameters"),
    [
        ("--per-asset", PER_ASSET),
        ("--per-asset --output target -D 3", PER_ASSET | {"output": "target", "D": 3}),
        ("--per-asset --output name --delay 2", PER_ASSET | {"output": "name", "delay": 2}),
        (
            "--per-asset --output advantage --allow-short --max-gap 1h",
            PER_ASSET | {"output": "advantage", "allow_short": True, "max_gap": "1h"},
        ),
        (
            "--per-asset --epsilon cost --universe member --output action",
            PER_ASSET | {"epsilon": "cost", "universe": "member", "output": "action"},
        ),
        ("--per-asset --max-positions 2", PER_ASSET | {"max_positions": 2}),
        ("--per-asset --price-columns S3,S1", PER_ASSET | {"price_columns": ["S3", "S1"]}),
        (
            "--per-asset --bid-ask low_quote,high_quote",
            PER_ASSET | {"bid_ask": ("low_quote", "high_quote")},
        ),
        (
            "--per-asset --fx USD=S1 --currencies S3=USD",
            PER_ASSET | {"fx": {"USD": "S1"}, "currencies": {"S3": "USD"}},
        ),
        ("--output position", {"output": "position"}),
    ],
)
def test_a_row_for_each_row_of_the_file(run, flags, parameters):
    expected = expected_for(**parameters)
    pd.testing.assert_frame_equal(written(run, f"label in.parquet {flags}"), expected)
    from_text = written(run, f"label in.csv {flags}")
    pd.testing.assert_frame_equal(from_text, expected, check_dtype=False)


def test_on_standard_output_with_the_times_of_settling(run):
    status, out, said = run("label in.csv --per-asset --long --settled-at")
    found = pd.read_csv(io.StringIO(out), parse_dates=["time", "settled_at"])
    settled_at = OptimalTradeLabeler(per_asset=True).solve(X).settled_at["label"]
    expected = expected_for(per_asset=True).assign(settled_at=settled_at)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    assert status == 0
    assert f"{len(X)} rows, 2024-01-11" in said


def test_a_sweep(run):
    found = written(run, "sweep in.parquet --per-asset --epsilon 0.001 0.01")
    labels = sweep(OptimalTradeLabeler(per_asset=True), X, {"epsilon": [0.001, 0.01]}).labels
    assert found.columns.tolist() == [*KEYS, "epsilon=0.001 label", "epsilon=0.01 label"]
    np.testing.assert_array_equal(found.iloc[:, 2:], labels)


@pytest.mark.parametrize("flags", ["--per-asset", ""])
def test_typed_keys_are_written_as_they_are(run, flags):
    """Here the order within a day rests on a count, which is no part of the times."""
    table = pd.DataFrame(
        {
            "date": X["time"].dt.strftime("%Y%m%d").astype(np.int32),
            "time": X["time"].dt.minute + 60 * X["time"].dt.hour,
            "permno": X["symbol"].str[1:].astype(np.int16),
            "close": X["close"],
        }
    )
    table.to_parquet("in.parquet")
    expected = expected_for(table, ["date", "time", "permno"], per_asset=bool(flags), D=4)
    pd.testing.assert_frame_equal(written(run, f"label in.parquet -D 4 {flags}"), expected)
    assert expected["label"].equals(expected_for(per_asset=bool(flags), D=4)["label"])


@pytest.mark.parametrize("flags", ["--per-asset", ""])
def test_keys_in_the_index_and_a_single_symbol(run, flags):
    table = X[X["symbol"] == "S1"][[*KEYS, "close"]]
    table.set_index(KEYS).to_parquet("in.parquet")
    expected = expected_for(table, per_asset=bool(flags))
    pd.testing.assert_frame_equal(written(run, f"label in.parquet {flags}"), expected)


@pytest.mark.parametrize("flags", ["", "--output target --max-positions 2"])
def test_short_lived_symbols_never_get_a_column_each(run, monkeypatch, flags):
    widen = Pivot.widen

    def only_of_rates(self, values, columns):
        assert not columns
        return widen(self, values, columns)

    monkeypatch.setattr(Pivot, "widen", only_of_rates)
    days = pd.date_range("2020", periods=204).to_numpy()[np.add.outer(range(200), range(5)).ravel()]
    table = pd.DataFrame({"time": days, "symbol": np.arange(200).repeat(5).astype(str)})
    table.assign(close=np.tile([10, 10.1, 10.3, 10.2, 10.1], 200)).to_parquet("in.parquet")
    found = written(run, f"label in.parquet --per-asset {flags}")
    pd.testing.assert_frame_equal(found[KEYS], table)
    assert found.iloc[:, 2].any()


def test_each_warning_is_said_once(run):
    X.assign(close=X["close"].mask(X.index == 5, 0.0)).to_csv("in.csv", index=False)
    assert run("label in.csv --per-asset --long")[2].count("A price of 0") == 1


def test_other_input_is_refused(run):
    X.pivot(index="time", columns="symbol", values="close").to_csv("wide.csv")
    for files, reason in (("wide.csv", "no symbols"), ("in.csv in.parquet", "takes one table")):
        status, out, said = run(f"label {files} --long")
        assert (status, out) == (1, "")
        assert reason in said


@pytest.mark.parametrize("file", ["in.parquet", "parts", "in.csv"])
def test_a_table_that_will_not_fit_points_to_with_labels(run, monkeypatch, file):
    X.to_parquet("parts", partition_cols=["symbol"])
    monkeypatch.setattr(memory, "ALWAYS_ALLOWED", 0)
    monkeypatch.setattr(memory, "free_bytes", lambda: 60 * len(X))  # room for any one of the parts
    status, _, said = run(f"label {file} --per-asset -o out.csv")
    assert (status, said.count("\n"), said.count("with_labels")) == (1, 1, 1)
    assert said.startswith(f"skoptlabel: error: {file}: ")
    assert not Path("out.csv").exists()


def test_so_does_a_failed_allocation(run, monkeypatch):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr(commands, "_label", fail)
    status, _, said = run("label in.csv")
    assert (status, said.count("\n")) == (1, 1)
    assert "Out of memory" in said
    assert "with_labels" in said


def test_a_mistake_is_named_also_where_only_the_needed_columns_fit(run, monkeypatch):
    X.assign(close=-X["close"]).to_parquet("in.parquet")
    monkeypatch.setattr(memory, "ALWAYS_ALLOWED", 0)
    monkeypatch.setattr(memory, "free_bytes", lambda: 150 * len(X))
    assert "Negative values" in run("label in.parquet --per-asset")[2]
