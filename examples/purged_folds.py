"""
Purge folds by when targets settle
==================================

Label once, split afterwards, and purge each fold by when its targets became final. Needs the
purgedcv package.
"""

import matplotlib.pyplot as plt
from purgedcv import WalkForwardSplit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from skoptlabel import OptimalTradeLabeler, TrailingReturns
from skoptlabel.datasets import load_currency_prices

prices = load_currency_prices()[["USD"]]
labeler = OptimalTradeLabeler(epsilon=0.01, output="target")

settled_at = labeler.solve(prices).advantage_settled_at["USD"].dropna()  # the rest is provisional
times = settled_at.index
X = 100 * TrailingReturns().fit_transform(prices).loc[times]
target = labeler.fit_transform(prices).loc[times]
y, weights = target["y"].to_numpy(), target["weight"].to_numpy()
print(f"{len(prices) - len(times)} provisional rows; median wait {(settled_at - times).median()}")

folds = WalkForwardSplit(
    n_splits=4, test_size=500, prediction_times=times.to_series(), evaluation_times=settled_at
)
for train, test in folds.split(X):
    model = LogisticRegression().fit(X.iloc[train], y[train], weights[train])
    auc = roc_auc_score(y[test], model.decision_function(X.iloc[test]), sample_weight=weights[test])
    print(f"from {times[test[0]]:%Y-%m-%d}: {test[0] - len(train):3d} rows purged, AUC {auc:.3f}")

wait = (settled_at - times).dt.days
wait.plot(figsize=(10, 3.5), lw=0.7, ylabel="days until the target is final")
plt.show()
