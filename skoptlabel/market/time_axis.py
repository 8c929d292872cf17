"""Find the time of each row, in the index or in the columns."""

import re
from collections.abc import Collection
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel.market import dates
from skoptlabel.market.frames import LINE, describe_row, name_of
from skoptlabel.market.names import CALENDAR, COUNTERS, ROW_NUMBERS, SYMBOL_CODES, meaning


class Side(NamedTuple):
    """An index level, or a column that may be something other than a price."""

    name: str
    values: pd.Index
    column: int | None  # None for the index

    def __str__(self) -> str:
        return f"column {self.name!r}" if self.column is not None else "the index"


class DateOrder(NamedTuple):
    """How to read 01/02/2024."""

    dayfirst: bool | None = None
    exact: bool = False  # the dates themselves matter, not just their order


class Times(NamedTuple):
    """The time of each of the caller's rows."""

    keys: np.ndarray  # sort like the times
    labels: pd.Index
    in_index: bool


class _Kind(IntEnum):
    """What a side holds, from most to least telling."""

    MOMENT = 0  # a date, with or without a time of day
    COUNT = 1  # steps, years
    CLOCK = 2  # a time of day
    PART = 3  # a month, an hour: no order on its own
    ROW_NUMBER = 4


def sides(frame: pd.DataFrame, names: list[str], prices: Collection[int]) -> list[Side]:
    """The index levels, and each column outside `prices` that is not plainly a float."""
    index = frame.index
    found = [
        Side("" if name is None else str(name), index.get_level_values(level), None)
        for level, name in enumerate(index.names)
        if name != LINE and not (name is None and isinstance(index, pd.RangeIndex))
    ]
    for column, (name, dtype) in enumerate(zip(names, frame.dtypes.tolist(), strict=True)):
        if column not in prices and (dtype.kind != "f" or _is_suspect(name)):
            found.append(Side(name, pd.Index(frame.iloc[:, column]), column))
    return [
        side._replace(values=pd.Index(side.values.to_numpy()))
        if isinstance(side.values, pd.CategoricalIndex)
        else side
        for side in found
    ]


def _is_suspect(name: str) -> bool:
    return _has_time_name(name) or meaning(name).key in SYMBOL_CODES


def _has_time_name(name: str) -> bool:
    word = meaning(name)
    return word.time > 0 or word.key in COUNTERS


def _numbers(values: pd.Index) -> np.ndarray:
    """Keep integers exact: nanoseconds do not fit a float."""
    return pd.to_numeric(values.dropna().to_numpy())


def _runs_one_way(numbers: np.ndarray, n_values: int = 1) -> bool:
    """Whether numbers only rise or only fall, through at least `n_values` different ones."""
    rises, falls = (numbers[1:] > numbers[:-1]).sum(), (numbers[1:] < numbers[:-1]).sum()
    return bool(min(rises, falls) == 0 and rises + falls + 1 >= n_values)


def _are_moments(side: Side, numbers: np.ndarray, whole: bool) -> bool:
    """Whether numbers are yyyymmdd, epoch times or a spreadsheet's days."""
    word, head = meaning(side.name), numbers[:1000]
    if _has_time_name(side.name):
        if word.time == 2 and 19000101 <= head.min() <= head.max() <= 22000101:
            return True  # one that is no date will be reported
        if word.time and "date" in word.key and dates.from_serial(numbers) is not None:
            return True
        return dates.from_yyyymmdd(head) is not None or dates.from_epoch(head) is not None
    # Under any other name, the values alone must leave no doubt.
    if word.field is not None or not whole or len(numbers) < 3:
        return False
    if dates.from_yyyymmdd(head) is not None:
        return True
    if head[0] < 6e8 or dates.from_epoch(head) is None:
        return False
    return _runs_one_way(numbers, 8)


def _kind_of_numbers(side: Side, numbers: np.ndarray) -> _Kind | None:
    word, whole = meaning(side.name), numbers.dtype.kind != "f" or bool((numbers % 1 == 0).all())
    if _are_moments(side, numbers, whole):
        return _Kind.MOMENT
    if word.time == 2:
        if whole or side.column is None or _runs_one_way(numbers):
            return _Kind.COUNT
        raise ValueError(
            f"Column {side.name!r} is named as a time, but its numbers are in no order. Name it in "
            "price_columns if it is an asset, convert it with pd.to_datetime if it is the time, "
            "or else rename it."
        )
    if not whole or side.name in ("T", "TS", "DT", "DS"):  # tickers
        return None
    if word.key == "year" or (word.key in COUNTERS and _runs_one_way(numbers, len(numbers))):
        return _Kind.COUNT
    if word.key in CALENDAR or word.time:
        return _Kind.PART
    return _Kind.ROW_NUMBER if word.key in ROW_NUMBERS and side.column is not None else None


def _kind(side: Side) -> _Kind | None:
    values = side.values
    if values.dtype.kind == "M" or isinstance(values, pd.PeriodIndex):
        return _Kind.MOMENT
    if values.dtype.kind == "m":
        return _Kind.COUNT
    if values.dtype.kind in "fiu":
        numbers = _numbers(values)
        return _kind_of_numbers(side, numbers) if len(numbers) else None
    sample = [str(cell) for cell in values.dropna()[:50]]
    for test, kind in ((dates.is_date, _Kind.MOMENT), (dates.is_clock, _Kind.CLOCK)):
        if 2 * sum(map(test, sample)) > len(sample):
            return kind
    if sample and all(cell.isdigit() for cell in sample) and _has_time_name(side.name):
        return _Kind.MOMENT if len(sample[0]) >= 8 else _Kind.COUNT
    if sample and all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell) for cell in sample):
        return _Kind.MOMENT
    return None


