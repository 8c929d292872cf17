"""
A live loop
===========

Each day, predict for today's rows alone. ``history`` gives the features their earlier rows, and
``holding`` the predictions for those rows, which tell what is held and since when.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from skoptlabel import OptimalTradeLabeler, OptimalTradePolicy, TrailingReturns
from skoptlabel.datasets import load_currency_prices

long = load_currency_prices().rename_axis(columns="symbol").stack().rename("close").reset_index()
past, future = long[long["Date"] < "2024-07"], long[long["Date"] >= "2024-07"]

labeler = OptimalTradeLabeler(epsilon=0.0001, D=3, per_asset=True, max_positions=3)
policy = OptimalTradePolicy(make_pipeline(TrailingReturns(rank=True), Ridge()), labeler).fit(past)

log = past.assign(held=0)  # nothing is held before the first day
for _, today in future.groupby("Date"):
    recent = log[log["Date"] > today["Date"].iloc[0] - pd.Timedelta(days=60)]
    held = policy.predict(today, holding=recent["held"], history=recent.drop(columns="held"))
    log = pd.concat([log, today.assign(held=held)])  # and send the orders

live = log.loc[future.index, "held"]
at_once = policy.predict(future, history=past)
print(f"{(live == at_once).sum()} of {len(live)} rows equal those predicted at once.")
labeler.replay(future, live).plot()
plt.show()
