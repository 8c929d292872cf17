"""
A training table for a model of your own
========================================

For LightGBM, a neural net or a feature store, take ``output="target"``. It gives each row a class
``y`` and a ``weight``, which is 0 where there is nothing to learn, so no row needs dropping. A
policy then turns the model's probabilities into holdings, with no threshold to tune. The prices
here are generated: once with an edge in the column ``signal``, and once without.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skoptlabel import OptimalTradeLabeler, OptimalTradePolicy

REAL_COST = 0.001
FEATURES = ["signal", "return_5"]


def generate(edge):
    """A long table of 40 stocks, with a feature that says something if `edge` is not 0."""
    rng, days = np.random.default_rng(0), pd.bdate_range("2015", periods=2500, name="date")
    signal = pd.DataFrame(rng.normal(size=(2500, 40)), days).ewm(span=20).mean().add_prefix("S")
    close = (
        100 * (1 + edge * signal.shift(fill_value=0) + rng.normal(0, 0.015, (2500, 40))).cumprod()
    )
    columns = {"close": close, "signal": signal, "return_5": close.pct_change(5)}
    table = pd.concat({name: wide.stack() for name, wide in columns.items()}, axis=1)
    return table.rename_axis(["date", "symbol"]).reset_index().dropna()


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
for name, edge in (("an edge", 0.006), ("no edge", 0.0)):
    table = generate(edge)
    # Split first and label after, so that no later price shapes a training target.
    model, later = train(table[table["date"] < "2019"]), table[table["date"] >= "2019"]
    later = later.assign(chance=model.predict_proba(later[FEATURES])[:, 1])
    tracks[name] = trade(later[later["date"] < "2021"], later[later["date"] >= "2021"])

reports = pd.DataFrame({name: track.report()["strategy"] for name, track in tracks.items()})
print(reports.loc[["annual_return", "n_trades", "cost", "alpha", "alpha_error"]].round(3))
tracks["an edge"].plot()
plt.show()
