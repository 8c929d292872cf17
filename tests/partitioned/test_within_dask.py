"""The result of `with_labels` is a Dask frame like any other, whatever steps X has been through."""

from itertools import groupby

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.core import get_deps

from skoptlabel import with_labels
from skoptlabel.partitioned import graph, pieces
from skoptlabel.partitioned.groups import GroupLabeler
from skoptlabel.partitioned.passes import has_independent_partitions, optimised
from tests.partitioned.tables import in_parts, labeler, ragged

# Small groups of short histories are suspect where the whole table is not.
pytestmark = pytest.mark.filterwarnings("ignore::skoptlabel.SuspectPricesWarning")

NEEDED = ["time", "symbol", "close"]
OURS = labeler(D=2, output="target", price_columns="close")


def write(X, folder):
    """Without its index, so that each partition counts its rows from 0."""
    in_parts(X, 6).to_parquet(folder / "bars", write_index=False)
    in_parts(X, 5).to_csv(str(folder / "text" / "*.csv"), index=False)
    return folder


@pytest.fixture
def folder(tmp_path):
    return write(ragged(6), tmp_path)


def read(folder, **options):
    """Dask's check against overwriting needs an absolute path with forward slashes."""
    return dd.read_parquet((folder / "bars").as_posix(), **options)


def with_sectors(X):
    return X.merge(pd.DataFrame({"symbol": [f"S{i}" for i in range(8)], "sector": range(8)}))


# Dask joins the files of those that read only some columns.
TABLES = {
    "parquet": read,
    "csv": lambda at: dd.read_csv(at / "text" / "*.csv", parse_dates=["time"]),
    "a filter": lambda at: read(at).loc[lambda X: X["feature"] > -1],
    "named columns": lambda at: read(at, columns=NEEDED),
    "chosen columns": lambda at: read(at)[NEEDED],
    "pyarrow's reader": lambda at: read(at, filesystem="arrow"),
    "halves": lambda at: dd.concat([read(at).partitions[:3], read(at).partitions[3:]]),
    "fewer partitions": lambda at: read(at).repartition(npartitions=3),
    "indexed by time": lambda at: read(at).set_index("time"),
    "indexed by symbol": lambda at: dd.from_pandas(ragged(6), 4).set_index("symbol"),
    "some columns, indexed by time": lambda at: read(at)[NEEDED].set_index("time"),
    "some columns, merged": lambda at: with_sectors(read(at, columns=NEEDED)),
    "shuffled": lambda at: read(at).shuffle("symbol", npartitions=3),
    "a running sum": lambda at: read(at).assign(total=lambda X: X["feature"].cumsum()),
    "the largest rows": lambda at: read(at).nlargest(200, "feature"),
    "persisted": lambda at: read(at).persist(),
}


def by_keys(frame):
    frame = frame.reset_index(drop=frame.index.name not in NEEDED).astype({"symbol": str})
    return frame.set_index(["time", "symbol"])[["y", "weight"]].sort_index()


def check_rows(found, expected):
    """Each row that was found has the labels that pandas gives the row with its keys."""
    found = by_keys(found)
    assert len(found)
    pd.testing.assert_frame_equal(found, by_keys(expected).loc[found.index], check_exact=True)


@pytest.mark.parametrize("table", TABLES)
def test_the_result_lines_up_with_x(table, folder):
    X = TABLES[table](folder)
    result, expected = with_labels(X, OURS), with_labels(X.compute(), OURS)
    for lazy in (result, X.assign(y=result["y"], weight=result["weight"])):
        found = lazy.compute()
        assert len(found) == len(expected)
        check_rows(found, expected)
    ahead = X[result["y"] == 1].assign(y=0, weight=0).compute()
    assert by_keys(ahead).index.equals(by_keys(expected[expected["y"] == 1]).index)


@pytest.mark.parametrize("table", ["parquet", "chosen columns", "some columns, merged", "shuffled"])
def test_single_partitions_of_the_result(table, folder):
    X = TABLES[table](folder)
    result, expected = with_labels(X, OURS), with_labels(X.compute(), OURS)
    assigned = X.assign(y=result["y"], weight=result["weight"])
    for found in (result.head(9), result.tail(9), assigned.partitions[1].compute()):
        check_rows(found, expected)


def test_an_index_with_fewer_partitions_than_were_asked_for(monkeypatch):
    monkeypatch.setattr(pieces, "ROWS_PER_GROUP", 150)  # as many groups as partitions
    X = TABLES["indexed by symbol"](None)
    assert X.npartitions == 3
    check_rows(with_labels(X, OURS).compute(), with_labels(ragged(6), OURS))


def test_it_lines_up_with_the_table_whose_columns_were_chosen(folder):
    X = read(folder)
    result = with_labels(X[NEEDED], OURS)
    assigned = X.assign(y=result["y"], weight=result["weight"])
    for lazy in (assigned, assigned[["time", "symbol", "feature", "y", "weight"]]):
        check_rows(lazy.compute(), with_labels(X.compute(), OURS))


def test_it_lines_up_with_the_table_that_was_filtered(folder):
    """On its own, the filter would go into the reader, which numbers the remaining rows anew."""
    X = read(folder)
    some = X[X["feature"] > 0]
    result = with_labels(some, OURS)
    found = X.assign(y=result["y"], weight=result["weight"]).compute()
    assert found["y"].notna().equals((found["feature"] > 0).rename("y"))
    check_rows(
        found[found["feature"] > 0].astype({"y": np.int32}), with_labels(some.compute(), OURS)
    )


