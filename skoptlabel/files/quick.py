"""Large text files: the layout comes from a sample, and a compiled parser reads the body.

The result is what `cells` and `layout` would give. Whatever could make it differ raises `OddFile`,
and the file is then read cell by cell, which also words any error.
"""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from skoptlabel._utils.checks import name_of
from skoptlabel._utils.progress import report
from skoptlabel.files import cells, numerals
from skoptlabel.files.cells import (
    Columns,
    as_frame,
    columns_of,
    is_named_otherwise,
    is_padded,
    kind_of,
)
from skoptlabel.tables.names import is_identifier

# The body of a text file through pyarrow's parser, or where that is not installed, pandas'.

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


def _matches(body: memoryview, character: str) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the start of each small block of the body, and True where it has this character."""
    codes = np.frombuffer(body, np.uint8)
    for start in range(0, len(codes), 2**18):
        yield start, codes[start : start + 2**18] == ord(character)


def _count(body: memoryview, character: str) -> int:
    return sum(int(np.count_nonzero(found)) for _, found in _matches(body, character))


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


def _without_blank_lines(piece: memoryview, separator: str) -> tuple[memoryview, np.ndarray]:
    """Return the lines that hold more than spaces and separators, and True for each such line."""
    codes, holds_something = np.frombuffer(piece, np.uint8), np.ones(256, bool)
    holds_something[list(f"{separator} \t\r\n".encode())] = False
    ends = (block + np.flatnonzero(found) for block, found in _matches(piece[:-1], "\n"))
    starts = np.concatenate([np.zeros(1, np.int64), *(end + 1 for end in ends)])
    is_filled = holds_something[codes[starts]]
    if not is_filled.all():  # its first character shows that of nearly every line
        is_filled = np.logical_or.reduceat(holds_something[codes], starts)
    if is_filled.all():
        return piece, is_filled
    return codes[np.repeat(is_filled, np.diff(starts, append=len(codes)))].data, is_filled


def parse(
    data: bytes, start: int, end: int, separator: str, decimal: str, types: list[str]
) -> tuple[list[pd.Series], np.ndarray]:
    """Return the columns between these bytes, and True for each line that gave them a row.

    Piece by piece, so that the parser's own copy of the table stays small.
    """
    view, done, row = memoryview(data), start, 0
    n_lines, are_filled = 1 + _count(view[start : end - 1], "\n"), []
    columns: list[Any] = [[] for _ in types]
    while done < end:
        stop = data.find(b"\n", done + _PIECE_BYTES, end) + 1 or end
        piece, is_filled = _without_blank_lines(view[done:stop], separator)
        try:
            parts = _with_pyarrow(piece, separator, decimal, types)
        except ImportError:
            parts = _with_pandas(piece, separator, decimal, types)
        expect(len(parts) == len(types) and len(parts[0]) == np.count_nonzero(is_filled))
        for i, part in enumerate(parts):
            if part.dtype.kind in "fiM":
                columns[i] = columns[i] if row else np.empty(n_lines, part.dtype)
                expect(part.dtype == columns[i].dtype)  # whole numbers with a gap come as floats
                columns[i][row : row + len(part)] = part.to_numpy()
            else:
                columns[i].append(part)
        are_filled.append(is_filled)
        done, row = stop, row + len(parts[0])
        report(done - start, end - start)
    return [_joined(column, row) for column in columns], np.concatenate(are_filled)


def _joined(parts: np.ndarray | list[pd.Series], n_rows: int) -> pd.Series:
    if isinstance(parts, np.ndarray):
        return pd.Series(parts[:n_rows], copy=False)
    if isinstance(parts[0].dtype, pd.CategoricalDtype):
        return pd.Series(union_categoricals(parts))
    return pd.concat(parts, ignore_index=True)


# The sample, and the checks that the body is like it.

#: A smaller file is read cell by cell.
FEWEST_BYTES = 2**15

_SAMPLE_CELLS = 4_000  # in 40 to 400 lines

_PLAIN_TIME = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_TAIL_BYTES = 2**16

# A decimal mark that no file has. With it, the parser refuses every number that has one.
_NO_MARK = "\x1f"


def _sample_starts(data: bytes) -> list[int]:
    """Return where each line of the sample begins, and where the last ends."""
    starts, n_cells = [0], 0
    while len(starts) <= 40 or (len(starts) <= 400 and n_cells < _SAMPLE_CELLS):
        starts.append(data.find(b"\n", starts[-1]) + 1)
        expect(starts[-1])
        n_cells += 1 + max(data.count(mark, *starts[-2:]) for mark in (b",", b";", b"\t", b"|"))
    return starts


def _body_end(data: bytes, separator: str, width: int) -> tuple[int, list[cells.Row]]:
    """Return where the last row ends, and the lines of words below it, numbered from that row."""
    start = data.find(b"\n", max(len(data) - _TAIL_BYTES, 0)) + 1
    lines = data[start:].splitlines(keepends=True)[-2 * cells.MOST_FOOTER_LINES :]
    rows = list(cells.split(b"".join(lines).decode(), separator))
    body, footer = cells.split_footer(rows, width)
    expect(body)
    below = sum(map(len, lines[body[-1].line :]))
    return len(data) - below, [row._replace(line=row.line - body[-1].line) for row in footer]


def _decimal_mark(sample: Columns, separator: str) -> str | None:
    """Return the mark with which the parser may read numbers; None if it must leave them as text.

    Unless commas separate the cells, a mark that the sample does not show may be either.
    """
    if sample.decimal or separator == ",":
        return sample.decimal or "."
    numbers = (text for i in sample.numeric for text in sample.texts[i] if text not in USUAL_GAPS)
    return None if re.search("[.,]", "".join(numbers)) else _NO_MARK


def _type(sample: Columns, column: int, decimal: str | None) -> str:
    """Return what the parser is to make of a column. Text is a "category" where it repeats."""
    texts = sample.texts[column]
    if sample.kinds[column] == cells.TIME and all(map(_PLAIN_TIME.fullmatch, texts)):
        return f"timestamp[{pd.to_datetime(texts[:1]).unit}]"
    if column not in sample.numeric:
        return "category" if 2 * len(set(texts)) < len(texts) else "string"
    plain = re.compile(rf"-?\d+({re.escape(decimal or '.')}\d*)?([eE][-+]?\d+)?")
    numbers = [text for text in texts if text not in USUAL_GAPS]
    coded = is_identifier(name_of(sample.names[column])) or any(map(is_padded, numbers))
    if decimal is None or coded or not all(map(plain.fullmatch, numbers)):
        return "string"
    too_long = all(map(str.isdigit, numbers)) and max(map(len, numbers), default=0) > 15
    return "int64" if too_long else "float64"


def _tidy(text: pd.Series) -> Any:
    """Return a cell as `cells.split` would give it, or as missing where it is empty."""
    if isinstance(text.dtype, pd.CategoricalDtype):
        return pd.Categorical(_tidy(pd.Series(text.cat.categories))).take(text.cat.codes.to_numpy())
    text = text.str.strip()
    expect(not text.str.startswith('"').any())
    empty = text == ""
    return (text.mask(empty) if empty.any() else text).array


def _shows_decimal_mark(words: Any) -> bool:
    """Return whether a whole column of text shows the decimal mark, as -1,93% does."""
    cells = pd.Series(words.categories if isinstance(words, pd.Categorical) else words).dropna()
    with_marks = cells[cells.str.contains(r"\d[.,]\d")]
    return numerals.find_decimal_in_words([with_marks.tolist()]) is not None


def _marks_before_zeros(data: bytes, marks: str) -> str:
    """Return those of these marks after which there is a number such as 0001 anywhere."""
    return "".join(mark for mark in marks if re.search(re.escape(mark).encode() + rb"0\d{3}", data))


def _numbers(
    values: np.ndarray, sample: Sequence[str], data: bytes, starts: Callable[[], str]
) -> np.ndarray:
    """Return a parsed column as numbers.

    `starts` gives the marks after which one of its cells may begin with zeros, as symbols do.
    """
    expect(not np.isinf(values).any())
    if values.dtype.kind == "f" and all(text.lstrip("-").isdigit() for text in sample):
        expect(not (np.abs(values) > 2**53).any())
        # A later cell may be a symbol such as 000001. Its number is then shorter than its text.
        least = f"{np.fmin.reduce(values):.0f}"
        widest = max(map(len, sample))
        spellings = {least.zfill(width) for width in range(widest + 1)}
        for padded in filter(is_padded, spellings):
            expect(not any((mark + padded).encode() in data for mark in starts()))
        with np.errstate(invalid="ignore"):
            whole = values.astype(np.int64)
        return whole if (whole == values).all() else values
    return values


def _read_body(
    data: bytes, decimal: str | None
) -> tuple[Columns, list[pd.Series], str, list[cells.Row]]:
    """Return the sample with the lines of the whole body, its parsed columns, its separator, and
    the lines that are passed over.
    """
    starts = _sample_starts(data)
    head = data[: starts[-1]]
    expect(head.count(b"\r") == head.count(b"\r\n"))  # or else its lines are not those of `starts`
    rows, separator = cells.text_rows(head.decode(), decimal)
    laid_out, extras = cells.lay_out(rows)
    sample, first = columns_of(laid_out, decimal), laid_out.lines[0]
    expect(separator in ",;\t|" and all(row.line < first for row in extras))
    end, footer = _body_end(data, separator, len(sample.names))
    expect(end > starts[-1])

    mark = _decimal_mark(sample, separator)
    types = [_type(sample, column, mark) for column in range(len(sample.names))]
    types += ["string"] * (len(rows[-1].cells) - len(types))  # after a separator at the line's end
    parsed, is_filled = parse(data, starts[first - 1], end, separator, mark or ".", types)
    lines: Any = range(first, first + len(is_filled))
    lines = lines if is_filled.all() else first + np.flatnonzero(is_filled)
    expect(list(lines[: len(laid_out.lines)]) == laid_out.lines)
    expect(all(pd.isna(_tidy(extra)).all() for extra in parsed[len(sample.names) :]))
    footer = [row._replace(line=row.line + int(lines[-1])) for row in footer]
    return sample._replace(lines=lines), parsed[: len(sample.names)], separator, extras + footer


def read(data: bytes, decimal: str | None) -> tuple[pd.DataFrame, Columns, str]:
    """Return the frame of UTF-8 text; its columns, some with the sample's texts only; its
    separator.
    """
    expect(len(data) >= FEWEST_BYTES and not (b"=" in data and b'="' in data))
    try:
        table, parsed, separator, extras = _read_body(data, decimal)
    except (ValueError, OverflowError):
        raise OddFile from None

    ready: dict[int, Any] = {}
    is_blank, quote = np.ones(len(table.lines), bool), '"' * (b'"' in data)
    may_have_marks = b"." in data or bool(quote) or separator != ","
    decimal_may_show_later = table.decimal is None and may_have_marks
    marks_before_zeros = cache(partial(_marks_before_zeros, data))  # one search for all columns
    for column, sample in enumerate(table.texts):
        found = parsed.pop(0)
        if found.dtype.kind in "fi":
            may_be_symbols = not is_named_otherwise(name_of(table.names[column]))
            starts = (separator if column else "\n") + quote if may_be_symbols else ""
            padded_starts = partial(marks_before_zeros, starts)
            values = ready[column] = _numbers(found.to_numpy(), sample, data, padded_starts)
        elif found.dtype.kind == "M":
            values = ready[column] = found.to_numpy()
            expect(not found.hasnans)
        else:  # its kind is judged again, by as many cells as `cells` would look at
            values, is_numeric = _tidy(found), column in table.numeric
            texts = tuple(
                pd.Series(values if is_numeric else values[:1000], dtype=object).fillna("")
            )
            kind = kind_of(name_of(table.names[column]), texts)
            if kind in (cells.TEXT, cells.TIME):
                table.kinds[column], ready[column] = kind, values
                if decimal_may_show_later and kind == cells.TEXT:
                    expect(not _shows_decimal_mark(values))
            else:  # with signs or marks, which only `numerals` reads
                expect(is_numeric and (table.decimal or not numerals.find_decimal([texts])))
                table.texts[column] = texts
        if table.kinds[column] == cells.EMPTY and not pd.isna(values).all():  # it starts later
            expect(column in ready and table.named)
            table.kinds[column] = cells.NUMBER
        if is_blank.any():
            is_blank &= pd.isna(values)
    expect(not is_blank.any())
    cells.warn_of_extras(extras)
    return as_frame(table, ready), table, separator
