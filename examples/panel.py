"""
From a long table to a report
=============================

One model holds the best three of ten currencies, by the ranks of their trailing returns. Compare
``alpha`` with ``alpha_error``: there is no edge in these features.
"""

import matplotlib.pyplot as plt
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from skoptlabel import OptimalTradeLabeler, OptimalTradePolicy, TrailingReturns, walk_forward
from skoptlabel.datasets import load_currency_prices

long = load_currency_prices().rename_axis(columns="symbol").stack().rename("close").reset_index()
policy = OptimalTradePolicy(
    make_pipeline(TrailingReturns(windows=(1, 5, 20, 60), rank=True), Ridge()),
    OptimalTradeLabeler(epsilon=0.0005, delay=1, per_asset=True, max_positions=3),
)
track = walk_forward(policy, long, cv=5, epsilon=0.0005)

print(track.report().round(3).to_string(na_rep=""))
track.plot()
plt.show()
