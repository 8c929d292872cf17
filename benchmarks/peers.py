"""The other labellers, and what their labels earn under our accounting."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import vectorbt
from tstrends.trend_labelling import OracleBinaryTrendLabeller

from benchmarks.measure import EPSILON, Work, random_walks
from skoptlabel import OptimalTradeLabeler


def vectorbt_labels(X: pd.DataFrame, cost: float = EPSILON) -> Work:
    """TRENDLB, with the thresholds at which a round trip at `cost` breaks even."""
    round_trip = (1 + cost) / (1 - cost)
    return lambda: vectorbt.TRENDLB.run(X, round_trip - 1, 1 - 1 / round_trip).labels


def tstrends_labels(X: pd.DataFrame, cost: float = EPSILON) -> Work:
    """The oracle labeller. It takes a list, and the conversion is not timed."""
    prices = X.iloc[:, 0].tolist()
    return lambda: OracleBinaryTrendLabeller(transaction_cost=float(cost)).get_labels(prices)


def earnings() -> Iterator[str]:
    """Rows of a table: each peer at its most favourable threshold and alignment."""
    X, labeler = random_walks(50_000, 1), OptimalTradeLabeler(EPSILON)

    def log_return(labels: pd.Series | pd.DataFrame) -> float:
        wealth = labeler.replay(X, labels.to_numpy()).log_wealth["label"]
        return float(wealth.iloc[-1] - wealth.iloc[0])

    best = log_return(labeler.fit_transform(X))
    yield f"| skoptlabel | {best:.4f} | 100 % | |"
    for name, peer in (("vectorbt", vectorbt_labels), ("tstrends", tstrends_labels)):
        tries = []
        for factor in (0.25, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5, 2, 3, 4):
            signs = pd.Series(np.ravel(peer(X, factor * EPSILON)()))
            for shift in (-1, 0, 1):
                for unlabelled in (0, 1):
                    held = signs.shift(shift).fillna(unlabelled) > 0
                    tries.append((log_return(held.astype(int)), factor, shift))
        earned, factor, shift = max(tries)
        setting = f"{factor:g} ε, shift {shift}"
        yield f"| {name} | {earned:.4f} | {100 * earned / best:.3f} % | {setting} |"
