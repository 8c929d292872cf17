"""Times around a change of the clocks."""

from contextlib import suppress

import numpy as np
import pandas as pd

# fmt: off
_ZONES = (
    "America/New_York", "Europe/London", "Europe/Berlin", "America/Chicago", "Australia/Sydney",
    "Europe/Athens", "America/Los_Angeles", "America/Denver", "Pacific/Auckland", "Asia/Jerusalem",
    "America/Sao_Paulo", "America/Mexico_City", "America/Santiago", "Europe/Moscow",
)
# fmt: on


def keep_dates(instants: pd.DatetimeIndex, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Times with several offsets are given in UTC, unless they are daily bars.

    In UTC, a local midnight may fall on the day before. So those get a zone with the same offsets,
    or where none is known, their local times.
    """
    days = local.unique().normalize()
    if days.has_duplicates or (
        (instants.tz_localize(None).normalize() == local.normalize()).all()
        and not local.is_normalized
    ):
        return instants
    for zone in _ZONES:
        with suppress(KeyError):  # this system has no table of zones
            if (instants.tz_convert(zone).tz_localize(None) == local).all():
                return instants.tz_convert(zone)
    return local


def second_pass(times: pd.Index) -> np.ndarray | None:
    """True at the rows of an autumn hour that is repeated, the second time round.

    Times without a zone show it only by their order: a run of rows steps back within one hour of
    a night, and goes on.
    """
    if not isinstance(times, pd.DatetimeIndex) or times.tz or times.is_monotonic_increasing:
        return None
    values = times.to_numpy()
    numbers = values.view(np.int64)
    falls, rises = numbers[1:] < numbers[:-1], numbers[1:] > numbers[:-1]
    backwards = falls.sum() > rises.sum()
    values, falls = (values[::-1], rises[::-1]) if backwards else (values, falls)
    rows = np.flatnonzero(falls) + 1
    if len(rows) > max(len(values) / 5, 1):
        return None
    before, after = pd.DatetimeIndex(values[rows - 1]), pd.DatetimeIndex(values[rows])
    changes = (
        (before.floor("h") == after.floor("h"))
        & (before - after >= pd.Timedelta(minutes=30))
        & after.hour.isin([23, 0, 1, 2, 3])
        & after.month.isin([2, 3, 4, 9, 10, 11])
    )
    if not changes.any():
        return None
    again = np.zeros(len(values), bool)
    for first, end in zip(rows[changes], np.append(rows[1:], len(values))[changes], strict=True):
        next_hour = values[first].astype("M8[h]") + np.timedelta64(1, "h")
        again[first : first + np.searchsorted(values[first:end], next_hour)] = True
    return again[::-1] if backwards else again


def unfolded(times: pd.DatetimeIndex, again: np.ndarray) -> np.ndarray:
    """Keys that sort the second pass of an hour after its first."""
    values, hour = times.to_numpy(), np.timedelta64(1, "h")
    ends = np.unique(values[again].astype("M8[h]")) + hour
    n_hours = np.searchsorted(ends.astype(values.dtype), values, side="right") + again
    return (values + n_hours * hour).view(np.int64)
