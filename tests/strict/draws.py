"""Seeded tables, and settings to go with them. Some do not fit, as errors are compared too."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from skoptlabel import Fees, OptimalTradeLabeler

KEYS = {"time_column": "time", "symbol_column": "symbol"}
OUTPUTS = ("holding", "name", "position", "action", "advantage", "target")

# The kinds of market, each of which is drawn in turn.
KINDS = (
    ("one asset", "wide"),
    ("portfolio", "wide"),
    ("per asset", "long"),
    ("best few", "long"),
    ("per asset", "wide"),
    ("portfolio", "long"),
    ("best few", "wide"),
    ("best few", "short lives"),
    ("per asset", "ticks"),
    ("portfolio", "array"),
    ("one asset", "long"),
)


class Draw(NamedTuple):
    X: pd.DataFrame | np.ndarray
    times: np.ndarray  # of each row of X, as a number
    parameters: dict

    def labeler(self, **changes):
        return OptimalTradeLabeler(**self.parameters | changes)

    def between(self, start, stop):
        """Return the rows in this part of the period, which runs from 0 to 1."""
        end = self.times.max() + 1
        return self.X[(self.times >= start * end) & (self.times < stop * end)]


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def sometimes(rng, chance, **parameters):
    return parameters if rng.random() < chance else {}


def _times(rng, n_rows):
    if rng.random() < 0.7:
        return pd.bdate_range("2019-01-07", periods=n_rows, name="time")
    rows = np.arange(n_rows)
    minutes = pd.to_timedelta(30 * rows + 7200 * (rows // 40), "min")
    start = pd.Timestamp("2024-01-08 09:30", tz=one_of(rng, None, "America/New_York"))
    return (start + minutes).rename("time")


def _prices(rng, n_rows, n_assets, has_short_lives):
    """Prices that may have an edge, a tick size, holidays, late listings and delistings."""
    noise = rng.normal(0, 0.01, (n_rows, n_assets))
    moves = lfilter([1], [1, -one_of(rng, 0, 0.4, 0.4)], noise, axis=0)
    prices = (100 * np.exp(moves.cumsum(axis=0))).round(one_of(rng, 1, 8))
    prices[rng.random(prices.shape) < one_of(rng, 0, 0, 0.05)] = np.nan
    for asset in range(1, n_assets):
        if has_short_lives or rng.random() < 0.3:
            life = n_rows // 4 if has_short_lives else n_rows * 3 // 4
            first = rng.integers(n_rows - life + 1)
            prices[:first, asset] = prices[first + life :, asset] = np.nan
    symbols = pd.Index([f"S{number:02}" for number in range(n_assets)], name="symbol")
    return pd.DataFrame(prices, _times(rng, n_rows), symbols)


def _limits(rng, kind, wide):
    """Costs and limits. Those that a kind of market refuses are rare in it."""
    usual = 0.04 if kind == "best few" else 0.25
    parameters = {
        "epsilon": one_of(rng, 0, 0.0005, 0.002, 0.01, Fees(0.001, 0.003, 0.0005)),
        **sometimes(rng, usual, beta=one_of(rng, 5, 80)),
        **sometimes(rng, usual, K=int(rng.integers(len(wide) // 4 + 1))),
        **sometimes(rng, 0.15 if kind == "best few" else 0.3, D=int(rng.integers(2, 7))),
        **sometimes(rng, 0.25, delay=int(rng.integers(1, 3))),
        **sometimes(rng, 0.2, max_gap="2D"),
        **sometimes(rng, 0.15, trade_at=wide.index[::3]),
    }
    if rng.random() < usual / 2:
        parameters |= {"whole_shares": True, "initial_cash": one_of(rng, 2000, 50_000)}
    else:
        parameters |= sometimes(rng, 0.4, allow_short=True)
        parameters |= sometimes(rng, 0.25, carry=one_of(rng, 1e-4, {"long": 0, "short": 3e-4}))
    if kind == "portfolio" and rng.random() < 0.35:
        parameters |= {"Q": 2, "synchronous": bool(rng.random() < 0.3)}
        parameters |= sometimes(rng, 0.3, diversify_at="start")
    if kind in ("per asset", "best few"):
        parameters["per_asset"] = True
    if kind == "best few":
        by_side = {"long": 2, "short": 1} if "allow_short" in parameters else 1
        parameters["max_positions"] = one_of(rng, 2, 3, by_side)
    return parameters


def _long(rng, wide, parameters, has_ticks):
    """Return a row for each quote, and the parameters with those that name its columns."""
    X = wide.stack(future_stack=True).dropna().rename("close").reset_index()
    if has_ticks:
        X = X.loc[X.index.repeat(rng.choice([1, 1, 1, 2], len(X)))].reset_index(drop=True)
        X["close"] *= 1 + rng.normal(0, 0.001, len(X))
    parameters = parameters | sometimes(rng, 0.6, **KEYS)
    if rng.random() < 0.2:
        X["cost"] = np.where(rng.random(len(X)) < 0.1, np.nan, rng.uniform(0, 0.004, len(X)))
        parameters["epsilon"] = "cost"
    if parameters.get("per_asset") and rng.random() < 0.3:
        changes = pd.Series(rng.random(len(X)) < 0.04).groupby(X["symbol"]).cumsum()
        X["member"], parameters["universe"] = changes % 3 < 2, "member"
    if rng.random() < 0.2:
        close = X.pop("close")
        X["bid"], X["ask"] = close * 0.9995, close * 1.0005
    return X, parameters


def draw(rng, number, n_rows):
    """Return the table and the settings of the case with this number."""
    kind, shape = KINDS[number % len(KINDS)]
    fewest, most = {"one asset": (1, 1), "best few": (5, 9)}.get(kind, (2, 4))
    n_assets = 14 if shape == "short lives" else int(rng.integers(fewest, most + 1))
    wide = _prices(rng, n_rows, n_assets, shape == "short lives")
    parameters = _limits(rng, kind, wide)
    if shape == "array":
        parameters.pop("max_gap", None)
        parameters.pop("trade_at", None)
        return Draw(wide.to_numpy(), np.arange(n_rows), parameters)
    if kind in ("portfolio", "per asset") and rng.random() < 0.2:
        parameters |= {"fx": {"USD": "S00"}, "currencies": {"S01": "USD"}}

    if shape != "wide":
        X, parameters = _long(rng, wide, parameters, has_ticks=shape == "ticks")
        times = wide.index.get_indexer(X["time"])
        X = X.set_index(["time", "symbol"]) if rng.random() < 0.2 else X
    else:
        X, times = wide, np.arange(n_rows)
        if rng.random() < 0.2 and "fx" not in parameters:
            X = pd.concat({"Close": wide, "Open": wide * 1.001}, axis=1)
    rows = np.arange(len(X))
    rows = one_of(rng, rows, rows, rows[::-1], rng.permutation(rows))
    return Draw(X.iloc[rows], times[rows], parameters)
