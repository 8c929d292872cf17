"""Survey the times and symbols of the whole table, on whose calendar each group is laid out.

The *calendar* is the rows of the whole table if it were pivoted. `D` and `carry` count these rows,
and `universe`, `max_gap` and `trade_at` refer to them. A time has as many of them as the symbol
with most ticks has at that time.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel.partitioned.keys import TimeReader, refuse_repeated_hour
from skoptlabel.tables.pivot import tally_rows


class Calendar(NamedTuple):
    """Times are the keys of a `TimeReader`."""

    times: np.ndarray  # distinct and sorted
    n_ticks: np.ndarray  # the rows of each

    @classmethod
    def of_rows(cls, times: np.ndarray, ticks: np.ndarray) -> "Calendar":
        """Make the calendar of rows with these times, and these numbers of earlier ticks at their
        time.
        """
        most = pd.Series(ticks).groupby(times).max()
        return cls(most.index.to_numpy(np.int64), most.to_numpy(np.int32) + 1)

    @classmethod
    def joined(cls, calendars: "list[Calendar]") -> "Calendar":
        """Make one calendar with the rows of all these."""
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
        """Count the ticks of rows in the table's order.

        `among` are the times of interest, if not all are.
        """
        as_given, order = tally_rows(symbols, times), np.argsort(times, kind="stable")
        times = times[order]
        ticks = tally_rows(symbols[order], times).ticks
        is_kept = (ticks > 0) if among is None else (ticks > 0) & np.isin(times, among)
        n_repeated = int(np.count_nonzero(ticks) + np.count_nonzero(ticks == 1))
        calendar = Calendar.of_rows(times[is_kept], ticks[is_kept])
        return cls(calendar, n_repeated, as_given.rises, as_given.falls)

    @classmethod
    def joined(cls, parts: "list[Ticks]") -> "Ticks":
        """Join what was found in several groups."""
        calendars, counts, rises, falls = zip(*parts, strict=True)
        return cls(Calendar.joined(list(calendars)), sum(counts), any(rises), any(falls))


# What the keys of a table hold, found for each partition and then joined.

#: Beyond this many distinct times, only the first and the last are kept if no setting counts them.
MOST_TIMES = 2**20

_EDGE = 3  # times on each side of a border between partitions, which show a step back


class Survey(NamedTuple):
    """What the keys of some partitions hold, which follow one another.

    Times are the keys of a `TimeReader`.
    """

    symbols: pd.DataFrame  # by symbol: n_rows, and its first and last time
    times: np.ndarray  # distinct and sorted
    has_all_times: bool
    may_have_ticks: bool  # if not, no symbol has two rows at one time
    never_rises: bool  # no row is later than the one before it
    head: np.ndarray  # the first and the last few times, in the order of the rows
    tail: np.ndarray


def _without_repeats(times: np.ndarray) -> np.ndarray:
    return times[np.append(True, times[1:] != times[:-1])]


class Surveyor(NamedTuple):
    """Surveys single partitions, and joins their surveys."""

    reader: TimeReader
    needs_all_times: bool

    def _refuse_repeated_hour(self, times: np.ndarray) -> None:
        refuse_repeated_hour(self.reader.labels_of(times), self.reader.example.coarse)

    def _without_needless_times(self, survey: Survey) -> Survey:
        if self.needs_all_times or (survey.has_all_times and len(survey.times) <= MOST_TIMES):
            return survey
        return survey._replace(times=survey.times[[0, -1]], has_all_times=False)

    def of_partition(self, frame: pd.DataFrame) -> Survey:
        """Survey a partition that has rows."""
        numbers, names = self.reader.names.symbols_of(frame)
        times = self.reader.keys_of(frame)
        self._refuse_repeated_hour(times)
        by_symbol = pd.Series(times).groupby(numbers).agg(n_rows="size", first="min", last="max")
        counts = tally_rows(numbers.astype(np.int32), times)
        in_row_order = _without_repeats(times)
        survey = Survey(
            symbols=by_symbol.set_axis(names),
            times=np.sort(pd.unique(in_row_order)),
            has_all_times=True,
            may_have_ticks=counts.stays or (counts.rises and counts.falls),
            never_rises=bool((np.diff(in_row_order) < 0).all()),
            head=in_row_order[:_EDGE].copy(),
            tail=in_row_order[-_EDGE:].copy(),
        )
        return self._without_needless_times(survey)

    def _of_both(self, one: Survey, other: Survey) -> Survey:
        self._refuse_repeated_hour(_without_repeats(np.append(one.tail, other.head)))
        ours, theirs = one.symbols.align(other.symbols, join="inner", axis=0)
        overlap = ((ours["first"] <= theirs["last"]) & (theirs["first"] <= ours["last"])).any()
        by_symbol = pd.concat([one.symbols, other.symbols]).groupby(level=0, sort=False)
        survey = Survey(
            symbols=by_symbol.agg({"n_rows": "sum", "first": "min", "last": "max"}),
            times=_without_repeats(np.sort(np.append(one.times, other.times), kind="stable")),
            has_all_times=one.has_all_times and other.has_all_times,
            may_have_ticks=bool(one.may_have_ticks or other.may_have_ticks or overlap),
            never_rises=one.never_rises and other.never_rises and one.tail[-1] >= other.head[0],
            head=_without_repeats(np.append(one.head, other.head))[:_EDGE],
            tail=_without_repeats(np.append(one.tail, other.tail))[-_EDGE:],
        )
        return self._without_needless_times(survey)

    def joined(self, surveys: list[Survey]) -> Survey:
        """Join the surveys of partitions, which are in the table's order."""
        whole, *others = surveys
        for other in others:
            whole = self._of_both(whole, other)
        return whole