def test_idle_threads_read_no_partition_before_its_labels_have_come(monkeypatch):
    X, events, label = ragged(6), [], GroupLabeler.label

    def read_rows(first):
        events.append("read")
        return X[first : first + 50]

    def label_group(self, rows):
        labelled = label(self, rows)
        events.append("labelled")
        return labelled

    monkeypatch.setattr(GroupLabeler, "label", label_group)
    lazy = dd.from_map(read_rows, range(0, len(X), 50), meta=X[:0])
    result = with_labels(lazy, OURS)
    events.clear()
    result.compute(num_workers=16)
    assert [event for event, _ in groupby(events)] == ["read", "labelled", "read"]
    assert events.index("labelled") == lazy.npartitions


def test_every_task_without_inputs_comes_before_the_labels(folder):
    """A cluster puts such tasks off. Were one needed only afterwards, the labels would pile up."""
    result = with_labels(read(folder), OURS).optimize(fuse=False)  # as `to_parquet` runs it
    needs, _ = get_deps(dict(result.dask))
    sources = {key for key, inputs in needs.items() if not inputs}
    needed, waiting = set(), {result.__dask_keys__()[0]}  # the labels of any row need all prices
    while waiting:
        needed |= waiting
        waiting = set().union(*(needs[key] for key in waiting)) - needed
    assert len(sources) >= result.npartitions > 1
    assert sources <= needed


def test_rows_that_come_again_in_another_order_get_their_own_labels():
    """As from a shuffle. Some ticks are alike in everything, and these get their labels in turn."""
    X = ragged(6, ticks=True)[NEEDED]
    X = pd.concat([X, X[::7]]).sort_values("time", kind="stable", ignore_index=True)
    n_runs = []

    def by_symbol_every_other_time(part):
        n_runs.append(1)
        return part.sort_values("symbol", kind="stable") if len(n_runs) % 2 else part

    # With `persist`, the partitions are not known to be independent.
    lazy = in_parts(X, 3).persist().map_partitions(by_symbol_every_other_time, meta=X[:0])
    result, expected = with_labels(lazy, OURS), with_labels(X, OURS)
    for _ in range(2):
        n_runs.append(1)
        found = result.partitions[1].compute(scheduler="sync")
        pd.testing.assert_frame_equal(found, expected.loc[found.index], check_exact=True)


@pytest.mark.parametrize("why", ["ticks", "too many rows"])
def test_a_result_that_cannot_line_up_says_so_and_is_right(why, tmp_path, monkeypatch):
    if why == "too many rows":
        monkeypatch.setattr(graph, "MOST_ROWS_TO_SHARE", 100)
    X = read(write(ragged(6, ticks=why == "ticks"), tmp_path), columns=NEEDED)
    with pytest.warns(UserWarning, match="does not line up with X.*Go on with the result"):
        result = with_labels(X, OURS)
    expected = with_labels(X.compute(), OURS)
    pd.testing.assert_frame_equal(result.compute(), expected, check_exact=True)
    pd.testing.assert_frame_equal(result.tail(3), expected.tail(3))
    with pytest.raises(ValueError, match="Cannot overwrite"):
        result[["y"]].to_parquet(tmp_path / "bars", overwrite=True)
    with_labels(read(tmp_path), OURS)[[*NEEDED, "y"]]  # as the warning advises


def test_known_divisions_line_up_any_result(tmp_path):
    X = ragged(6, ticks=True).set_index("time")
    dd.from_pandas(X, npartitions=6).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path, columns=["symbol", "close"], calculate_divisions=True)
    assert optimised(lazy).npartitions < lazy.npartitions
    found = lazy.assign(weight=with_labels(lazy, OURS)["weight"]).compute()
    np.testing.assert_array_equal(found["weight"], with_labels(lazy.compute(), OURS)["weight"])


@pytest.mark.parametrize("table", sorted(set(TABLES) - {"csv", "persisted", "indexed by symbol"}))
def test_the_files_that_are_read_cannot_be_overwritten(table, folder):
    before = {path: path.read_bytes() for path in (folder / "bars").iterdir()}
    result = with_labels(TABLES[table](folder), OURS)
    for lazy in (result, result[result["y"] == 1], result[["y"]], result["weight"].to_frame()):
        with pytest.raises(ValueError, match="Cannot overwrite a path that you are reading"):
            lazy.to_parquet(str(folder / "bars"), overwrite=True)
    assert {path: path.read_bytes() for path in (folder / "bars").iterdir()} == before


def from_delayed(at):
    paths = sorted((at / "bars").iterdir())
    return dd.from_delayed([dask.delayed(pd.read_parquet)(path) for path in paths])


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        *((TABLES[name], True) for name in list(TABLES)[:8]),
        (from_delayed, True),
        (lambda at: read(at).shuffle("symbol", npartitions=1), False),
        (TABLES["the largest rows"], False),
        (TABLES["a running sum"], False),
    ],
)
def test_only_known_steps_are_computed_twice(table, expected, folder):
    assert has_independent_partitions(table(folder)) is expected
