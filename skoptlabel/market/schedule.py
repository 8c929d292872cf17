"""When orders are filled: the stretches between breaks, and the delay within each.

The engine works on the rows of the fills. A label belongs on the row of its order, `delay` rows
earlier, and this module moves values between the two.
"""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import ranges
from skoptlabel._utils.checks import warn
from skoptlabel._utils.times import as_span
from skoptlabel.market.rows import Rows

_MOSTLY = 0.8


class Schedule(NamedTuple):
    """Stretches that follow one another and cover all rows."""

    firsts: np.ndarray
    lasts: np.ndarray
    breaks: np.ndarray  # those of `lasts` that a break follows
    delay: int = 0

    def _within(self, n_rows: int) -> np.ndarray:
        return np.minimum(self.lasts - self.firsts + 1, n_rows)

    def tails(self, n_rows: int) -> np.ndarray:
        """Return the last `n_rows` rows of each stretch."""
        sizes = self._within(n_rows)
        return ranges(self.lasts + 1 - sizes, sizes)

    def to_orders(self, values: np.ndarray) -> np.ndarray:
        """Move values from fills to orders. Orders too late for a fill repeat the last value."""
        if not self.delay:
            return values
        moved = np.empty_like(values)
        moved[..., : -self.delay] = values[..., self.delay :]
        last = np.repeat(self.lasts, self._within(self.delay))
        moved[..., self.tails(self.delay)] = values[..., last]
        return moved

    def to_fills(self, values: np.ndarray) -> np.ndarray:
        """Move values from orders to fills, with 0 at the rows that no order can have reached."""
        if not self.delay:
            return values
        moved = np.empty_like(values)
        moved[..., self.delay :] = values[..., : -self.delay]
        moved[..., ranges(self.firsts, self._within(self.delay))] = 0
        return moved

    def unfilled(self) -> np.ndarray:
        """Return the rows whose orders wait for rows that have not come yet."""
        is_open = ~np.isin(self.lasts, self.breaks)
        return self._replace(firsts=self.firsts[is_open], lasts=self.lasts[is_open]).tails(
            self.delay
        )

    def after_breaks(self) -> np.ndarray:
        """Return True at the first row after each break, which is where a model learns of it."""
        after_break = np.zeros(self.lasts[-1] + 2, bool)
        after_break[self.breaks + 1] = True
        return after_break[:-1]

    def chosen(self) -> np.ndarray:
        """Return True where the search chose the label: it is no repeat, nor forced by a break."""
        chosen = np.ones(self.lasts[-1] + 1, bool)
        chosen[self.tails(self.delay + 1)] = False
        return chosen


def check_max_gap(max_gap: Any) -> pd.Timedelta | float | None:
    """Return `max_gap` if it is None, a positive time span or a positive number."""
    if max_gap is None:
        return None
    if (span := as_span(max_gap)) is not None and span > pd.Timedelta(0):
        return span
    if isinstance(max_gap, Real) and not isinstance(max_gap, bool) and float(max_gap) > 0:
        return float(max_gap)
    raise ValueError(
        "max_gap must be None, a positive time span such as '1h' or '4D', or a positive number "
        f"where the times are numbers; got {max_gap!r}."
    )


def _too_far(rows: Rows, max_gap: pd.Timedelta | float) -> tuple[np.ndarray, Any]:
    """Return the times as an array, and the distance in it beyond which there is a break."""
    times = rows.as_array()
    if times is None:
        raise ValueError(
            "max_gap needs the full time of each row, which X does not give in one piece. "
            "Put it in the index or in one column, with pd.to_datetime."
        )
    if times.dtype.kind not in "Mm":
        if isinstance(max_gap, pd.Timedelta):
            raise ValueError(
                f"max_gap is the time span {max_gap}, but X has no times, only numbered rows. Give "
                "X a DatetimeIndex or a time column, or give max_gap as a number."
            )
        return times, max_gap
    if not isinstance(max_gap, pd.Timedelta):
        if rows.unit is None:
            raise ValueError(
                f"max_gap={max_gap:g} is a number, but X has times. Give a span such as '1h'."
            )
        max_gap = pd.Timedelta(1, rows.unit) * max_gap
    return times.view(np.int64), max_gap // pd.Timedelta(1, np.datetime_data(times.dtype)[0])


def _is_far_by_the_clock(
    rows: Rows, max_gap: pd.Timedelta | float, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """Return whether rows that are further apart than `max_gap` are so by the local clock as well.

    The day on which the clocks go back has 25 hours, and is still one day.
    """
    times = rows.times
    is_in_days = isinstance(max_gap, pd.Timedelta) and max_gap >= pd.Timedelta(days=1)
    if not is_in_days or getattr(times, "tz", None) is None:
        return np.ones(len(before), bool)
    return np.asarray(times[after].tz_localize(None) - times[before].tz_localize(None) > max_gap)


def _breaks(rows: Rows, max_gap: pd.Timedelta | float) -> np.ndarray:
    times, limit = _too_far(rows, max_gap)
    steps = np.diff(times)
    breaks = np.flatnonzero((steps if rows.times.dtype.kind == "M" else np.abs(steps)) > limit)
    breaks = breaks[_is_far_by_the_clock(rows, max_gap, breaks, breaks + 1)]
    own = rows.own
    if own is None:
        return breaks
    far = np.append(np.diff(times[own.clock]) > limit, False)
    far[own.starts[1:] - 1] = False
    gaps = np.flatnonzero(far)
    far[gaps] = _is_far_by_the_clock(rows, max_gap, own.clock[gaps], own.clock[gaps + 1])
    # An asset's last row is no break, unless the whole table has one after it.
    ends = own.lasts[own.lasts >= own.starts[:-1]]
    far[ends] = own.clock[ends] <= breaks.max(initial=-1)
    return np.flatnonzero(far)


def schedule_of(rows: Rows, max_gap: pd.Timedelta | float | None, delay: int = 0) -> Schedule:
    """Return the stretches of the table's rows; or of each asset's own, where it has such."""
    own = rows.own
    breaks = np.empty(0, np.int64) if max_gap is None else _breaks(rows, max_gap)
    if own is None:
        lasts = np.append(breaks, len(rows.index) - 1)
    else:
        lasts = np.unique(np.concatenate([breaks, own.lasts[own.lasts >= 0], own.starts[1:] - 1]))
    return Schedule(np.append(0, lasts[:-1] + 1), lasts, breaks, min(delay, int(lasts[-1]) + 1))


def warn_of_idle_rows(schedule: Schedule, delay: int) -> None:
    """Say so where the schedule leaves little or nothing to trade."""
    free_steps = schedule.lasts - schedule.firsts
    n_breaks, n_steps = len(schedule.breaks), len(schedule.breaks) + free_steps.sum()
    if n_breaks and n_breaks >= _MOSTLY * n_steps:
        warn(
            f"max_gap puts a break after almost every row ({n_breaks:,} of {n_steps:,}), so hardly "
            "anything can be held. Raise it above the usual time between rows."
        )
    elif delay and free_steps.max() <= delay:
        warn(
            f"delay={delay} leaves no row to trade: that takes {delay + 2} rows without a break, "
            f"and X has at most {free_steps.max() + 1}. Lower delay, or pass more rows."
        )
