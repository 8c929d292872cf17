"""
Label one asset
===============

Label three years of the dollar's euro price, and see what the labels earn.
"""

import matplotlib.pyplot as plt

from skoptlabel import OptimalTradeLabeler
from skoptlabel.datasets import load_currency_prices

prices = load_currency_prices().loc["2022":, ["USD"]]

# Each purchase and each sale costs 0.5 %, and trades are at least 5 rows apart.
solution = OptimalTradeLabeler(epsilon=0.005, D=5).solve(prices)

print(prices.join(solution.labels).head(), end="\n\n")
print(solution.trades.head().to_string(), end="\n\n")
print(solution.summary().T.round(3))
solution.plot()
plt.show()
