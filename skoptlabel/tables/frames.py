"""Any table becomes a pandas frame."""

import os
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from skoptlabel._utils.checks import listed, name_of, warn
from skoptlabel.tables.dates import is_date
from skoptlabel.tables.names import TIME_WORD, meaning

#: The name of an index that holds a file's line numbers.
LINE = "<line>"

#: Ends an error about a frame that the reading of a file may have caused.
USE_READ_PRICES = " If X comes from a file, read_prices handles this."

#: These end an error about the keys.
SET_TIME = " Name the time in time_column."
_OR_INDEX = ", or index X by them, as X.set_index([time, symbol]) does"
SET_KEYS = f" Name the time in time_column and the symbol in symbol_column{_OR_INDEX}."

#: The remedies that are of no use to someone who reads a file.
ONLY_FOR_FRAMES = (USE_READ_PRICES, _OR_INDEX)

_FIRST_SPREADSHEET_DAY = 19_000  # under "date", a smaller number is a price that has slipped

_LIBRARIES = ("polars", "pyarrow", "dask", "dask_expr")

# How the frames of other libraries become those of pandas: Dask, Spark, and the rest.
_CONVERSIONS = ("compute", "toPandas", "to_pandas")


def table_library(X: Any) -> str | None:
    """Return the library of tables that the type of `X`, or a base class of it, comes from."""
    packages = (kind.__module__.partition(".")[0] for kind in type(X).__mro__)
    return next((package for package in packages if package in _LIBRARIES), None)


def _conversion(X: Any) -> Any:
    if not any(hasattr(type(X), name) for name in ("columns", "to_frame")):
        return None
    return next((getattr(X, name) for name in _CONVERSIONS if hasattr(type(X), name)), None)


def is_table(X: Any) -> bool:
    """Return whether `X` names its columns, unlike an array or a list."""
    return (
        isinstance(X, pd.DataFrame | pd.Series)
        or type(X) is dict
        or table_library(X) in ("polars", "pyarrow")
        or (isinstance(X, np.ndarray) and X.dtype.names is not None)
        or _conversion(X) is not None
    )


def _has_128_bits(column: Any) -> bool:
    """Return whether a polars column holds integers that neither NumPy nor pyarrow has
    a type for.
    """
    return "Int128" in str(column.dtype)


def _from_polars_column(column: Any) -> pd.Series:
    """Convert a column without pyarrow."""
    if column.dtype.is_nested() or column.dtype.is_decimal():
        return pd.Series(column.to_list(), dtype=object)
    if _has_128_bits(column):
        return pd.Series(column.to_list())  # pandas takes the smallest type that holds them
    values = pd.Series(column.to_numpy())
    if zone := getattr(column.dtype, "time_zone", None):  # NumPy gets such times in UTC
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    return values


def _from_polars(X: Any) -> pd.DataFrame:
    X = X.collect() if hasattr(X, "collect") else X
    X = X if hasattr(X, "get_columns") else X.to_frame(X.name or "price")
    if not any(map(_has_128_bits, X.get_columns())):
        with suppress(ImportError):  # this is quicker, but needs pyarrow
            return X.to_pandas()
    return pd.DataFrame({column.name: _from_polars_column(column) for column in X.get_columns()})


def _table_to_frame(X: Any) -> pd.DataFrame:
    if table_library(X) == "polars":
        X = _from_polars(X)
    elif table_library(X) == "pyarrow":
        X = X.to_pandas()
    elif not isinstance(X, pd.DataFrame | pd.Series) and (convert := _conversion(X)):
        X = convert()
    if isinstance(X, pd.Series):
        return X.to_frame("price" if X.name is None or X.name == "" else X.name)
    return X if isinstance(X, pd.DataFrame) else pd.DataFrame(X)


