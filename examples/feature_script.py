"""
A training table for a model of your own
========================================

For LightGBM, a neural net or a feature store, take ``output="target"``. It gives each row a class
``y`` and a ``weight``, which is 0 where there is nothing to learn, so no row needs dropping. The
prices here are generated: once with an edge in the column ``signal``, and once without.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

from skoptlabel import OptimalTradeLabeler

REAL_COST = 0.001
BAND = 0.05  # buy above a probability of 0.55, and sell below 0.45; tune it on earlier rows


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
    return model.fit(past[["signal", "return_5"]], target["y"], sample_weight=target["weight"])


def trade(model, rows):
    chance = pd.Series(model.predict_proba(rows[["signal", "return_5"]])[:, 1], rows.index)
    orders = (chance > 0.5).astype(float).where((chance - 0.5).abs() > BAND)
    held = orders.groupby(rows["symbol"]).ffill().fillna(0)  # within the band, keep what is held
    return OptimalTradeLabeler(REAL_COST, per_asset=True).replay(rows, held)


tracks = {}
for name, edge in (("an edge", 0.006), ("no edge", 0.0)):
    table = generate(edge)
    # Split first and label after, so that no later price shapes a training target.
    past, held_out = table[table["date"] < "2021"], table[table["date"] >= "2021"]
    tracks[name] = trade(train(past), held_out)

reports = pd.DataFrame({name: track.report()["strategy"] for name, track in tracks.items()})
print(reports.loc[["annual_return", "n_trades", "cost", "alpha", "alpha_error"]].round(3))
tracks["an edge"].plot()
plt.show()
