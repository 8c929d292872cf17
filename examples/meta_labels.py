"""
Meta-labels: when to follow a signal
====================================

You have a signal that says long (1), short (-1) or nothing (0), and want a second model to say when
following it pays. Make each side an asset, and let ``universe`` allow it only while the signal
points that way. The prices here are simulated, and the signal is right in calm times and wrong
in others.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from skoptlabel import OptimalTradeLabeler, with_labels

COST = 0.001


def meta_labels(close, signal, **parameters):
    """The labeler's output at each row with a signal. 1 is to follow it, and 0 to stay in cash."""
    short = (1 - close.dropna().pct_change().fillna(0)).cumprod()  # a short, rebalanced each row
    sides = {
        "long": pd.DataFrame({"price": close, "allowed": signal == 1}),
        "short": pd.DataFrame({"price": short, "allowed": signal == -1}),
    }
    table = pd.concat(sides, names=["side", "time"]).reset_index()
    keys = {"time_column": "time", "symbol_column": "side", "price_columns": "price"}
    labeler = OptimalTradeLabeler(per_asset=True, universe="allowed", **keys, **parameters)
    return with_labels(table, labeler).query("allowed").set_index("time").sort_index()


rng, days = np.random.default_rng(0), pd.bdate_range("2005", periods=5000)
slow = pd.DataFrame(rng.normal(size=(5000, 2)), days, ["trend", "calm"]).ewm(span=100).mean()
signal = np.sign(slow["trend"]).where(slow["trend"].abs() > 0.02, 0)
drift = 0.002 * signal * np.sign(slow["calm"])
close = 100 * (1 + drift.shift(fill_value=0) + rng.normal(0, 0.01, 5000)).cumprod()
features = 10 * slow[["calm"]]

# Split first and label after.
target = meta_labels(close[:"2016"], signal[:"2016"], epsilon=COST, output="target")
model = LogisticRegression().fit(features.loc[target.index], target["y"], target["weight"])
follow = model.predict(features["2017":])  # with a quicker feature, this would trade too often

# With max_positions, the account keeps a short as a broker does: a fixed number of shares.
market = OptimalTradeLabeler(COST, allow_short=True, per_asset=True, max_positions=1)
held_out = close["2017":].rename("close")
tracks = {
    "always follow": market.replay(held_out, signal["2017":]),
    "follow the model": market.replay(held_out, signal["2017":] * follow),
}
reports = pd.DataFrame({name: track.report()["strategy"] for name, track in tracks.items()})
print(reports.loc[["annual_return", "n_trades", "cost", "alpha", "alpha_error"]].round(3))
tracks["follow the model"].plot()
plt.show()
