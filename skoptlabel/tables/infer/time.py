"""Choose the columns that hold the time, by their types and names."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.times import to_naive
from skoptlabel.tables import dates
from skoptlabel.tables.columns import KeyColumn
from skoptlabel.tables.frames import SET_TIME, describe_row
from skoptlabel.tables.infer.candidates import kind_of, kind_of_time, without
from skoptlabel.tables.layout import FileOptions, TimeColumn, TimeKind
from skoptlabel.tables.names import CALENDAR, TIME_WORD, meaning
from skoptlabel.tables.times import (
    Times,
    break_ties,
    count_times,
    join_time_columns,
    read_time_column,
)

_HEAD_TEXTS = 20  # cells that must all look like dates, for a column to be one in an unknown form


class _Timed(NamedTuple):
    """A column that says something about time."""

    column: KeyColumn
    kind: TimeKind

    def rank(self) -> tuple[int, bool, int, bool]:
        """Return a rank that is lower for a likelier time: by kind, then the index, then by the
        name.
        """
        word = meaning(self.column.name)
        return self.kind, not self.column.in_index, -word.time, word.key != "year"

    def read(self, index: pd.Index, file: FileOptions | None) -> Times:
        form = TimeColumn(self.column.label, self.kind, file.dayfirst if file else None)
        return read_time_column(self.column, form, index, exact=file is not None)


def _split_by_kind(
    candidates: list[KeyColumn], strict: bool
) -> tuple[list[_Timed], list[KeyColumn]]:
    """Return the columns that say something about time, the likeliest first; and the others."""
    kinds = [(column, kind_of(column, strict)) for column in candidates]
    timed = [_Timed(column, kind) for column, kind in kinds if kind is not None]
    timed.sort(key=lambda one: (one.rank(), one.column.values.dtype.kind in "fiu"))
    return timed, [column for column, kind in kinds if kind is None]


def _refuse_unread_dates(columns: list[KeyColumn], index: pd.Index) -> None:
    """Refuse dates that we cannot read.

    Without a time, rows are taken as they come, and that must not hide them.
    """
    for column in columns:
        if column.values.dtype.kind in "OU" and len(head := column.values.dropna()[:_HEAD_TEXTS]):
            dated = all(dates.hints_at_date(str(cell)) for cell in head) and len(set(head)) > 1
            if dated or meaning(column.name).time == TIME_WORD:
                row = int(np.argmax(column.values.notna()))
                raise ValueError(
                    f"Cannot read {head[0]!r} in {column}, {describe_row(index, row)}, as a date. "
                    "Write times like 2024-01-31 09:30, or convert them with pd.to_datetime. If "
                    "the time is another column:" + SET_TIME
                )


def _finer_columns(main: KeyColumn, others: list[_Timed]) -> list[_Timed]:
    """Return the columns that say where in the day (or in the year) of `main` a row lies."""
    by_name = {meaning(one.column.name).key: one for one in others}
    first_part = "month" if meaning(main.name).key == "year" else "hour"
    finer = []
    for part in CALENDAR[CALENDAR.index(first_part) :]:
        if part not in by_name:
            break
        finer.append(by_name.pop(part))
    return finer + [
        one
        for one in by_name.values()
        if one.kind is TimeKind.CLOCK
        or (one.kind is TimeKind.COUNT and meaning(one.column.name).time == TIME_WORD)
    ]


def _differ_by_clock_changes(one: Times, other: Times) -> bool:
    """Return whether two columns hold the same instants, one in UTC and one by a local clock."""
    if not all(isinstance(times.labels, pd.DatetimeIndex) for times in (one, other)):
        return False
    offsets = (to_naive(one.labels) - to_naive(other.labels)).unique()
    return len(offsets) == 2 and abs(offsets[0] - offsets[1]) == pd.Timedelta(hours=1)


def _reconcile(times: Times, rival: Times, index: pd.Index) -> Times:
    """Make one time from two columns that could each be it: the finer, if they agree on
    the order.
    """
    joint = break_ties(times, rival)
    order = np.argsort(joint.keys, kind="stable")
    clashes = order[1:][np.diff(rival.keys[order]) < 0]
    if not len(clashes):
        finer, coarser = sorted((times, rival), key=lambda one: -one.labels.nunique())
        adds_nothing = count_times(finer.keys) == count_times(joint.keys)
        return finer if adds_nothing else break_ties(finer, coarser)
    absolute = [one for one in (times, rival) if one.unit or getattr(one.labels, "tz", None)]
    if absolute and _differ_by_clock_changes(times, rival):
        return absolute[0]
    row = int(clashes[0])
    raise ValueError(
        f"{times.columns[0].name!r} and {rival.columns[0].name!r} both hold times, and order the "
        f"rows differently: {describe_row(index, row)} has {times.labels[row]} and "
        f"{rival.labels[row]}.{SET_TIME}"
    )


def _parts_of_named_time(named: list[KeyColumn], candidates: list[KeyColumn]) -> list[_Timed]:
    main, *rest = named
    if rest:
        finer = [_Timed(column, kind_of_time(column)) for column in rest]
    else:
        finer = _finer_columns(main, _split_by_kind(without(candidates, main), strict=False)[0])
    return [_Timed(main, kind_of_time(main)), *finer]


def columns_of_named_time(named: list[KeyColumn], candidates: list[KeyColumn]) -> list[KeyColumn]:
    """Return the columns that `read_named_time` reads."""
    return [part.column for part in _parts_of_named_time(named, candidates)]


def read_named_time(
    named: list[KeyColumn], candidates: list[KeyColumn], index: pd.Index, file: FileOptions | None
) -> Times:
    """Return the time in these columns. One alone is still refined by a time of day beside it."""
    parts = _parts_of_named_time(named, candidates)
    return join_time_columns([part.read(index, file) for part in parts])


def find_time(
    candidates: list[KeyColumn], index: pd.Index, file: FileOptions | None
) -> Times | None:
    """Return the time of a table in which it is not named; None if no column gives an order."""
    timed, others = _split_by_kind(candidates, strict=True)
    if not timed or timed[0].kind is not TimeKind.DATE:
        _refuse_unread_dates(others, index)
    if not timed or timed[0].kind > TimeKind.CLOCK:
        return None
    main, *rest = timed
    rivals = [one for one in rest if one.rank() == main.rank() and one.kind is TimeKind.DATE]
    try:
        times = main.read(index, file)
    except ValueError:
        if not rivals:
            raise
        main = rivals.pop(0)  # as an epoch beside dates that read two ways
        times = main.read(index, file)

    unread = [column for column in others if meaning(column.name).time == TIME_WORD]
    if unread and count_times(times.keys) < len(index):  # such a column would order the ties
        _refuse_unread_dates(unread, index)
    finer = _finer_columns(main.column, [one for one in timed if one is not main])
    times = join_time_columns([times, *(one.read(index, file) for one in finer)])

    rival_times = []
    for rival in rivals:
        with suppress(ValueError):  # a second time column need not be complete
            rival_times.append(join_time_columns([rival.read(index, file)]))
    for other in rival_times:
        times = _reconcile(times, other, index)
    return times
