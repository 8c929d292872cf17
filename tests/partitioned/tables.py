"""Untidy long tables, and ways to cut them."""

from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from skoptlabel import OptimalTradeLabeler, with_labels

KEYS = {"per_asset": True, "time_column": "time", "symbol_column": "symbol"}


def labeler(**parameters):
    return OptimalTradeLabeler(**KEYS | parameters)


def ragged(seed=0, n_times=90, n_symbols=8, ticks=False):
    """Three sessions of minutes. Symbols list late, end early, and skip rows and quotes."""
    rng, shape = np.random.default_rng(seed), (n_times, n_symbols)
    rows = np.arange(n_times)
    minutes = rows + 1440 * (3 * rows // n_times)
    times = pd.Timestamp("2024-01-11 09:30") + pd.to_timedelta(minutes, "min")
    born = rng.integers(-n_times // 2, n_times - 2, n_symbols).clip(0)
    lives = rng.integers(1, 2 * n_times, n_symbols)
    has_row = (rows[:, None] >= born) & (rows[:, None] < born + lives) & (rng.random(shape) > 0.15)
    has_row[born, np.arange(n_symbols)] = True
    counts = has_row * (rng.choice([1, 1, 1, 2, 3], shape) if ticks else 1)
    when, which = (np.repeat(axis.ravel(), counts.ravel()) for axis in np.indices(shape))
    moves = pd.Series(rng.normal(0, 0.004, len(when)))
    close = 100 * np.exp(moves.groupby(which).cumsum().to_numpy())
    return pd.DataFrame(
        {
            "time": times[when],
            "symbol": [f"S{number}" for number in which],
            "close": np.where(rng.random(len(when)) < 0.04, np.nan, close),
            "low_quote": close * 0.9995,
            "high_quote": close * 1.0005,
            "cost": np.where(rng.random(len(when)) < 0.2, np.nan, 0.001 * (1 + which)),
            "member": ((rng.random(shape) < 0.06).cumsum(axis=0) % 3 < 2)[when, which],
            "feature": rng.normal(size=len(when)),
        }
    )


def cut_at(X, borders):
    """A Dask frame with these partitions, of which some may be empty."""
    edges = [0, *borders, len(X)]
    spans = [slice(*span) for span in pairwise(edges)]
    with dask.config.set({"dataframe.convert-string": False}):  # so that it is X, as it is
        return dd.from_map(
            lambda rows: X.iloc[rows], spans, meta=X.iloc[:0], enforce_metadata=False
        )


def in_parts(X, n_parts=4):
    return cut_at(X, [len(X) * part // n_parts for part in range(1, n_parts)])


def check_equals_pandas(lazy, labeler, X=None):
    """To the last bit, with the same rows in the same order."""
    X = lazy.compute() if X is None else X
    expected, result = with_labels(X, labeler), with_labels(lazy, labeler)
    assert result.columns.tolist() == expected.columns.tolist()
    found = result.compute()
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    new = expected.columns[X.shape[1] :]
    assert result.dtypes[new].tolist() == expected.dtypes[new].tolist()
    return found
