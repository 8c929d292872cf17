"""A universe: an asset may be held only at the rows where it is a member.

A row outside it is a break of that one asset, so the engine needs nothing new. What it takes is
that each asset has rows of its own, which this module arranges.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skoptlabel._utils.arrays import arange64, ranges
from skoptlabel._utils.checks import warn
from skoptlabel.market.rows import OwnRows
from skoptlabel.market.table import PriceTable

_MOST_ABSENCES = 0.2  # of a symbol's rows may be followed by a time without one
_SYMBOLS_TO_CHECK = 20


def _with_own_rows(
    table: PriceTable, own: OwnRows, lay_out: Callable[[np.ndarray], np.ndarray]
) -> PriceTable:
    return replace(table.with_cells(lay_out), rows=replace(table.rows, own=own))


def end_to_end(table: PriceTable) -> PriceTable:
    """A wide table as one in which every asset has all rows for its own, one after another."""
    n_rows, n_assets = table.prices.shape
    starts = arange64(n_assets + 1) * n_rows
    clock = np.tile(np.arange(n_rows, dtype=np.int32), n_assets)
    own = OwnRows(starts, starts[1:] - 1, clock, positions=np.empty(0, np.int64))
    return _with_own_rows(
        table,
        own,
        lambda cells: np.broadcast_to(cells, (n_rows, n_assets)).reshape(-1, 1, order="F"),
    )


def with_exit_rows(table: PriceTable, delay: int) -> PriceTable:
    """Give a member of a long table the rows on which to leave, where it has none.

    A time at which a symbol has no row is outside the universe. Its first such time takes the
    order, and `delay` more lead to the fill. These rows have no quote.
    """
    own, members = table.rows.own, table.members
    assert own is not None
    assert members is not None
    before_gaps = np.flatnonzero(np.diff(own.clock) > 1)
    ends = own.starts[1:] - 1
    if not len(before_gaps) and (own.lasts == ends).all():
        return table

    member_rows = np.append(-1, np.flatnonzero(members))

    def last_time_needed(rows: np.ndarray) -> np.ndarray:
        """That of the fill, if the latest member row up to each of these is the asset's last."""
        latest = member_rows[member_rows.searchsorted(rows, side="right") - 1]
        first = own.starts[own.starts.searchsorted(rows, side="right") - 1]
        return np.where(latest >= first, own.clock[latest] + 1 + delay, -1)

    until = np.minimum(last_time_needed(before_gaps), own.clock[before_gaps + 1] - 1)
    counts = np.maximum(until - own.clock[before_gaps], 0)
    at = np.repeat(before_gaps + 1, counts)
    moved = arange64(len(own.clock) + 1) + np.bincount(at, minlength=len(own.clock) + 1).cumsum()
    needs_last_row = (own.lasts == ends) | (last_time_needed(ends) >= own.clock[ends])
    longer = OwnRows(
        starts=moved[own.starts],
        lasts=np.where(needs_last_row, moved[ends], moved[ends] - 1),
        clock=np.insert(own.clock, at, ranges(own.clock[before_gaps] + 1, counts)),
        positions=np.where(own.positions < 0, -1, moved[own.positions]),
    )
    return _with_own_rows(
        table,
        longer,
        lambda cells: np.insert(cells, at, False if cells.dtype == bool else np.nan, axis=0),
    )


def first_exits(exits: np.ndarray) -> np.ndarray:
    """Of a mask that is laid out like the labels: the flat positions at which a sale can be due."""
    flat = exits.reshape(-1)
    return np.flatnonzero(flat[1:] > flat[:-1]) + 1


def warn_of_absences(rows: np.ndarray, symbols: np.ndarray) -> None:
    """Warn if the symbols of a long table seldom share their times, as ticks do."""
    sample = np.flatnonzero(symbols < _SYMBOLS_TO_CHECK)
    cells = np.sort(symbols[sample].astype(np.int64) * (rows.max() + 2) + rows[sample])
    n_gaps = np.count_nonzero(np.diff(cells) > 1) - symbols[sample].max(initial=0)
    if n_gaps > _MOST_ABSENCES * len(sample):
        warn(
            "universe takes a time at which a symbol has no row as false, which forces a sale, and "
            "the symbols of X often skip a time. Resample them to common times, or add those rows "
            "with a missing price and a true universe."
        )
