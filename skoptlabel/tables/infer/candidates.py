"""The index levels and columns that could be a table's time or its symbol."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from skoptlabel.tables import dates, times
from skoptlabel.tables.columns import (
    KeyColumn,
    is_text,
    level_labels,
    numbers_of,
    of_column,
    of_level,
    runs_one_way,
)
from skoptlabel.tables.frames import SET_TIME
from skoptlabel.tables.layout import TimeKind
from skoptlabel.tables.names import (
    CALENDAR,
    COUNTERS,
    ROW_NUMBERS,
    SYMBOL_CODES,
    TIME_WORD,
    meaning,
)

#: Seconds since 1970 reach this in 1989. No price is as large.
LEAST_EPOCH = 6e8

_HEAD_ROWS = 50  # enough to see that floats are whole numbers
_MOST_FLOATS_TO_CHECK = 40  # in a wider table only the first column is checked, to save time


def key_candidates(
    frame: pd.DataFrame, names: list[str], taken: Collection[int | None] = ()
) -> list[KeyColumn]:
    """Return the index levels, and each column that is not plainly a float and not `taken` for a
    quote.
    """
    is_default = frame.index.name is None and isinstance(frame.index, pd.RangeIndex)
    levels = {} if is_default else level_labels(frame)
    found = [of_level(frame, label, level) for label, level in levels.items()]
    for position, (name, dtype) in enumerate(zip(names, frame.dtypes.tolist(), strict=True)):
        if position in taken:
            continue
        is_checked = position == 0 or len(names) <= _MOST_FLOATS_TO_CHECK
        if (
            dtype.kind != "f"
            or has_time_name(name)
            or meaning(name).key in SYMBOL_CODES
            or (is_checked and holds_whole_floats(frame, position))
        ):
            found.append(of_column(frame, name, position))
    return [column for column in found if _can_be_a_key(column.values)]


def _can_be_a_key(values: pd.Index) -> bool:
    """Return whether a column can be a key.

    Lists and the like, such as a trade's conditions or an embedding, cannot.
    """
    return values.dtype.kind != "O" or is_text(values) or all(map(is_hashable, values))


def holds_whole_floats(frame: pd.DataFrame, position: int) -> bool:
    """Return whether floats may be keys: codes such as 1301.0, or seconds in the first column."""
    first = frame.iat[0, position]
    if first is pd.NA or not (float(first).is_integer() or float(first) > LEAST_EPOCH):
        return False
    head = frame.iloc[:_HEAD_ROWS, position].to_numpy(float, na_value=np.nan)
    return bool((head == np.round(head)).all() or (position == 0 and head[0] > LEAST_EPOCH))


def has_time_name(name: str) -> bool:
    """Return whether a name holds a word for time, or is one such as "day" or "step"."""
    word = meaning(name)
    return word.time > 0 or word.key in COUNTERS


def without(columns: list[KeyColumn], *others: KeyColumn | None) -> list[KeyColumn]:
    """Return these columns, less the others."""
    return [column for column in columns if not any(is_same(column, one) for one in others)]


def is_same(column: KeyColumn, other: KeyColumn | None) -> bool:
    """Return whether two are one column or level."""
    return other is not None and (column.label, column.position) == (other.label, other.position)


def check_keys_differ(time_columns: list[KeyColumn], symbol: KeyColumn | None) -> None:
    """Refuse a column that is named as both the time and the symbol."""
    if any(is_same(column, symbol) for column in time_columns):
        raise ValueError(
            f"time_column and symbol_column both name {symbol}. Name two different ones."
        )


# What a column says about time, by its type, its name and the form of its values.

# The first values show the form of a column. All of them are checked when it is read.
_HEAD_NUMBERS = 1000
_HEAD_TEXTS = 50

# Under a name that says nothing of time, it takes this many values to rule out chance.
_FEWEST_DATES = 3  # valid as yyyymmdd
_FEWEST_MONTHS = 6  # valid as yyyymm, and in order
_FEWEST_EPOCHS = 8  # in order, which volumes of that size are not

_YYYYMMDD_RANGE = (1900_01_01, 2200_01_01)
_YYYYMM_RANGE = (1900_01, 2200_12)
_YYYYMMDD = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_TICKERS = ("T", "TS", "DT", "DS")  # in lower case, these are names for the time


def _are_digit_dates(name: str, numbers: np.ndarray) -> bool:
    is_field = meaning(name).field is not None
    return not is_field and times.count_digits(numbers, has_time_name(name)) is not None


def _are_dates(name: str, numbers: np.ndarray, whole: bool) -> bool:
    """Return whether numbers are yyyymmdd, ddmmyyyy, epoch times or a spreadsheet's days."""
    word, head = meaning(name), numbers[:_HEAD_NUMBERS]
    if whole and _are_digit_dates(name, numbers):
        return True
    if has_time_name(name):
        first, last = _YYYYMMDD_RANGE
        if word.time == TIME_WORD and first <= head.min() <= head.max() <= last:
            return True  # one that is no date will be reported
        if word.time and "date" in word.key and dates.from_serial(numbers) is not None:
            return True
        return dates.from_yyyymmdd(head) is not None or dates.from_epoch(head) is not None
    # Under any other name, the values alone must leave no doubt.
    if word.field is not None or not whole or len(numbers) < _FEWEST_DATES:
        return False
    if dates.from_yyyymmdd(head) is not None:
        return True
    if head[0] < LEAST_EPOCH or dates.from_epoch(head) is None:
        return False
    return runs_one_way(numbers, _FEWEST_EPOCHS)


