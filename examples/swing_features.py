"""
Swings as features, without looking ahead
=========================================

A label looks ahead, but once it is final it belongs to the past. So the latest label that was final
at each row is a fair feature: it says which way the last confirmed swing goes. Its age and the
return since say how far that has run.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skoptlabel import OptimalTradeLabeler
from skoptlabel.datasets import load_currency_prices


def swing_features(close, epsilon):
    """For one asset, oldest row first. A row's features use no later price."""
    solution = OptimalTradeLabeler(epsilon).solve(close)
    settled_at = solution.settled_at["label"].dropna()  # labels settle in their order
    latest = settled_at.searchsorted(close.index, side="right") - 1  # -1: none is final yet
    features = {
        "swing": solution.labels["label"].to_numpy()[latest],
        "age": np.arange(len(close)) - latest,
        "return_since": close / close.to_numpy()[latest] - 1,
    }
    return pd.DataFrame(features, close.index, dtype=float).where(
        pd.Series(latest >= 0, close.index), axis=0
    )


close = load_currency_prices().loc["2022":"2023", "USD"]
features = swing_features(close, epsilon=0.01)
print(features.tail().round(4))

axes = close.plot(figsize=(10, 3.5), color="black", lw=1, ylabel="euros per dollar")
axes.fill_between(
    close.index,
    *axes.get_ylim(),
    where=features["swing"] == 1,
    alpha=0.2,
    label="the last confirmed swing is up",
)
axes.legend(loc="upper right")
plt.show()
