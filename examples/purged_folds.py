"""
Purge folds by when labels settle
=================================

Label once, split afterwards, and purge each fold by when its labels became final. Needs the
purgedcv package.
"""

import matplotlib.pyplot as plt
from purgedcv import WalkForwardSplit
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoptlabel import OptimalTradeLabeler, TrailingReturns
from skoptlabel.datasets import load_currency_prices

prices = load_currency_prices()[["USD"]]
solution = OptimalTradeLabeler(epsilon=0.02).solve(prices)

settled_at = solution.settled_at["label"].dropna()  # the latest labels are provisional
times = settled_at.index
X = TrailingReturns().fit_transform(prices).loc[times]
y = solution.labels.loc[times, "label"]
print(f"{len(prices) - len(times)} provisional rows; median wait {(settled_at - times).median()}")

folds = WalkForwardSplit(
    n_splits=4, test_size=500, prediction_times=times.to_series(), evaluation_times=settled_at
)
account = OptimalTradeLabeler(epsilon=0.0005)
for train, test in folds.split(X):
    model = make_pipeline(StandardScaler(), LogisticRegression()).fit(X.iloc[train], y.iloc[train])
    traded = account.replay(prices.loc[times[test]], model.predict(X.iloc[test])).summary().iloc[0]
    print(
        f"from {times[test[0]]:%Y-%m-%d}: {test[0] - len(train):3d} rows purged, "
        f"model {traded['total_return']:+6.1%}, buy and hold {traded['buy_and_hold_return']:+6.1%}"
    )

wait = (settled_at - times).dt.days
wait.plot(figsize=(10, 3.5), lw=0.7, ylabel="days until the label is final")
plt.show()
