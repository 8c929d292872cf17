"""Whether an account is any good: its figures beside those of a benchmark."""

from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import check_number, warn
from skoptlabel._utils.times import to_naive
from skoptlabel.engine.replay import returns_of
from skoptlabel.market.market import Market
from skoptlabel.market.named_rows import about_lost_zone, as_utc, like
from skoptlabel.solution.account import Account
from skoptlabel.tables.frames import is_table, to_frame

# How many rows make a year.

_DAYS_PER_YEAR = 365.25
_DAY = np.timedelta64(1, "D")
_SHORTEST_NIGHT = np.timedelta64(2, "h")  # a pause at the same hours of every day
_FEWEST_ROWS_PER_DAY = 1.5  # of intraday rows; daily ones have 1


def is_under_a_day(times: pd.Index) -> bool:
    """Return whether calendar times span too little to show a night."""
    times = to_naive(times)
    return bool(times[-1] - times[0] < _DAY)


def _intraday_years(local: np.ndarray) -> float | None:
    """Return the span of rows that pause for nights or weekends; None where they do not.

    It is counted in trading days, so that the last night and weekend are not left out.
    """
    days = local.astype("M8[D]")
    if len(local) < _FEWEST_ROWS_PER_DAY * (1 + np.count_nonzero(days[1:] != days[:-1])):
        return None
    clocks = np.sort(local - days)
    pauses = np.diff(clocks, append=clocks[0] + _DAY)
    lengths = pauses[pauses > np.timedelta64(0, "s")].astype(np.int64)
    usual = np.median(lengths).astype(np.int64)
    has_nights = pauses.max() > max(_SHORTEST_NIGHT, 2 * usual.astype(pauses.dtype))
    n_days, n_weekdays = (days[-1] - days[0]) / _DAY, np.busday_count(days[0], days[-1])
    skips_weekends = np.is_busday(days).all() and (has_nights or n_weekdays < n_days)
    if not (has_nights or skips_weekends):
        return None
    # The first and the last day may be incomplete.
    first, last = np.searchsorted(clocks, (local - days)[[0, -1]]) / len(clocks)
    if skips_weekends:
        return float(n_weekdays + last - first) / (_DAYS_PER_YEAR * 5 / 7)
    return float(n_days + last - first) / _DAYS_PER_YEAR


def rows_per_year(times: pd.Index) -> float | None:
    """Return how many of these rows, oldest first, make a year; None without calendar times."""
    instants = to_naive(times)
    if not isinstance(instants, pd.DatetimeIndex) or instants[-1] <= instants[0]:
        return None
    years = (instants[-1] - instants[0]) / _DAY / _DAYS_PER_YEAR
    if not is_under_a_day(times):
        local = times.tz_localize(None) if getattr(times, "tz", None) else instants
        years = _intraday_years(local.to_numpy()) or years
    return (len(times) - 1) / years


# The figures.

FEWEST_ROWS = 3


def short_number(figure: float) -> str:
    """Return a figure with four digits, as printed tables show it."""
    return f"{figure:.4g}"


def periods_of(times: pd.Index, given: Any) -> float:
    """Return the user's ``periods_per_year``, or else the rows per year of these times."""
    if given is not None:
        if not 0 < check_number("periods_per_year", given) < np.inf:
            raise ValueError(
                f"periods_per_year must be a positive number such as 252, got {given}."
            )
        return float(given)
    if (found := rows_per_year(times)) is None:
        raise ValueError(
            "X has no calendar times from which to tell the rows per year. Pass periods_per_year, "
            "such as 252 for trading days."
        )
    if is_under_a_day(times):
        warn(
            "X spans less than a day, which does not show when its market is shut. The report "
            "assumes that it never is. Pass periods_per_year, such as 252 * 78 for 5-minute bars."
        )
    return found


