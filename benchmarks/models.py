"""What the models add to the work of their estimator."""

import os
import time
import warnings
from collections.abc import Iterator
from functools import partial, wraps
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from benchmarks.measure import Result, Work, duration, medians, random_walks
from skoptlabel import (
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    OptimalTradePolicy,
    TimeSplit,
    TrailingReturns,
    walk_forward,
)

_AUTO_FITS = 5  # those of margin="auto": four to all rows, and two to a half each
POLICY_CALLS = "× its fits and predictions"


def calls_of_a_policy(steps: Any, X: pd.DataFrame, y: Any, most_advantages: int) -> None:
    """Make the calls that a policy's `fit` and `predict` make to its regressor, on as many rows."""
    learnt, y = X[: len(y)], np.asarray(y)
    forecast = clone(steps).fit(learnt, y).predict(learnt)
    halves = slice(len(y) // 2), slice(len(y) // 2, None)
    for seen, unseen in (halves, halves[::-1]):
        clone(steps).fit(learnt[seen], y[seen]).predict(learnt[unseen])
    # The forecast stands in for the advantages, as both follow from the features. Trees fitted to
    # the returns, which are noise, would predict twice as fast as the policy's do.
    of_advantages = clone(steps).fit(learnt[:most_advantages], forecast[:most_advantages])
    of_advantages.predict(learnt)
    of_advantages.predict(X)


def policy() -> Iterator[Result]:
    X, steps = random_walks(1_000_000, 1), make_pipeline(TrailingReturns(), Ridge())
    y = np.diff(np.log(X["A0"]))
    own = partial(calls_of_a_policy, steps, X, y, len(y))
    t = medians(7, own=own, ours=lambda: OptimalTradePolicy(steps).fit(X).predict(X))
    work = "policy with `Ridge`, `fit` and `predict`, 1 × 1,000,000"
    yield Result(work, duration(t["ours"]), t["ours"] / t["own"], POLICY_CALLS, at_most=2)


def advantage_target() -> Iterator[Result]:
    X = random_walks(1_000_000, 1)
    target = OptimalTradeLabeler(output="target").fit_transform(X)[:-1]
    y, weights = target["y"], target["weight"]
    for name, final, rounds in (
        ("logistic", LogisticRegression(), 21),  # a short fit varies much from round to round
        ("LightGBM", LGBMClassifier(verbose=-1), 5),
    ):
        steps = Pipeline(
            [("returns", TrailingReturns()), ("scale", StandardScaler()), ("last", final)]
        )
        model = OptimalTradeClassifier(steps, target="advantage")
        t = medians(
            rounds,
            own=lambda steps=steps: clone(steps).fit(X[:-1], y, last__sample_weight=weights),
            ours=lambda model=model: clone(model).fit(X),
            auto=lambda model=model: clone(model).set_params(margin="auto").fit(X),
        )
        work = f"classifier of the advantage, {name}, `fit`, 1 × 1,000,000"
        yield Result(work, duration(t["ours"]), t["ours"] / t["own"], "× its own fit", at_most=1.3)
        work = 'the same, with `margin="auto"`'
        ratio = t["auto"] / (_AUTO_FITS * t["own"])
        yield Result(work, duration(t["auto"]), ratio, "× all its fits", at_most=2.3)


def walking() -> Iterator[Result]:
    X = random_walks(41_000, 1)
    model = OptimalTradePolicy(make_pipeline(TrailingReturns(), Ridge()))

    def walked(n_folds: int) -> Work:
        cv = TimeSplit(n_folds, test_size=250, max_train_size=1001)
        return lambda: walk_forward(model, X[: 1000 + 250 * n_folds], cv, history=20)

    with warnings.catch_warnings(action="ignore"):
        t = medians(3, few=walked(16), many=walked(160))
    work = "`walk_forward` with `history`, 16 → 160 folds"
    yield Result(work, duration(t["many"]), t["many"] / t["few"], "× the time", at_most=14)


def _with_share_of_fits(work: Work) -> tuple[float, float]:
    """Return the seconds of some work, and the share of them spent in fitting logistic regressions.

    It patches `fit` rather than subclassing. The model would take a subclass for a user's own
    code, and spend time on giving it copies of X.
    """
    fits, plain_fit = [], LogisticRegression.fit

    @wraps(plain_fit)
    def timed_fit(*arguments: Any, **keywords: Any) -> LogisticRegression:
        start = time.perf_counter()
        fitted = plain_fit(*arguments, **keywords)
        fits.append(time.perf_counter() - start)
        return fitted

    # With so few features, more threads slow the fits down, which would flatter the ratio.
    with patch.object(LogisticRegression, "fit", timed_fit), threadpool_limits(1):
        start = time.perf_counter()
        work()
        seconds = time.perf_counter() - start
    return seconds, sum(fits) / seconds


def _stocks() -> tuple[str, pd.DataFrame]:
    """Thirty years of 150 stocks as a long table with features; without the real data, walks."""
    if folder := os.environ.get("SKOPTLABEL_TEST_DATA"):
        name, prices = "real stocks", pd.read_parquet(Path(folder, "panels", "us_1988.parquet"))
    else:
        name, prices = "random walks", random_walks(7_547, 150, move=0.02)
    long = prices.rename_axis(index="date", columns="symbol").stack().rename("close").reset_index()
    features = TrailingReturns().fit_transform(long)
    return name, long.join(features / features.std())


def walking_a_panel() -> Iterator[Result]:
    name, X = _stocks()
    features = make_column_transformer(("passthrough", list(X.columns[3:])))
    for cap in (None, 15):
        labeler = OptimalTradeLabeler(per_asset=True, max_positions=cap, price_columns="close")
        steps = make_pipeline(features, LogisticRegression())
        model = OptimalTradeClassifier(steps, labeler, target="advantage", margin="auto")
        _warm_up, *runs = (
            _with_share_of_fits(partial(walk_forward, model, X, 5)) for _ in range(4)
        )
        seconds, share = np.median(runs, axis=0)
        work = f"`walk_forward` on {len(X):,} rows of {name}, `max_positions={cap}`"
        yield Result(work, duration(seconds), 1 / share, "× all its fits", at_most=2.5)
