"""Find the time of each row, in the index or in the columns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.times import to_naive
from skoptlabel.tables import dates
from skoptlabel.tables.clock_changes import second_pass, unfolded
from skoptlabel.tables.frames import SET_TIME, describe_row
from skoptlabel.tables.index_columns import (
    Kind,
    Side,
    kind_of,
    kind_of_time,
    numbers_of,
    runs_one_way,
)
from skoptlabel.tables.names import CALENDAR, meaning


class DateOrder(NamedTuple):
    """How to read 01/02/2024."""

    dayfirst: bool | None = None
    exact: bool = False  # the dates themselves matter, not just their order


class Times(NamedTuple):
    """The time of each of the caller's rows."""

    keys: np.ndarray  # sort like the times
    labels: pd.Index
    in_index: bool
    unit: str | None = None  # see `Rows`, also for the next
    coarse: bool = False
    in_order: bool = False  # known to be, as an index remembers
    source: str = ""  # where they were found, in words

    @property
    def surely_distinct(self) -> bool:
        """Whether an index remembers that no time repeats, which saves a pass over the rows."""
        return self.in_order and self.labels.is_unique


def count_times(keys: np.ndarray) -> int:
    """The number of different times."""
    later, earlier = keys[1:], keys[:-1]
    if (later >= earlier).all() or (later <= earlier).all():
        return 1 + int(np.count_nonzero(later != earlier))
    return len(pd.unique(keys))


def _keys(labels: pd.Index) -> np.ndarray:
    return to_naive(labels).to_numpy().view("i8")


def _read_text(side: Side, order: DateOrder, locate: dates.Locate) -> tuple[np.ndarray, pd.Index]:
    first, *rivals = dates.parse_dates(side.values, order.dayfirst, locate)
    if not rivals:
        return _keys(first), first
    ranks = [np.argsort(_keys(times), kind="stable") for times in (first, *rivals)]
    if not order.exact and np.array_equal(ranks[0], ranks[1]):
        return _keys(first), side.values
    row = int(np.argmax(first != rivals[0]))
    remedy = (
        "Set dayfirst=True or dayfirst=False"
        if order.exact
        else "Convert the dates first, with pd.to_datetime(..., dayfirst=True) or dayfirst=False"
    )
    raise ValueError(
        f"{side.values[row]!r} in {locate(row)} can be {first[row]:%d %B} or "
        f"{rivals[0][row]:%d %B}, and no other row settles which. {remedy}."
    )


def _moments(numbers: np.ndarray, locate: dates.Locate) -> tuple[pd.Index, str | None]:
    """The times that numbers stand for, and the unit that they count."""
    if (times := dates.from_yyyymmdd(numbers)) is not None:
        return times, "D" if times.is_normalized else None
    if (times := dates.from_epoch(numbers)) is not None:
        return times, dates.epoch_unit(numbers)
    if (times := dates.from_serial(numbers)) is not None:
        return times, "D"
    return dates.parse_dates(pd.Index(numbers), None, locate)[0], None  # names the one at fault


def _read(side: Side, kind: Kind, order: DateOrder, index: pd.Index) -> Times:
    def locate(row: int) -> str:
        return f"{side}, " + (f"row {row}" if side.column is None else describe_row(index, row))

    values, in_index, unit = side.values, side.column is None, None
    if values.hasnans:
        where = locate(int(np.argmax(values.isna())))
        raise ValueError(f"The time is missing in {where}. Fill it in, or drop the row.")
    if values.dtype.kind in "Mm" and not isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex):
        values = pd.Index(values.tolist())  # backed by pyarrow
    if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        in_order = values.is_monotonic_increasing
        return Times(_keys(values), values.rename(side.name or None), in_index, in_order=in_order)
    if kind is Kind.CLOCK:
        labels = dates.parse_clock(values, locate)
        keys = _keys(labels)
    elif values.dtype.kind in "fiu" or (
        str(values[0]).isdigit() and values.astype(str).str.isdigit().all()
    ):
        keys = numbers_of(values)
        labels, unit = _moments(keys, locate) if kind is Kind.MOMENT else (pd.Index(keys), None)
        keys = _keys(labels) if kind is Kind.MOMENT else keys  # the numbers may be in several units
    elif kind is Kind.COUNT:  # words that were named as the time are taken as they come
        keys, labels = pd.factorize(values)[0], values
    else:
        keys, labels = _read_text(side, order, locate)
    return Times(keys, labels.rename(side.name or None), in_index, unit)


def _refine(times: Times, finer: Times) -> Times:
    """Break the ties of `times` by `finer`."""
    order = np.lexsort((finer.keys, times.keys))
    coarse, fine = times.keys[order], finer.keys[order]
    keys = np.zeros(len(order), np.int64)
    keys[order[1:]] = np.cumsum((coarse[1:] != coarse[:-1]) | (fine[1:] != fine[:-1]))
    return times._replace(keys=keys, in_order=False)


def _refuse_unread_dates(found: list[Side], index: pd.Index) -> None:
    """Without a time axis rows are taken as they come, which must not hide dates we cannot read."""
    for side in found:
        if side.values.dtype.kind in "OU" and len(sample := side.values.dropna()[:20]):
            dated = all(dates.hints_at_date(str(cell)) for cell in sample) and len(set(sample)) > 1
            if dated or meaning(side.name).time == 2:
                row = int(np.argmax(side.values.notna()))
                raise ValueError(
                    f"Cannot read {sample[0]!r} in {side}, {describe_row(index, row)}, as a date. "
                    "Write times like 2024-01-31 09:30, or convert them with pd.to_datetime. If "
                    "the time is another column:" + SET_TIME
                )


