"""The rows that `trade_at` and `diversify_at` name, by index label or by time."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.times import to_naive
from skoptlabel.market.rows import Rows

_FLAGS = (-1, 0, 1)  # the values of a column of events or signals


def _in_zone(stamp: pd.Timestamp, zone: Any) -> pd.Timestamp:
    """Convert a time to a zone. Where either has no zone, the local time counts."""
    return stamp.tz_convert(zone) if stamp.tz and zone else stamp.tz_localize(zone)


def _as_index(labels: Collection[Any]) -> pd.Index:
    return labels if isinstance(labels, pd.Index) else pd.Index(list(labels))


def like(index: pd.Index, labels: Collection[Any]) -> pd.Index:
    """Return `labels` in the type of `index`, so that "2024-01-31" finds its day."""
    wanted = _as_index(labels)
    with suppress(ValueError, TypeError):
        if isinstance(index, pd.PeriodIndex):
            return pd.PeriodIndex(wanted, freq=index.freq)
        if isinstance(index, pd.DatetimeIndex) and wanted.dtype.kind not in "fiu":
            if wanted.dtype.kind != "M":  # each may have its own offset, as in summer and winter
                stamps = [pd.Timestamp(label) for label in wanted]
                wanted = pd.Index([_in_zone(stamp, index.tz) for stamp in stamps])
            wanted = pd.DatetimeIndex(wanted)
            if wanted.tz is not None:
                return wanted
            local = wanted.tz_localize(index.tz, ambiguous="NaT", nonexistent="NaT")
            # A time that the clocks skip or repeat names no one row, and is reported as given.
            return local if (local.isna() == wanted.isna()).all() else wanted
    return wanted


def as_utc(index: pd.Index, labels: pd.Index) -> pd.Index | None:
    """Return the other reading of datetimes without a zone, for an index that has one.

    ``X.index.values`` drops the zone and leaves UTC, while `like` takes them for local times.
    """
    if getattr(index, "tz", None) and isinstance(labels, pd.DatetimeIndex) and labels.tz is None:
        return labels.tz_localize("UTC").tz_convert(index.tz)
    return None


def about_lost_zone(parameter: str, index: pd.Index) -> str:
    """Return the message for times without a zone that also fit the rows as `as_utc` reads them."""
    return (
        f"The times in {parameter} have no zone, so they are taken as local times in {index.tz}. "
        "But they fit rows of X as times in UTC, which is what .values gives. Pass times with "
        "their zone, as X.index has them, or add it with tz_localize."
    )


def _is_ordered(axis: pd.Index) -> bool:
    return axis.dtype.kind in "fiuMm" or isinstance(axis, pd.PeriodIndex)


def _within_span(labels: pd.Index, axis: pd.Index) -> pd.Index:
    if _is_ordered(axis):
        with suppress(TypeError):
            return labels[(labels >= axis.min()) & (labels <= axis.max())]
    return labels


class _Match(NamedTuple):
    """A parameter's labels, beside the index or the times that they refer to."""

    parameter: str
    axis: pd.Index  # oldest first
    wanted: pd.Index  # in the type of the axis
    known: np.ndarray  # which of those name a row
    in_utc: pd.Index | None  # see `as_utc`

    @classmethod
    def of(cls, parameter: str, axis: pd.Index, labels: pd.Index) -> "_Match":
        wanted = like(axis, labels)
        # Datetimes are never looked up in an index of text. The times that were read from it serve.
        is_text_axis = wanted.dtype.kind == "M" and axis.inferred_type == "string"
        known = np.zeros(len(wanted), bool) if is_text_axis else wanted.isin(axis)
        return cls(parameter, axis, wanted, known, as_utc(axis, labels))

    def rank(self) -> tuple[int, bool, bool]:
        """Return a rank that is higher where the labels more likely refer to this axis."""
        is_same_kind = self.axis.dtype.kind == self.wanted.dtype.kind
        return int(self.known.sum()), is_same_kind, _is_ordered(self.axis)

    def may_be_in_utc(self) -> bool:
        """Return whether the labels would name other rows as times in UTC, and miss none."""
        if self.in_utc is None:
            return False
        found = _within_span(self.in_utc, self.axis)
        is_other = not found.unique().sort_values().equals(self.found().sort_values())
        return bool(len(found) and is_other and found.isin(self.axis).all())

    def found(self) -> pd.Index:
        """Return the labels that name a row, each once."""
        return self.wanted[self.known].unique()

    def reaches_the_rows(self) -> bool:
        """Return whether the rows overlap the labels' span, once that is widened by its longest
        step.
        """
        if not _is_ordered(self.axis):
            return False
        labels, axis = to_naive(self.wanted.dropna()), to_naive(self.axis)
        with suppress(TypeError):  # the labels may be of another kind
            if len(labels := labels.sort_values()) > 1:
                step = (labels[1:] - labels[:-1]).max()
                return bool(labels[0] - step <= axis.max() and axis.min() <= labels[-1] + step)
        return False

    def about_unknown(self, unknown: pd.Index) -> str:
        """Return the message for labels that name no row."""
        fault = f"{self.parameter} names {listed(map(str, unknown), 3)}, which X has no row for."
        if self.may_be_in_utc():
            return f"{fault} {about_lost_zone(self.parameter, self.axis)}"
        return (
            f"{fault} Use labels of X's index, such as {str(self.axis[0])!r}; "
            "X.index.intersection(labels) keeps those that exist."
        )

    def warn_of_lost_zone(self) -> None:
        """Warn if the labels fit as times in UTC too."""
        if self.may_be_in_utc():
            warn(about_lost_zone(self.parameter, self.axis))

    def check(self, unknown: pd.Index) -> None:
        """Refuse these labels, which should have named a row. Without any, check the zone."""
        if len(unknown):
            raise ValueError(self.about_unknown(unknown))
        self.warn_of_lost_zone()


