"""The index levels and columns that could be a table's time or its symbol."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from skoptlabel.tables.key_columns import KeyColumn, is_text, level_labels, of_column, of_level
from skoptlabel.tables.names import COUNTERS, SYMBOL_CODES, meaning

#: Seconds since 1970 reach this in 1989. No price is as large.
LEAST_EPOCH = 6e8

_HEAD_ROWS = 50  # enough to see that floats are whole numbers
_MOST_FLOATS_TO_CHECK = 40  # in a wider table only the first column is checked, to save time


def key_candidates(
    frame: pd.DataFrame, names: list[str], taken: Collection[int | None] = ()
) -> list[KeyColumn]:
    """The index levels, and each column that is not plainly a float and not `taken` for a quote."""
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
    """Lists and the like, such as a trade's conditions or an embedding, cannot."""
    return values.dtype.kind != "O" or is_text(values) or all(map(is_hashable, values))


def holds_whole_floats(frame: pd.DataFrame, position: int) -> bool:
    """Whether floats may be keys: codes such as 1301.0, or seconds in the first column."""
    first = frame.iat[0, position]
    if first is pd.NA or not (float(first).is_integer() or float(first) > LEAST_EPOCH):
        return False
    head = frame.iloc[:_HEAD_ROWS, position].to_numpy(float, na_value=np.nan)
    return bool((head == np.round(head)).all() or (position == 0 and head[0] > LEAST_EPOCH))


def has_time_name(name: str) -> bool:
    """Whether a name holds a word for time, or is one such as "day" or "step"."""
    word = meaning(name)
    return word.time > 0 or word.key in COUNTERS


def without(columns: list[KeyColumn], *others: KeyColumn | None) -> list[KeyColumn]:
    """These columns, less the others."""
    return [column for column in columns if not any(is_same(column, one) for one in others)]


def is_same(column: KeyColumn, other: KeyColumn | None) -> bool:
    """Whether two are one column or level."""
    return other is not None and (column.label, column.position) == (other.label, other.position)


def check_keys_differ(time_columns: list[KeyColumn], symbol: KeyColumn | None) -> None:
    """Refuse a column that is named as both the time and the symbol."""
    if any(is_same(column, symbol) for column in time_columns):
        raise ValueError(
            f"time_column and symbol_column both name {symbol}. Name two different ones."
        )
