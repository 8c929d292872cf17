"""How many rows make a year."""

import numpy as np
import pandas as pd

from skoptlabel._utils.times import to_naive

_DAYS_PER_YEAR = 365.25
_DAY = np.timedelta64(1, "D")
_SHORTEST_NIGHT = np.timedelta64(2, "h")  # a pause at the same hours of every day
_FEWEST_ROWS_PER_DAY = 1.5  # of intraday rows; daily ones have 1


def is_under_a_day(times: pd.Index) -> bool:
    """Whether calendar times span too little to show a night."""
    times = to_naive(times)
    return bool(times[-1] - times[0] < _DAY)


def _intraday_years(local: np.ndarray) -> float | None:
    """The span of rows that pause for nights or weekends; None where they do not.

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
    """How many of these rows, oldest first, make a year; None without calendar times."""
    instants = to_naive(times)
    if not isinstance(instants, pd.DatetimeIndex) or instants[-1] <= instants[0]:
        return None
    years = (instants[-1] - instants[0]) / _DAY / _DAYS_PER_YEAR
    if not is_under_a_day(times):
        local = times.tz_localize(None) if getattr(times, "tz", None) else instants
        years = _intraday_years(local.to_numpy()) or years
    return (len(times) - 1) / years
