"""Warn where the prices speak against the keys that were taken."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel.tables.behaviour import FEW_ROWS
from skoptlabel.tables.index_columns import Side, runs_one_way
from skoptlabel.tables.names import is_identifier
from skoptlabel.tables.symbol_search import (
    earliest,
    is_grid,
    may_be_periods,
    parts_prices,
    recurs,
    unlikely_symbols,
)
from skoptlabel.tables.time_axis import Times, count_times

IF_A_PANEL = (
    "If they are a panel, index X by (time, symbol), or give read_prices the time_column and the "
    "symbol_column."
)


def _period(frame: pd.DataFrame, times: Times, found: list[Side]) -> Side | None:
    """The days of one series, where its time is a count that starts again with each."""
    if times.labels.dtype.kind not in "fiu" or runs_one_way(times.keys):
        return None
    clock = [side.column for side in found if str(side) == times.source]
    grids = (side for side in found if is_grid(times.keys, side))
    return next((s for s in grids if may_be_periods(frame, s, [s.column, *clock])), None)


def _telling_sides(frame: pd.DataFrame, times: Times, sides: list[Side]) -> list[Side]:
    """A symbol with several ticks at a time; or its parts, as an expiry and a strike are."""
    rows = earliest(times.keys)
    frame, keys, codes = frame.iloc[rows], times.keys[rows], np.zeros(len(rows), np.int64)
    parts, (moments, distinct) = [], pd.factorize(keys)
    for side in sides:
        own, values = pd.factorize(side.values[rows], use_na_sentinel=False)
        per_time = len(pd.unique(moments * len(values) + own)) / len(distinct)
        if per_time > 1.2 and len(values) <= 2 * len(rows) / len(distinct):
            parts.append(side._replace(values=pd.Index(own)))
            codes = pd.factorize(codes * len(values) + own)[0]
    joint, skipped = Side("", pd.Index(codes), None), [side.column for side in parts]
    is_key = len(parts) > 1 and is_grid(keys, joint) and recurs(keys, joint, or_spreads=False)
    if is_key and parts_prices(frame, keys, joint, skipped, dated=True):
        return parts
    return [s for s in parts if parts_prices(frame, keys, s, skipped, dated=True, clearly=True)][:1]


def warn_of_pieces(frame: pd.DataFrame, time: Side, symbol: Side) -> None:
    """``pd.concat`` gives the pieces of one series the index that it gives several assets."""
    is_plain = not time.name and time.values.dtype.kind == "i" and not is_identifier(symbol.name)
    if is_plain and len(frame) >= FEW_ROWS and may_be_periods(frame, symbol, ()):
        warn(
            "The index of X is taken as its times and symbols, but each symbol's prices begin "
            "where those of the last have ended. If they are one series, pass "
            "X.reset_index(drop=True). If not, name the levels 'time' and 'symbol'."
        )


def warn_of_missed_keys(
    frame: pd.DataFrame, times: Times, found: list[Side], prices: Collection[int | None]
) -> None:
    """`found` are all sides of a table that is taken as a wide one."""
    if times.surely_distinct or 1.2 * count_times(times.keys) > len(frame):
        return
    sides = [*found, *unlikely_symbols(frame, times, found, prices)]
    sides = list({str(s): s for s in sides if str(s) != times.source}.values())
    if side := _period(frame, times, found):
        warn(
            f"The time in {times.source} starts again with each value of {side}, while the prices "
            "run on. The rows are sorted by that time alone. If they are one series, replace it "
            f"with a time that goes on rising. {IF_A_PANEL}"
        )
    elif sides and (parts := _telling_sides(frame, times, sides)):
        joining = " Join those columns to make the symbol." if len(parts) > 1 else ""
        warn(
            "The rows are taken as the ticks of one series, but their prices differ by "
            f"{listed(side.name for side in parts)} as by a symbol. {IF_A_PANEL}{joining}"
        )
