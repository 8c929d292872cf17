"""Seeded markets for the tests."""

import itertools

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from skoptlabel import Fees


def walk(n_rows, columns=("A",), seed=0, move=0.01, dated=True):
    """Independent random walks from 100."""
    steps = np.random.default_rng(seed).normal(0, move, (n_rows, len(columns)))
    index = pd.bdate_range("2021-01-04", periods=n_rows, name="Date") if dated else None
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), index=index, columns=list(columns))


def bars(close, seed=0):
    """Open, high, low, close and volume around a series of closes."""
    rng = np.random.default_rng(seed)
    opening = close.shift().bfill() * (1 + rng.normal(0, 0.001, len(close)))
    wicks = rng.uniform(0, 0.006, (2, len(close)))
    return pd.DataFrame(
        {
            "Open": opening,
            "High": np.maximum(opening, close) * (1 + wicks[0]),
            "Low": np.minimum(opening, close) * (1 - wicks[1]),
            "Close": close,
            "Volume": rng.integers(10**5, 10**7, len(close)),
        }
    )


def _fees(rng, top, assets, currencies):
    def draw(keys):
        return {key: rng.uniform(0, top) for key in keys}

    if rng.random() < 0.5:
        return float(rng.choice([0, top / 4, top]))
    return Fees(draw(assets), draw(assets), draw(itertools.permutations(currencies, 2)))


def random_case(seed, n_rows, max_assets, max_foreign, **fixed):
    """Prices with gaps and a draw of every parameter but Q, overridden by `fixed`."""
    rng = np.random.default_rng(seed)
    assets = [f"A{i}" for i in range(rng.integers(1, max_assets + 1))]
    fx = {f"F{i}": f"rate{i}" for i in range(rng.integers(0, max_foreign + 1))}
    X = walk(n_rows, [*fx.values(), *assets], seed, move=rng.choice([0.02, 0.1]), dated=False)
    X[list(fx.values())] /= 80
    gaps = rng.random(X.shape) < rng.choice([0, 0.2])
    gaps[rng.integers(n_rows), -1] = False
    currencies = ["cash", *fx]
    parameters = {
        "epsilon": _fees(rng, 0.02, assets, currencies),
        "beta": _fees(rng, 20, assets, currencies) if rng.random() < 0.5 else 0.0,
        "K": int(rng.integers(0, n_rows // 2 + 1)) if rng.random() < 0.5 else None,
        "D": int(rng.choice([1, 1, 2, 3, 7])),
        "initial_cash": float(rng.choice([1000, 100_000])),
        "whole_shares": bool(rng.random() < 0.4),
        "fx": fx,
        "currencies": {asset: str(rng.choice(currencies)) for asset in assets},
        "trade_at": [t for t in range(n_rows) if t % 3 != 1] if rng.random() < 0.2 else None,
    }
    return X.mask(gaps), parameters | fixed


def paper_prices(folder, name):
    return pd.read_csv(folder / "paper" / name, index_col="Date", parse_dates=True)


def global_market(folder):
    """The prices of 16 currencies and 15 assets, and the parameters that describe them."""
    X = paper_prices(folder, "global.csv")
    currencies = pd.read_csv(folder / "paper/global_currencies.csv", index_col="asset")
    return X, {
        "base_currency": "EUR",
        "fx": {name[3:]: name for name in X if name.startswith("EUR")},
        "currencies": currencies["currency"].to_dict(),
        "Q": 3,
        "initial_cash": 300_000,
    }


def executed_case(seed, n_rows, max_assets, max_foreign, **fixed):
    """`random_case` with a draw of delay, breaks, spreads and columns of costs, and of shorts."""
    X, parameters = random_case(seed, n_rows, max_assets, max_foreign, whole_shares=seed % 5 == 4)
    rng = np.random.default_rng([seed, 1])
    assets, tickers = list(parameters["currencies"]), list(X)
    X.index = np.cumsum(rng.choice([1, 2, 9], n_rows, p=[0.6, 0.2, 0.2]))
    if parameters["trade_at"] is not None:
        parameters["trade_at"] = X.index[parameters["trade_at"]].tolist()
    parameters |= {"delay": int(rng.choice([0, 1, 1, 2])), "max_gap": [None, 2, 5][rng.integers(3)]}
    if not parameters["whole_shares"] and rng.random() < 0.4:
        parameters |= {"allow_short": bool(rng.random() < 0.7), "carry": rng.choice([0, 0.004])}

    def noise(top):
        return np.where(rng.random(n_rows) < 0.1, np.nan, rng.uniform(0, top, n_rows))

    if rng.random() < 0.6:
        quoted = [name for name in tickers if rng.random() < 0.8]
        parameters["bid_ask"] = {name: (f"{name}_b", f"{name}_a") for name in quoted} or None
        for name in quoted:
            mid = X.pop(name)
            X[f"{name}_b"], X[f"{name}_a"] = mid * (1.002 - noise(0.02)), mid * (1 + noise(0.01))
    if (draw := rng.random()) < 0.3:
        X["cost"], parameters["epsilon"] = noise(0.02), "cost"
    elif draw < 0.6:
        X["in_cost"], X["out_cost"] = noise(0.02), noise(0.02)
        buy = dict.fromkeys(assets, 0.003) | {assets[0]: "in_cost"}
        parameters["epsilon"] = Fees(buy, "out_cost", 0.002)
    return X, parameters | {"price_columns": assets} | fixed


def bouncing(n_rows, seed=0):
    """A constant mid price, whose trades fall at the bid or at the ask at random."""
    sides = np.random.default_rng(seed).choice([-1, 1], n_rows)
    index = pd.date_range("2024-01-01", periods=n_rows, freq="min")
    return pd.DataFrame({"trade": 100 + 0.2 * sides, "bid": 99.8, "ask": 100.2}, index)


def sessions(n_days, columns=("A",), seed=0):
    """Half-hourly bars from 09:30 to 16:00 on business days."""
    days = pd.bdate_range("2024-01-08", periods=n_days).repeat(14)
    times = days + pd.to_timedelta(np.tile(570 + 30 * np.arange(14), n_days), "min")
    return walk(len(times), columns, seed, move=0.004, dated=False).set_axis(times.rename("time"))


def quoted(mid, half_spread=0.001):
    return pd.DataFrame({"bid": mid * (1 - half_spread), "ask": mid * (1 + half_spread)})


def momentum(n_rows, persistence, seed=0):
    """One asset whose moves have this autocorrelation."""
    noise = np.random.default_rng(seed).normal(0, 0.01, n_rows)
    moves = lfilter([1], [1, -persistence], noise)
    return pd.DataFrame({"A": 100 * np.exp(moves.cumsum())}, walk(n_rows).index)


def as_long(wide):
    return (
        wide.rename_axis("Date")
        .reset_index()
        .melt("Date", var_name="symbol", value_name="close")
        .dropna()
    )


def log_costs(epsilon):
    """Return the log of what a switch leaves, from each of flat, long and short to each."""
    sale, purchase = np.log(1 - epsilon), -np.log(1 + epsilon)
    return np.add.outer([0, sale, sale], [0, purchase, purchase]) * (1 - np.eye(3))
