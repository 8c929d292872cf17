"""The way between the caller's rows and the time-ordered rows that are solved."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skoptlabel._utils.arrays import unsort
from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.times import to_naive
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.series import grouping


class Cells(NamedTuple):
    """The rows of a long table, each as a cell of the wide one."""

    index: pd.Index
    rows: np.ndarray
    assets: np.ndarray  # -1 for a symbol that is not an asset


class OwnRows(NamedTuple):
    """The assets of a long table one after another, each with only its own rows, oldest first.

    This takes memory in proportion to the long rows, where a wide table takes times × assets. An
    asset that has no row at the table's last time gets one without a quote, so that all end there.
    """

    starts: np.ndarray  # (assets + 1,)
    lasts: np.ndarray  # each asset's last row that is in the long table
    clock: np.ndarray  # each row's number in the wide table
    positions: np.ndarray  # of each long row among these; -1 for a symbol that is not an asset

    @classmethod
    def of_cells(cls, cells: Cells, ranks: np.ndarray, n_rows: int, n_assets: int) -> "OwnRows":
        """`ranks` counts the earlier rows of each long row's symbol."""
        assets, ranks = (frozen(a.astype(np.int32, copy=False)) for a in (cells.assets, ranks))
        rows, counts = frozen(cells.rows), np.zeros((2, n_assets), np.int64)
        grouping.count_rows(assets, rows, n_rows, counts)
        starts = np.append(0, np.cumsum(counts[0] + 1 - counts[1]))
        clock, positions = np.empty(starts[-1], np.int64), np.empty(len(rows), np.int64)
        clock[starts[1:] - 1] = n_rows - 1
        grouping.lay_out(assets, rows, ranks, starts, clock, positions)
        return cls(starts, starts[:-1] + counts[0] - 1, clock, positions)

    def of(self, asset: int) -> slice:
        """The rows of one asset."""
        return slice(self.starts[asset], self.starts[asset + 1])

    def scatter(self, values: np.ndarray, fill: Any) -> np.ndarray:
        """From the long rows to these."""
        found = np.full((self.starts[-1] + 1, *values.shape[1:]), fill, values.dtype)
        found[self.positions] = values
        return found[:-1]

    def gather(self, values: np.ndarray, fill: Any) -> np.ndarray:
        """From these rows to the long ones; `fill` where there is no asset."""
        found = values.take(self.positions, axis=0)
        found[self.positions < 0] = fill
        return found


def _in_zone(stamp: pd.Timestamp, zone: Any) -> pd.Timestamp:
    """Where either has no zone, the local time counts."""
    return stamp.tz_convert(zone) if stamp.tz and zone else stamp.tz_localize(zone)


def like(index: pd.Index, labels: Collection[Any]) -> pd.Index:
    """`labels` in the type of `index`, so that "2024-01-31" finds its day."""
    wanted = labels if isinstance(labels, pd.Index) else pd.Index(list(labels))
    with suppress(ValueError, TypeError):
        if isinstance(index, pd.PeriodIndex):
            return pd.PeriodIndex(wanted, freq=index.freq)
        if isinstance(index, pd.DatetimeIndex) and wanted.dtype.kind not in "fiu":
            if wanted.dtype.kind != "M":  # each may have its own offset, as in summer and winter
                stamps = [pd.Timestamp(label) for label in wanted]
                wanted = pd.Index([_in_zone(stamp, index.tz) for stamp in stamps])
            wanted = pd.DatetimeIndex(wanted)
            return wanted.tz_localize(index.tz) if wanted.tz is None else wanted
    return wanted


def _is_ordered(axis: pd.Index) -> bool:
    return axis.dtype.kind in "fiuMm" or isinstance(axis, pd.PeriodIndex)


def _within_span(labels: pd.Index, axis: pd.Index) -> pd.Index:
    with suppress(TypeError):
        return labels[(labels >= axis.min()) & (labels <= axis.max())]
    return labels


