"""The way between the caller's rows and the time-ordered rows that are solved."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import unsort
from skoptlabel._utils.times import to_naive
from skoptlabel.engine import columns
from skoptlabel.engine.jit import frozen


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
        """Lay out the rows of a long table.

        `ranks` counts the earlier rows of each long row's symbol.
        """
        assets, ranks = (frozen(a.astype(np.int32, copy=False)) for a in (cells.assets, ranks))
        rows, counts = frozen(cells.rows), np.zeros((2, n_assets), np.int64)
        columns.count_rows(assets, rows, n_rows, counts)
        starts = np.append(0, np.cumsum(counts[0] + 1 - counts[1]))
        clock, positions = np.empty(starts[-1], np.int64), np.empty(len(rows), np.int64)
        clock[starts[1:] - 1] = n_rows - 1
        columns.lay_out(assets, rows, ranks, starts, clock, positions)
        return cls(starts, starts[:-1] + counts[0] - 1, clock, positions)

    def of(self, asset: int) -> slice:
        """Return the rows of one asset."""
        return slice(self.starts[asset], self.starts[asset + 1])

    def repeat(self, per_asset: np.ndarray) -> np.ndarray:
        """Repeat each asset's value once for each of its rows."""
        return np.repeat(per_asset, np.diff(self.starts))

    def scatter(self, values: np.ndarray, fill: Any) -> np.ndarray:
        """Move values from the long rows to these, with `fill` at the rows that were added."""
        found = np.full((self.starts[-1] + 1, *values.shape[1:]), fill, values.dtype)
        found[self.positions] = values
        return found[:-1]

    def gather(self, values: np.ndarray, fill: Any) -> np.ndarray:
        """Move values from these rows to the long ones, with `fill` where there is no asset."""
        found = values.take(self.positions, axis=0)
        found[self.positions < 0] = fill
        return found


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
        """Return the times as datetimes, time spans or numbers; None where they are
        none of these.
        """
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
