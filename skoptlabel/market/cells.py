"""Where each trajectory lies in the market's arrays, and in the caller's rows.

Labels, and all that is shaped like them, are arrays of (columns, rows), oldest row first. One entry
is a *cell*. Each trajectory has a run of cells in one column, in one of three arrangements:

- On a plain *grid*, it has a whole column, on the rows of the table.
- *End to end*, the assets of a long table follow one another in one column. Each has only the rows
  that it has in that table, so the memory does not grow with times × symbols.
- In *lanes*, under `max_positions`, several short-lived assets have one column of a grid in turn.

The advantages have several values for each cell, one for each side. Those lie in neighbouring
columns.
"""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel.engine import memory
from skoptlabel.engine.passes.ranking import LONGEST_GAP
from skoptlabel.market.rows import OwnRows, Rows
from skoptlabel.market.table import PriceTable

# Symbols whose lives do not overlap share a column, which is called a *lane*.
#
# Under `max_positions` all assets are solved together, on a grid of times by columns. With a column
# for every symbol that ever lived, that grid would grow with the square of a long history.


class Lanes(NamedTuple):
    """Each asset's lane, and the rows for which it has that. Together they fill every lane."""

    lane: np.ndarray
    first: np.ndarray
    stop: np.ndarray  # equal to `first` for an asset that has no row

    @property
    def n_lanes(self) -> int:
        """The number of columns."""
        return int(self.lane.max()) + 1

    def on_grid(self, by_asset: np.ndarray) -> np.ndarray:
        """Return each asset's value at all of its cells, as (lanes, rows)."""
        order = np.lexsort((self.first, self.lane))
        return np.repeat(by_asset[order], (self.stop - self.first)[order]).reshape(self.n_lanes, -1)


def share_lanes(own: OwnRows, n_rows: int, delay: int, costs: np.ndarray) -> Lanes:
    """Put the assets in as few lanes as can be. Only assets with equal `costs` share one.

    An asset keeps its lane after its last row, until its last order is filled and a model has
    given it up.
    """
    has_rows = own.lasts >= own.starts[:-1]
    born, free_from = own.clock[own.starts[:-1]], own.clock[own.lasts] + delay + LONGEST_GAP + 3
    lane, first, stop = np.zeros((3, len(born)), np.int32)
    waiting: dict[tuple[float, ...], list[tuple[int, int]]] = {}  # (free from, the last asset)
    n_lanes, terms = 0, costs.tolist()
    for asset in np.flatnonzero(has_rows)[np.argsort(born[has_rows], kind="stable")].tolist():
        heap = waiting.setdefault(terms[asset], [])
        if heap and heap[0][0] <= born[asset]:
            earlier = heapq.heappop(heap)[1]
            lane[asset], first[asset], stop[earlier] = lane[earlier], born[asset], born[asset]
        else:
            lane[asset], n_lanes = n_lanes, n_lanes + 1
        stop[asset] = n_rows
        heapq.heappush(heap, (int(free_from[asset]), asset))
    return Lanes(lane, first, stop)


def check_room(n_times: int, n_columns: int, n_fields: int) -> None:
    """Refuse a grid that would not fit in memory."""
    n_bytes = n_times * n_columns * 8 * (2 + n_fields)  # with a copy, and the labels
    if memory.free_if_short(n_bytes):
        raise MemoryError(
            f"Pivoting X to {n_times:,} times × {n_columns:,} symbols needs about "
            f"{n_bytes / 1e9:,.2f} GB of memory, more than is free. Resample the symbols to common "
            "times, keep fewer of them, or use per_asset=True without max_positions."
        )


def in_lanes(table: PriceTable, lanes: Lanes) -> PriceTable:
    """Turn a table whose assets have rows of their own into a wide one with a column per lane."""
    own, n_rows = table.rows.own, len(table.rows.index)
    assert own is not None
    check_room(n_rows, lanes.n_lanes, len(table.sources) + len(table.costs))
    cells = own.repeat(lanes.lane.astype(np.int64) * n_rows) + own.clock
    ends = own.starts[1:] - 1
    cells[ends[own.lasts < ends]] = -1  # rows that the long table lacks go to a spare cell

    def lay_out(values: np.ndarray) -> np.ndarray:
        fill = False if values.dtype == bool else np.nan
        grid = np.full(lanes.n_lanes * n_rows + 1, fill, values.dtype)
        grid[cells] = values[:, 0]
        return grid[:-1].reshape(lanes.n_lanes, n_rows).T

    names = [f"lane {lane}" for lane in range(lanes.n_lanes)]
    return replace(table.with_cells(lay_out), assets=names, rows=replace(table.rows, own=None))


# The index of all three arrangements.


