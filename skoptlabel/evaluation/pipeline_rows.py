"""Trace the rows in the output of a Pipeline's steps back to the table that was passed."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.times import to_naive
from skoptlabel.tables.load import row_keys
from skoptlabel.tables.options import ReadOptions
from skoptlabel.tables.row_keys import RowKeys


def _evidence(made: pd.DataFrame, given: pd.DataFrame, keys: list[RowKeys]) -> Iterator[list[Any]]:
    """Ways to match the rows of two tables, the surest first. Each is a list of column pairs."""
    known: list[Any] = []
    if all(one.times is not None for one in keys):
        same_count = keys[0].ranks.max() == keys[1].ranks.max()  # a step may change the zone
        known.append([one.ranks if same_count else to_naive(one.times) for one in keys])
        if all(one.symbols is not None for one in keys):
            known.append([pd.Index(one.symbols).astype(str) for one in keys])
    index = [[made.index.to_flat_index(), given.index.to_flat_index()]]
    floats = [name for name in made if name in given.columns and is_float_dtype(given[name])]
    values = [[made[name], given[name]] for name in floats if not given[name].hasnans]
    was_reset = made.index.equals(pd.RangeIndex(len(made))) and not made.index.equals(given.index)
    yield from [known, known + index, known + values] if known else []
    yield from [values] if was_reset else [index, values]


def _keyed(columns: list[Any], which: int, count: bool) -> pd.MultiIndex:
    arrays = [pd.Index(pair[which]) for pair in columns]
    if count:
        turns = pd.Series(0, range(len(arrays[0]))).groupby(arrays, dropna=False).cumcount()
        arrays.append(pd.Index(turns))
    return pd.MultiIndex.from_arrays(arrays)


def trace_rows(
    made: pd.DataFrame, given: pd.DataFrame, after: ReadOptions, before: ReadOptions
) -> np.ndarray | None:
    """Return the row that a step has `made` of each row of `given`; -1 where it was dropped.

    A step may sort, drop and pivot rows. None says that it made rows of its own. `after` and
    `before` say how to find the keys of the two tables.
    """
    keys = [row_keys(made, after), row_keys(given, before)]
    ours, theirs = keys[0].times, keys[1].times
    if (
        ours is not None
        and keys[0].symbols is None
        and keys[1].symbols is not None
        and ours.is_unique
    ):
        positions = ours.get_indexer(theirs)
        if (
            len(np.unique(positions[positions >= 0]))
            == len(made)
            < np.count_nonzero(positions >= 0)
        ):
            return positions
    tried = [columns for columns in _evidence(made, given, keys) if columns]
    # Rows that look alike are matched in their order, after as many columns as possible.
    for count, sets in ((False, tried), (True, tried[2::-1])):
        for columns in sets:
            rows, origins = _keyed(columns, 0, count), _keyed(columns, 1, count)
            with suppress(TypeError, ValueError):
                if rows.is_unique and origins.is_unique:
                    positions = rows.get_indexer(origins)
                    if np.count_nonzero(positions >= 0) == len(made):
                        return positions
    return arange64(len(given)) if len(made) == len(given) else None
