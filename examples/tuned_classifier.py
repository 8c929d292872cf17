"""
Train a classifier for your market
==================================

State the real costs once, and let ``margin="auto"`` find how sure the model must be to trade. Then
a search asks whether it earns more if it is told higher costs or a longer wait. The prices are
simulated, with a slow trend that trailing returns can find.
"""

import matplotlib.pyplot as plt
import numpy as np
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

REAL_COSTS = {"epsilon": 0.002, "beta": 10}

rng, days = np.random.default_rng(0), pd.bdate_range("1995", periods=7000, name="date")
trend = pd.Series(rng.normal(0, 0.02, 7000), days).ewm(span=100, adjust=False).mean()
prices = (100 * np.exp((trend + rng.normal(0, 0.01, 7000)).cumsum())).to_frame("close")
past, held_out = prices[:5000], prices[5000:]

market = OptimalTradeLabeler(**REAL_COSTS, D=3)
pipeline = make_pipeline(TrailingReturns((5, 20, 60)), StandardScaler(), LogisticRegression())
model = OptimalTradeClassifier(pipeline, market, target="advantage", margin="auto").fit(past)
print(f"The share of its forecast that held out of sample: {model.reliability_:.2f}")

search = GridSearchCV(
    model,
    {"labeler__epsilon": [0.002, 0.01], "labeler__beta": [10, 200], "labeler__D": [3, 20]},
    cv=TimeSplit(3),
    scoring=make_trading_scorer(**REAL_COSTS),
).fit(past)
scores = pd.DataFrame(search.cv_results_).filter(regex="param_|(mean|std)_test_score")
print(f"\nNet log return per validation fold:\n{scores.round(3).to_string(index=False)}")

tracks = {
    name: market.replay(held_out, fitted.predict(held_out, history=past))
    for name, fitted in (("no search", model), ("searched", search.best_estimator_))
}
reports = pd.DataFrame({name: track.report()["strategy"] for name, track in tracks.items()})
print(f"\nHeld out:\n{reports.loc[['annual_return', 'n_trades', 'alpha', 'alpha_error']].round(3)}")
tracks["no search"].plot()
plt.show()