def _check_is_no_mask(rows: Rows, parameter: str, labels: pd.Index) -> None:
    """Refuse a column of 0 and 1, which would pass for the labels of the first two rows."""
    if len(labels) <= len(_FLAGS) and labels.is_unique:
        return
    if labels.dtype.kind not in "fiubO" or not labels.dropna().isin([*_FLAGS, True, False]).all():
        return
    if rows.times.isin(_FLAGS).all():  # the table has no other times
        return
    remedy = "Pass X.index[mask != 0], or the times of those rows."
    if len(labels) == len(rows.index if rows.cells is None else rows.cells.index):
        raise TypeError(f"{parameter} takes index labels, not a mask of 0 and 1. {remedy}")
    warn(
        f"{parameter} holds only {listed(labels.dropna().unique())}, as a mask does, but its "
        f"{len(labels):,} values are taken as index labels. {remedy}"
    )


def _match(rows: Rows, parameter: str, labels: Collection[Any]) -> _Match:
    """Match labels with the index or with the times, whichever knows more of them."""
    given = _as_index(labels)
    _check_is_no_mask(rows, parameter, given)
    by_index, by_time = (_Match.of(parameter, a, given) for a in (rows.ordered_index, rows.times))
    if by_index.rank() == by_time.rank():
        return by_index if by_index.known.any() else by_time
    return max(by_index, by_time, key=_Match.rank)


def within_fold(rows: Rows, parameter: str, labels: Collection[Any], holes: np.ndarray) -> pd.Index:
    """Return the `labels` that name a row of this fold, which has holes after these rows.

    Any other must lie outside the fold. A calendar that misses every row is a mistake.
    """
    match = _match(rows, parameter, labels)
    _, axis, wanted, known, _ = match
    if len(wanted) and is_numeric_dtype(axis) != is_numeric_dtype(wanted):
        return wanted.unique()  # of the wrong kind altogether, for `mask` to report
    if not _is_ordered(axis):
        return match.found()
    missed = _within_span(wanted[~known], axis)
    with suppress(TypeError):
        for row in holes:
            missed = missed[(missed < axis[row]) | (missed > axis[row + 1])]
    if len(missed) > 1 and not known.any():
        raise ValueError(match.about_unknown(missed))
    if len(missed):
        warn(match.about_unknown(missed))
    else:
        match.warn_of_lost_zone()
    return match.found()


def within_slice(rows: Rows, parameter: str, labels: Collection[Any]) -> pd.Index:
    """Return the `labels` that do not lie before the first row or after the last."""
    match = _match(rows, parameter, labels)
    match.check(_within_span(match.wanted[~match.known], match.axis))
    return match.found()


def mask(rows: Rows, parameter: str, labels: Collection[Any]) -> np.ndarray:
    """Return True at the solved rows with these labels.

    A label before the first row or after the last is passed over, so that one calendar serves
    every slice of a history. Any other that names no row is a mistake, and so is a calendar that
    lies far from all rows.
    """
    match = _match(rows, parameter, labels)
    unknown = match.wanted[~match.known]
    if len(unknown) and (match.known.any() or match.reaches_the_rows()):
        unknown = _within_span(unknown, match.axis)
    match.check(unknown)
    return np.asarray(match.axis.isin(match.wanted))
