"""Synthetic markets whose expected returns are known, and the features that the models see."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from skoptlabel import TrailingReturns

NOISE = 0.01  # of a row's log return


class Draw(NamedTuple):
    """One asset. `moves[t]` leads from row t to the next; the rest is known at row t."""

    moves: np.ndarray
    expected: np.ndarray
    signals: tuple[np.ndarray, ...] = ()  # those that the models see
    slow_part: np.ndarray | None = None  # of `expected`, where it has a fast part too


def _ar1(rng: np.random.Generator, n: int, persistence: float) -> np.ndarray:
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], rng.normal(size=n))


def observed(
    persistence: float, size: float, rng: np.random.Generator, n: int, tails: bool = False
) -> Draw:
    """The expected return is a visible AR(1) signal."""
    signal = _ar1(rng, n, persistence)
    noise = rng.standard_t(3, n) / np.sqrt(3) if tails else rng.normal(size=n)
    return Draw(size * signal + NOISE * noise, size * signal, (signal,))


def mixed(
    fast: tuple[float, float], slow: tuple[float, float], rng: np.random.Generator, n: int
) -> Draw:
    """The expected return is the sum of two visible signals, each of a persistence and a size."""
    signals = _ar1(rng, n, fast[0]), _ar1(rng, n, slow[0])
    slow_part = slow[1] * signals[1]
    expected = fast[1] * signals[0] + slow_part
    return Draw(expected + rng.normal(0, NOISE, n), expected, signals, slow_part)


def hidden_trend(rng: np.random.Generator, n: int) -> Draw:
    """The same signal is not visible. A Kalman filter gives what can be known of it."""
    persistence, size = 0.98, 0.002
    moves, variance = observed(persistence, size, rng, n).moves, size**2
    for _ in range(1000):
        gain = variance / (variance + NOISE**2)
        variance = persistence**2 * variance * (1 - gain) + size**2 * (1 - persistence**2)
    return Draw(moves, lfilter([0, persistence * gain], [1, -persistence * (1 - gain)], moves))


def regimes(rng: np.random.Generator, n: int) -> Draw:
    """The drift flips its sign once in 100 rows. The forward filter gives what can be known."""
    flip, size = 0.01, 0.002
    moves = size * (-1.0) ** (rng.random(n) < flip).cumsum() + rng.normal(0, NOISE, n)
    expected, belief = np.empty(n), 0.0  # the mean of the sign
    for row, evidence in enumerate(np.tanh(size * moves / NOISE**2).tolist()):
        expected[row] = size * belief
        belief = (1 - 2 * flip) * (belief + evidence) / (1 + belief * evidence)
    return Draw(moves, expected)


def mean_reversion(rng: np.random.Generator, n: int) -> Draw:
    """The price is drawn back to its own exponential average."""
    pull, memory, noise = 0.1, 0.9, rng.normal(0, NOISE, n)
    expected = -pull * lfilter([0, memory], [1, -memory * (1 - pull)], noise)
    return Draw(expected + noise, expected)


def no_signal(rng: np.random.Generator, n: int) -> Draw:
    return Draw(rng.normal(0, NOISE, n), np.zeros(n))


ONE_SIGNAL: dict[str, Callable[..., Draw]] = {
    "fast signal": partial(observed, 0.5, 0.002),
    "medium signal": partial(observed, 0.9, 0.0015),
    "slow signal": partial(observed, 0.98, 0.001),
    "hidden trend": hidden_trend,
    "regimes": regimes,
    "mean reversion": mean_reversion,
    "heavy tails": partial(observed, 0.9, 0.0015, tails=True),
}
TWO_SIGNALS: dict[str, Callable[..., Draw]] = {
    "fast and slow": partial(mixed, (0.4, 0.0016), (0.96, 0.001)),
    "fleeting and slow": partial(mixed, (0, 0.002), (0.98, 0.0007)),
    "medium and very slow": partial(mixed, (0.7, 0.0015), (0.99, 0.0005)),
}
MARKETS = ONE_SIGNAL | TWO_SIGNALS | {"no signal": no_signal}


class Table(NamedTuple):
    """Independent assets. The arrays are those of a `Draw`, with a column for each asset."""

    X: pd.DataFrame
    expected: np.ndarray
    slow_part: np.ndarray


def log_prices(moves: np.ndarray) -> np.ndarray:
    """From 0, where `moves[t]` leads from row t to the next."""
    return np.vstack([np.zeros(moves.shape[1]), moves[:-1].cumsum(axis=0)])


def prices_of(moves: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(100 * np.exp(log_prices(moves))).add_prefix("A")


def with_features(prices: pd.DataFrame) -> pd.DataFrame:
    """The prices, then their trailing returns."""
    return prices.join(TrailingReturns((1, 5, 20, 60)).fit_transform(prices))


def draw(market: str, n_assets: int, n_rows: int, seed: list[int]) -> Table:
    rng = np.random.default_rng(seed)
    assets = [MARKETS[market](rng, n_rows) for _ in range(n_assets)]
    signals = {
        f"A{i}_signal_{j}": signal
        for i, asset in enumerate(assets)
        for j, signal in enumerate(asset.signals)
    }
    prices = prices_of(np.column_stack([asset.moves for asset in assets]))
    slow_parts = [np.zeros(n_rows) if a.slow_part is None else a.slow_part for a in assets]
    return Table(
        with_features(prices).assign(**signals),
        np.column_stack([asset.expected for asset in assets]),
        np.column_stack(slow_parts),
    )
