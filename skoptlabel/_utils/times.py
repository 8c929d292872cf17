"""Small operations on times."""

import datetime
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import check_count


def to_naive(times: pd.Index) -> pd.Index:
    """Periods as their starts, and times with a zone as UTC. Any other index is left as it is."""
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    return times if getattr(times, "tz", None) is None else times.tz_convert(None)


def as_span(value: Any) -> pd.Timedelta | None:
    """The time span that a parameter gives, if it gives one."""
    if isinstance(
        value, str | datetime.timedelta | np.timedelta64 | pd.offsets.Tick | pd.offsets.Day
    ):
        with suppress(ValueError):
            if not (isinstance(value, str) and value.strip().isdigit()):  # without a unit
                return (
                    pd.Timedelta(value.n, "D")
                    if isinstance(value, pd.offsets.Day)
                    else pd.Timedelta(value)
                )
    return None


def check_length(name: str, value: Any, least: int) -> int | pd.Timedelta:
    """A number of times, `least` or more, or a time span."""
    span = as_span(value)
    if span is not None and span >= pd.Timedelta(least):
        return span
    if span is not None or isinstance(value, str | pd.DateOffset):
        raise ValueError(
            f"{name} must be a number of times or a positive time span such as '12h' or '30D' "
            f"(months and years in days), got {value!r}."
        )
    return check_count(name, value, least)


def step_back(name: str, times: pd.Index | None, place: int, length: int | pd.Timedelta) -> int:
    """Where a window of this length begins among ordered `times`, if it ends before `place`."""
    if not isinstance(length, pd.Timedelta):
        return place - length
    if times is None or times.dtype.kind not in "Mm":
        raise ValueError(
            f"{name} is the time span {length}, but X has no times, only numbered rows. Give X a "
            f"DatetimeIndex or a time column, or give {name} as a number."
        )
    return int(times.searchsorted(times[place] - length))
