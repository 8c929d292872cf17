"""Columns that say whether an asset is in the universe."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.naming import name_of
from skoptlabel.tables.frames import describe_row

_WORDS = {"true": 1, "false": 0, "1": 1, "0": 0, "1.0": 1, "0.0": 0}
_NEITHER = 2


def _code(value: Any) -> int:
    return _WORDS.get(str(value).strip().lower(), _NEITHER)


def _of_column(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "fiub":
        codes = column.to_numpy(float, na_value=0)
    else:
        numbers, distinct = pd.factorize(column)
        codes = np.array([*map(_code, distinct), 0])[numbers]
    if (is_neither := (codes != 0) & (codes != 1)).any():
        row = int(np.argmax(is_neither))
        raise ValueError(
            f"universe must be true, false, 0, 1 or missing, but column {name_of(column.name)!r} "
            f"holds {column.iloc[row : row + 1].tolist()[0]!r} at {describe_row(column.index, row)}"
            ". Correct it, or make the column by a comparison, such as X['weight'] > 0."
        )
    return codes == 1


def read_members(frame: pd.DataFrame, columns: Sequence[int]) -> np.ndarray:
    """As (rows, these columns). A missing value is False."""
    part = frame.iloc[:, list(columns)]
    if set(part.dtypes) == {np.dtype(bool)}:
        return part.to_numpy()
    return np.array([_of_column(column) for _, column in part.items()]).T
