"""
Find out which labels are better
================================

The same classifier learns from four kinds of label, and each is walked forward on the same folds.
The first prices are simulated, with a planted edge, so they show what success looks like. The
second are real exchange rates, whose past returns give no edge to any of them. Where a lead is
just beyond two errors, see whether it holds for another ``random_state``.
"""

import matplotlib.pyplot as plt
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoptlabel import OptimalTradeClassifier, OptimalTradeLabeler, TrailingReturns, compare
from skoptlabel.baselines import FixedHorizon, TrendScanning, TripleBarrier
from skoptlabel.datasets import load_currency_prices, make_prices

TARGETS = {
    "advantage": "advantage",
    "fixed horizon": FixedHorizon(5),
    "triple barrier": TripleBarrier(10),
    "trend scanning": TrendScanning(),
}


def compare_targets(features, X, market):
    steps = make_pipeline(features, StandardScaler(), LogisticRegression())
    models = {
        name: OptimalTradeClassifier(steps, market, target=target, margin="auto")
        for name, target in TARGETS.items()
    }
    return compare(models, X, cv=2)


results = {
    "simulated, with an edge": compare_targets(
        make_column_transformer(("passthrough", ["signal"])),
        make_prices(2500, 10, random_state=0),
        OptimalTradeLabeler(epsilon=0.001, delay=1, per_asset=True),
    ),
    "the real dollar in euros": compare_targets(
        TrailingReturns(),
        load_currency_prices()[["USD"]],
        OptimalTradeLabeler(epsilon=0.0005, delay=1),
    ),
}
for title, result in results.items():
    print(f"{title}:\n{result}\n")
    result.plot()
    plt.suptitle(title)
plt.show()