def _log_prices(market: Market, benchmark: Any) -> np.ndarray:
    """Return the log wealth of a user's benchmark.

    Like the account, it earns nothing across a break.
    """
    times, frame = market.table.rows.times, to_frame(benchmark) if is_table(benchmark) else None
    if frame is None or frame.shape[1] != 1 or frame.dtypes.iloc[0].kind not in "fiu":
        raise TypeError("benchmark must be a Series of prices, indexed by the times of X.")
    prices = frame.iloc[:, 0].set_axis(like(times, frame.index))
    if not prices.index.equals(times):
        if prices.index.has_duplicates:
            raise ValueError("benchmark has several prices at one time. Keep one for each.")
        prices = prices.reindex(times)
    values = prices.to_numpy(float, na_value=np.nan)
    if (missing := np.isnan(values)).any():
        raise ValueError(
            f"benchmark does not cover the rows: it has no price at {missing.sum():,} of "
            f"{len(times):,}, the first at {times[np.argmax(missing)]}. Pass one that spans them, "
            "with the same kind of index, and fill its holidays by reindex(times, method='ffill')."
        )
    in_utc = as_utc(times, frame.index)
    if (
        in_utc is not None
        and times.isin(in_utc).all()
        and not in_utc.equals(like(times, frame.index))
    ):
        warn(about_lost_zone("benchmark", times))
    if not ((values > 0) & (values < np.inf)).all():
        raise ValueError(
            "benchmark must hold positive prices. For returns, pass (1 + r).cumprod()."
        )
    moves = np.diff(np.log(values))
    moves[market.table_breaks] = 0.0
    return np.append(0.0, moves.cumsum())


def benchmark_logs(account: Account) -> np.ndarray:
    """Return the logarithm of the default benchmark's wealth, from 1."""
    with np.errstate(divide="ignore"):
        return np.log1p(account.frame["benchmark"].to_numpy()).cumsum()


def drawdowns(logs: np.ndarray) -> np.ndarray:
    """Return how far the wealth lies below its highest so far, as a negative share."""
    return np.expm1(logs - np.maximum.accumulate(logs))


def _performance(logs: np.ndarray, returns: np.ndarray, periods: float) -> dict[str, float]:
    spread, growth = returns.std(ddof=1), logs[-1] - logs[0]
    return {
        "total_return": np.expm1(growth),
        "annual_return": np.expm1(growth * periods / len(returns)),
        "volatility": spread * np.sqrt(periods),
        "sharpe": returns.mean() / spread * np.sqrt(periods) if 1e-13 < spread < np.inf else np.nan,
        "max_drawdown": drawdowns(logs).min(),
    }


def error_of_sum(residuals: np.ndarray) -> float:
    """Return the standard error of a sum whose terms have these residuals, in time order.

    It is that of Newey and West, with their rule for the number of lags.
    """
    variance, n_lags = residuals @ residuals, int(4 * (len(residuals) / 100) ** (2 / 9))
    for lag in range(1, n_lags + 1):
        variance += 2 * (1 - lag / (n_lags + 1)) * (residuals[lag:] @ residuals[:-lag])
    return float(np.sqrt(np.maximum(variance, 0.0)))


def beta_and_alpha(returns: np.ndarray, market: np.ndarray, periods: float) -> dict[str, float]:
    """Fit the returns to the market's by least squares."""
    n_rows, centred = len(returns), market - market.mean()
    if n_rows < 3 or not 1e-13 < centred.std() < np.inf:
        return dict.fromkeys(("beta", "alpha", "alpha_error"), np.nan)
    beta = centred @ returns / (centred @ centred)
    alpha = returns.mean() - beta * market.mean()
    # Alpha is a weighted sum of the returns, and its error the same sum of the residuals.
    weights = 1 / n_rows - market.mean() * centred / (centred @ centred)
    error = error_of_sum(weights * (returns - alpha - beta * market))
    return {"beta": beta, "alpha": alpha * periods, "alpha_error": error * periods}


def report_of(
    market: Market, account: Account, n_trades: int, benchmark: Any, periods_per_year: Any
) -> pd.DataFrame:
    """Compute `Solution.report`."""
    frame = account.frame[1:]
    if len(account.frame) < FEWEST_ROWS:
        raise ValueError(
            f"X has {len(account.frame)} time(s), too few rows for a report, which needs "
            f"{FEWEST_ROWS}. Pass more rows, or use summary()."
        )
    periods = periods_of(account.frame.index, periods_per_year)
    returns = frame["returns"].to_numpy()
    n_years = len(returns) / periods
    logs = benchmark_logs(account) if benchmark is None else _log_prices(market, benchmark)
    theirs = frame["benchmark"].to_numpy() if benchmark is None else returns_of(logs)
    with np.errstate(over="ignore", invalid="ignore"):  # what overflows is reported as missing
        strategy = _performance(account.log_wealth, returns, periods) | {
            "n_trades": n_trades,
            "exposure": frame["exposure"].mean(),
            # A row's trades are paid for by the next row's return, so the first row's count too.
            "turnover": account.frame["turnover"].sum() / n_years,
            "cost": account.frame["cost"].sum() / n_years,
        }
        columns = {
            "strategy": strategy | beta_and_alpha(returns, theirs, periods),
            "benchmark": _performance(logs, theirs, periods),
        }
    return pd.DataFrame(columns, dtype=float).replace([np.inf, -np.inf], np.nan)
