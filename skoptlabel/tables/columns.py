"""The names of a table's columns, and the user's ways to refer to them."""

from collections.abc import Iterable
from numbers import Integral, Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, name_of
from skoptlabel.tables.frames import LINE, duplicate_names


def unclear(reason: str, names: Iterable[str]) -> ValueError:
    """Return the error for a table whose prices cannot be told from its other columns."""
    return ValueError(f"{reason} Name the prices in price_columns; the columns: {listed(names)}.")


def as_list(price_columns: Any) -> list[Any] | None:
    """Return `price_columns` as a list; one name counts as a list of one."""
    if price_columns is None:
        return None
    if isinstance(price_columns, str | Integral):
        return [price_columns]
    if isinstance(price_columns, set | frozenset) or not isinstance(price_columns, Iterable):
        raise TypeError(f"price_columns must be a list of column names, got {price_columns!r}.")
    wanted = list(price_columns)
    if len(set(map(name_of, wanted))) < len(wanted):
        raise ValueError(f"price_columns names a column twice: {listed(wanted)}. Name each once.")
    return wanted


def column_names(frame: pd.DataFrame) -> list[str]:
    """Return every column's name, as text."""
    names = [name if type(name) is str else name_of(name) for name in frame.columns.tolist()]
    if len(set(names)) < len(names):
        raise duplicate_names(names)
    return names


def by_other_levels(frame: pd.DataFrame, key: Any) -> dict[str, int]:
    """Return the columns that have `key` as one of several levels, by the rest of their names."""
    return {
        name_of(tuple(part for part in parts if part != key)): column
        for column, parts in enumerate(frame.columns if frame.columns.nlevels > 1 else [])
        if key in parts
    }


def cost_columns(frame: pd.DataFrame, names: list[str], name: str) -> dict[str, int]:
    """Return the column with this name, under the key ""; or each ticker's field of that name."""
    return {"": names.index(name)} if name in names else by_other_levels(frame, name)


def unknown_price_column(key: Any, choices: Iterable[str]) -> ValueError:
    """Return the error for a mistake in `price_columns`."""
    return ValueError(
        f"price_columns names {key!r}, which is not a column of X. Choose from {listed(choices)}."
    )


def unknown_rate(currency: str, key: Any, choices: Iterable[str]) -> ValueError:
    """Return the error for a mistake in `fx`."""
    return ValueError(
        f"fx names {key!r} as the rate of {currency!r}, which is not a column of X. "
        f"Choose from {listed(choices)}."
    )


def refuse_rates_as_assets(assets: dict[str, int], rate_columns: list[int]) -> None:
    """Refuse a table with nothing to trade, or with a column that is both an asset and a rate."""
    if both := [asset for asset, column in assets.items() if column in rate_columns]:
        raise ValueError(f"{listed(both)} is in both fx and price_columns. Keep it in one of them.")
    if not assets and not rate_columns:
        raise ValueError("X has no price column. Add one, or name it in price_columns.")


# The index levels and columns that may hold a table's keys: its time and its symbol.

_SPOT_CHECKS = 100  # this many rows, spread over a column, nearly always show that it varies

# An unnamed index of smaller integers only numbers the rows. From here on, it may be yyyymmdd.
_FIRST_DATE = 18_000_101


class KeyColumn(NamedTuple):
    """An index level or a column."""

    name: str  # empty for an index level that has none
    values: pd.Index
    position: int | None  # among the columns; None in the index
    label: str  # how the user can name it; for an unnamed level, as `reset_index` would

    @property
    def in_index(self) -> bool:
        """Whether it is an index level."""
        return self.position is None

    def __str__(self) -> str:
        if self.in_index:
            return f"the index {self.name!r}" if self.name else "the index"
        return f"column {self.name!r}"


def level_labels(frame: pd.DataFrame) -> dict[str, int]:
    """Return the number of each index level by its label. A file's line numbers are left out."""
    labels = {}
    for level, name in enumerate(frame.index.names):
        if name is None:
            is_alone = frame.index.nlevels == 1 and "index" not in frame.columns
            name = "index" if is_alone else f"level_{level}"
        if name != LINE:
            labels[name_of(name)] = level
    return labels


