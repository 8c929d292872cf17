"""
Purged folds on a panel
=======================

Label a long table once, split it afterwards, and drop each training row whose target was still open
when the test rows began. Needs the purgedcv package.

These folds also train on rows *after* the test rows. An advantage depends on later prices alone, so
purging is enough. A label also depends on earlier prices, so with labels, add an embargo as long as
the longest wait until one settles.
"""

import matplotlib.pyplot as plt
import pandas as pd
from purgedcv import PurgedKFold
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from skoptlabel import OptimalTradeLabeler, TrailingReturns
from skoptlabel.datasets import load_currency_prices

wide = load_currency_prices().loc["2019":].rename_axis(index="date", columns="symbol")
panel = wide.reset_index().melt("date", value_name="close")  # sorted by symbol, as many files are
labeler = OptimalTradeLabeler(epsilon=0.005, per_asset=True, output="target")
features = TrailingReturns(rank=True).fit_transform(panel)

table = panel.join([features, labeler.fit_transform(panel)])
table["settled_at"] = labeler.solve(panel).advantage_settled_at["long"]
# purgedcv takes no missing times, which the provisional rows have, and needs them in order.
table = table.dropna(subset="settled_at").sort_values("date", ignore_index=True)
X, y, weights = table[features.columns], table["y"], table["weight"]

folds = PurgedKFold(5, prediction_times=table["date"], evaluation_times=table["settled_at"])
splits = list(folds.split(X))
for train, test in splits:
    model = LogisticRegression().fit(X.iloc[train], y[train], weights[train])
    auc = roc_auc_score(y[test], model.decision_function(X.iloc[test]), sample_weight=weights[test])
    n_purged = len(X) - len(train) - len(test)
    print(f"from {table['date'][test[0]]:%Y-%m-%d}: {n_purged:4d} rows purged, AUC {auc:.3f}")

wait = pd.Series((table["settled_at"] - table["date"]).dt.days.to_numpy(), table["date"])
wait.groupby("date").max().plot(figsize=(10, 3.5), lw=0.7, ylabel="longest wait to settle, days")
plt.show()
