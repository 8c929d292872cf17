"""Hundreds of assets: the report, the best few, and one model for all."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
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
from benchmarks.models import POLICY_CALLS, calls_of_a_policy
from skoptlabel import OptimalTradeLabeler, OptimalTradePolicy
from skoptlabel.learning.pooled import Pooled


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

    labeler.set_params(allow_short=True, max_positions={"long": 3, "short": 3})
    solution = labeler.replay(X, labeler.fit_transform(X).shift(fill_value=0))
    account = solution.account
    wealth = peers.vectorbt_wealth(X, solution.trades, epsilon)
    gap = np.abs(wealth / (account["wealth"] * (1 - account["cost"])) - 1).max()
    work = f"the same with shorts, {len(solution.trades):,} trades, at every row"
    yield Result(work, f"{wealth[-1]:,.0f}", gap, " relative difference", at_most=1e-9)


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
        own = partial(calls_of_a_policy, steps, X, y, Pooled.most_advantages)

        def ours(policy: Any = policy) -> None:
            policy.fit(X).predict(X)

        t, work = medians(2, own=own, ours=ours), f"policy with {name}, 500 × 2,500 × 20"
        yield Result(work, duration(t["ours"]), t["ours"] / t["own"], POLICY_CALLS, at_most=guard)
    peak = peak_bytes(ours)
    ratio = peak / X.memory_usage(deep=True).sum()
    yield Result("the same, peak memory", f"{peak / 1e6:.0f} MB", ratio, "× the table", at_most=4)
    today, past = X[-500:], X[-30_500:-500]
    held = policy.predict(past)

    def by_hand() -> None:
        """The least that a live script does: a return from the history, and a prediction."""
        pd.concat([past, today]).groupby("symbol")["close"].pct_change()
        policy.estimators_[0].predict(today)

    t = medians(21, ours=lambda: policy.predict(today, held, history=past), by_hand=by_hand)
    work, ratio = "one live day of 500, with 60 of history", t["ours"] / t["by_hand"]
    yield Result(work, duration(t["ours"]), ratio, "× by hand", at_most=4)


def _with_members(X: pd.DataFrame) -> pd.DataFrame:
    """Each asset enters or leaves the universe once in a thousand rows."""
    flips = np.random.default_rng(2).random(X.shape) < 0.001
    members = pd.DataFrame(flips.cumsum(axis=0) % 2 == 0, X.index, X.columns)
    return pd.concat({"close": X, "member": members}, axis=1)


def universe() -> Iterator[Result]:
    wide = _with_members(random_walks(5_000, 500, move=0.015))
    long = wide.stack().rename_axis(["date", "symbol"]).reset_index()
    for (shape, X), cap in product({"wide": wide, "long": long}.items(), (None, 50)):
        market = {"per_asset": True, "max_positions": cap, "price_columns": "close"}
        plain = labelling(X.drop(columns="member"), **market)
        t = medians(5, plain=plain, ours=labelling(X, universe="member", **market))
        work = f"`universe`, 500 × 5,000, {shape}, `max_positions={cap}`"
        yield Result(work, duration(t["ours"]), t["ours"] / t["plain"], "× without", at_most=1.5)


def _contracts(n_days: int, n_alive: int, life: int) -> pd.DataFrame:
    """Symbols that each live for some days, and are replaced at different times."""
    day, track = np.repeat(np.arange(n_days), n_alive), np.tile(np.arange(n_alive), n_days)
    number = (day + track % life) // life * n_alive + track
    names = pd.Series(np.arange(number.max() + 1)).map("C{:07}".format)
    return pd.DataFrame(
        {
            "date": pd.bdate_range("1990", periods=n_days)[day],
            "symbol": names.array[number],
            "close": random_walks(n_days, n_alive, move=0.015).to_numpy().ravel(),
            "signal": np.random.default_rng(1).normal(size=len(day)),
        }
    )


def short_lives() -> Iterator[Result]:
    labeler = OptimalTradeLabeler(per_asset=True, max_positions=10, price_columns="close")
    steps = make_pipeline(make_column_transformer(("passthrough", ["signal"])), Ridge())
    small, large = _contracts(200, 100, 20), _contracts(2_000, 100, 20)
    policy = OptimalTradePolicy(steps, labeler)
    jobs = {
        "labels": labeler.fit_transform,
        "the account": lambda X: labeler.solve(X).account,
        "the policy's `fit` and `predict`": lambda X: policy.fit(X).predict(X),
    }
    for name, job in jobs.items():
        works = {"small": partial(job, small), "large": partial(job, large)}
        t, peaks = medians(3, **works), {size: peak_bytes(work) for size, work in works.items()}
        work = f"{name}, 100 contracts of 20 days, 200 → 2,000 days"
        yield Result(work, duration(t["large"]), t["large"] / t["small"], "× the time", at_most=14)
        ratio, size = peaks["large"] / peaks["small"], f"{peaks['large'] / len(large):.0f} B a row"
        yield Result("the same, peak memory", size, ratio, "× as much", at_most=14)
    labeler.set_params(max_positions=50)
    for work, X in (
        ("those contracts", large),
        ("12,000 symbols, 3,000 alive on 2,500 days", _contracts(2_500, 3_000, 833)),
    ):
        seconds = medians(1, ours=partial(labeler.fit_transform, X))["ours"]
        per_row = peak_bytes(partial(labeler.fit_transform, X)) / len(X)
        yield Result(
            f"the best 50 of {work}", duration(seconds), per_row, " bytes a row", at_most=300
        )
