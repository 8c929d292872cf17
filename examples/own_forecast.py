"""
Trade a forecast that you already have
======================================

Make the forecast the policy's only feature. It learns how much the column is worth, how long that
lasts, and when a change of holdings pays. The column must itself be out of sample. Here it is
simulated, and the book is long and short, so its beta is near 0.
"""

import matplotlib.pyplot as plt
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skoptlabel import OptimalTradeLabeler, OptimalTradePolicy, walk_forward
from skoptlabel.datasets import make_prices

table = make_prices(1500, 60, signal=0.04, volatility=0.02, random_state=0)
table = table.rename(columns={"signal": "forecast"})

policy = OptimalTradePolicy(
    make_pipeline(make_column_transformer(("passthrough", ["forecast"])), LinearRegression()),
    OptimalTradeLabeler(
        epsilon=0.001,
        delay=1,
        per_asset=True,
        allow_short=True,
        max_positions={"long": 6, "short": 6},
    ),
)
track = walk_forward(policy, table, cv=4, epsilon=0.001)

print(track.report().round(3).to_string(na_rep=""))
track.plot()
plt.show()
