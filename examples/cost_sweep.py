"""
Sweep the costs
===============

Higher costs thin out the trades.
"""

import matplotlib.pyplot as plt
import numpy as np

from skoptlabel import OptimalTradeLabeler, sweep
from skoptlabel.datasets import load_currency_prices

prices = load_currency_prices()[["USD"]]
grid = {"epsilon": np.geomspace(0.0001, 0.05, 8).round(4), "beta": [0, 500]}

result = sweep(OptimalTradeLabeler(), prices, grid, n_jobs=-1)

columns = ["epsilon", "beta", "total_return", "n_trades", "hold_mean", "buy_and_hold_return"]
print(result.summary[columns].round(4).to_string(index=False))
result.plot()
plt.show()
