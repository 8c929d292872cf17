"""Each option away from the plain case, as a multiple of one pass over the prices."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from benchmarks.measure import (
    CUMSUM,
    EPSILON,
    Result,
    Work,
    cumsum,
    duration,
    labelling,
    medians,
    peak_bytes,
    random_walks,
)
from skoptlabel import (
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    TrailingReturns,
    make_trading_scorer,
)

SHORTS: dict[str, Any] = {"allow_short": True}
ADVANTAGE: dict[str, Any] = {"output": "advantage"}


def _view(X: pd.DataFrame, name: str, **parameters: Any) -> Work:
    return lambda: getattr(OptimalTradeLabeler(EPSILON, **parameters).solve(X), name)


def _against_cumsum(X: pd.DataFrame, jobs: dict[str, tuple[Work, float]]) -> Iterator[Result]:
    for name, (job, guard) in jobs.items():
        t = medians(9, cumsum=cumsum(X), ours=job)
        work = f"{X.shape[1]} × {len(X):,}, {name}"
        yield Result(work, duration(t["ours"]), t["ours"] / t["cumsum"], CUMSUM, at_most=guard)


def one_asset() -> Iterator[Result]:
    X = random_walks(1_000_000, 1)
    yield from _against_cumsum(
        X,
        {
            "plain": (labelling(X), 3.5),
            "β = 1": (labelling(X, beta=1), 10),
            "whole shares": (labelling(X, whole_shares=True), 11),
            "D = 20": (labelling(X, D=20), 9),
            "shorts with carry": (labelling(X, carry=1e-5, **SHORTS), 9),
            "K = 1,000": (labelling(X, K=1000), 7),
            "K = 50,000": (labelling(X, K=50_000), 9),
            "K = 50 with shorts": (labelling(X, K=50, **SHORTS), 70),
            "K = 50,000 with shorts": (labelling(X, K=50_000, **SHORTS), 70),
            "K = 1,000 with D = 20": (labelling(X, K=1000, D=20), 60),
            "K = 20,000 with D = 20": (labelling(X, K=20_000, D=20), 60),
            "K = 50 with β = 1": (labelling(X, K=50, beta=1), 90),
            "the advantage": (labelling(X, **ADVANTAGE), 8),
            "the advantage with D = 20": (labelling(X, D=20, **ADVANTAGE), 8),
            "the advantage with D = 400,000": (labelling(X, D=400_000, **ADVANTAGE), 8),
            "the advantage with K = 1,000": (labelling(X, K=1000, **ADVANTAGE), 15),
            "the advantage with K = 50,000": (labelling(X, K=50_000, **ADVANTAGE), 15),
            "the advantage with K = 1,000 and D = 20": (
                labelling(X, K=1000, D=20, **ADVANTAGE),
                15,
            ),
            "the advantage with D = 20 and shorts": (labelling(X, D=20, **ADVANTAGE | SHORTS), 10),
            "the target with D = 20": (labelling(X, D=20, output="target"), 9),
            "`solve` and `settled_at`": (_view(X, "settled_at"), 15),
            "`solve` and `regret`": (_view(X, "regret"), 15),
        },
    )
    peak = peak_bytes(labelling(X, K=50_000))
    work, ratio = "1 × 1,000,000, K = 50,000, peak memory", peak / X.to_numpy().nbytes
    yield Result(work, f"{peak / 1e6:.3g} MB", ratio, "× the input", at_most=5)


def many_assets() -> Iterator[Result]:
    X, apart = random_walks(5_000, 500), {"per_asset": True}
    yield from _against_cumsum(
        X,
        {
            "one portfolio": (labelling(X), 3.5),
            "D = 1,000": (labelling(X, D=1000), 3.5),
            "K = 50": (labelling(X, K=50), 27),
            "Q = 10": (labelling(X, Q=10), 15),
            "Q = 3, K = 50": (labelling(X, Q=3, K=50), 70),
            "shorts": (labelling(X, **SHORTS), 19),
            "`per_asset`": (labelling(X, **apart), 3.5),
            "`per_asset` with shorts": (labelling(X, **apart | SHORTS), 9),
            "`per_asset` with K = 20": (labelling(X, K=20, **apart), 13),
            "`per_asset`, the target with K = 20": (
                labelling(X, K=20, output="target", **apart),
                40,
            ),
            "`per_asset`, `solve` and `settled_at`": (_view(X, "settled_at", **apart), 15),
            "`per_asset`, `solve` and `advantage_settled_at`": (
                _view(X, "advantage_settled_at", **apart),
                6,
            ),
            "one portfolio, `solve` and `advantage_settled_at`": (
                _view(X, "advantage_settled_at"),
                60,
            ),
            "`per_asset`, `solve` and `regret`": (_view(X, "regret", **apart), 15),
        },
    )


def _ticks(n_rows: int) -> pd.DataFrame:
    """Of 1,000 symbols, no two at one time."""
    rng = np.random.default_rng(0)
    symbols = rng.integers(1000, size=n_rows)
    logs = pd.Series(rng.normal(0, EPSILON, n_rows)).groupby(symbols).cumsum()
    names = pd.Index([f"S{i}" for i in range(1000)])
    times = pd.date_range("2024-01-01", periods=n_rows, freq="ms")
    return pd.DataFrame({"time": times, "symbol": names[symbols], "close": 100 * np.exp(logs)})


def named_ticks() -> Iterator[Result]:
    """Three integer columns stand beside the price, and each could be a symbol."""
    rng, n_rows = np.random.default_rng(0), 1_000_000
    prices = random_walks(n_rows, 1)
    seconds = np.sort(rng.integers(0, n_rows // 3, n_rows)) + 1_700_000_000
    X = pd.DataFrame({"time": pd.to_datetime(seconds, unit="s"), "price": prices["A0"].to_numpy()})
    for name, n_values in (("side", 2), ("venue", 4), ("lot", 49)):
        X[name] = rng.integers(1, n_values + 1, n_rows)
    fitted = OptimalTradeLabeler(EPSILON, price_columns="price").fit(X)
    jobs = {
        "ticks beside three integer columns, after a fit": (lambda: fitted.transform(X), 4.0),
        "the same with named keys": (labelling(X, time_column="time", price_columns="price"), 4.0),
    }
    yield from _against_cumsum(prices, jobs)


def long_tables() -> Iterator[Result]:
    wide = random_walks(5_000, 500).rename_axis(index="time", columns="symbol")
    for order, stacked in (("time", wide.stack()), ("symbol", wide.unstack())):
        X = stacked.rename("close").reset_index()
        t = medians(
            7,
            ours=labelling(X, per_asset=True),
            pandas=lambda X=X: X.groupby("symbol").close.pct_change(),
        )
        work = f"a long table of 2,500,000 rows by {order}, `per_asset`"
        yield Result(
            work,
            duration(t["ours"]),
            t["ours"] / t["pandas"],
            "× `pct_change` by symbol",
            at_most=3,
        )
    steps = make_pipeline(TrailingReturns(), LogisticRegression(max_iter=5, tol=1))
    for n_rows in (200_000, 20_000_000):
        X = _ticks(n_rows)
        model = OptimalTradeClassifier(steps, OptimalTradeLabeler(per_asset=True))
        for name, job in (
            ("labels", labelling(X, per_asset=True)),
            ("the classifier's `fit`", lambda X=X, model=model: model.fit(X)),
            ("the scorer", lambda X=X, model=model: make_trading_scorer(metric="sharpe")(model, X)),
        ):
            peak, work = peak_bytes(job), f"{n_rows:,} ticks of 1,000 symbols, {name}"
            yield Result(work, f"{peak / 1e6:,.0f} MB", peak / n_rows, " bytes a row", at_most=150)
