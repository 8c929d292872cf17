"""Hundreds of assets: the report, the best few, and one model for all."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from benchmarks import peers
from benchmarks.measure import (
    CUMSUM,
    Result,
    cumsum,
    duration,
    labelling,
    medians,
    peak_bytes,
    random_walks,
)
from skoptlabel import OptimalTradeLabeler, OptimalTradePolicy


def report() -> Iterator[Result]:
    X = random_walks(5_000, 500)
    for name, parameters in (("one portfolio", {}), ("`per_asset`", {"per_asset": True})):
        labeler = OptimalTradeLabeler(**parameters)
        labels = np.roll(labeler.fit_transform(X), 1, axis=0)
        fresh = iter([labeler.replay(X, labels) for _ in range(8)])
        t = medians(
            5,
            replay=lambda labeler=labeler, labels=labels: labeler.replay(X, labels),
            report=lambda fresh=fresh: next(fresh).report(),
        )
        work, ratio = f"`report` of 500 × 5,000, {name}", t["report"] / t["replay"]
        yield Result(work, duration(t["report"]), ratio, "× the replay", at_most=3)
        peak = peak_bytes(lambda fresh=fresh: next(fresh).report())
        ratio = peak / X.to_numpy().nbytes
        yield Result(
            "the same, peak memory", f"{peak / 1e6:.3g} MB", ratio, "× the input", at_most=4
        )


def best_few() -> Iterator[Result]:
    X, cap = random_walks(5_000, 500, move=0.015), {"per_asset": True, "max_positions": 50}
    for epsilon, guard in ((0.001, 60), (0.01, 150), (0.05, 400)):
        t = medians(5, cumsum=cumsum(X), ours=labelling(X, epsilon=epsilon, **cap))
        work = f"the best 50 of 500 × 5,000, ε = {epsilon:.1%}"
        yield Result(work, duration(t["ours"]), t["ours"] / t["cumsum"], CUMSUM, at_most=guard)
    peak = peak_bytes(labelling(X, **cap))
    ratio = peak / X.to_numpy().nbytes
    yield Result("the same, peak memory", f"{peak / 1e6:.3g} MB", ratio, "× the input", at_most=4)
    large = random_walks(50_000, 500, move=0.015)
    t = medians(
        2, small=labelling(X, epsilon=0.01, **cap), large=labelling(large, epsilon=0.01, **cap)
    )
    work = "the same at ε = 1 %, 5,000 → 50,000 rows"
    yield Result(work, duration(t["large"]), t["large"] / t["small"], "× the time", at_most=14)


def shared_cash() -> Iterator[Result]:
    """The account against vectorbt, whose orders share one pot and put the sales first."""
    X, epsilon, n_places = random_walks(1_000, 40, move=0.015), 0.002, 5
    labeler = OptimalTradeLabeler(epsilon, per_asset=True, max_positions=n_places)
    solution = labeler.replay(X, labeler.fit_transform(X).shift(fill_value=0))
    theirs = peers.vectorbt_account(X, solution.labels.to_numpy(), epsilon, n_places)
    gap = np.abs(theirs / solution.wealth["label"].iloc[-1] - 1)
    work = f"the account of {len(solution.trades):,} trades against vectorbt's"
    yield Result(work, f"{theirs:,.0f}", gap, " relative difference", at_most=1e-9)


def _long_table(n_rows: int, n_assets: int, n_features: int) -> pd.DataFrame:
    prices = random_walks(n_rows, n_assets, move=0.015).rename_axis(index="date", columns="symbol")
    long = prices.stack().rename("close").reset_index()
    features = np.random.default_rng(1).normal(size=(n_features, len(long)))
    return long.assign(**{f"f{i}": column for i, column in enumerate(features)})


def one_model() -> Iterator[Result]:
    X, names = _long_table(2_500, 500, 20), [f"f{i}" for i in range(20)]
    y = X.groupby("symbol")["close"].pct_change().shift(-500)[:-500]
    labeler = OptimalTradeLabeler(per_asset=True, max_positions=50, price_columns="close")
    for name, final, guard in (("LightGBM", LGBMRegressor(verbose=-1), 1.3), ("ridge", Ridge(), 3)):
        steps = make_pipeline(make_column_transformer(("passthrough", names)), final)
        policy = OptimalTradePolicy(steps, labeler)

        def own(steps: Any = steps) -> None:
            for _ in range(2):
                clone(steps).fit(X[:-500], y).predict(X)

        def ours(policy: Any = policy) -> None:
            policy.fit(X).predict(X)

        t, work = medians(2, own=own, ours=ours), f"policy with {name}, 500 × 2,500 × 20"
        ratio, unit = t["ours"] / t["own"], "× two fits and predictions"
        yield Result(work, duration(t["ours"]), ratio, unit, at_most=guard)
    peak = peak_bytes(ours)
    ratio = peak / X.memory_usage(deep=True).sum()
    yield Result("the same, peak memory", f"{peak / 1e6:.0f} MB", ratio, "× the table", at_most=4)
    today, past = X[-500:], X[-30_500:-500]
    held = policy.predict(past)
    t = medians(
        21,
        ours=lambda: policy.predict(today, held, history=past),
        own=lambda: policy.estimators_[0].predict(today),
    )
    work, beyond = "one live day of 500, with 60 of history", 1000 * (t["ours"] - t["own"])
    yield Result(work, duration(t["ours"]), beyond, " ms beyond the estimator", at_most=20)
