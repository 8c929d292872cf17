"""The usual labels of price history, to pass as the ``target`` of `OptimalTradeClassifier`.

Each is a callable object. It takes one asset's prices, oldest first, and returns the outcome of
buying at each: the sign is the label, and the size is its weight. A horizon counts only the rows
that have a price.

They read closes only, label every row, and give no weights for overlapping outcomes. A function of
your own can add highs and lows, events, or such weights.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skoptlabel._compat import Versioned
from skoptlabel._utils.checks import check_count, check_flag, check_number
from skoptlabel._utils.progress import blocks
from skoptlabel.engine.jit import frozen, kernel

__all__ = ["FixedHorizon", "TrendScanning", "TripleBarrier"]


def _check_is_one_history(index: pd.Index) -> None:
    """Refuse times that run backwards, or that several symbols share."""
    for level in range(index.nlevels):
        times = index.get_level_values(level)
        if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
            continue
        if not times.is_monotonic_increasing or (index.nlevels > 1 and times.has_duplicates):
            raise ValueError(
                "prices must be those of one asset, oldest first. Call sort_index() on them; for a "
                "long table, also use groupby(symbol).transform."
            )


class _Baseline(Versioned, BaseEstimator, ABC):
    """Checks the prices and passes over missing ones, so that a subclass needs only its rule."""

    weighted: bool

    @abstractmethod
    def _outcomes(self, logs: np.ndarray) -> np.ndarray:
        """Check the parameters, and return the outcome at each of these log prices."""

    def __call__(self, prices: Any) -> pd.Series:
        """Return the outcome of buying at each price.

        Parameters
        ----------
        prices : Series or array of shape (n_rows,)
            One asset's closes, oldest first. Rows without a price are passed over.

        Returns
        -------
        Series
            With the index of the prices. It is NaN where there is no price, and where the outcome
            is not yet known.
        """
        is_weighted = check_flag("weighted", self.weighted)
        if np.ndim(prices) != 1:
            raise ValueError(
                f"{type(self).__name__} takes one column of prices, got the shape "
                f"{np.shape(prices)}. Pass X['close'], or for several assets call X.apply with it."
            )
        prices = prices if isinstance(prices, pd.Series) else pd.Series(np.asarray(prices))
        _check_is_one_history(prices.index)
        values = prices.to_numpy(float, na_value=np.nan)
        if ((values <= 0) | (values == np.inf)).any():
            raise ValueError(
                f"{type(self).__name__} takes prices that are above 0 and finite, not returns. Set "
                "a missing one to NaN."
            )
        if (is_quoted := ~np.isnan(values)).all():
            outcomes = self._outcomes(np.log(values))
        else:
            outcomes = np.full(len(values), np.nan)
            outcomes[is_quoted] = self._outcomes(np.log(values[is_quoted]))
        outcomes = outcomes if is_weighted else np.sign(outcomes)
        return pd.Series(outcomes, prices.index, name=prices.name, copy=False)


class FixedHorizon(_Baseline):
    """The log return over a fixed number of rows.

    Parameters
    ----------
    horizon : int
        The number of rows to look ahead. The last ``horizon`` rows have no outcome.
    weighted : bool, default=True
        False gives the sign alone, so that all rows count alike.

    Examples
    --------
    >>> from skoptlabel.baselines import FixedHorizon
    >>> FixedHorizon(2)([100, 104, 103, 101, 110]).round(2).tolist()
    [0.03, -0.03, 0.07, nan, nan]
    """

    def __init__(self, horizon: int, weighted: bool = True) -> None:
        self.horizon = horizon
        self.weighted = weighted

    def _outcomes(self, logs: np.ndarray) -> np.ndarray:
        horizon, outcomes = check_count("horizon", self.horizon, 1), np.full(len(logs), np.nan)
        np.subtract(logs[horizon:], logs[:-horizon], out=outcomes[:-horizon])
        return outcomes


@kernel
def _first_touches(
    logs: np.ndarray, barriers: np.ndarray, horizon: int, start: int, stop: int, out: np.ndarray
) -> None:
    """Write the log return at the first close beyond each row's barriers, or at its horizon."""
    for row in range(start, stop):
        out[row] = np.nan
        if np.isnan(barriers[row]):
            continue
        for later in range(row + 1, min(row + horizon + 1, len(logs))):
            move = logs[later] - logs[row]
            if abs(move) > barriers[row] or later == row + horizon:
                out[row] = move
                break


