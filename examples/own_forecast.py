"""
Trade a forecast that you already have
======================================

Make the forecast the policy's only feature. It learns how much the column is worth, how long that
lasts, and when a change of holdings pays. The column must itself be out of sample. Here it is
generated, and the book is long and short, so its beta is near 0.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skoptlabel import OptimalTradeLabeler, OptimalTradePolicy, walk_forward

rng, days = np.random.default_rng(0), pd.bdate_range("2018", periods=1500)
forecast = pd.DataFrame(rng.normal(size=(1500, 60)), days).ewm(span=20).mean().add_prefix("S")
moves = 0.004 * forecast.shift(fill_value=0) + rng.normal(0, 0.02, (1500, 60))
close = 100 * (1 + moves.add(rng.normal(0, 0.01, 1500), axis=0)).cumprod()
table = pd.concat({"close": close.stack(), "forecast": forecast.stack()}, axis=1)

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
