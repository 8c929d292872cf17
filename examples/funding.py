"""
Funding, swap or dividends
==========================

``carry`` is one rate, and is always paid. A rate that changes by row, or is received, goes into the
price instead. That is exact for longs, and for the rebalanced shorts of ``allow_short``.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skoptlabel import OptimalTradeLabeler

rng, hours = np.random.default_rng(0), pd.date_range("2024-01-01", periods=240, freq="8h")
X = pd.DataFrame({"close": 100 * np.exp(rng.normal(0, 0.002, 240).cumsum())}, hours)
# A row's rate is paid by a long that was held into that row, and received by a short.
X["funding"] = 0.002 * np.sin(np.arange(240) / 12)

# Label on the price after funding. Make any features from the plain close.
X["net"] = X["close"] * (1 - X["funding"]).cumprod()
labeler = OptimalTradeLabeler(epsilon=0.002, allow_short=True, price_columns="net")
solution = labeler.solve(X)

blind = OptimalTradeLabeler(epsilon=0.002, allow_short=True).fit_transform(X[["close"]])
for name, result in (("with funding", solution), ("blind to it", labeler.replay(X, blind))):
    print(f"labels {name} earn {result.summary()['total_return'].item():.1%}")
solution.plot()
plt.show()