def _unboxed(values: pd.Index) -> pd.Index:
    """Return numbers and times in their own type, where they are held as categories or
    as objects.
    """
    if isinstance(values, pd.CategoricalIndex) and values.categories.inferred_type != "string":
        return pd.Index(values.to_numpy())
    is_boxed = values.dtype == object and isinstance(values[0], Number)
    return values.infer_objects() if is_boxed else values


def of_level(frame: pd.DataFrame, label: str, level: int) -> KeyColumn:
    """Return an index level as a key."""
    name = "" if frame.index.names[level] is None else label
    return KeyColumn(name, _unboxed(frame.index.get_level_values(level)), None, label)


def of_column(frame: pd.DataFrame, name: str, position: int) -> KeyColumn:
    """Return a column as a key."""
    values = frame.iloc[:, position]
    dtype = "f4" if values.dtype == "f2" else None  # an index cannot hold float16
    return KeyColumn(name, _unboxed(pd.Index(values, dtype=dtype)), position, name)


def look_up(frame: pd.DataFrame, names: list[str], key: Any) -> KeyColumn | None:
    """Return the index level or the column that `key` names.

    An integer may also give its position.
    """
    label, levels = name_of(key), level_labels(frame)
    if label in levels:
        return of_level(frame, label, levels[label])
    if label in names:
        return of_column(frame, label, names.index(label))
    if not isinstance(key, Integral) or isinstance(key, bool):
        return None
    by_number = {level: label for label, level in levels.items()}
    if key in by_number and not numbers_the_rows(frame.index):
        return of_level(frame, by_number[int(key)], int(key))
    return of_column(frame, names[key], int(key)) if 0 <= int(key) < len(names) else None


def named_column(frame: pd.DataFrame, names: list[str], parameter: str, key: Any) -> KeyColumn:
    """Return the index level or the column that a parameter names, or refuse its value."""
    if (column := look_up(frame, names, key)) is None:
        choices = [*level_labels(frame), *names]
        raise ValueError(f"{parameter} names {key!r}. Choose from {listed(choices)}.")
    return column


def numbers_the_rows(index: pd.Index) -> bool:
    """Return whether an index is pandas' default one, or a part of that."""
    return index.name is None and index.dtype.kind in "iu" and index[0] < _FIRST_DATE


def key_types(frame: pd.DataFrame, names: list[str]) -> tuple[tuple[str, str], ...]:
    """Return the label and the kind of type of each index level, and of each column that is no
    float.

    Every slice of a table has the same.
    """
    index, types = frame.index, []
    if not numbers_the_rows(index):
        dtypes = list(index.dtypes) if isinstance(index, pd.MultiIndex) else [index.dtype]
        types = [(label, dtypes[level].kind) for label, level in level_labels(frame).items()]
    columns = zip(names, frame.dtypes.tolist(), strict=True)
    return (*types, *((name, dtype.kind) for name, dtype in columns if dtype.kind != "f"))


def is_text(values: pd.Index | pd.Series) -> bool:
    """Return whether a column holds words."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.dtype.categories
    return pd.api.types.infer_dtype(values, skipna=True) == "string"


def numbers_of(values: pd.Index) -> np.ndarray:
    """Return the values that are not missing.

    Integers stay exact: nanoseconds do not fit a float.
    """
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
        return values.to_numpy()
    return pd.to_numeric(values.dropna().to_numpy())


def varies(values: pd.Index) -> bool:
    """Return whether there is more than one value."""
    if values[:: len(values) // _SPOT_CHECKS + 1].nunique() > 1 or values.hasnans:
        return True
    return not (values == values[0]).all()


def runs_one_way(numbers: np.ndarray, n_values: int = 1) -> bool:
    """Return whether numbers only rise or only fall, through at least `n_values` different ones."""
    rises = np.count_nonzero(numbers[1:] > numbers[:-1])
    falls = np.count_nonzero(numbers[1:] < numbers[:-1])
    return bool(min(rises, falls) == 0 and rises + falls + 1 >= n_values)