def to_frame(X: Any) -> pd.DataFrame:
    """Return `X` as a frame, without copying where possible. An array's columns are x0, x1, ..."""
    if isinstance(X, str | os.PathLike):
        raise TypeError(f"X must be a table of prices. For a file, pass read_prices({str(X)!r}).")
    if is_table(X):
        frame = _table_to_frame(X)
    else:
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(float), np.nan)
        array = check_array(X, dtype=None, ensure_all_finite=False, ensure_min_samples=0)
        frame = pd.DataFrame(array, columns=[f"x{i}" for i in range(array.shape[1])], copy=False)
    if not len(frame):
        raise ValueError("X has no rows. Pass at least one row of prices.")
    if frame.columns.has_duplicates:
        raise duplicate_names(frame.columns)
    return frame


def _is_header(index_label: Any) -> bool:
    """Return whether the cells that became a row's index label are really the names of columns."""
    cells = index_label if isinstance(index_label, tuple) else (index_label,)
    words = [meaning(str(cell)) for cell in cells]
    return words[0].time == TIME_WORD or sum(word.field is not None for word in words) > 2


def check_splitting(frame: pd.DataFrame, names: list[str]) -> None:
    """Refuse what `pd.read_csv` makes of a file with other separators, or more cells than names."""
    if frame.index.name == LINE or not names:
        return
    unnamed = all(name is None for name in frame.index.names)
    first = name_of(frame.index[0]) if unnamed and frame.index.dtype.kind in "OU" else ""
    spilt = (
        first
        and is_date(first)
        and "date" in names[0].lower()
        and frame.dtypes.iloc[0].kind in "fiu"
    )
    if (spilt and not frame.iloc[0, 0] > _FIRST_SPREADSHEET_DAY) or any(
        mark in names[0] and mark in f"{first}{frame.iloc[0, 0]}" for mark in ";\t|"
    ):
        raise ValueError(
            f"X looks like a file that was split into the wrong cells: column {names[0]!r} holds "
            f"{listed([frame.iloc[0, 0]])}. Read the file with read_prices."
        )
    if first and _is_header(frame.index[0]):
        raise ValueError(
            f"The first row of X holds the names {first!r}, as when a file's title is taken for "
            "its header. Read the file with read_prices."
        )
    if is_date(names[0]) and is_date(str(frame.iloc[0, 0])):
        warn(
            f"Column {names[0]!r} is named like one of its own cells, as when the first row of a "
            "file is taken for its header. Read the file with read_prices."
        )


def duplicate_names(names: Any) -> ValueError:
    """Return the error for columns that cannot be told apart."""
    names = pd.Index(names)
    repeated = listed(names[names.duplicated()].unique())
    return ValueError(f"Duplicate column names: {repeated}. Give each column its own name.")


def describe_row(index: pd.Index, position: int) -> str:
    """Name a row as the user knows it, for a message."""
    return f"{'line' if index.name == LINE else 'row'} {name_of(index[position])}"


# Put new columns beside those of a frame.


def names_in(frame: pd.DataFrame) -> set[Any]:
    """Return the names that a new column of this frame cannot have."""
    return {*frame.columns.get_level_values(0), *frame.index.names}


def check_names_are_free(taken: set[Any], new_names: list[str]) -> None:
    """Refuse a new column whose name the table has already."""
    if clashes := [name for name in new_names if name in taken]:
        raise ValueError(
            f"X already has {listed(clashes)}, which the labeler's output would add. Drop or "
            "rename that in X, or choose another output."
        )


def beside(frame: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with the new columns after its own. Rows are matched by position.

    Where its columns have several levels, each new name goes in the first and "" in the others.
    """
    names = new.columns
    if (n_levels := frame.columns.nlevels) > 1:
        names = pd.MultiIndex.from_arrays([names, *[[""] * len(names)] * (n_levels - 1)])
    new = new.set_axis(frame.index).set_axis(names.set_names(frame.columns.names), axis=1)
    joined = pd.concat([frame, new], axis=1)
    joined.attrs = frame.attrs
    return joined
