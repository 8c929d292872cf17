"""Work on a cluster of processes. These tests share one, as it is slow to start."""

import time
import warnings

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skoptlabel import OptimalTradeLabeler, SuspectPricesWarning, with_labels
from tests.learning.models import on_returns
from tests.markets import walk
from tests.partitioned.tables import check_equals_pandas, in_parts, labeler, ragged
from tests.partitioned.test_messages import with_price
from tests.test_sweeping import check_against_a_loop

PRICES = walk(200, "ABC")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options |= {"memory_limit": "2GB"}
    with LocalCluster(n_workers=2, processes=True, **options) as workers, Client(workers) as client:
        yield client


def n_tasks_done(cluster):
    return sum(cluster.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_with_labels(tmp_path, cluster):
    X = ragged(0).drop(columns=["low_quote", "high_quote"])
    ours = labeler(D=3, carry=0.0001, output="target")
    in_parts(X, 5).to_parquet(tmp_path, write_index=False)
    check_equals_pandas(dd.read_parquet(tmp_path), ours)
    check_equals_pandas(dd.read_parquet(tmp_path).persist(), ours)
    found = with_labels(dd.read_parquet(tmp_path).shuffle("symbol"), ours).compute()
    pd.testing.assert_frame_equal(found, with_labels(found[X.columns], ours))

    with pytest.raises(ValueError, match=r"Negative values .* row S1 "):
        with_labels(dd.from_pandas(with_price(X, "S1", np.negative)[0], 3), ours).compute()
    spiked = dd.from_pandas(with_price(X, "S1", lambda price: price * 100)[0], 3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with_labels(spiked, ours).compute()
        deadline = time.monotonic() + 30  # the client hears of it on a thread of its own
        while time.monotonic() < deadline and not (
            said := [str(w.message) for w in caught if w.category is SuspectPricesWarning]
        ):
            time.sleep(0.01)
    assert "'S1' is multiplied by" in said[0]


def test_a_shuffle_with_one_output_and_an_index_that_repeats(tmp_path, cluster):
    in_parts(ragged(0), 3).to_parquet(tmp_path, write_index=False)
    X, ours = dd.read_parquet(tmp_path), labeler(price_columns="close")
    for lazy in (
        X.set_index("symbol").loc["S1"],
        X.shuffle("symbol", npartitions=1),
        X,
        X[["time", "symbol", "close"]],
    ):
        found = lazy.assign(label=with_labels(lazy, ours)["label"]).compute()
        assert len(found) == len(lazy.compute())
        pd.testing.assert_frame_equal(found, with_labels(found.drop(columns="label"), ours))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_search_beyond_the_workers_memory_limit_is_refused(cluster, n_jobs):
    """It needs 3.2 GB, which the machine may well have."""
    X = walk(200_000, "AB", move=0.001, dated=False)
    each = OptimalTradeLabeler(0, beta=0.01, K=16_000, per_asset=True, n_jobs=n_jobs)
    with pytest.raises(MemoryError, match=r"limit is [01].\d\d GB.*memory_limit is 2.00 GB"):
        cluster.submit(each.fit_transform, cluster.scatter(X)).result()


def test_a_sweep_equals_a_loop(cluster):
    before = n_tasks_done(cluster)
    with joblib.parallel_config(backend="dask"):
        check_against_a_loop(PRICES, -1)
    assert n_tasks_done(cluster) > before


def test_per_asset_and_grid_search(cluster):
    X, each = PRICES, OptimalTradeLabeler(per_asset=True)
    search = GridSearchCV(on_returns(), {"labeler__epsilon": [0.001, 0.01]}, cv=TimeSeriesSplit(2))
    labels, scores = each.fit_transform(X), search.fit(X).cv_results_["mean_test_score"]
    with joblib.parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(each.set_params(n_jobs=-1).fit_transform(X), labels)
        search.set_params(n_jobs=-1).fit(X)
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], scores)
