"""
Diversify over currencies
=========================

Three trajectories over eleven currencies, never two of them in the same one.
"""

import matplotlib.pyplot as plt

from skoptlabel import Fees, OptimalTradeLabeler
from skoptlabel.datasets import load_currency_prices

rates = 1 / load_currency_prices().loc["2022":]  # fx takes units of each currency per euro

solution = OptimalTradeLabeler(
    epsilon=Fees(fx=0.005),
    beta=Fees(fx=10),
    K=12,
    D=10,
    Q=3,
    initial_cash=300_000,
    base_currency="EUR",
    fx={currency: currency for currency in rates.columns},
).solve(rates)

print(solution.names.iloc[::100], end="\n\n")
print(solution.trades.drop(columns="shares").head().to_string(), end="\n\n")
print(solution.summary()[["total_return", "n_trades", "min_gap"]].round(3))
solution.plot()
plt.show()
