"""
A nightly store of final targets
================================

Each night a day of prices arrives in a Parquet file. The script stores the advantages that no later
price can change, so the store only ever grows. Needs the ``parquet`` extra.

An advantage depends on later prices alone, so each night starts at the oldest row that is still
open. To store *labels* instead, solve the whole history every night: they start in cash at the
first row, and a later start can give other ones.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import pandas as pd

from skoptlabel import OptimalTradeLabeler
from skoptlabel.datasets import load_currency_prices

KEYS = ["date", "symbol"]

# Keep every setting fixed. A cost that is estimated anew each night would change old targets.
labeler = OptimalTradeLabeler(
    0.005, per_asset=True, time_column="date", symbol_column="symbol", price_columns="close"
)


def final_targets(prices, delisted):
    """The rows whose advantage can no longer change."""
    solution = labeler.solve(prices)
    is_settled = solution.advantage_settled_at["long"].notna()
    # Prices cannot show that a symbol will never return. Once you know, its last rows are final.
    is_final = is_settled | prices["symbol"].isin(delisted)
    return prices[KEYS].assign(advantage=solution.advantage["long"])[is_final]


def run_one_night(prices_file, store_file, delisted):
    prices = pd.read_parquet(prices_file).set_index(KEYS)
    store = pd.read_parquet(store_file) if store_file.exists() else None
    if store is not None:
        prices = prices.drop(store.set_index(KEYS).index)  # each symbol keeps its open rows
    new = final_targets(prices.reset_index(), delisted)
    pd.concat([store, new], ignore_index=True).to_parquet(store_file)
    return len(prices) - len(new)


history = load_currency_prices().loc["2023"].rename_axis(index="date", columns="symbol")
nights = history.index[-30:]
history.loc[nights[10] :, "CHF"] = None  # a delisting, which we hear of five nights later
history = history.stack().dropna().rename("close").reset_index()

open_rows = {}
with TemporaryDirectory() as folder:
    prices_file, store_file = Path(folder, "prices.parquet"), Path(folder, "targets.parquet")
    for night in nights:
        history[history["date"] <= night].to_parquet(prices_file)
        delisted = ["CHF"] if night >= nights[15] else []
        open_rows[night] = run_one_night(prices_file, store_file, delisted)
    store = pd.read_parquet(store_file).sort_values(KEYS, ignore_index=True)

at_once = final_targets(history, ["CHF"]).sort_values(KEYS, ignore_index=True)
pd.testing.assert_frame_equal(store, at_once, atol=1e-12)
print(f"After 30 nights the store has {len(store):,} rows, the same as from one run.")
print(store.tail(3).to_string(index=False))

axes = pd.Series(open_rows).plot(figsize=(10, 3.5), marker="o", ylabel="rows that are still open")
axes.set_ylim(bottom=0)
plt.show()