@dataclass(frozen=True)
class Rows:
    """The time axis of a table."""

    index: pd.Index  # of the results: the caller's, or the times of a pivoted table
    times: pd.Index  # oldest first; the index labels where the table has no times
    order: np.ndarray | slice | None = None  # the position in `index` of each solved row
    in_index: bool = True  # the index says when, rather than a column
    cells: Cells | None = None  # where the table is long
    own: OwnRows | None = None  # where it is long, and each asset keeps just its own rows
    unit: str | None = None  # where the times were read from numbers: what these count
    coarse: bool = False  # the order rests on a further column, which `times` leaves out

    @property
    def ordered_index(self) -> pd.Index:
        """The index, oldest first."""
        return self.index if self.order is None else self.index[self.order]

    @property
    def stamps(self) -> pd.Index:
        """What to call each solved row in a report."""
        return self.ordered_index if self.in_index else self.times

    def as_array(self) -> np.ndarray | None:
        """The times as datetimes, time spans or numbers; None where they are none of these."""
        times = to_naive(self.times)
        if self.coarse or times.dtype.kind not in "Mmfiu":
            return None
        return times.to_numpy(np.int64 if times.dtype.kind in "iu" else None)

    def to_solved(self, values: np.ndarray) -> np.ndarray:
        """Put the caller's rows in time order."""
        return values if self.order is None else values[self.order]

    def to_caller(self, values: np.ndarray) -> np.ndarray:
        """Put solved rows in the caller's order."""
        return values if self.order is None else unsort(values, self.order)

    def _match(self, labels: Collection[Any]) -> tuple[pd.Index, pd.Index, np.ndarray]:
        """The axis that knows most of `labels`, the labels in its type, and which it knows."""
        axes = [self.ordered_index, self.times]
        typed = [like(axis, labels) for axis in axes]
        known = [wanted.isin(axis) for axis, wanted in zip(axes, typed, strict=True)]
        fits = [
            (k.sum(), a.dtype.kind == t.dtype.kind)
            for k, a, t in zip(known, axes, typed, strict=True)
        ]
        best = int(fits[1] > fits[0] or (fits[1] == fits[0] and not fits[0][0]))
        return axes[best], typed[best], known[best]

    def _unknown(self, parameter: str, unknown: pd.Index, axis: pd.Index) -> str:
        return (
            f"{parameter} names {listed(map(str, unknown), 3)}, which X has no row for. Use "
            f"labels of X's index, such as {str(axis[0])!r}; X.index.intersection(labels) "
            "keeps those that exist."
        )

    def within_fold(self, parameter: str, labels: Collection[Any], holes: np.ndarray) -> pd.Index:
        """Those of `labels` that name a row of this fold, which has holes after these rows.

        Any other must lie outside the fold. A calendar that misses every row is a mistake.
        """
        axis, wanted, known = self._match(labels)
        if len(wanted) and is_numeric_dtype(axis) != is_numeric_dtype(wanted):
            return wanted  # of the wrong kind altogether, for `mask` to report
        if not _is_ordered(axis):
            return wanted[known]
        missed = _within_span(wanted[~known], axis)
        with suppress(TypeError):
            for row in holes:
                missed = missed[(missed < axis[row]) | (missed > axis[row + 1])]
        if len(missed) > 1 and not known.any():
            raise ValueError(self._unknown(parameter, missed, axis))
        if len(missed):
            warn(self._unknown(parameter, missed, axis))
        return wanted[known]

    def mask(self, parameter: str, labels: Collection[Any]) -> np.ndarray:
        """True at the solved rows with these labels.

        A label before the first row or after the last is passed over, so that one calendar serves
        every slice of a history. Any other that names no row is a mistake.
        """
        axis, wanted, known = self._match(labels)
        unknown = wanted[~known]
        if known.any() and _is_ordered(axis):
            unknown = _within_span(unknown, axis)
        if len(unknown):
            raise ValueError(self._unknown(parameter, unknown, axis))
        return np.asarray(axis.isin(wanted))
