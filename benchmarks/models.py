"""What the models add to the work of their estimator."""

import os
import statistics
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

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

#: The fits that each model makes, counted in fits to all rows. Two are to a half each.
POLICY_FITS, AUTO_FITS = 3, 5


def policy() -> Iterator[Result]:
    X, steps = random_walks(1_000_000, 1), make_pipeline(TrailingReturns(), Ridge())
    y = np.diff(np.log(X["A0"]))

    def own() -> None:
        for _ in range(POLICY_FITS):
            clone(steps).fit(X[:-1], y).predict(X)

    t = medians(7, own=own, ours=lambda: OptimalTradePolicy(steps).fit(X).predict(X))
    work = "policy with `Ridge`, `fit` and `predict`, 1 × 1,000,000"
    unit = "× its fits, each with a prediction"
    yield Result(work, duration(t["ours"]), t["ours"] / t["own"], unit, at_most=2)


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
        ratio = t["auto"] / (AUTO_FITS * t["own"])
        yield Result(work, duration(t["auto"]), ratio, "× all its fits", at_most=1.7)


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


class _TimedLogistic(LogisticRegression):
    """Notes how long each fit of any of its clones takes."""

    seconds: ClassVar[list[float]] = []

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "_TimedLogistic":
        start = time.perf_counter()
        super().fit(X, y, sample_weight)
        self.seconds.append(time.perf_counter() - start)
        return self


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
        steps = make_pipeline(features, _TimedLogistic())
        model = OptimalTradeClassifier(steps, labeler, target="advantage", margin="auto")
        seconds, ratios = [], []
        for _ in range(4):  # the first is a warm-up
            _TimedLogistic.seconds.clear()
            start = time.perf_counter()
            with threadpool_limits(1):  # more threads only slow so narrow a fit down
                walk_forward(model, X, 5)
            seconds.append(time.perf_counter() - start)
            ratios.append(seconds[-1] / sum(_TimedLogistic.seconds))
        work = (
            f'`walk_forward` of `margin="auto"`, {len(X):,} rows of {name}, `max_positions={cap}`'
        )
        took, ratio = duration(statistics.median(seconds[1:])), statistics.median(ratios[1:])
        yield Result(work, took, ratio, "× all its fits", at_most=2.5)