def _keys(labels: pd.Index) -> np.ndarray:
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if getattr(labels, "tz", None) is not None:
        labels = labels.tz_convert(None)
    return labels.to_numpy().view("i8")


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


def _moments(numbers: np.ndarray, locate: dates.Locate) -> pd.Index:
    for convert in (dates.from_yyyymmdd, dates.from_epoch, dates.from_serial):
        if (times := convert(numbers)) is not None:
            return times
    return dates.parse_dates(pd.Index(numbers), None, locate)[0]  # names the one that is no date


def _read(side: Side, kind: _Kind, order: DateOrder, index: pd.Index) -> Times:
    def locate(row: int) -> str:
        return f"{side}, " + (f"row {row}" if side.column is None else describe_row(index, row))

    values, in_index = side.values, side.column is None
    if values.hasnans:
        where = locate(int(np.argmax(values.isna())))
        raise ValueError(f"The time is missing in {where}. Fill it in, or drop the row.")
    if values.dtype.kind in "Mm" and not isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex):
        values = pd.Index(values.tolist())  # backed by pyarrow
    if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        return Times(_keys(values), values.rename(side.name or None), in_index)
    if kind is _Kind.CLOCK:
        labels = dates.parse_clock(values, locate)
        keys = _keys(labels)
    elif values.dtype.kind in "fiu" or all(str(cell).isdigit() for cell in values):
        keys = _numbers(values)
        labels = _moments(keys, locate) if kind is _Kind.MOMENT else pd.Index(keys)
    else:
        keys, labels = _read_text(side, order, locate)
    return Times(keys, labels.rename(side.name or None), in_index)


def _refine(times: Times, finer: Times) -> Times:
    """Break the ties of `times` by `finer`."""
    order = np.lexsort((finer.keys, times.keys))
    coarse, fine = times.keys[order], finer.keys[order]
    keys = np.zeros(len(order), np.int64)
    keys[order[1:]] = np.cumsum((coarse[1:] != coarse[:-1]) | (fine[1:] != fine[:-1]))
    return times._replace(keys=keys)


def _refuse_unread_dates(found: list[Side], index: pd.Index) -> None:
    """Without a time axis rows are taken as they come, which must not hide dates we cannot read."""
    for side in found:
        if side.values.dtype.kind in "OU" and len(sample := side.values.dropna()[:20]):
            years = all(re.search(r"\b(19|20)\d\d\b", str(cell)) for cell in sample)
            if meaning(side.name).time == 2 or (years and len(set(sample)) > 1):
                row = int(np.argmax(side.values.notna()))
                raise ValueError(
                    f"Cannot read {sample[0]!r} in {side}, {describe_row(index, row)}, as a date. "
                    "Write the dates like 2024-01-31, or convert them with pd.to_datetime."
                )


def _finer_sides(main: Side, timed: list[tuple[Side, _Kind]]) -> list[tuple[Side, _Kind]]:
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
        if kind is _Kind.CLOCK or (kind is _Kind.COUNT and meaning(side.name).time == 2)
    ]


def find_times(
    found: list[Side], index: pd.Index, order: DateOrder
) -> tuple[Times | None, list[Side]]:
    """The time axis, if there is one, and the sides that have nothing to do with time."""
    kinds = [_kind(side) for side in found]
    others = [side for side, kind in zip(found, kinds, strict=True) if kind is None]
    timed = [(side, kind) for side, kind in zip(found, kinds, strict=True) if kind is not None]

    def rank(item: tuple[Side, _Kind]) -> tuple[int, bool, int, bool]:
        side, kind = item
        word = meaning(side.name)
        return kind, side.column is not None, -word.time, word.key != "year"

    timed.sort(key=lambda item: (rank(item), item[0].values.dtype.kind in "fiu"))
    if not timed or timed[0][1] > _Kind.MOMENT:
        _refuse_unread_dates(others, index)
    if not timed or timed[0][1] > _Kind.CLOCK:
        return None, others
    main, kind = timed[0]
    rivals = [item for item in timed[1:] if rank(item) == rank(timed[0]) and kind is _Kind.MOMENT]
    try:
        times = _read(main, kind, order, index)
    except ValueError:
        if not rivals:
            raise
        main, kind = rivals.pop(0)  # as an epoch beside dates that read two ways
        times = _read(main, kind, order, index)
    if kind is _Kind.CLOCK and not _runs_one_way(times.keys):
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
            times = times._replace(labels=labels, in_index=False)
    for side, side_kind in rivals:
        rival = None
        with suppress(ValueError):  # a second time column need not be complete
            rival = _read(side, side_kind, order, index)
        if rival is not None:
            finest = max(times, rival, key=lambda one: one.labels.nunique())
            times = _refine(times, rival)._replace(labels=finest.labels)
            if (np.diff(rival.keys[np.argsort(times.keys, kind="stable")]) < 0).any():
                raise ValueError(
                    f"{name_of(main.name)!r} and {side.name!r} both hold times, and order the rows "
                    "differently. Make the right one the index, or drop the other."
                )
    return times, others


def time_order(keys: np.ndarray) -> np.ndarray | None:
    """The positions of the rows from oldest to newest; None where they already are so.

    Rows of equal time keep their order, unless the whole table runs backwards.
    """
    if (keys[1:] >= keys[:-1]).all():
        return None
    if (keys[1:] <= keys[:-1]).all():
        return np.arange(len(keys))[::-1]
    return np.argsort(keys, kind="stable")