def _finer_sides(main: Side, timed: list[tuple[Side, Kind]]) -> list[tuple[Side, Kind]]:
    """The sides that say where in the day (or in the year) of `main` a row lies."""
    by_key = {meaning(side.name).key: (side, kind) for side, kind in timed if side is not main}
    finer = []
    for part in CALENDAR[1:] if meaning(main.name).key == "year" else CALENDAR[3:]:
        if part not in by_key:
            break
        finer.append(by_key.pop(part))
    return finer + [
        (side, kind)
        for side, kind in by_key.values()
        if kind is Kind.CLOCK or (kind is Kind.COUNT and meaning(side.name).time == 2)
    ]


def _differ_by_clock_changes(one: Times, other: Times) -> bool:
    """Whether two columns hold the same moments, one in UTC and one by a local clock."""
    if not all(isinstance(times.labels, pd.DatetimeIndex) for times in (one, other)):
        return False
    offsets = (to_naive(one.labels) - to_naive(other.labels)).unique()
    return len(offsets) == 2 and abs(offsets[0] - offsets[1]) == pd.Timedelta(hours=1)


def _reconcile(times: Times, rival: Times, names: str, index: pd.Index) -> Times:
    """One time axis from two columns that each could be it."""
    joint = _refine(times, rival)
    order = np.argsort(joint.keys, kind="stable")
    clashes = order[1:][np.diff(rival.keys[order]) < 0]
    if not len(clashes):
        finest = max(times, rival, key=lambda one: one.labels.nunique())
        return joint._replace(labels=finest.labels, unit=finest.unit)
    absolute = [one for one in (times, rival) if one.unit or getattr(one.labels, "tz", None)]
    if absolute and _differ_by_clock_changes(times, rival):
        return absolute[0]
    row = int(clashes[0])
    raise ValueError(
        f"{names} both hold times, and order the rows differently: {describe_row(index, row)} has "
        f"{times.labels[row]} and {rival.labels[row]}.{SET_TIME}"
    )


def find_times(
    found: list[Side], index: pd.Index, order: DateOrder, named: Side | None = None
) -> tuple[Times | None, list[Side]]:
    """The time axis, if there is one, and the sides that have nothing to do with time."""
    kinds = [
        kind_of_time(side) if side is named else kind_of(side, named is None) for side in found
    ]
    others = [side for side, kind in zip(found, kinds, strict=True) if kind is None]
    timed = [(side, kind) for side, kind in zip(found, kinds, strict=True) if kind is not None]

    def rank(item: tuple[Side, Kind]) -> tuple[bool, int, bool, int, bool]:
        side, kind = item
        word = meaning(side.name)
        return side is not named, kind, side.column is not None, -word.time, word.key != "year"

    timed.sort(key=lambda item: (rank(item), item[0].values.dtype.kind in "fiu"))
    if not named and (not timed or timed[0][1] > Kind.MOMENT):
        _refuse_unread_dates(others, index)
    if not timed or timed[0][1] > Kind.CLOCK:
        return None, others
    main, kind = timed[0]
    rivals = [item for item in timed[1:] if rank(item) == rank(timed[0]) and kind is Kind.MOMENT]
    try:
        times = _read(main, kind, order, index)
    except ValueError:
        if not rivals:
            raise
        main, kind = rivals.pop(0)  # as an epoch beside dates that read two ways
        times = _read(main, kind, order, index)
    unread = [side for side in others if meaning(side.name).time == 2]
    if unread and not named and count_times(times.keys) < len(index):  # it would order the ties
        _refuse_unread_dates(unread, index)
    if kind is Kind.CLOCK and not runs_one_way(times.keys):
        raise ValueError(
            f"The times of day in {main} are out of order and may span several days. "
            "Add the dates, in the same column or in their own."
        )

    for side, side_kind in _finer_sides(main, timed):
        finer = _read(side, side_kind, order, index)
        times = _refine(times, finer)
        days = isinstance(times.labels, pd.DatetimeIndex) and times.labels.is_normalized
        if days and finer.labels.dtype.kind == "m":
            labels = (times.labels + finer.labels).rename(times.labels.name)
            times = times._replace(labels=labels, in_index=False, unit=None)
        elif count_times(times.keys) > times.labels.nunique():
            times = times._replace(coarse=True)
    if not (times.coarse or times.in_order) and (again := second_pass(times.labels)) is not None:
        times = times._replace(keys=unfolded(times.labels, again))
    for side, side_kind in rivals:
        try:
            rival = _read(side, side_kind, order, index)
        except ValueError:  # a second time column need not be complete
            continue
        times = _reconcile(times, rival, f"{main.name!r} and {side.name!r}", index)
    return times._replace(source=str(main)), others


def time_order(keys: np.ndarray) -> np.ndarray | slice | None:
    """The positions of the rows from oldest to newest; None where they already are so.

    Rows of equal time keep their order, unless the whole table runs backwards.
    """
    if (keys[1:] >= keys[:-1]).all():
        return None
    if (keys[1:] <= keys[:-1]).all():
        return slice(None, None, -1)
    return np.argsort(keys, kind="stable")
