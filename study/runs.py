"""One piece of the study on a few assets at a time."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel import OptimalTradeLabeler, TimeSplit
from study import markets
from study.contenders import LEARNERS, NAMES, Contest
from study.rules import best_band, with_band

COSTS = (0.0005, 0.002, 0.005)
N_TRAIN, N_TEST = 10_000, 20_000

# These only show what a poor target costs, which one run does.
_NOT_UNDER_A_WAIT = ("labels, auto", "labels, no margin")

# Prices without a signal cannot tell ways of learning apart, so they get few contenders.
_ON_PAST_RETURNS = ("auto", "policy", "buy and hold", "labels, no margin")


@cache
def _ceiling_rule(market: str, n_assets: int, epsilon: float, wait: int) -> tuple[float, float]:
    """The best further weight on the slow signal, and the best band, for true expected returns.

    They are judged by those alone, on a sample of their own.
    """
    _, expected, slow = markets.draw(market, n_assets, 50_000, [999])
    weights = (0, 0.5, 1, 2, 3, 5, 8, 12, 20) if slow.any() else (0,)
    tried = {w: best_band(expected + w * slow, expected, epsilon, wait) for w in weights}
    weight = max(tried, key=lambda weight: tried[weight][0])
    return weight, tried[weight][1]


def synthetic(market: str, n_assets: int, seed: int, wait: int) -> list[dict[str, Any]]:
    """Holdings are replayed on prices that move by their expected returns, which takes luck out."""
    number = list(markets.MARKETS).index(market)
    X, expected, slow = markets.draw(market, n_assets, N_TRAIN + N_TEST, [seed, number, n_assets])
    contests = {learner: Contest(X, n_assets, N_TRAIN, learner) for learner in LEARNERS}
    names = [name for name in NAMES if wait == 1 or name not in _NOT_UNDER_A_WAIT]
    without_luck, rows = markets.prices_of(expected[N_TRAIN:]), []
    for (learner, contest), epsilon in product(contests.items(), COSTS):
        held = {name: contest.holdings(name, epsilon, wait) for name in names}
        weight, band = _ceiling_rule(market, n_assets, epsilon, wait)
        held["ceiling"] = with_band((expected + weight * slow)[N_TRAIN:], band, 0, wait)
        keys = {"market": market, "assets": n_assets, "learner": learner, "cost": epsilon}
        for name, codes in held.items():
            replayed = contest.labeler(epsilon).replay(without_luck, codes)
            logs = replayed.log_wealth["label"]
            results = {
                "earned": logs.iloc[-1] - logs.iloc[0],
                "turnover": 100 * len(replayed.trades) / N_TEST,
            }
            rows.append(keys | {"seed": seed, "contender": name} | results)
    return rows


def real(prices: pd.Series, epsilon: float) -> pd.DataFrame:
    """Each contender's daily log return and trades on one asset, walked forward in four folds."""
    X = markets.with_features(prices.to_frame())
    held: dict[str, list[int]] = {name: [] for name in _ON_PAST_RETURNS}
    for train, test in TimeSplit(4).split(X):
        contest = Contest(X.iloc[: test[-1] + 1], 1, len(train), "linear", delay=1)
        for name, codes in held.items():
            codes += contest.holdings(name, epsilon, held=codes[-1] if codes else 0).tolist()
    account, results = OptimalTradeLabeler(epsilon, delay=1), {}
    for name, codes in held.items():
        replayed = account.replay(prices[-len(codes) :], codes)
        results["earned", name] = np.log1p(replayed.returns["label"])
        results["trades", name] = replayed.actions.iloc[:, 0].abs()
    return pd.DataFrame(results)


def accuracy_trap(target: str, epsilon: float, seed: int) -> dict[str, Any]:
    """A classifier without a margin on a random walk: how often it is right, and what it earns."""
    X = markets.draw("no signal", 1, N_TRAIN + N_TEST, [seed]).X
    contest, test = Contest(X, 1, N_TRAIN, "linear"), X[N_TRAIN:]
    codes = (
        contest.classifier_of(target, 0, contest.labeler(epsilon)).fit(X[:N_TRAIN]).predict(test)
    )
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
