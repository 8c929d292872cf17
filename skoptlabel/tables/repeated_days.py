"""Warn of a day that stands twice in daily data, as after a download was appended again."""

from dataclasses import replace

import numpy as np

from skoptlabel._utils.categories import SuspectPricesWarning
from skoptlabel._utils.checks import listed, warn
from skoptlabel.market.table import PriceTable

_NO_TIME = np.timedelta64(0, "s")
_SHORTEST_DAY = np.timedelta64(20, "h")  # from one close to the next, around an early close
_HEAD_ROWS = 1000  # nearly all intraday data shows itself here, which spares it a whole pass


def _are_daily(steps: np.ndarray) -> bool:
    return not ((steps > _NO_TIME) & (steps < _SHORTEST_DAY)).any()


def _are_copies(table: PriceTable, repeats: np.ndarray) -> bool:
    """Whether each repeated row has the very prices of the row before it."""
    own, prices = table.rows.own, table.prices
    rows = repeats if own is None else np.flatnonzero(np.isin(own.clock, repeats))
    rows = rows[rows > 0]
    return bool(((prices[rows] == prices[rows - 1]) | np.isnan(prices[rows])).all())


def warn_of_repeated_days(table: PriceTable) -> None:
    """Where most days have several different rows, those are ticks that carry only their date."""
    rows = table.rows
    if not table.timed or rows.coarse or rows.times.dtype.kind not in "MO":
        return
    head = replace(rows, times=rows.times[:_HEAD_ROWS]).as_array()
    if head is None or head.dtype.kind != "M" or not _are_daily(np.diff(head)):
        return
    times = rows.as_array()
    assert times is not None
    steps = np.diff(times)
    repeats = np.flatnonzero(steps == _NO_TIME) + 1
    if not len(repeats) or not _are_daily(steps):
        return
    days, n_days = rows.times[repeats].unique(), len(times) - len(repeats)
    if len(days) > n_days / 2 and not _are_copies(table, repeats):
        return
    whose = ""
    if rows.cells is not None:
        assets = np.unique(rows.cells.assets[np.isin(rows.cells.rows, repeats)])
        if assets.max(initial=-1) < 0:
            return
        whose = f" for {listed((table.assets[i] for i in assets if i >= 0), 3)}"
    warn(
        f"X has daily rows, but repeats {listed((str(day)[:10] for day in days), 3)}{whose}. "
        "The copies are traded as ticks of that day, which changes the labels. Keep one "
        "row for each day and symbol, as drop_duplicates(..., keep='last') does.",
        SuspectPricesWarning,
    )