@dataclass(frozen=True)
class CellIndex:
    """Splits a market's arrays by trajectory, and moves values to and from the caller's rows."""

    rows: Rows  # of the table
    n_trajectories: int
    in_long_rows: bool = False  # the results have a long table's rows, with one column for all
    lanes: Lanes | None = None

    @property
    def own(self) -> OwnRows | None:
        """The rows of each asset, if the assets lie end to end."""
        return self.rows.own if self.lanes is None else None

    @property
    def solved_rows(self) -> Rows:
        """The time axis of the arrays. In lanes, no asset has rows of its own."""
        return self.rows if self.lanes is None else replace(self.rows, own=None)

    @property
    def n_rows(self) -> int:
        """The number of cells in a column."""
        return len(self.rows.index) if self.own is None else int(self.own.starts[-1])

    @cached_property
    def _runs(self) -> Lanes:
        """Each trajectory's column and its rows there. Any arrangement can be written as lanes."""
        if self.lanes is not None:
            return self.lanes
        zeros = np.zeros(self.n_trajectories, np.int64)
        if self.own is not None:
            return Lanes(zeros, self.own.starts[:-1], self.own.starts[1:])
        return Lanes(arange64(self.n_trajectories), zeros, zeros + self.n_rows)

    # By trajectory.

    @cached_property
    def extents(self) -> list[tuple[int, slice]]:
        """The column and the rows of each trajectory.

        An asset that has no row gets the first cell, whose values are never its own.
        """
        runs = zip(*(part.tolist() for part in self._runs), strict=True)
        return [(column, slice(first, max(stop, 1))) for column, first, stop in runs]

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Return each trajectory's cells, as views. An asset that has no row gets one zero."""
        parts = [values[extent] for extent in self.extents]
        for trajectory in np.flatnonzero(self._runs.stop == 0):
            parts[trajectory] = np.zeros_like(parts[trajectory])
        return parts

    def join(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        """Undo `split`. A part may have several values for each cell, as (values, rows)."""
        if self.rows.own is None:  # a plain grid
            return np.vstack(list(parts))
        parts = list(parts)
        first = np.atleast_2d(parts[0])
        found = np.empty((self._runs.n_lanes, len(first), self.n_rows), first.dtype)
        for (column, rows), stop, part in zip(self.extents, self._runs.stop, parts, strict=True):
            if stop:
                found[column, :, rows] = part
        return found.reshape(-1, self.n_rows)

    def table_rows(self, trajectory: int, rows: np.ndarray) -> np.ndarray:
        """Return which of the table's time-ordered rows these rows of one trajectory are."""
        rows = self._runs.first[trajectory] + rows
        return rows if self.own is None else self.own.clock[rows]

    def as_table_rows(self, rows: np.ndarray) -> np.ndarray:
        """Do what `table_rows` does for a row in every cell, where -1 stands for no row.

        This is not for lanes, as nothing is known to be final under `max_positions`.
        """
        if (own := self.own) is None:
            return rows
        cells = own.repeat(own.starts[:-1]) + rows
        return np.where((rows < 0) | (cells > own.repeat(own.lasts)), -1, own.clock[cells])

    # By asset, where each asset is a trajectory.

    def columns_of(self, assets: np.ndarray) -> np.ndarray:
        """Return the column of a grid that each of these assets has; -1, for no asset, stays."""
        return assets if self.lanes is None else np.append(self.lanes.lane, np.int32(-1))[assets]

    @cached_property
    def owners(self) -> np.ndarray:
        """The asset that has each cell of a grid."""
        assets = np.arange(self.n_trajectories, dtype=np.int32)
        if self.lanes is None:
            return np.broadcast_to(assets[:, np.newaxis], (len(assets), self.n_rows))
        return self.lanes.on_grid(assets)

    @cached_property
    def asset_order(self) -> np.ndarray:
        """The columns at each row, in the order of their assets; empty where that is their own.

        Ties go to the first asset, and must not depend on how the lanes were shared.
        """
        if self.lanes is None:
            return np.empty((0, 0), np.int32)
        return np.argsort(self.owners.T, axis=1).astype(np.int32, order="C")

    @property
    def handovers(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns and the rows of the cells after which a column goes to another asset."""
        column, first, _ = self._runs
        return column[first > 0], first[first > 0] - 1

    # In the caller's rows.

    @property
    def index(self) -> pd.Index:
        """The rows of the results."""
        long = self.rows.cells
        return long.index if long is not None and self.in_long_rows else self.rows.index

    @property
    def has_a_row_per_time(self) -> bool:
        """Whether a long table gets one result per time, as it does for a portfolio."""
        return self.rows.cells is not None and not self.in_long_rows

    def _cell_of_each_long_row(self) -> tuple[np.ndarray, np.ndarray]:
        """Return their columns and rows in a grid. The column is -1 for a symbol of no asset."""
        assert self.rows.cells is not None
        return self.columns_of(self.rows.cells.assets), self.rows.cells.rows

    def to_caller(self, values: np.ndarray, fill: Any = 0) -> np.ndarray:
        """Turn (columns, rows) into (rows of `index`, columns). `fill` is for rows of no asset."""
        if not self.in_long_rows:
            return self.rows.to_caller(values.T)
        if self.own is not None:
            return self.own.gather(values.T, fill)
        columns, rows = self._cell_of_each_long_row()
        found = values.reshape(self._runs.n_lanes, -1, self.n_rows)[columns, :, rows]
        found[columns < 0] = fill
        return found

    def from_caller(self, values: np.ndarray, fill: Any = 0) -> np.ndarray:
        """Undo `to_caller`. `fill` is for the cells at which a symbol has no row."""
        if not self.in_long_rows:
            return np.ascontiguousarray(self.rows.to_solved(values).T)
        if self.own is not None:
            return np.ascontiguousarray(self.own.scatter(values, fill).T)
        columns, rows = self._cell_of_each_long_row()
        n_columns = self._runs.n_lanes + 1  # the last takes the rows of no asset
        found = np.full((n_columns, values.shape[1], self.n_rows), fill, values.dtype)
        found[columns, :, rows] = values
        return found[:-1].reshape(-1, self.n_rows)

    def to_frame(self, values: np.ndarray, columns: Any, fill: Any = 0) -> pd.DataFrame:
        """Return the result of `to_caller` as a frame, which may share memory with `values`."""
        return pd.DataFrame(self.to_caller(values, fill), self.index, columns, copy=False)
