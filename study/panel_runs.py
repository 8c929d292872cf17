"""One piece of the study on panels at a time: one model for all assets, holding a tenth of them."""

import os
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from skfolio.datasets import load_sp500_dataset

from skoptlabel import TimeSplit, TrailingReturns, read_prices
from study.contenders import LEARNERS
from study.panel_rules import (
    DELAY,
    NAMES,
    QLIB_PACE,
    PanelContest,
    account,
    quick_return,
    with_band,
    with_dropout,
)
from study.tables import DAYS

COSTS = (0.001, 0.003)
N_TRAIN, N_TEST, N_ASSETS, N_PLACES = 1_500, 3_000, 100, 10
PERSISTENCE = np.array([0.5, 0.98, 0, 0.5, 0.9, 0.98])  # a fast signal, a slow one, four of junk
SIZES = {"both": (8e-4, 4e-4), "more fast": (12e-4, 2e-4), "slow": (0, 4e-4), "noise": (0, 0)}
WINDOWS = (1, 5, 20, 60, 120, 250)


def _draw(kind: str, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The test rows move by their expected returns alone, so that luck has no part in a result."""
    rng = np.random.default_rng([seed, list(SIZES).index(kind)])
    shape = (N_TRAIN + N_TEST, N_ASSETS)
    signals = [
        lfilter([np.sqrt(1 - p**2)], [1, -p], rng.normal(size=shape), axis=0) for p in PERSISTENCE
    ]
    moves = SIZES[kind][0] * signals[0] + SIZES[kind][1] * signals[1]
    moves[: N_TRAIN - 1] += rng.normal(0, 0.02, (N_TRAIN - 1, N_ASSETS)) + rng.normal(
        0, 0.01, (N_TRAIN - 1, 1)
    )
    prices = 100 * np.vstack([np.ones(N_ASSETS), (1 + moves[:-1]).cumprod(axis=0)])
    return pd.DataFrame(prices).add_prefix("S"), np.stack(signals, axis=-1)


def _ceiling(kind: str, signals: np.ndarray, epsilon: float) -> np.ndarray:
    """The best band on the best mix of the true signals."""
    fast, slow = (SIZES[kind][i] * PERSISTENCE[i] ** DELAY * signals[:, :, i] for i in (0, 1))
    tried = (
        with_band(fast + weight * slow, width * epsilon, np.zeros(N_ASSETS, bool), N_PLACES)
        for weight, width in product((1, 2, 4, 8, 16), np.geomspace(0.05, 4, 14))
    )
    return max(tried, key=lambda labels: quick_return(labels, fast + slow, epsilon))


def _excess(
    prices: pd.DataFrame, labels: np.ndarray, epsilon: float, n_places: int
) -> pd.DataFrame:
    """By row: the account's log return over the benchmark's, and its costs."""
    found = account(epsilon, n_places).replay(prices, labels.astype(int)).account[1:]
    return found[["cost"]].assign(earned=np.log1p(found["returns"]) - np.log1p(found["benchmark"]))


def synthetic(kind: str, seed: int) -> list[dict[str, Any]]:
    (prices, signals), rows = _draw(kind, seed), []
    costs = (0.002,) if kind == "noise" else COSTS
    ceilings = {epsilon: _ceiling(kind, signals[N_TRAIN:], epsilon) for epsilon in costs}
    for learner in LEARNERS:
        contest = PanelContest(prices, signals, N_TRAIN, N_PLACES, learner)
        for epsilon in costs:
            held = {name: contest.holdings(name, epsilon, contest.nothing) for name in NAMES}
            for name, labels in (held | {"ceiling": ceilings[epsilon]}).items():
                yearly = 100 * DAYS * _excess(prices[N_TRAIN:], labels, epsilon, N_PLACES).mean()
                keys = {"kind": kind, "seed": seed, "learner": learner, "epsilon": epsilon}
                rows.append(keys | {"contender": name} | yearly.to_dict())
    return rows


def real_panels() -> Iterator[tuple[str, pd.DataFrame]]:
    folder = os.environ.get("SKOPTLABEL_TEST_DATA")
    with warnings.catch_warnings(action="ignore"):
        paths = sorted(Path(folder, "panels").glob("*.parquet")) if folder else []
        found = {path.stem: read_prices(path) for path in paths}
    for name, prices in (found | {"skfolio": load_sp500_dataset()}).items():
        # One ticker belonged to a penny stock before, and its bounces would decide the result.
        yield name, prices.loc[:, (np.abs(prices / prices.shift() - 1) > 0.5).sum() < 10]


def real(prices: pd.DataFrame, learner: str) -> pd.DataFrame:
    """By row, walked forward in four folds: each contender's excess return at each cost.

    Under the cost 0 stand the holdings of the lower cost, replayed for free.
    """
    n_places, done, forecasts = max(round(prices.shape[1] / 10), 2), {}, []
    ranks = TrailingReturns(WINDOWS, rank=True).fit_transform(prices)
    features = ranks.to_numpy().reshape(*prices.shape, len(WINDOWS))
    for train, test in TimeSplit(4).split(prices):
        rows = slice(test[-1] + 1)
        contest = PanelContest(prices[rows], features[rows], len(train), n_places, learner)
        forecasts.append(contest.forecast(1, False)[len(train) :])
        for key in product(COSTS, NAMES):
            held = done[key][-1][-1] if key in done else contest.nothing
            done.setdefault(key, []).append(contest.holdings(key[1], key[0], held))
    books = {key: [np.vstack(parts)] for key, parts in done.items()}

    # Which days a small book drops on is luck, so Qlib's rule gets the mean of five.
    phases = [
        with_dropout(np.vstack(forecasts), QLIB_PACE, contest.nothing, n_places, phase / 5)
        for phase in range(5)
    ]
    books |= {(epsilon, "Qlib's rule"): phases for epsilon in COSTS}
    books |= {(0.0, name): books[COSTS[0], name] for name in NAMES}

    def earned(labels: np.ndarray, epsilon: float) -> pd.Series:
        return _excess(prices[-len(labels) :], labels, epsilon, n_places)["earned"]

    return pd.DataFrame(
        {
            key: sum(earned(labels, key[0]) for labels in book) / len(book)
            for key, book in books.items()
        }
    )
