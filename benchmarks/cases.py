"""The work that is measured, with its guards against regression."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks import baselines, large_tables, models, panels, peers
from benchmarks.corners import long_tables, many_assets, named_ticks, one_asset
from benchmarks.measure import (
    CUMSUM,
    Result,
    Work,
    cumsum,
    duration,
    labelling,
    medians,
    peak_bytes,
    random_walks,
)
from benchmarks.reading import reading
from skoptlabel import (
    OptimalTradeLabeler,
    sweep,
)
from tests import reference
from tests.markets import global_market


def peers_speed() -> Iterator[Result]:
    X, work = random_walks(1_000_000, 1), "1 × 1,000,000, plain"
    t = medians(9, ours=labelling(X), **peers.vectorbt_engines(X))
    yield Result(
        work,
        duration(t["ours"]),
        peers.faster(t) / t["ours"],
        "× faster than vectorbt",
        at_least=1.8,
    )
    ratio = medians(3, tstrends=peers.tstrends_labels(X))["tstrends"] / t["ours"]
    yield Result(work, duration(t["ours"]), ratio, "× faster than tstrends", at_least=300)
    X, work = random_walks(5_000, 500), "500 × 5,000, `per_asset`"
    t = medians(9, ours=labelling(X, per_asset=True), **peers.vectorbt_engines(X))
    yield Result(
        work,
        duration(t["ours"]),
        peers.faster(t) / t["ours"],
        "× faster than vectorbt",
        at_least=1.8,
    )


def execution() -> Iterator[Result]:
    X = random_walks(1_000_000, 1)
    days = X.set_axis(X.index + pd.to_timedelta(np.arange(len(X)) // 390 * 1050, "min"))
    quotes = pd.DataFrame({"bid": X["A0"] * 0.9999, "ask": X["A0"] * 1.0001})
    jobs = {
        "`delay=1`": labelling(X, delay=1),
        "`max_gap`, a break every 390 rows": labelling(days, max_gap="1h"),
        "a bid and an ask": labelling(quotes),
        "a column of costs": labelling(X.assign(cost=0.001), epsilon="cost"),
    }
    t = medians(11, plain=labelling(X), **jobs)
    for name in jobs:
        work = f"1 × 1,000,000, {name}"
        yield Result(work, duration(t[name]), t[name] / t["plain"], "× a plain call", at_most=3.5)


def many_currencies() -> Iterator[Result]:
    folder = os.environ.get("SKOPTLABEL_TEST_DATA")
    if not folder:
        print("Skipping the global market: SKOPTLABEL_TEST_DATA is not set.", file=sys.stderr)
        return
    X, parameters = global_market(Path(folder))
    parameters |= {"epsilon": 0.005, "beta": 50, "K": 12}

    def plain_python() -> None:
        market, earlier = reference.Market(X, **parameters), []
        for _ in range(parameters["Q"]):
            earlier.append(market.search(earlier)[1])

    t = medians(3, ours=labelling(X, **parameters), plain=plain_python)
    work = f"16 currencies, 15 assets × {len(X)} rows, Q = 3, K = 12"
    yield Result(
        work,
        duration(t["ours"]),
        t["plain"] / t["ours"],
        "× faster than plain Python",
        at_least=300,
    )


def sweeps() -> Iterator[Result]:
    X, grid = random_walks(1_000_000, 1), {"epsilon": np.geomspace(1e-4, 1e-2, 64)}

    t = medians(7, ours=lambda: sweep(OptimalTradeLabeler(), X, grid), cumsum=cumsum(X))
    work, took = "`sweep`, 64 costs × 1,000,000 rows, with its summary", duration(t["ours"])
    yield Result(work, took, t["ours"] / 64 / t["cumsum"], f"{CUMSUM} per point", at_most=3)
    peer = peers.faster(medians(3, **peers.vectorbt_engines(X, grid["epsilon"])))
    yield Result(work, took, peer / t["ours"], "× faster than vectorbt's labels alone")

    # Up to half of that sweep's time is the system's, for 256 MB of labels, and hides a second job.
    def capped(n_jobs: int) -> Work:
        caps = {"K": range(1000, 9000, 1000)}
        return lambda: sweep(OptimalTradeLabeler(D=20), X, caps, n_jobs=n_jobs)

    t = medians(7, one=capped(1), two=capped(2))
    work = "`sweep`, 8 values of K with D = 20, on two jobs"
    yield Result(
        work, duration(t["two"]), t["one"] / t["two"], "× faster than one job", at_least=1.1
    )


def growth() -> Iterator[Result]:
    for work, small, large in (
        ("1 asset, 1,000,000 → 10,000,000 rows", (1_000_000, 1), (10_000_000, 1)),
        ("500 assets, 5,000 → 50,000 rows", (5_000, 500), (50_000, 500)),
        ("5,000 rows, 500 → 5,000 assets", (5_000, 500), (5_000, 5_000)),
    ):
        jobs = {"small": labelling(random_walks(*small)), "large": labelling(random_walks(*large))}
        t, peak = medians(7, **jobs), {name: peak_bytes(job) for name, job in jobs.items()}
        yield Result(work, duration(t["large"]), t["large"] / t["small"], "× the time", at_most=17)
        ratio = peak["large"] / peak["small"]
        yield Result("the same", f"{peak['large'] / 1e6:.3g} MB", ratio, "× the memory", at_most=12)


def memory() -> Iterator[Result]:
    settings = [
        {},
        {"beta": 1},
        {"whole_shares": True},
        {"D": 1000},
        {"per_asset": True},
        {"Q": 2},
        {"allow_short": True},
    ]
    for shape in ((1_000_000, 1), (5_000, 500)):
        X = random_walks(*shape)
        peak = max(peak_bytes(labelling(X, **parameters)) for parameters in settings)
        work = (
            f"peak memory without K, {shape[1]} × {shape[0]:,}, worst of {len(settings)} settings"
        )
        yield Result(
            work, f"{peak / 1e6:.3g} MB", peak / X.to_numpy().nbytes, "× the input", at_most=3.5
        )
    peak = peak_bytes(labelling(random_walks(20_000, 500), K=200))
    yield Result(
        "peak memory, 500 × 20,000, K = 200", f"{peak / 1e6:.3g} MB", peak / 1e9, " GB", at_most=1
    )


def start_up() -> Iterator[Result]:
    script = (
        "import numpy as np, pandas as pd; from skoptlabel import OptimalTradeLabeler; "
        "X = pd.DataFrame(100 + np.random.default_rng(0).normal(size=(250, {})).cumsum(axis=0)); "
        "OptimalTradeLabeler({}).fit_transform(X)"
    )

    def process(code: str, cached: bool = True) -> Work:
        def run() -> None:
            with TemporaryDirectory() as empty:
                cache = {} if cached else {"NUMBA_CACHE_DIR": empty}
                subprocess.run([sys.executable, "-c", code], env=os.environ | cache, check=True)

        return run

    t = medians(
        5,
        imports=process("import sklearn, pandas, numba"),
        cached=process(script.format(1, "")),
        first=process(script.format(1, ""), cached=False),
        general=process(script.format(3, "Q=2, K=5"), cached=False),
    )
    for work, name, guard in (
        ("new process: import and label 250 rows", "cached", 2.2),
        ("the same, first call after installing", "first", 8),
        ("the same with Q = 2, K = 5, which compiles the most", "general", 8),
    ):
        yield Result(
            work, duration(t[name]), t[name] / t["imports"], "× the imports", at_most=guard
        )


def ctrl_c() -> Iterator[Result]:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    wide, long = random_walks(20_000, 500), pd.DataFrame(random_walks(50_000_000, 1).to_numpy())
    shorts = {"allow_short": True}
    for work, X, parameters in (
        ("500 × 20,000, K = 2,000", wide, {"K": 2000}),
        ("the same, shorts", wide, {"K": 2000} | shorts),
        (
            "the same, `per_asset`, β = 1, two threads",
            wide,
            {"K": 2000, "beta": 1, "per_asset": True, "n_jobs": 2},
        ),
        ("500 × 20,000, the best 200", wide, {"per_asset": True, "max_positions": 200}),
        ("1 × 50,000,000, shorts, K = 1,000", long, {"K": 1000} | shorts),
    ):
        labelling(
            X.iloc[:200, :4], **parameters | {"K" if "K" in parameters else "max_positions": 2}
        )()
        start = time.perf_counter()
        threading.Timer(2, signal.raise_signal, [signal.SIGINT]).start()
        try:
            while True:
                labelling(X, **parameters)()
        except KeyboardInterrupt:
            wait = time.perf_counter() - start - 2
        yield Result(f"Ctrl-C at {work}", duration(wait), wait, " s", at_most=1)


CASES = (
    one_asset,
    many_assets,
    peers_speed,
    baselines.usual_labels,
    execution,
    named_ticks,
    long_tables,
    many_currencies,
    sweeps,
    models.policy,
    models.advantage_target,
    models.walking,
    models.walking_a_panel,
    panels.report,
    panels.best_few,
    panels.shared_cash,
    panels.one_model,
    panels.universe,
    panels.short_lives,
    reading,
    large_tables.beside_rows,
    large_tables.on_dask,
    growth,
    memory,
    start_up,
    ctrl_c,
)

#: Too long for every run.
ONLY_IF_NAMED = (large_tables.huge_table,)
