"""Symbols whose lives do not overlap share a column, which is called a *lane*.

Under `max_positions` all assets are solved together, on a grid of times by columns. With a column
for every symbol that ever lived, that grid would grow with the square of a long history.
"""

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skoptlabel.engine import memory
from skoptlabel.engine.passes.ranking import LONGEST_GAP
from skoptlabel.market.rows import OwnRows
from skoptlabel.market.table import PriceTable


class Lanes(NamedTuple):
    """By asset: its lane, and the rows for which it has that. Together they fill every lane."""

    lane: np.ndarray
    first: np.ndarray
    stop: np.ndarray  # equal to `first` for an asset that has no row

    @property
    def n_lanes(self) -> int:
        """The number of columns."""
        return int(self.lane.max()) + 1

    def on_grid(self, by_asset: np.ndarray) -> np.ndarray:
        """Each asset's value at all of its cells, as (lanes, rows)."""
        order = np.lexsort((self.first, self.lane))
        return np.repeat(by_asset[order], (self.stop - self.first)[order]).reshape(self.n_lanes, -1)


def share_lanes(own: OwnRows, n_rows: int, delay: int, costs: np.ndarray) -> Lanes:
    """As few lanes as can be. Only assets with equal `costs` share one.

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
    """A table whose assets have rows of their own, as a wide one with a column per lane."""
    own, n_rows = table.rows.own, len(table.rows.index)
    assert own is not None
    check_room(n_rows, lanes.n_lanes, len(table.sources) + len(table.costs))
    cells = np.repeat(lanes.lane.astype(np.int64) * n_rows, np.diff(own.starts)) + own.clock
    ends = own.starts[1:] - 1
    cells[ends[own.lasts < ends]] = -1  # rows that the long table lacks go to a spare cell

    def lay_out(values: np.ndarray) -> np.ndarray:
        fill = False if values.dtype == bool else np.nan
        grid = np.full(lanes.n_lanes * n_rows + 1, fill, values.dtype)
        grid[cells] = values[:, 0]
        return grid[:-1].reshape(lanes.n_lanes, n_rows).T

    names = [f"lane {lane}" for lane in range(lanes.n_lanes)]
    return replace(table.with_cells(lay_out), assets=names, rows=replace(table.rows, own=None))
