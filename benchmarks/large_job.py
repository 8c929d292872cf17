"""One job of `large_tables`, from Parquet to Parquet. It prints its seconds and peak bytes.

Each runs in a process of its own, whose peak also counts what pyarrow and Dask's shuffle allocate.
"""

import logging
import re
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
from dask.dataframe.utils import make_meta
from dask.distributed import Client

from skoptlabel import OptimalTradeLabeler, with_labels


def ours(X: dd.DataFrame, output: str) -> dd.DataFrame:
    keys = {"time_column": "time", "symbol_column": "symbol", "price_columns": "close"}
    return with_labels(X, OptimalTradeLabeler(per_asset=True, output=output, **keys))


def by_hand(X: dd.DataFrame, output: str) -> dd.DataFrame:
    """It does a little less: its rows come in another order, and its weights are by symbol."""

    def label(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.sort_values("time", kind="stable", ignore_index=True)
        return rows.join(OptimalTradeLabeler(output=output).fit_transform(rows[["close"]]))

    new = OptimalTradeLabeler(output=output).fit_transform(pd.DataFrame({"close": [1.0]}))
    by_symbol = X.groupby("symbol", group_keys=False)[list(X.columns)]
    return by_symbol.apply(label, meta=make_meta(X).join(new[:0]))


def _peak_bytes() -> int:
    status = Path("/proc/self/status").read_text(encoding="ascii")
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])


def _cluster(worker_bytes: int) -> Client:
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    return Client(n_workers=1, threads_per_worker=2, memory_limit=worker_bytes, **quiet)


def main(job: str, output: str, source: str, target: str, worker_bytes: str = "0") -> None:
    """It runs on Dask's threads; with `worker_bytes`, on a worker process with that much memory."""
    with _cluster(int(worker_bytes)) if int(worker_bytes) else nullcontext() as client:
        start, X = time.perf_counter(), dd.read_parquet(source)
        labelled = {"ours": ours, "by_hand": by_hand}[job](X, output)
        labelled.to_parquet(target, write_index=False, overwrite=True)
        seconds = time.perf_counter() - start
        print(seconds, _peak_bytes() + (sum(client.run(_peak_bytes).values()) if client else 0))
        assert len(dd.read_parquet(target)) == len(X)


if __name__ == "__main__":
    main(*sys.argv[1:])
