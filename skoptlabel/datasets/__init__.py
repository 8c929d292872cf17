"""Prices to try things on: real ones, and simulated ones with a planted edge."""

from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import check_count, check_number

__all__ = ["load_currency_prices", "make_prices"]


def load_currency_prices() -> pd.DataFrame:
    """Load the daily euro price of ten currencies, 2010 to 2024.

    Source: the European Central Bank's euro foreign exchange reference rates, which it publishes
    free of charge. The ECB quotes units of each currency per euro. These rates are **inverted**,
    to euros per unit, so that each column is the price of an asset. For the labeler's ``fx``, take
    ``1 / prices``.

    Returns
    -------
    DataFrame
        A row per business day, oldest first, and a column per currency.

    Examples
    --------
    >>> from skoptlabel.datasets import load_currency_prices
    >>> prices = load_currency_prices()
    >>> list(prices.columns)
    ['USD', 'JPY', 'GBP', 'CHF', 'AUD', 'CAD', 'NOK', 'SEK', 'PLN', 'ZAR']
    """
    with files(__name__).joinpath("ecb_reference_rates.csv.gz").open("rb") as file:
        return 1 / pd.read_csv(file, compression="gzip", index_col="Date", parse_dates=True)


def _fading_signals(draws: np.ndarray, half_life: float) -> np.ndarray:
    """Turn columns of standard normal draws into series that keep that variance, but fade."""
    lost = -np.expm1(-np.log(2) / half_life)  # the share of the signal that fades in a row
    draws[1:] *= np.sqrt(2 / lost - 1)  # the mean below takes only that share of each draw
    return pd.DataFrame(draws).ewm(alpha=lost, adjust=False).mean().to_numpy()


def make_prices(
    n_rows: int = 5000,
    n_assets: int = 1,
    *,
    signal: float = 0.1,
    half_life: float = 10,
    volatility: float = 0.01,
    random_state: Any = None,
) -> pd.DataFrame:
    """Simulate daily prices, with a feature that says a little about each next move.

    The log return from a row to the next is ``volatility * (signal * feature + noise)``. The
    feature and the noise are normal with a variance of 1, and the assets are independent. The
    default edge is far larger than any that you should expect of real daily prices.

    Parameters
    ----------
    n_rows : int, default=5000
        The number of business days, from 3 January 2000.
    n_assets : int, default=1
        The number of assets. Each starts at 100.
    signal : float, default=0.1
        The size of the edge. With 0, the log prices are random walks, on which a model that beats
        the benchmark has a leak. (The prices themselves still gain ``volatility**2 / 2`` a row on
        average, so holding many of them earns that.)
    half_life : float, default=10
        The number of rows after which the feature's autocorrelation has fallen to a half.
    volatility : float, default=0.01
        The standard deviation of the noise in a row's log return.
    random_state : int, Generator or RandomState, optional
        Pass a number to get the same prices each time.

    Returns
    -------
    DataFrame
        The columns ``close`` and ``signal``, which is the feature and is known at its row. The
        index is ``date``, or for several assets ``(date, symbol)``.

    Examples
    --------
    >>> from skoptlabel.datasets import make_prices
    >>> make_prices(2, 2, random_state=0).round(2)
                        close  signal
    date       symbol
    2000-01-03 S0      100.00    0.13
               S1      100.00   -0.13
    2000-01-04 S0       99.48    0.35
               S1      100.35   -0.09
    """
    n_rows, n_assets = check_count("n_rows", n_rows, 1), check_count("n_assets", n_assets, 1)
    if not np.isfinite(check_number("signal", signal)):
        raise ValueError(f"signal must be a finite number such as 0.1, got {signal}.")
    for name, value in (("half_life", half_life), ("volatility", volatility)):
        if not 0 < check_number(name, value) < np.inf:
            raise ValueError(f"{name} must be a finite number above 0, got {value}.")
    is_legacy = isinstance(random_state, np.random.RandomState)
    rng = random_state if is_legacy else np.random.default_rng(random_state)

    features = _fading_signals(rng.standard_normal((n_rows, n_assets)), half_life)
    moves = volatility * (signal * features[:-1] + rng.standard_normal((n_rows - 1, n_assets)))
    with np.errstate(over="ignore"):
        close = 100 * np.exp(np.vstack([np.zeros(n_assets), moves]).cumsum(axis=0))
    if not (close.min() > 0 and close.max() < np.inf):
        raise ValueError(
            "The prices leave the range of floats. Lower volatility, signal or n_rows."
        )

    days = np.busday_offset(np.datetime64("2000-01-03"), arange64(n_rows))
    index = pd.Index(days.astype("M8[us]"), name="date")  # nanoseconds would end in the year 2262
    if n_assets > 1:
        symbols = [f"S{number:0{len(str(n_assets - 1))}}" for number in range(n_assets)]
        index = pd.MultiIndex.from_product([index, symbols], names=["date", "symbol"])
    return pd.DataFrame({"close": close.ravel(), "signal": features.ravel()}, index)
