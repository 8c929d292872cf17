"""Find and warn of gaps: in the quotes of one asset, and in the times of a whole table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import listed, warn
from skoptlabel.engine.passes.ranking import LONGEST_GAP
from skoptlabel.market.rows import Rows
from skoptlabel.market.table import PriceTable

# Ticks skip most rows of a table, so a long gap must be this many times the asset's median gap.
_USUAL_GAPS = 30
# An asset with trading hours of its own has a gap every night. So a long gap must also be over
# twice the gap that has this rank among the asset's longest.
_HABITUAL = 5

_USUALLY_HALTED = 0.01  # the share of a panel's assets that may have a long gap for honest reasons


def _assets_to_check(table: PriceTable) -> np.ndarray:
    """Return the assets that may have a long gap. This quick look rules out most of the others."""
    prices, own = table.prices, table.rows.own
    if own is not None:
        quoted = np.flatnonzero(prices[:, 0] > 0)
        before_gaps = quoted[:-1][np.diff(own.clock[quoted]) > LONGEST_GAP + 1]
        return np.flatnonzero(np.diff(np.searchsorted(before_gaps, own.starts)))
    if not np.isnan(prices[:: LONGEST_GAP + 1]).any():
        return np.empty(0, np.int64)
    has_quote = prices > 0
    spans = len(prices) - has_quote.argmax(axis=0) - has_quote[::-1].argmax(axis=0)
    return np.flatnonzero(spans - np.count_nonzero(has_quote, axis=0) > LONGEST_GAP)


def long_gaps(table: PriceTable) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each asset that has long gaps, with the rows of the table after which they begin."""
    for asset in _assets_to_check(table).tolist():
        rows = table.quotes_of(asset)[0]
        gaps = np.diff(rows) - 1
        is_long = gaps > LONGEST_GAP
        if len(gaps) >= _HABITUAL:
            is_long &= gaps > 2 * np.partition(gaps, -_HABITUAL)[-_HABITUAL]
        if is_long.any():  # the median takes longest, so it comes last
            is_long &= gaps > _USUAL_GAPS * np.median(gaps)
        if is_long.any():
            yield asset, rows[:-1][is_long]


def warn_of_dropped_rows(table: PriceTable, makes_targets: bool) -> None:
    """Warn where assets vanish for long and come back, as they do where a screen dropped rows.

    If only a few of many assets have gaps, we take them for halts. We do the same for a single gap,
    unless targets are made from a long table, as that is where people drop rows.
    """
    gaps = list(long_gaps(table))
    if len(gaps) <= _USUALLY_HALTED * len(table.assets):
        return
    if sum(len(rows) for _, rows in gaps) == 1 and not (makes_targets and table.is_long):
        return
    names, first_row = [table.assets[asset] for asset, _ in gaps], int(gaps[0][1][0])
    warn(
        f"The quotes of {listed(names, 3)} stop for more than {LONGEST_GAP} rows and then return, "
        f"as those of {names[0]!r} do after {table.rows.times[first_row]}. If a screen or an index "
        "dropped those rows, the falls that led out of it are missing, so the labels and targets "
        "promise gains that nobody could have had. Keep all rows with their prices, and name a "
        "true-or-false column of the members as universe, with per_asset=True. If trading was "
        "halted, you can ignore this."
    )


# Holes: gaps that stand far out from a calendar's own nights, weekends and holidays.

_DAY = 86_400.0
_SAMPLE = 50_000


def _as_numbers(rows: Rows) -> tuple[np.ndarray, float | None] | None:
    """Return the times, and how many of their units make a second where they are dates."""
    times = rows.as_array()
    if times is None or len(times) < 8:
        return None
    if times.dtype.kind not in "Mm":
        return (times, None) if rows.times.is_monotonic_increasing else None
    per_second = pd.Timedelta(1, "s") / pd.Timedelta(1, np.datetime_data(times.dtype)[0])
    return times.view(np.int64), float(per_second) if times.dtype.kind == "M" else None


def _is_closure(start: float, end: float, seconds: np.ndarray, step: float) -> bool:
    """Return whether a market with these intraday rows may simply have been shut from
    start to end.
    """
    if end - start > 11 * _DAY:
        return False
    clocks = np.sort(seconds % _DAY)
    never_sleeps = np.diff(clocks, append=clocks[0] + _DAY).max() <= max(step, 7200)
    rests_on_saturdays = ((seconds // _DAY) % 7 == 2).mean() < 0.05  # day 0 was a Thursday
    over_weekend = (arange64(int(start // _DAY), int(end // _DAY) + 1) % 7 == 2).any()
    if never_sleeps and rests_on_saturdays and over_weekend and end - start < 5 * _DAY:
        return True
    # Any other closure begins after the day's usual last row, or ends before its first.
    for edge, direction in ((start, 1), (end, -1)):
        beyond = (direction * (clocks - edge % _DAY)) % _DAY
        if not ((beyond > 0) & (beyond <= max(3 * step, 600))).any():
            return True
    return False


def find_holes(rows: Rows) -> np.ndarray:
    """Return the rows after which a hole begins. A hole spans at least 2 % of the table's time."""
    found = _as_numbers(rows)
    if found is None:
        return np.empty(0, np.int64)
    times, per_second = found
    steps = np.diff(times)
    wide = np.flatnonzero(steps > (times[-1] - times[0]) / 50)
    usual = steps[:_SAMPLE][steps[:_SAMPLE] > 0]
    if not len(wide) or len(usual) < 7:
        return wide[:0]
    step, long_step = np.quantile(usual, [0.5, 0.85], method="lower")
    if per_second is None or step >= 0.8 * _DAY * per_second:
        wide = wide[steps[wide] > 4 * long_step]
        return wide if len(wide) <= max(len(steps) / 20, 1) else wide[:0]  # else it is the custom
    wide = wide[steps[wide] > 20 * long_step]
    seconds = times[:: len(times) // _SAMPLE + 1] / per_second
    edges = zip(times[wide] / per_second, times[wide + 1] / per_second, strict=True)
    return wide[[not _is_closure(start, end, seconds, step / per_second) for start, end in edges]]


def warn_of_holes(rows: Rows, whose: str) -> None:
    """Warn of holes in a table that is read without `max_gap`."""
    if len(holes := find_holes(rows)):
        before, after = rows.times[holes[0]], rows.times[holes[0] + 1]
        warn(
            f"X has a hole from {before} to {after}, and the move across it counts as that of one "
            "row. A search's default, KFold, leaves such holes. It trains on the future of its "
            "test rows, so its scores are better than the truth: pass cv=TimeSplit(). Only if the "
            f"hole is in your data, or comes from a purged split, set max_gap on {whose}, above "
            "the longest ordinary gap."
        )
