"""Large text files: the layout comes from a sample, and a compiled parser reads the body.

The result is what `cells` and `layout` would give. Whatever could make it differ raises `OddFile`,
and the file is then read cell by cell, which also words any error.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.naming import name_of
from skoptlabel.files import cells, layout, numerals
from skoptlabel.files.columns import (
    Columns,
    as_frame,
    columns_of,
    is_named_otherwise,
    is_padded,
    kind_of,
)
from skoptlabel.files.parsing import USUAL_GAPS, OddFile, expect, parse
from skoptlabel.tables.names import is_identifier

#: A smaller file is read cell by cell.
FEWEST_BYTES = 2**15

_SAMPLE_CELLS = 4_000  # in 40 to 400 lines

_PLAIN_TIME = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_TAIL_BYTES = 2**16


def _sample_starts(data: bytes) -> list[int]:
    """Where each line of the sample begins, and where the last ends."""
    starts, n_cells = [0], 0
    while len(starts) <= 40 or (len(starts) <= 400 and n_cells < _SAMPLE_CELLS):
        starts.append(data.find(b"\n", starts[-1]) + 1)
        expect(starts[-1])
        n_cells += 1 + max(data.count(mark, *starts[-2:]) for mark in (b",", b";", b"\t", b"|"))
    return starts


def _body_end(data: bytes, separator: str, width: int) -> tuple[int, list[cells.Row]]:
    """Where the last row ends, and the lines of words below it, numbered from that row."""
    start = data.find(b"\n", max(len(data) - _TAIL_BYTES, 0)) + 1
    lines = data[start:].splitlines(keepends=True)[-2 * layout.MOST_FOOTER_LINES :]
    rows = list(cells.split(b"".join(lines).decode(), separator))
    body, footer = layout.split_footer(rows, width)
    expect(body)
    below = sum(map(len, lines[body[-1].line :]))
    return len(data) - below, [row._replace(line=row.line - body[-1].line) for row in footer]


def _type(sample: Columns, column: int, separator: str) -> str:
    """What the parser is to make of a column. Text is a "category" where it repeats."""
    texts = sample.texts[column]
    if sample.kinds[column] == layout.TIME and all(map(_PLAIN_TIME.fullmatch, texts)):
        return f"timestamp[{pd.to_datetime(texts[:1]).unit}]"
    if column not in sample.numeric:
        return "category" if 2 * len(set(texts)) < len(texts) else "string"
    plain = re.compile(rf"-?\d+({re.escape(sample.decimal or '.')}\d*)?([eE][-+]?\d+)?")
    numbers = [text for text in texts if text not in USUAL_GAPS]
    unsure = sample.decimal is None and separator != ","  # a later cell may show the decimal mark
    coded = is_identifier(name_of(sample.names[column])) or any(map(is_padded, numbers))
    if unsure or coded or not all(map(plain.fullmatch, numbers)):
        return "string"
    too_long = all(map(str.isdigit, numbers)) and max(map(len, numbers), default=0) > 15
    return "int64" if too_long else "float64"


def _tidy(text: pd.Series) -> Any:
    """As `cells.split` would give it, and missing where it is empty."""
    if isinstance(text.dtype, pd.CategoricalDtype):
        return pd.Categorical(_tidy(pd.Series(text.cat.categories))).take(text.cat.codes.to_numpy())
    text = text.str.strip()
    expect(not text.str.startswith('"').any())
    empty = text == ""
    return (text.mask(empty) if empty.any() else text).array


def _shows_decimal_mark(words: Any) -> bool:
    """Whether a whole column of text shows the decimal mark, as -1,93% does."""
    cells = pd.Series(words.categories if isinstance(words, pd.Categorical) else words).dropna()
    with_marks = cells[cells.str.contains(r"\d[.,]\d")]
    return numerals.find_decimal_in_words([with_marks.tolist()]) is not None


def _numbers(values: np.ndarray, sample: Sequence[str], data: bytes, starts: str) -> np.ndarray:
    """`starts` are the marks after which a cell may begin, where the column may hold symbols."""
    expect(not np.isinf(values).any())
    if values.dtype.kind == "f" and all(text.lstrip("-").isdigit() for text in sample):
        expect(not (np.abs(values) > 2**53).any())
        # A later cell may be a symbol such as 000001. Its number is then shorter than its text.
        least = f"{np.fmin.reduce(values):.0f}".zfill(max(map(len, sample)))
        expect(not (is_padded(least) and any((mark + least).encode() in data for mark in starts)))
        with np.errstate(invalid="ignore"):
            whole = values.astype(np.int64)
        return whole if (whole == values).all() else values
    return values


def _read_body(
    data: bytes, decimal: str | None
) -> tuple[Columns, list[pd.Series], str, list[cells.Row]]:
    """The sample with the lines of the whole body, its parsed columns, its separator and footer."""
    starts = _sample_starts(data)
    rows, separator = cells.text_rows(data[: starts[-1]].decode(), decimal)
    laid_out, extras = layout.lay_out(rows)
    sample, first = columns_of(laid_out, decimal), laid_out.lines[0]
    expect(
        separator in ",;\t|" and not extras and laid_out.lines == list(range(first, len(starts)))
    )
    end, footer = _body_end(data, separator, len(sample.names))
    expect(end > starts[-1])

    types = [_type(sample, column, separator) for column in range(len(sample.names))]
    types += ["string"] * (len(rows[-1].cells) - len(types))  # after a separator at the line's end
    parsed = parse(data, starts[first - 1], end, separator, sample.decimal or ".", types)
    lines = range(first, first + len(parsed[0]))
    expect(all(pd.isna(_tidy(extra)).all() for extra in parsed[len(sample.names) :]))
    footer = [row._replace(line=row.line + lines[-1]) for row in footer]
    return sample._replace(lines=lines), parsed[: len(sample.names)], separator, footer


def read(data: bytes, decimal: str | None) -> tuple[pd.DataFrame, Columns, str]:
    """The frame of UTF-8 text; its columns, some with the sample's texts only; its separator."""
    expect(len(data) >= FEWEST_BYTES and not (b"=" in data and b'="' in data))
    try:
        table, parsed, separator, footer = _read_body(data, decimal)
    except (ValueError, OverflowError):
        raise OddFile from None

    ready: dict[int, Any] = {}
    is_blank, quote = np.ones(len(table.lines), bool), '"' * (b'"' in data)
    may_have_marks = b"." in data or bool(quote) or separator != ","
    decimal_may_show_later = table.decimal is None and may_have_marks
    for column, sample in enumerate(table.texts):
        found = parsed.pop(0)
        if found.dtype.kind in "fi":
            may_be_symbols = not is_named_otherwise(name_of(table.names[column]))
            starts = (separator if column else "\n") + quote if may_be_symbols else ""
            values = ready[column] = _numbers(found.to_numpy(), sample, data, starts)
        elif found.dtype.kind == "M":
            values = ready[column] = found.to_numpy()
            expect(not found.hasnans)
        else:  # its kind is judged again, by as many cells as `cells` would look at
            values, is_numeric = _tidy(found), column in table.numeric
            texts = tuple(
                pd.Series(values if is_numeric else values[:1000], dtype=object).fillna("")
            )
            kind = kind_of(name_of(table.names[column]), texts)
            if kind in (layout.TEXT, layout.TIME):
                table.kinds[column], ready[column] = kind, values
                if decimal_may_show_later and kind == layout.TEXT:
                    expect(not _shows_decimal_mark(values))
            else:  # with signs or marks, which only `numerals` reads
                expect(is_numeric and (table.decimal or not numerals.find_decimal([texts])))
                table.texts[column] = texts
        if table.kinds[column] == layout.EMPTY and not pd.isna(values).all():  # it starts later
            expect(column in ready and table.named)
            table.kinds[column] = layout.NUMBER
        if is_blank.any():
            is_blank &= pd.isna(values)
    expect(not is_blank.any())
    layout.warn_of_extras(footer)
    return as_frame(table, ready), table, separator
