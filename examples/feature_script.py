"""
A training table for a model of your own
========================================

For LightGBM, a neural net or a feature store, take ``output="target"``. It gives each row a class
``y`` and a ``weight``, which is 0 where there is nothing to learn, so no row needs dropping. A
policy then turns the model's probabilities into holdings, with no threshold to tune. The prices
here are simulated: once with an edge in the column ``signal``, and once without.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skoptlabel import OptimalTradeLabeler, OptimalTradePolicy
from skoptlabel.datasets import make_prices

REAL_COST = 0.001
FEATURES = ["signal", "return_5"]


def simulate(edge):
    """A long table of 40 stocks, with a feature that says something if `edge` is not 0."""
    table = make_prices(2500, 40, signal=edge, volatility=0.015, random_state=0).reset_index()
    return table.assign(return_5=table.groupby("symbol")["close"].pct_change(5)).dropna()


def train(past):
    # Set the labels' cost near a row's usual move, whatever the real cost.
    usual_move = past.groupby("symbol")["close"].pct_change().std()
    labeler = OptimalTradeLabeler(usual_move, per_asset=True, output="target")
    target = labeler.fit_transform(past)
    model = HistGradientBoostingClassifier(max_iter=30, max_depth=2, early_stopping=False)
    return model.fit(past[FEATURES], target["y"], sample_weight=target["weight"])


def trade(earlier, held_out):
    """The policy learns from the earlier rows what a probability is worth after the real cost."""
    market = OptimalTradeLabeler(REAL_COST, per_asset=True)
    only_chance = make_column_transformer(("passthrough", ["chance"]))
    policy = OptimalTradePolicy(make_pipeline(only_chance, LinearRegression()), market)
    return market.replay(held_out, policy.fit(earlier).predict(held_out))


tracks = {}
for name, edge in (("an edge", 0.1), ("no edge", 0.0)):
    table = simulate(edge)
    # Split first and label after, so that no later price shapes a training target.
    model, later = train(table[table["date"] < "2004"]), table[table["date"] >= "2004"]
    later = later.assign(chance=model.predict_proba(later[FEATURES])[:, 1])
    tracks[name] = trade(later[later["date"] < "2006"], later[later["date"] >= "2006"])

reports = pd.DataFrame({name: track.report()["strategy"] for name, track in tracks.items()})
print(reports.loc[["annual_return", "n_trades", "cost", "alpha", "alpha_error"]].round(3))
tracks["an edge"].plot()
plt.show()
