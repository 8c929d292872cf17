"""
Tune a classifier
=================

Tune the labels' cost and the margin, then trade a period that the search never saw. Currencies are
close to random walks, so expect little.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoptlabel import (
    OptimalTradeClassifier,
    OptimalTradeLabeler,
    TimeSplit,
    TrailingReturns,
    make_trading_scorer,
)
from skoptlabel.datasets import load_currency_prices

REAL_COST = 0.0005

prices = load_currency_prices()[["USD"]]
past, held_out = prices.loc[:"2021"], prices.loc["2022":]

model = OptimalTradeClassifier(
    make_pipeline(TrailingReturns(windows=(1, 5, 20)), StandardScaler(), LogisticRegression()),
    labeler=OptimalTradeLabeler(),
    target="advantage",
)
search = GridSearchCV(
    model,
    {"labeler__epsilon": [0.002, 0.005, 0.01], "margin": [0.02, 0.05, 0.1]},
    cv=TimeSplit(5),
    scoring=make_trading_scorer(epsilon=REAL_COST),
).fit(past)

columns = ["param_labeler__epsilon", "param_margin", "mean_test_score", "std_test_score"]
print("Net log return per validation fold:")
print(pd.DataFrame(search.cv_results_)[columns].round(4).to_string(index=False))

account = OptimalTradeLabeler(epsilon=REAL_COST)
track = account.replay(held_out, search.best_estimator_.predict(held_out, history=past))
traded = track.summary().iloc[0]
hindsight = account.solve(held_out).summary().iloc[0]
print(f"\nHeld out, 2022 to 2024, with {search.best_params_}:")
print(f"  model         {traded['total_return']:+8.1%} in {traded['n_trades']:.0f} trades")
print(f"  buy and hold  {traded['buy_and_hold_return']:+8.1%}")
print(f"  hindsight     {hindsight['total_return']:+8.1%}")
track.plot()
plt.show()
