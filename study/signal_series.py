"""Real series that hold a signal, with features in which a model can find it.

The costs are set so that the signal pays. Many lie below the real spread, and some signals come
from stale prices, so none of this is a tradable edge.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

Features = list[pd.Series]


class Series(NamedTuple):
    """How to make one table from a file."""

    file: str
    costs: tuple[float, float]
    make: Callable[[pd.DataFrame], tuple[pd.Series, Features]]  # the price, and its features


def _trailing(prices: pd.Series, windows: Iterable[int] = (1, 2, 5, 20, 60)) -> Features:
    logs = np.log(prices)
    return [logs - logs.shift(window) for window in windows]


def _alone(prices: pd.Series) -> tuple[pd.Series, Features]:
    return prices, _trailing(prices)


def _led_by(
    prices: pd.Series, leader: pd.Series, windows: Iterable[int]
) -> tuple[pd.Series, Features]:
    return prices, _trailing(prices) + _trailing(leader, windows)


def _gasoline_spread(data: pd.DataFrame) -> tuple[pd.Series, Features]:
    ratio = (data["gasoline_gulf"] / data["gasoline_ny"]).dropna()
    return ratio, [*_trailing(ratio), np.log(ratio)]


def _bitcoin(data: pd.DataFrame, coin: str) -> tuple[pd.Series, Features]:
    """Its price in a stablecoin follows that in dollars."""
    prices, features = _led_by(data[coin], data["usd"], (1, 2, 5))
    premium = np.log(prices / data["usd"])
    return prices, [*features, premium - premium.ewm(com=30).mean()]


def _mid(data: pd.DataFrame, prefix: str = "") -> pd.Series:
    return (data[f"{prefix}bid"] + data[f"{prefix}ask"]) / 2


def _imbalance(data: pd.DataFrame, prefix: str = "") -> pd.Series:
    bids, asks = data[f"{prefix}bid_size"], data[f"{prefix}ask_size"]
    return (bids - asks) / (bids + asks)


def _order_book(data: pd.DataFrame) -> tuple[pd.Series, Features]:
    """In LOBSTER's events, 1 adds an order, 2 and 3 cancel one, and 4 and up are trades."""
    event, side = data["event"], data["event_side"]
    order_flow = side * ((event == 1).astype(float) - event.isin([2, 3]))
    trade_flow = (-side).where(event >= 4, 0)
    flows = [order_flow.ewm(com=5).mean(), trade_flow.ewm(com=5).mean(), trade_flow]
    return _mid(data), [*_trailing(_mid(data)), _imbalance(data), *flows]


def _stock_quotes(data: pd.DataFrame, symbol: str) -> tuple[pd.Series, Features]:
    """The stock follows the index fund. Its price leaves out the moves overnight."""
    prefixes, days = (f"{symbol}_", "spy_"), data.index.normalize()
    is_same_day = np.append(False, days[1:] == days[:-1])
    prices = np.exp(np.log(_mid(data, prefixes[0])).diff().where(is_same_day, 0).cumsum())
    returns = [one for prefix in prefixes for one in _trailing(_mid(data, prefix), (1, 5, 20))]
    imbalances = [_imbalance(data, prefix) for prefix in prefixes]
    return prices, [one.clip(-0.002, 0.002) for one in returns] + imbalances


def _two_brokers(data: pd.DataFrame) -> tuple[pd.Series, Features]:
    prices = _mid(data, "oanda_")
    premium = np.log(_mid(data, "fxcm_") / prices)
    return prices, [*_trailing(prices), premium, premium - premium.ewm(com=60).mean()]


def _power(prices: pd.Series, rows_a_day: int) -> tuple[pd.Series, Features]:
    """The price follows the clock, and returns to its recent level."""
    logs, times = np.log(prices), prices.index
    angle = pd.Series(2 * np.pi * (times.hour + times.minute / 60) / 24, times)
    clock = [wave(cycles * angle) for cycles in (1, 2, 3) for wave in (np.sin, np.cos)]
    is_weekend = pd.Series(times.dayofweek >= 5, times)
    levels = [logs - logs.rolling(days * rows_a_day).mean() for days in (1, 7)]
    next_moves_yesterday = [logs.diff(n).shift(rows_a_day - n) for n in (1, 4, 10)]
    returns = _trailing(prices, (1, 2, 5, rows_a_day))
    return prices, [*returns, *clock, is_weekend, *levels, *next_moves_yesterday]


_POWER_COSTS = (0.05, 0.2)

SERIES = {
    "small caps": Series(
        "us_indices", (1e-3, 4e-3), lambda x: _led_by(x["small_excess"], x["market_excess"], (1, 5))
    ),
    "Dow": Series("dow", (2e-4, 1e-3), lambda x: _alone(x["price"])),
    "5-year note": Series("treasuries", (1e-4, 4e-4), lambda x: _alone(x["excess5"])),
    "Brent after WTI": Series(
        "fuels", (1e-3, 4e-3), lambda x: _led_by(x["brent"], x["wti"], (1, 2, 5, 20, 60))
    ),
    "gasoline spread": Series("fuels", (2e-3, 8e-3), _gasoline_spread),
    "bitcoin in USDT": Series("bitcoin", (1e-4, 3e-4), lambda x: _bitcoin(x, "usdt")),
    "bitcoin in USDC": Series("bitcoin", (1e-4, 3e-4), lambda x: _bitcoin(x, "usdc")),
    "AMZN's order book": Series("order_book", (3e-5, 1e-4), _order_book),
    "BAC's quotes": Series("quotes", (2e-5, 6e-5), lambda x: _stock_quotes(x, "bac")),
    "AIG's quotes": Series("quotes", (2e-5, 6e-5), lambda x: _stock_quotes(x, "aig")),
    "NZD at two brokers": Series("two_brokers", (5e-6, 2e-5), _two_brokers),
    # Prices of power can be below 0, or hundreds of times the usual, so they are clipped.
    "power in Victoria": Series(
        "power_australia", _POWER_COSTS, lambda x: _power(x["vic"].clip(5, 300), 48)
    ),
    "power in Ontario": Series(
        "power_ontario", _POWER_COSTS, lambda x: _power(x["price"].clip(5, 300), 24)
    ),
    "power in Denmark": Series(
        "power_denmark", _POWER_COSTS, lambda x: _power(x["price"].clip(lower=5), 24)
    ),
}


def table_of(name: str, folder: Path) -> pd.DataFrame:
    """The price and then its features, at the rows where all of them are known."""
    series = SERIES[name]
    prices, features = series.make(pd.read_parquet(folder / f"{series.file}.parquet"))
    names = ["price", *(f"feature_{i}" for i in range(len(features)))]
    table = pd.concat([prices, *features], axis=1, keys=names).astype(float)
    return table[np.isfinite(table).all(axis=1)].reset_index(drop=True)
