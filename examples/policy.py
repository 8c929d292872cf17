"""
Time each of ten currencies
===========================

One policy learns from all of them, long and short, with each order filled a day later. Expect no
edge from trailing returns of daily prices.
"""

import matplotlib.pyplot as plt
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoptlabel import OptimalTradeLabeler, OptimalTradePolicy, TrailingReturns, walk_forward
from skoptlabel.datasets import load_currency_prices

REAL_COST = 0.0005

long = load_currency_prices().rename_axis(columns="symbol").stack().rename("close").reset_index()
policy = OptimalTradePolicy(
    make_pipeline(TrailingReturns(windows=(1, 5, 20)), StandardScaler(), Ridge()),
    labeler=OptimalTradeLabeler(epsilon=REAL_COST, per_asset=True, allow_short=True, delay=1),
)
track = walk_forward(policy, long, cv=5, epsilon=REAL_COST)

print(track)
track.plot()
plt.show()