class TripleBarrier(_Baseline):
    """The log return at the first close beyond an upper or a lower barrier, or else at the horizon.

    This is the triple-barrier method of López de Prado's *Advances in Financial Machine Learning*,
    on closes, with every row as an event. The first two rows have no volatility yet, and so no
    outcome. Nor have the last rows, unless they reach a barrier before the prices end.

    Parameters
    ----------
    horizon : int
        The most rows to look ahead, which is the vertical barrier.
    width : float, default=1.0
        Both barriers lie at ``width * sqrt(horizon) * volatility`` from the row's log price.
    span : float, default=100
        The volatility is the exponentially weighted standard deviation of the log returns up to
        the row, as pandas' ``ewm(span=span).std()`` gives it.
    weighted : bool, default=True
        False gives the sign alone, so that all rows count alike.

    Examples
    --------
    >>> from skoptlabel.baselines import TripleBarrier
    >>> TripleBarrier(3)([100, 101, 100, 101, 110, 109, 108]).round(2).tolist()
    [nan, nan, 0.1, 0.09, nan, nan, nan]
    """

    def __init__(
        self, horizon: int, width: float = 1.0, span: float = 100, weighted: bool = True
    ) -> None:
        self.horizon = horizon
        self.width = width
        self.span = span
        self.weighted = weighted

    def _outcomes(self, logs: np.ndarray) -> np.ndarray:
        horizon = check_count("horizon", self.horizon, 1)
        width, span = check_number("width", self.width), check_number("span", self.span)
        if not 0 < width < np.inf:
            raise ValueError(f"width must be a finite number above 0, got {self.width}.")
        if not 1 < span < np.inf:
            raise ValueError(f"span must be a finite number of rows above 1, got {self.span}.")
        volatility = pd.Series(np.diff(logs, prepend=np.nan), copy=False).ewm(span=span).std()
        barriers = frozen(width * np.sqrt(horizon) * volatility.to_numpy())
        outcomes = np.empty(len(logs))
        for start, stop in blocks(len(logs), 1, horizon):
            _first_touches(frozen(logs), barriers, horizon, start, stop, outcomes)
        return outcomes


# A perfect line would have an infinite t-value. So every line counts as leaving at least this share
# of the variance unexplained, which is little more than the rounding of the sums.
_LEAST_UNEXPLAINED = 1e-12


@kernel
def _strongest_trends(
    logs: np.ndarray, min_horizon: int, max_horizon: int, start: int, stop: int, out: np.ndarray
) -> None:
    """Write the t-value that is largest in size, of the slopes from each row to each horizon.

    A line is fitted to the points (x, y): the rows since the first, and the log return since then.
    Each horizon adds one point to the sums of the one before.
    """
    for row in range(start, stop):
        sum_y = sum_xy = sum_yy = best_square = best_covariance = 0.0
        for x in range(1, max_horizon + 1):
            y = logs[row + x] - logs[row]
            sum_y, sum_xy, sum_yy = sum_y + y, sum_xy + x * y, sum_yy + y * y
            if x < min_horizon:
                continue
            n_points = x + 1.0
            covariance = sum_xy - x / 2 * sum_y  # these three are sums, not means
            variance = sum_yy - sum_y * sum_y / n_points
            explained = covariance * covariance / (n_points * (n_points * n_points - 1) / 12)
            unexplained = max(variance - explained, _LEAST_UNEXPLAINED * variance)
            square = (n_points - 2) * explained / unexplained  # NaN where the price is flat
            if square > best_square:
                best_square, best_covariance = square, covariance
        out[row] = np.sign(best_covariance) * np.sqrt(best_square)


class TrendScanning(_Baseline):
    """The t-value of the clearest trend that begins at each row.

    This is the trend scanning of López de Prado's *Machine Learning for Asset Managers*. A line is
    fitted to the log prices from the row to each horizon, both included. The outcome is the t-value
    of the slope that is largest in size, and 0 where the price is flat.

    Prices that lie on a line, as interpolated ones do, have t-values in the millions, which drown
    all other weights. Pass ``weighted=False`` for those, and for horizons of only a few rows.

    Parameters
    ----------
    min_horizon : int, default=5
        The fewest rows to look ahead; 2 or more.
    max_horizon : int, default=20
        The most rows to look ahead. The last ``max_horizon`` rows have no outcome.
    weighted : bool, default=True
        False gives the sign alone, so that all rows count alike.

    Examples
    --------
    >>> from skoptlabel.baselines import TrendScanning
    >>> TrendScanning(2, 3)([100, 104, 105, 102, 100, 99]).round(1).tolist()
    [2.9, -2.6, -9.2, nan, nan, nan]
    """

    def __init__(self, min_horizon: int = 5, max_horizon: int = 20, weighted: bool = True) -> None:
        self.min_horizon = min_horizon
        self.max_horizon = max_horizon
        self.weighted = weighted

    def _outcomes(self, logs: np.ndarray) -> np.ndarray:
        min_horizon = check_count("min_horizon", self.min_horizon, 2)
        max_horizon = check_count("max_horizon", self.max_horizon, min_horizon)
        outcomes = np.full(len(logs), np.nan)
        for start, stop in blocks(len(logs) - max_horizon, 1, max_horizon):
            _strongest_trends(frozen(logs), min_horizon, max_horizon, start, stop, outcomes)
        return outcomes
