"""One piece of the study at a time; each returns rows of results."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from skoptlabel import OptimalTradeLabeler, TimeSplit
from study import markets
from study.contenders import NAMES, Contest, bands, net_log_return, with_band

COSTS = (0.0005, 0.002, 0.005)
N_TRAIN, N_TEST = 10_000, 20_000


def _ceiling_bands(market: str, n_assets: int) -> dict[float, float]:
    """The best band on the true expected returns, judged by them alone on a sample of its own."""
    _, expected = markets.draw(market, n_assets, 50_000, [999])
    logs = np.vstack([np.zeros(n_assets), expected[:-1].cumsum(axis=0)])
    tried = {band: with_band(expected, band, 0) for band in expected.std() * bands(60)}
    return {e: max(tried, key=lambda band: net_log_return(logs, tried[band], e, 0)) for e in COSTS}


def synthetic(market: str, n_assets: int, seed: int) -> list[dict[str, Any]]:
    X, expected = markets.draw(
        market, n_assets, N_TRAIN + N_TEST, [seed, list(markets.MARKETS).index(market), n_assets]
    )
    best_bands, rows = _ceiling_bands(market, n_assets), []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for learner in ("linear", "boosting"):
            contest = Contest(X, n_assets, N_TRAIN, learner)
            for epsilon in COSTS:
                held = {name: contest.holdings(name, epsilon) for name in NAMES}
                held["unscaled"] = contest.holdings("unscaled", epsilon)
                held["ceiling"] = with_band(expected[N_TRAIN:], best_bands[epsilon], 0)
                for name, codes in held.items():
                    replayed = contest.labeler(epsilon).replay(X[N_TRAIN:], codes)
                    logs = replayed.log_wealth["label"]
                    rows.append(
                        {
                            "market": market,
                            "assets": n_assets,
                            "seed": seed,
                            "learner": learner,
                            "cost": epsilon,
                            "contender": name,
                        }
                        | {
                            "earned": logs.iloc[-1] - logs.iloc[0],
                            "turnover": 100 * len(replayed.trades) / N_TEST,
                        }
                    )
    return rows


def real(prices: pd.Series, epsilon: float, delay: int) -> pd.DataFrame:
    """Each contender's daily log return and trades on one asset, walked forward in four folds."""
    X = markets.with_features(prices.to_frame())
    held: dict[str, list[int]] = {name: [] for name in NAMES}
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for train, test in TimeSplit(4).split(X):
            contest = Contest(X.iloc[: test[-1] + 1], 1, len(train), "linear", delay)
            for name, codes in held.items():
                codes += contest.holdings(name, epsilon, codes[-1] if codes else 0).tolist()
        account, results = OptimalTradeLabeler(epsilon, delay=delay), {}
        for name, codes in held.items():
            replayed = account.replay(prices[-len(codes) :], codes)
            results["earned", name] = np.log1p(replayed.returns["label"])
            results["trades", name] = replayed.actions.iloc[:, 0].abs()
    return pd.DataFrame(results)


def accuracy_trap(target: str, epsilon: float, seed: int) -> dict[str, Any]:
    """A classifier without a margin on a random walk: how often it is right, and what it earns."""
    X, _ = markets.draw("no signal", 1, N_TRAIN + N_TEST, [seed])
    contest, test = Contest(X, 1, N_TRAIN, "linear"), X[N_TRAIN:]
    codes = contest.classifier_of(target, epsilon, N_TRAIN).predict(test)
    best, replayed = (
        contest.labeler(epsilon).solve(test),
        contest.labeler(epsilon).replay(test, codes),
    )
    truth = best.labels if target == "labels" else best.advantage > 0
    logs = replayed.log_wealth["label"]
    return {
        "target": target,
        "cost": epsilon,
        "accuracy": (truth.iloc[:, 0] == codes).mean(),
        "earned": logs.iloc[-1] - logs.iloc[0],
    }
