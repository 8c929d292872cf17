"""
Spreads and prices below zero
=============================

A spread or a power price can be negative, and is traded by the unit, for a fee per unit. Add a
large constant C to it. Returns are then nearly proportional to changes of the price, and the fee is
the share ``fee / C`` of it.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skoptlabel import OptimalTradeLabeler


def unit_labels(price, fee, allow_short=True):
    """1 to hold one unit, -1 to be short one, and 0 for none."""
    constant = 100 * price.abs().max()
    labeler = OptimalTradeLabeler(epsilon=fee / constant, allow_short=allow_short)
    return labeler.fit_transform(price + constant)["label"]


def profit(price, held, fee):
    """In the price's own units. A report's percentages are of C, so they mean little here."""
    units_traded = held.diff().fillna(held).abs()
    return (held.shift(fill_value=0) * price.diff().fillna(0) - fee * units_traded).cumsum()


rng, days = np.random.default_rng(0), pd.bdate_range("2024-01-01", periods=250)
spread = pd.Series(rng.normal(0, 6, 250), days, name="spread").ewm(span=12).mean()
held = unit_labels(spread, fee=0.4)
earned = profit(spread, held, fee=0.4)
print(f"{held.diff().fillna(held).ne(0).sum()} trades earn {earned.iloc[-1]:.2f} a unit")

_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(10, 5), layout="constrained")
top.plot(spread, color="black", lw=1)
for side, name, colour in ((1, "long", "C0"), (-1, "short", "C3")):
    top.fill_between(
        days, spread.min(), spread.max(), held == side, color=colour, alpha=0.15, label=name
    )
top.set_ylabel("spread")
top.legend(loc="upper left")
bottom.plot(earned)
bottom.set_ylabel("profit per unit")
plt.show()
