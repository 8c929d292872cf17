"""The body of a text file through pyarrow's parser, or where that is not installed, pandas'."""

import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from skoptlabel._utils.progress import report

USUAL_GAPS = ("", "null", "NULL", "NaN", "nan", "NA", "N/A", "n/a", "#N/A", "None", "-", ".")

# Before 3.1, pandas' default parser can be off in the last digit.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT = {} if _IS_EXACT else {"float_precision": "round_trip"}

_NUMBERS = ("float64", "int64")
_PIECE_BYTES = 2**23


class OddFile(Exception):
    """The quick way cannot vouch for this file."""


def expect(condition: Any) -> None:
    """Give up on the quick way unless this holds."""
    if not condition:
        raise OddFile


def _count(body: memoryview, character: str) -> int:
    codes, code = np.frombuffer(body, np.uint8), ord(character)
    return sum(
        int(np.count_nonzero(codes[i : i + 2**18] == code)) for i in range(0, len(codes), 2**18)
    )


def _with_pyarrow(body: memoryview, separator: str, decimal: str, types: list[str]) -> list[Any]:
    import pyarrow
    from pyarrow import csv

    names = list(map(str, range(len(types))))
    category = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    table = csv.read_csv(
        pyarrow.py_buffer(body),
        csv.ReadOptions(column_names=names, block_size=2**20),
        csv.ParseOptions(delimiter=separator),
        csv.ConvertOptions(
            column_types={
                str(i): category if kind == "category" else kind for i, kind in enumerate(types)
            },
            null_values=USUAL_GAPS,
            decimal_point=decimal,
        ),
        memory_pool=pyarrow.system_memory_pool(),
    )
    # It reads 0x1F as a whole number.
    expect("int64" not in types or not re.search(rb"0[xX]", body))
    columns = table.columns
    del table
    return [columns.pop(0).to_pandas(memory_pool=pyarrow.system_memory_pool()) for _ in names]


def _timestamps(texts: pd.Series, kind: str) -> pd.Series:
    expect(min(map(len, texts.to_numpy())) >= len("2000-01-01"))  # not a year alone, nor "now"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of mixed offsets, before pandas 3
        times = pd.to_datetime(texts, format="ISO8601")
    expect(times.dtype == kind.replace("timestamp", "datetime64"))
    return times


def _with_pandas(body: memoryview, separator: str, decimal: str, types: list[str]) -> list[Any]:
    data = bytes(body)
    frame = pd.read_csv(
        io.BytesIO(data),
        sep=separator,
        decimal=decimal,
        header=None,
        dtype={i: t if t in (*_NUMBERS, "category") else object for i, t in enumerate(types)},
        keep_default_na=False,
        na_values={i: list(USUAL_GAPS) for i, kind in enumerate(types) if kind in _NUMBERS},
        **_EXACT,
    )
    # It pads a short row in silence, and reads True as a number.
    expect(_count(body, separator) == len(frame) * (len(types) - 1))
    columns = [column for _, column in frame.items()]
    if b"e" in data or b"E" in data:
        numbers = (column.to_numpy() for column in columns if column.dtype.kind in "fi")
        could_be = any(((n == 0) | (n == 1)).any() for n in numbers)
        expect(not (could_be and re.search(rb"(?i)true|false", data)))
    return [
        _timestamps(column, kind) if kind.startswith("timestamp") else column
        for column, kind in zip(columns, types, strict=True)
    ]


def parse(
    data: bytes, start: int, end: int, separator: str, decimal: str, types: list[str]
) -> list[pd.Series]:
    """The columns between these bytes, with one row for each line.

    Piece by piece, so that the parser's own copy of the table stays small.
    """
    view, done, row = memoryview(data), start, 0
    n_rows = 1 + _count(view[start : end - 1], "\n")
    columns: list[Any] = [[] for _ in types]
    while done < end:
        stop = data.find(b"\n", done + _PIECE_BYTES, end) + 1 or end
        try:
            parts = _with_pyarrow(view[done:stop], separator, decimal, types)
        except ImportError:
            parts = _with_pandas(view[done:stop], separator, decimal, types)
        expect(len(parts) == len(types))
        for i, part in enumerate(parts):
            if part.dtype.kind in "fiM":
                columns[i] = columns[i] if row else np.empty(n_rows, part.dtype)
                expect(part.dtype == columns[i].dtype)  # whole numbers with a gap come as floats
                columns[i][row : row + len(part)] = part.to_numpy()
            else:
                columns[i].append(part)
        done, row = stop, row + len(parts[0])
        report(done - start, end - start)
    expect(row == n_rows)
    return [_joined(column) for column in columns]


def _joined(parts: np.ndarray | list[pd.Series]) -> pd.Series:
    if isinstance(parts, np.ndarray):
        return pd.Series(parts, copy=False)
    if isinstance(parts[0].dtype, pd.CategoricalDtype):
        return pd.Series(union_categoricals(parts))
    return pd.concat(parts, ignore_index=True)
