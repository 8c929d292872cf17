"""
A training table for any tool
=============================

Features come from the past, and the target from the future.
"""

import matplotlib.pyplot as plt
from sklearn.ensemble import HistGradientBoostingClassifier

from skoptlabel import OptimalTradeLabeler, TrailingReturns
from skoptlabel.datasets import load_currency_prices

prices = load_currency_prices()
features = TrailingReturns(windows=(1, 5, 20)).fit_transform(prices)
labeler = OptimalTradeLabeler(epsilon=0.002, price_columns=["GBP"])

# Split first and label after, so that no later price shapes a training label. A label is for the
# step to the next row, so it joins the features of its own row. The last one only repeats.
past, held_out = prices.loc[:"2021"], prices.loc["2022":]
table = features.join(labeler.fit_transform(past).iloc[:-1], how="inner")
print(table[["GBP_return_1", "GBP_return_20", "label"]].tail(), end="\n\n")

model = HistGradientBoostingClassifier(max_iter=30, max_depth=3, random_state=0)
model.fit(table.drop(columns="label"), table["label"])
track = labeler.replay(held_out, model.predict(features.loc[held_out.index]))
traded = track.summary().iloc[0]
print("Held out, 2022 to 2024, after costs:")
print(f"  model         {traded['total_return']:+8.1%} in {traded['n_trades']:.0f} trades")
print(f"  buy and hold  {traded['buy_and_hold_return']:+8.1%}")
track.plot()
plt.show()
