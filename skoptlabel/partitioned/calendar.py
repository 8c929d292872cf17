"""The rows of the whole table if it were pivoted, on which each group of symbols is laid out.

`D` and `carry` count these rows, and `universe`, `max_gap` and `trade_at` refer to them. A time has
as many of them as the symbol with most ticks has at that time.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel.tables.pivot import tally_rows


class Calendar(NamedTuple):
    """Times are the keys of a `TimeReader`."""

    times: np.ndarray  # distinct and sorted
    n_ticks: np.ndarray  # the rows of each

    @classmethod
    def of_rows(cls, times: np.ndarray, ticks: np.ndarray) -> "Calendar":
        """For rows with these times, and these numbers of earlier ticks at their time."""
        most = pd.Series(ticks).groupby(times).max()
        return cls(most.index.to_numpy(np.int64), most.to_numpy(np.int32) + 1)

    @classmethod
    def joined(cls, calendars: "list[Calendar]") -> "Calendar":
        """One with the rows of all these."""
        times, n_ticks = map(np.concatenate, zip(*calendars, strict=True))
        return cls.of_rows(times, n_ticks - 1)


class Ticks(NamedTuple):
    """What can be known of ticks only where each symbol's rows have come together."""

    calendar: Calendar  # of the times that have several
    n_repeated: int  # rows that share their symbol and time with another
    rises: bool  # whether any row is later than its symbol's row before it in the table
    falls: bool

    @classmethod
    def of_group(cls, symbols: np.ndarray, times: np.ndarray, among: np.ndarray | None) -> "Ticks":
        """For rows in the table's order. `among` are the times of interest, if not all are."""
        as_given, order = tally_rows(symbols, times), np.argsort(times, kind="stable")
        times = times[order]
        ticks = tally_rows(symbols[order], times).ticks
        is_kept = (ticks > 0) if among is None else (ticks > 0) & np.isin(times, among)
        n_repeated = int(np.count_nonzero(ticks) + np.count_nonzero(ticks == 1))
        calendar = Calendar.of_rows(times[is_kept], ticks[is_kept])
        return cls(calendar, n_repeated, as_given.rises, as_given.falls)

    @classmethod
    def joined(cls, parts: "list[Ticks]") -> "Ticks":
        """Those of several groups."""
        calendars, counts, rises, falls = zip(*parts, strict=True)
        return cls(Calendar.joined(list(calendars)), sum(counts), any(rises), any(falls))
