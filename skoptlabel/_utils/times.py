"""Small operations on times."""

import datetime
import re
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from skoptlabel._utils.checks import check_count

#: A number of distinct times, a time span, or a calendar step.
Length: TypeAlias = int | pd.Timedelta | pd.DateOffset

_PERIOD_STARTS = (pd.offsets.MonthBegin, pd.offsets.QuarterBegin, pd.offsets.YearBegin)


def to_naive(times: pd.Index) -> pd.Index:
    """Turn periods into their starts, and times with a zone into UTC.

    Any other index is left as it is.
    """
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    return times if getattr(times, "tz", None) is None else times.tz_convert(None)


def as_span(value: Any) -> pd.Timedelta | None:
    """Return the time span that a parameter gives, if it gives one."""
    if isinstance(
        value, str | datetime.timedelta | np.timedelta64 | pd.offsets.Tick | pd.offsets.Day
    ):
        value = str(value) if isinstance(value, str) else value  # pandas 2 refuses NumPy's text
        with suppress(ValueError):
            if not (isinstance(value, str) and value.strip().isdigit()):  # without a unit
                return (
                    pd.Timedelta(value.n, "D")
                    if isinstance(value, pd.offsets.Day)
                    else pd.Timedelta(value)
                )
    return None


def as_calendar_step(value: Any) -> pd.DateOffset | None:
    """Read months, quarters or years, as in "3MS" or ``pd.DateOffset(months=3)``; else return None.

    One that is tied to the ends of periods becomes the one that is tied to their starts.
    """
    if isinstance(value, str) and re.fullmatch(r"\s*\d*\s*[MQY][SE](-[A-Z]{3})?\s*", value):
        value = to_offset(value)
    if isinstance(value, pd.offsets.MonthEnd):
        return pd.offsets.MonthBegin(value.n)
    if isinstance(value, pd.offsets.QuarterEnd):
        return pd.offsets.QuarterBegin(value.n, startingMonth=value.startingMonth % 12 + 1)
    if isinstance(value, pd.offsets.YearEnd):
        return pd.offsets.YearBegin(value.n, month=value.month % 12 + 1)
    return value if isinstance(value, _PERIOD_STARTS) or type(value) is pd.DateOffset else None


def check_length(name: str, value: Any, least: int) -> Length:
    """Return the value as a number of times, `least` or more; or as a time span or a
    calendar step.
    """
    step, some_day = as_calendar_step(value), pd.Timestamp("2001-01-01")
    span = as_span(value) if step is None else some_day + step - step.rollback(some_day)
    if span is not None and span >= pd.Timedelta(least) and (step is None or step.n > 0):
        return span if step is None else step
    if span is not None or isinstance(value, str | pd.offsets.BaseOffset):
        raise ValueError(
            f"{name} must be a number of times, a positive time span such as '12h' or '30D', or "
            f"a calendar step such as '3MS' or '1YS'; got {value!r}."
        )
    return check_count(name, value, least)


def _check_has_times(name: str, times: pd.Index | None, length: Length) -> pd.Index:
    kinds = "Mm" if isinstance(length, pd.Timedelta) else "M"
    if times is None or times.dtype.kind not in kinds:
        raise ValueError(
            f"{name} is the time span {length}, but X has no times, only numbered rows. Give X a "
            f"DatetimeIndex or a time column, or give {name} as a number."
        )
    return times


def step_back(name: str, times: pd.Index | None, end: int, length: Length) -> int:
    """Return where a window of this length begins among ordered `times`, if it ends
    before `end`.
    """
    if isinstance(length, int):
        return end - length
    times = _check_has_times(name, times, length)
    if not isinstance(length, _PERIOD_STARTS):
        return int(times.searchsorted(times[end] - length))
    # A month's first row stands for its start, also where that was a holiday.
    period = length.rollback(times[end].normalize())
    is_first = end == 0 or times[end - 1] < period
    into_period = pd.Timedelta(0) if is_first else times[end] - period
    return int(times.searchsorted(period - length + into_period))


def last_windows(name: str, times: pd.Index | None, n_windows: int, length: Length) -> list[int]:
    """Return where the last windows of a time span begin among ordered `times`, and where they end.

    A step such as "1MS" gives whole months, of which the last may be incomplete.
    """
    times, steps = _check_has_times(name, times, length), range(n_windows, 0, -1)
    if isinstance(length, _PERIOD_STARTS):
        end = times[-1].normalize() + length.base
        starts = [times.searchsorted(end - k * length) for k in steps]
    else:
        starts = [times.searchsorted(times[-1] - k * length, side="right") for k in steps]
    return [*map(int, starts), len(times)]