def _are_months(numbers: np.ndarray) -> bool:
    first, last = _YYYYMM_RANGE
    return (
        first <= numbers[0] <= last
        and bool(np.isin(numbers % 100, range(1, 13)).all())
        and runs_one_way(numbers, _FEWEST_MONTHS)
    )


def _are_row_numbers(column: KeyColumn, numbers: np.ndarray) -> bool:
    key = meaning(column.name).key
    if key not in ROW_NUMBERS or column.in_index:
        return False
    are_shuffled = len(pd.unique(numbers)) == len(numbers) == np.ptp(numbers) + 1
    return key.startswith("unnamed") or are_shuffled or runs_one_way(numbers, len(numbers))


def _kind_of_numbers(column: KeyColumn, numbers: np.ndarray, strict: bool) -> TimeKind | None:
    word = meaning(column.name)
    whole = numbers.dtype.kind != "f" or bool(
        np.isfinite(numbers).all() and (numbers == np.floor(numbers)).all()
    )
    if _are_dates(column.name, numbers, whole):
        return TimeKind.DATE
    if word.time == TIME_WORD:
        if whole or column.in_index or runs_one_way(numbers) or not strict:
            return TimeKind.COUNT
        raise ValueError(
            f"Column {column.name!r} is named as a time, but its numbers are in no order. Name it "
            "in price_columns if it is an asset, or rename it. If it is the time:" + SET_TIME
        )
    if not whole or column.name in _TICKERS:
        return None
    counts_steps = word.key in COUNTERS and runs_one_way(numbers, len(numbers))
    if word.key == "year" or counts_steps or _are_months(numbers):
        return TimeKind.COUNT
    if word.key in CALENDAR or (word.time and runs_one_way(numbers)):
        return TimeKind.PART
    return TimeKind.ROW_NUMBER if _are_row_numbers(column, numbers) else None


def _kind_of_text(column: KeyColumn) -> TimeKind | None:
    head = column.values[:_HEAD_TEXTS]
    head = column.values.dropna()[:_HEAD_TEXTS] if head.hasnans else head
    cells = [str(cell) for cell in head]
    if not cells:
        return None
    for test, kind in ((dates.is_date, TimeKind.DATE), (dates.is_clock, TimeKind.CLOCK)):
        if sum(map(test, cells)) > len(cells) / 2:
            return kind
    if not all(cell.isdigit() for cell in cells):
        return None
    if has_time_name(column.name) or len(cells[0]) >= len("dmmyyyy"):
        distinct = column.values.dropna().unique().to_numpy(object)
        if _are_digit_dates(column.name, pd.to_numeric(distinct, errors="coerce")):
            return TimeKind.DATE
    if has_time_name(column.name):
        return TimeKind.DATE if len(cells[0]) >= len("yyyymmdd") else TimeKind.COUNT
    return TimeKind.DATE if all(map(_YYYYMMDD.fullmatch, cells)) else None


def kind_of(column: KeyColumn, strict: bool = False) -> TimeKind | None:
    """Return what a column says about time; None where it says nothing.

    `strict` refuses a "time" whose numbers look like prices.
    """
    values = column.values
    if values.dtype.kind == "M" or isinstance(values, pd.PeriodIndex):
        return TimeKind.DATE
    if values.dtype.kind == "m":
        return TimeKind.COUNT
    if values.dtype.kind not in "fiu":
        return _kind_of_text(column)
    numbers = numbers_of(values)
    return _kind_of_numbers(column, numbers, strict) if len(numbers) else None


def kind_of_time(column: KeyColumn) -> TimeKind:
    """Return the kind of a column that is known to be the time, whatever its name."""
    kind = kind_of(column if meaning(column.name).time else column._replace(name="time"))
    if kind is None and dates.hints_at_date(str(column.values[0])):
        return TimeKind.DATE
    return kind if kind in (TimeKind.DATE, TimeKind.CLOCK) else TimeKind.COUNT
