"""
A table larger than memory
==========================

``with_labels`` adds the labeler's output to a Dask frame, without loading it whole. The result is
that of the whole table in pandas, however the files are cut. Labelling each file on its own is not:
each then starts in cash, and sees no later price. The table here is simulated, and small enough to
check.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skoptlabel import OptimalTradeLabeler, with_labels

MINUTES = 390


def write_bars(folder):
    """Minute bars of 30 symbols with a feature, in a file for each day."""
    rng, days = (
        np.random.default_rng(0),
        pd.bdate_range("2024-01-02 09:30", periods=20, normalize=False),
    )
    times = pd.DatetimeIndex(
        [day + pd.Timedelta(minutes=i) for day in days for i in range(MINUTES)]
    )
    close = pd.DataFrame(100 * np.exp(rng.normal(0, 0.0005, (len(times), 30)).cumsum(0)), times)
    table = close.add_prefix("S").stack().rename_axis(["time", "symbol"]).reset_index(name="close")
    table["signal"] = rng.normal(size=len(table))
    folder.mkdir()
    for day, rows in table.groupby(table["time"].dt.date):
        rows.to_parquet(folder / f"{day}.parquet", index=False)


labeler = OptimalTradeLabeler(
    epsilon=0.001,
    D=5,
    per_asset=True,
    output="target",
    time_column="time",
    symbol_column="symbol",
    price_columns="close",
)

with TemporaryDirectory() as folder:
    bars, training = Path(folder, "bars"), Path(folder, "training")
    write_bars(bars)

    # The whole job. The call reads the times and symbols, and the labels are made while writing.
    with_labels(dd.read_parquet(bars), labeler).to_parquet(training, write_index=False)

    n_files = len(list(training.iterdir()))
    stored = dd.read_parquet(training).compute().reset_index(drop=True)
    whole = dd.read_parquet(bars).compute().reset_index(drop=True)

in_pandas = with_labels(whole, labeler)
print(stored.head())
print(f"{len(stored):,} rows in {n_files} files. Equal to pandas: {stored.equals(in_pandas)}")

# %%
# For comparison, label each day apart. The errors gather before the end of each file.

apart = pd.concat(with_labels(day, labeler) for _, day in whole.groupby(whole["time"].dt.date))
is_wrong = apart["y"] != in_pandas["y"]
print(f"With each day labelled apart, {is_wrong.mean():.1%} of the classes are wrong.")

minute_of_day = whole.groupby([whole["time"].dt.date, "symbol"]).cumcount()
(100 * is_wrong.groupby(minute_of_day).mean()).plot(
    title="Wrong classes where each day is labelled apart", xlabel="minute of the day", ylabel="%"
)
plt.show()
