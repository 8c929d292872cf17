"""The index levels and columns that stand beside the prices, and which of them tell the time."""

import re
from collections.abc import Collection
from enum import IntEnum
from numbers import Number
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from skoptlabel.tables import dates
from skoptlabel.tables.frames import LINE, SET_TIME
from skoptlabel.tables.names import CALENDAR, COUNTERS, ROW_NUMBERS, SYMBOL_CODES, meaning


class Side(NamedTuple):
    """An index level, or a column that may be something other than a price."""

    name: str
    values: pd.Index
    column: int | None  # None for the index

    def __str__(self) -> str:
        if self.column is None:
            return f"the index {self.name!r}" if self.name else "the index"
        return f"column {self.name!r}"


class Kind(IntEnum):
    """What a side holds, from most to least telling."""

    MOMENT = 0  # a date, with or without a time of day
    COUNT = 1  # steps, years
    CLOCK = 2  # a time of day
    PART = 3  # a month, an hour: no order on its own
    ROW_NUMBER = 4


def sides(
    frame: pd.DataFrame,
    names: list[str],
    prices: Collection[int | None],
    keys: Collection[str | None] = (),
) -> list[Side]:
    """The index levels, and each column outside `prices` that is not plainly a float."""
    index = frame.index
    found = [
        Side("" if name is None else str(name), index.get_level_values(level), None)
        for level, name in enumerate(index.names)
        if name != LINE and not (name is None and isinstance(index, pd.RangeIndex))
    ]
    for column, (name, dtype) in enumerate(zip(names, frame.dtypes.tolist(), strict=True)):
        if column in prices and name not in keys:
            continue
        is_odd = name in keys or dtype.kind != "f" or _is_suspect(name)
        if is_odd or ((len(names) <= 40 or not column) and is_whole(frame, column)):
            found.append(side_of(frame, name, column))
    return [side._replace(values=_unboxed(side.values)) for side in found if _is_plain(side.values)]


def side_of(frame: pd.DataFrame, name: str, column: int) -> Side:
    """A column as a side. An index cannot hold float16."""
    values = frame.iloc[:, column]
    return Side(name, pd.Index(values, dtype="f4" if values.dtype == "f2" else None), column)


def _is_plain(values: pd.Index) -> bool:
    """Lists and the like, such as a trade's conditions or an embedding, are no keys."""
    return values.dtype.kind != "O" or is_text(values) or all(map(is_hashable, values))


def _unboxed(values: pd.Index) -> pd.Index:
    """Numbers and times as such, where they are held as categories or as objects."""
    if isinstance(values, pd.CategoricalIndex) and values.categories.inferred_type != "string":
        return pd.Index(values.to_numpy())
    is_boxed = values.dtype == object and isinstance(values[0], Number)
    return values.infer_objects() if is_boxed else values


def is_whole(frame: pd.DataFrame, column: int) -> bool:
    """Whether floats may be keys: codes as 1301.0, or seconds, which then stand first."""
    first = frame.iat[0, column]
    if first is pd.NA or not (float(first).is_integer() or float(first) > 6e8):
        return False
    head = frame.iloc[:50, column].to_numpy(float, na_value=np.nan)
    return bool((head == np.round(head)).all() or (column == 0 and head[0] > 6e8))


def _is_suspect(name: str) -> bool:
    return _has_time_name(name) or meaning(name).key in SYMBOL_CODES


def _has_time_name(name: str) -> bool:
    word = meaning(name)
    return word.time > 0 or word.key in COUNTERS


def is_text(values: pd.Index | pd.Series) -> bool:
    """Whether a column holds words."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.dtype.categories
    return pd.api.types.infer_dtype(values, skipna=True) == "string"


def first_values(values: pd.Index, n: int) -> pd.Index:
    """The first that are not missing."""
    head = values[:n]
    return values.dropna()[:n] if head.hasnans else head


def numbers_of(values: pd.Index) -> np.ndarray:
    """Keep integers exact: nanoseconds do not fit a float."""
    return pd.to_numeric(values.dropna().to_numpy())


def runs_one_way(numbers: np.ndarray, n_values: int = 1) -> bool:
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
    return runs_one_way(numbers, 8)


def _kind_of_numbers(side: Side, numbers: np.ndarray, strict: bool) -> Kind | None:
    word = meaning(side.name)
    whole = numbers.dtype.kind != "f" or bool(
        np.isfinite(numbers).all() and not (numbers % 1).any()
    )
    if _are_moments(side, numbers, whole):
        return Kind.MOMENT
    if word.time == 2:
        if whole or side.column is None or runs_one_way(numbers) or not strict:
            return Kind.COUNT
        raise ValueError(
            f"Column {side.name!r} is named as a time, but its numbers are in no order. Name it in "
            "price_columns if it is an asset, or rename it. If it is the time:" + SET_TIME
        )
    if not whole or side.name in ("T", "TS", "DT", "DS"):  # tickers
        return None
    if word.key == "year" or (word.key in COUNTERS and runs_one_way(numbers, len(numbers))):
        return Kind.COUNT
    yyyymm = 190001 <= numbers[0] <= 220012 and np.isin(numbers % 100, range(1, 13)).all()
    if yyyymm and runs_one_way(numbers, 6):
        return Kind.COUNT
    if word.key in CALENDAR or (word.time and runs_one_way(numbers)):
        return Kind.PART
    if word.key in ROW_NUMBERS and side.column is not None:
        shuffled = len(pd.unique(numbers)) == len(numbers) == np.ptp(numbers) + 1
        if word.key.startswith("unnamed") or shuffled or runs_one_way(numbers, len(numbers)):
            return Kind.ROW_NUMBER
    return None


def kind_of(side: Side, strict: bool = False) -> Kind | None:
    """What a side says about time, by its name and its values; None for nothing."""
    values = side.values
    if values.dtype.kind == "M" or isinstance(values, pd.PeriodIndex):
        return Kind.MOMENT
    if values.dtype.kind == "m":
        return Kind.COUNT
    if values.dtype.kind in "fiu":
        numbers = numbers_of(values)
        return _kind_of_numbers(side, numbers, strict) if len(numbers) else None
    sample = [str(cell) for cell in first_values(values, 50)]
    for test, kind in ((dates.is_date, Kind.MOMENT), (dates.is_clock, Kind.CLOCK)):
        if 2 * sum(map(test, sample)) > len(sample):
            return kind
    if sample and all(cell.isdigit() for cell in sample) and _has_time_name(side.name):
        return Kind.MOMENT if len(sample[0]) >= 8 else Kind.COUNT
    if sample and all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell) for cell in sample):
        return Kind.MOMENT
    return None


def kind_of_time(side: Side) -> Kind:
    """The same for a side that is known to be the time, whatever its name."""
    kind = kind_of(side._replace(name=side.name if meaning(side.name).time else "time"))
    is_date = kind is None and dates.hints_at_date(str(side.values[0]))
    return Kind.MOMENT if is_date else kind if kind in (Kind.MOMENT, Kind.CLOCK) else Kind.COUNT
