"""Read text and workbooks cell by cell: into rows, then into a table, and then into a frame.

This is the way for small and for odd files, and it words every error. `quick` reads the others.
"""

import csv
import datetime
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, name_of, require, warn
from skoptlabel._utils.progress import report
from skoptlabel.files import numerals
from skoptlabel.files.numerals import Exact, is_missing, is_number
from skoptlabel.tables.dates import is_clock, is_date
from skoptlabel.tables.frames import LINE
from skoptlabel.tables.names import SYMBOL_CODES, TIME_WORD, is_identifier, meaning

SAMPLE_ROWS = 300

#: What stands in the cell of such a formula.
UNCOMPUTED = "a formula without a stored value"

_SEPARATORS = ("\t", ";", "|", ",", " ")  # the later ones also occur inside cells
_NONE = "\x1f"  # the separator of a file with one column


class Row(NamedTuple):
    """A line that is not blank."""

    line: int
    cells: list[str]


def split(text: str, separator: str, first_line: int = 1) -> Iterator[Row]:
    """Yield the rows of text whose separator is known."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    line = first_line
    keep_empty = separator == _NONE and '""' in text  # how a single column writes a gap
    try:
        for cells in reader:
            next_line = first_line + reader.line_num
            if next_line - line > 1 and any(
                cell.count(separator) >= max(len(cells) - 1, 1) for cell in cells
            ):
                raise csv.Error("a quotation mark is not closed")
            cells = list(map(str.strip, cells))
            if any(cells) or (cells and keep_empty):
                yield Row(line, cells)
            line = next_line
    except csv.Error as error:
        raise ValueError(f"Cannot split line {line} into cells: {error}. Correct it.") from None


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Return whether the commas and spaces of these lines are parts of numbers."""
    numeric = [is_number(line) and not re.match(r"\d{8}|,", line) for line in lines]
    if 2 * sum(numeric) <= len(lines) - 2 or not any(numeric):
        return False
    first = numeric.index(True)
    if first:
        return "," not in lines[first - 1]
    with_comma = [line for line in lines if "," in line]
    if with_comma and decimal is None:
        raise ValueError(
            f"{with_comma[0]!r} can be one number or two columns. Add a header, or set "
            "decimal=',' for one number with a decimal comma and decimal='.' for two columns."
        )
    return decimal == "," or not with_comma


def _find_separator(text: str, decimal: str | None) -> str:
    """Return the separator that splits most lines alike, into cells that make sense."""
    lines = [match[0] for match in islice(re.finditer(r"[^\r\n]+", text), SAMPLE_ROWS)]
    lines = [line for line in lines if line.strip()]
    if _is_one_column([line.strip() for line in lines], decimal) and "\t" not in "".join(lines):
        return _NONE

    def fit(separator: str) -> int:
        rows = [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
        ]
        widths = Counter(
            len(cells)
            for cells in rows
            if len(cells) > 1 and any(is_number(c.strip()) or is_date(c) for c in cells)
        )
        return max(widths.values(), default=0)

    fits = {separator: fit(separator) for separator in _SEPARATORS}
    best = max(fits.values())
    return next(sep for sep in _SEPARATORS if 2 * fits[sep] >= best) if best else ","


def text_rows(text: str, decimal: str | None) -> tuple[list[Row], str]:
    """Return the rows of delimited text, and its separator."""
    text = re.sub(r'(?m)(^|[,;\t|])=(?=")', r"\1", text) if '="' in text else text  # ="0123"
    declared = re.match(r'"?sep=(.)"?\r?\n', text)  # Excel's hint
    try:
        separator = declared[1] if declared else _find_separator(text, decimal)
    except csv.Error as error:
        raise ValueError(f"The file is not a table ({error}). Export the prices as CSV.") from None
    body = text[declared.end() :] if declared else text
    rows, n_lines = [], body.count("\n") + 2
    for row in split(body, separator, first_line=2 if declared else 1):
        rows.append(row)
        if not len(rows) % 50_000:
            report(min(row.line, n_lines), n_lines)
    return rows, separator


def _as_text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value).strip()


def _sheet_rows(sheet: Any, formulas: Callable[[], Any]) -> list[Row]:
    sheet.reset_dimensions()  # some programs record them wrongly, which would cut rows off
    rows, blank = [], set()
    for line, found in enumerate(sheet.iter_rows(), 1):
        rows.append(Row(line, [_as_text(cell.value) for cell in found]))
        blank |= {(line, i) for i, c in enumerate(found) if c.value is None and c.data_type == "n"}
    if blank:  # a program that writes formulas seldom computes them
        written = formulas()[sheet.title]
        written.reset_dimensions()
        for line, found in enumerate(written.iter_rows(), 1):
            for i, cell in enumerate(found):
                if cell.data_type == "f" and (line, i) in blank:
                    rows[line - 1].cells[i] = f"{cell.coordinate}: {UNCOMPUTED}"
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows if any(cells)]


def workbook_rows(data: bytes, sheet: str | None) -> list[Row]:
    """Return the rows of the named sheet, or of the first that holds a column of numbers."""
    openpyxl = require("openpyxl", "Reading .xlsx files", "excel")
    opened = partial(openpyxl.load_workbook, io.BytesIO(data), read_only=True)
    try:
        book = opened(data_only=True)
        wanted = [one for one in book.worksheets if sheet in (None, one.title)]
        formulas = cache(opened)
        sheets = {one.title: _sheet_rows(one, formulas) for one in wanted}
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"Cannot open the workbook ({error}). Save it again as .xlsx.") from None
    if not sheets:
        raise ValueError(f"There is no sheet {sheet!r}. Choose from {listed(book.sheetnames)}.")
    tables = [
        name
        for name, rows in sheets.items()
        if sum(any(map(is_number, row.cells)) for row in rows[:SAMPLE_ROWS]) > 2
    ] or list(sheets)[:1]
    if len(tables) > 1:
        raise ValueError(f"The sheets {listed(tables)} each hold a table. Name one in sheet.")
    return sheets[tables[0]]


# Tell a file's title, header, body and footer apart. No line of the body is ever passed over.

TIME, NUMBER, TEXT, EMPTY = "time", "number", "text", "empty"
MOST_FOOTER_LINES = 200


class Body(NamedTuple):
    """A table of text."""

    names: pd.Index  # of one level, or two
    lines: list[int]
    columns: list[tuple[str, ...]]
    named: bool  # by a header


def _kind(cell: str) -> str:
    if cell.replace(".", "", 1).replace(",", "", "." not in cell).isdecimal() and cell.isascii():
        return NUMBER
    if is_missing(cell):
        return EMPTY
    if is_date(cell) or is_clock(cell):
        return TIME
    return NUMBER if is_number(cell) else TEXT


def column_kind(cells: Sequence[str]) -> str:
    """Return what most of a column's cells are."""
    kinds = Counter(map(_kind, cells[:SAMPLE_ROWS]))
    if set(kinds) == {EMPTY}:
        kinds = Counter(map(_kind, list(dict.fromkeys(cells))[:SAMPLE_ROWS]))
    del kinds[EMPTY]
    return max((TIME, NUMBER, TEXT), key=kinds.__getitem__) if kinds else EMPTY


def _body_kinds(rows: list[Row]) -> list[str]:
    """Return the kind of each column, judged by the later rows that hold data."""
    data = [row.cells for row in rows[:SAMPLE_ROWS] if {TIME, NUMBER} & set(map(_kind, row.cells))]
    if not data:
        raise ValueError("The file has no rows of numbers. Check that it is the table of prices.")
    data = data[len(data) // 3 :]
    width = Counter(map(len, reversed(data))).most_common(1)[0][0]
    return [column_kind(cells) for cells in zip(*(c for c in data if len(c) == width), strict=True)]


def _counts_columns(cells: list[str]) -> bool:
    """Return whether this is the header 0,1,2 that pandas writes for unnamed columns."""
    names = cells[1:] if cells[0] == "" else cells
    return names == [str(i) for i in range(len(names))]


def _is_data(cells: list[str], kinds: list[str]) -> bool:
    pairs = [(kind, _kind(cell)) for kind, cell in zip(kinds, cells, strict=False)]
    if (NUMBER, NUMBER) not in pairs:
        return False
    return (TIME, TIME) in pairs if TIME in kinds else (NUMBER, TEXT) not in pairs


def _is_header(cells: list[str], kinds: list[str]) -> bool:
    """Return whether most columns have a name here.

    A ticker may be a whole number, but no name is a fraction.
    """
    pairs = list(zip(kinds, cells, strict=False))
    if any(kind == TIME == _kind(cell) for kind, cell in pairs):
        return False
    if any(kind == NUMBER == _kind(cell) and not cell.isdigit() for kind, cell in pairs):
        return False
    named = sum(bool(cell) for cell in cells)
    n_columns = len(kinds) - kinds.count(EMPTY)
    if n_columns == 1:
        return _kind(cells[0]) != EMPTY or TEXT in map(_kind, cells) or _counts_columns(cells)
    return named > 1 or (named == 1 and not cells[0] and (TIME in kinds or n_columns == 2))


def _names_time(cells: list[str]) -> bool:
    return any(meaning(cell).time == TIME_WORD for cell in cells)


def _header_rank(cells: list[str]) -> tuple[bool, bool]:
    """Return how likely a line is to be the header, as a value to compare.

    A line with a number may name tickers, but below a line of words it is damaged data.
    """
    return _names_time(cells), not any(map(is_number, cells))


def _are_two_levels(upper: list[str], lower: list[str]) -> bool:
    """Return whether one row names fields, as Open and Close, and the other their tickers."""
    if len(upper) != len(lower):
        return False
    for fields, tickers in ((upper, lower), (lower, upper)):
        words = [meaning(cell) for cell in fields[1:] if cell]
        closes = any(word.field in ("close", "adjusted") and not word.owner for word in words)
        several = len({cell for cell in tickers[1:] if not is_missing(cell)}) > 1
        repeats = any(len(set(row[1:])) < len(row[1:]) for row in (fields, tickers))
        labelled = tickers[0].lower() in ("ticker", "symbols")
        if closes and ((several and repeats) or (labelled and fields[0].lower() == "price")):
            return True
    return False


def _fit_header(header: Row, kinds: list[str]) -> list[str]:
    """Return a name for each column of the body."""
    names, missing = header.cells, len(kinds) - len(header.cells)
    if missing <= 0:
        return names if any(names[len(kinds) :]) else names[: len(kinds)]
    if set(kinds[-missing:]) == {EMPTY}:  # a separator at the end of each row
        return names + [""] * missing
    if missing == 1 and TIME in kinds[:2] and _names_time(names[:1]) == (kinds[0] != TIME):
        return ["", *names]  # R gives its row names no header
    raise ValueError(
        f"The header in line {header.line} names {len(names)} columns, but the rows have "
        f"{len(kinds)} cells. If numbers hold commas, put them in quotes or change the separator."
    )


def _two_level_names(upper: list[str], lower: list[str], kinds: list[str], index: str) -> pd.Index:
    merged = pd.Series(upper).replace("", None).ffill().fillna("")  # a spreadsheet merges repeats
    pairs = list(zip(merged, lower, strict=True))
    levels: list[str | None] = [None, None]
    if kinds[0] == TIME or meaning(upper[0]).field in (None, "price"):
        named = [cell for cell in (index, *pairs[0]) if cell and meaning(cell).time]
        levels, pairs[0] = list(pairs[0]), (named[0] if named else index or "index", "")
    unique = levels[0] != levels[1]
    return pd.MultiIndex.from_tuples(pairs, names=levels if unique else None)


def _holds_units(cells: list[str], kinds: list[str]) -> bool:
    """Return whether the line under the header has neither a time nor a digit, as ",USD,USD"."""
    timeless = any(
        kind == TIME and is_missing(cell) for kind, cell in zip(kinds, cells, strict=False)
    )
    return timeless and not re.search(r"\d", "".join(cells))


def _headless_names(kinds: list[str], body: list[Row]) -> list[str]:
    names = [f"x{column}" for column in range(len(kinds))]
    if TIME in kinds:
        names[kinds.index(TIME)] = "date"
    counted = [row.cells[0] for row in body[:SAMPLE_ROWS]]
    if kinds.count(NUMBER) > 1 and any(
        counted == [str(start + i) for i in range(len(counted))] for start in (0, 1)
    ):
        names[0] = "index"
    return names


def _names_each_series(cells: list[str], kinds: list[str]) -> bool:
    """Return whether each column of numbers has a name of its own here, which is no time stamp."""
    names = [cell for kind, cell in zip(kinds, cells, strict=False) if kind == NUMBER]
    is_stamped = any(is_date(name) and ":" in name for name in names)
    return len(set(names) - {""}) == kinds.count(NUMBER) and not is_stamped


def _is_attribute(cells: list[str], kinds: list[str]) -> bool:
    """Return whether a line says something of each series, as "Unit,USD,USD" does."""
    has_a_label = kinds[0] == TIME and bool(cells[0]) and not _names_time(cells)
    is_full = len(cells) == len(kinds) and all(
        cell for kind, cell in zip(kinds, cells, strict=True) if kind == NUMBER
    )
    return has_a_label and is_full and not _names_each_series(cells, kinds)


def _split_header(
    rows: list[Row], kinds: list[str]
) -> tuple[pd.Index | None, list[Row], list[Row]]:
    """Return the names, the rows below them, and any lines of attributes between the two."""
    first = int(_counts_columns(rows[0].cells))
    found = (i for i in range(first, len(rows)) if _is_data(rows[i].cells, kinds))
    start = next(found, min(len(rows), SAMPLE_ROWS))
    headers = [i for i in range(start) if _is_header(rows[i].cells, kinds)]
    if not headers:
        while start and len(rows[start - 1].cells) == len(kinds) and _has_values(rows[start - 1]):
            start -= 1
        return None, rows[start:], []

    n_names = {i: sum(map(bool, rows[i].cells)) for i in headers}
    last = max(headers, key=lambda i: (2 * n_names[i] >= max(n_names.values()), i))
    two_levels = last - 1 in headers and _are_two_levels(rows[last - 1].cells, rows[last].cells)
    if not two_levels:
        whole = [i for i in headers if n_names[i] >= n_names[last]]
        last = max(whole, key=lambda i: (*_header_rank(rows[i].cells), i))
    body, attributes = rows[last + 1 :], []
    if not two_levels and _is_attribute(rows[last].cells, kinds):  # so the header is further up
        above = (i for i in headers if i < last and _names_each_series(rows[i].cells, kinds))
        if (header := next(above, None)) is not None:
            last, attributes = header, rows[header + 1 : last + 1]
    names = _fit_header(rows[last], kinds)
    index = ""
    # pandas puts the name of the index on a line of its own
    has_only_a_name = body and _kind(body[0].cells[0]) == TEXT and not any(body[0].cells[1:])
    if has_only_a_name and (two_levels or _names_time(body[0].cells)):
        index, body = body[0].cells[0], body[1:]
    if body and _holds_units(body[0].cells, kinds):
        body = body[1:]
    if two_levels:
        return _two_level_names(_fit_header(rows[last - 1], kinds), names, kinds, index), body, []
    names = [index or names[0], *names[1:]]
    names = [re.sub(r"^# ?(?=\w)|\s+", " ", name).strip() for name in names]
    return pd.Index(names), body, attributes


def _has_values(row: Row) -> bool:
    """Return whether a line above a table without a header belongs to it, rather than being a
    title.
    """
    return set(map(_kind, row.cells)) - {EMPTY} != {TEXT}


def split_footer(rows: list[Row], width: int) -> tuple[list[Row], list[Row]]:
    """Return the rows of a table, and the lines of words below it, with neither times
    nor numbers.
    """

    def begins_notes(above: Row, row: Row) -> bool:
        """Return whether a line is surely a note. One shaped like a row needs a blank above it."""
        filled = [cell for cell in row.cells if cell]
        in_words = re.search(r"[^\W\d_]{3}" + r"\W+\w" * (width == 1), " ".join(filled))
        stands_apart = len(filled) == 1 or len(row.cells) != width or row.line > above.line + 1
        return bool(in_words) and stands_apart and all(_kind(cell) == TEXT for cell in filled)

    end = len(rows)
    for i in range(len(rows) - 1, max(len(rows) - MOST_FOOTER_LINES, 1) - 1, -1):
        if {TIME, NUMBER} & set(map(_kind, rows[i].cells)):
            break
        if begins_notes(rows[i - 1], rows[i]):
            end = i
    return rows[:end], rows[end:]


def _split_live_row(rows: list[Row], kinds: list[str]) -> tuple[list[Row], list[Row]]:
    """Take off today's unfinished bar, which some vendors put first, with a time for its date."""
    if TIME in kinds and len(rows) > 2:
        first, *others = (row.cells[kinds.index(TIME) :][:1] or [""] for row in rows[:3])
        if is_clock(first[0]) and all(is_date(cell) for (cell,) in others):
            return rows[1:], rows[:1]
    return rows, []


def warn_of_extras(rows: list[Row]) -> None:
    """Warn of the lines above and below the table that were skipped."""
    if rows:
        warn(
            f"Passing over line(s) {listed(row.line for row in rows)}, which are no rows of the "
            f"table: {' '.join(rows[0].cells).strip()[:60]!r}. Remove them to silence this."
        )


def lay_out(rows: list[Row]) -> tuple[Body, list[Row]]:
    """Return the table, whose rows each have all their cells, and the lines that are none of its
    rows.
    """
    header, body, attributes = _split_header(rows, kinds := _body_kinds(rows))
    names = pd.Index(_headless_names(kinds, body)) if header is None else header
    width = len(names)
    body, live = _split_live_row(body, kinds)
    body, footer = split_footer(body, width)
    for line, cells in body:
        if len(cells) != width and (len(cells) < width or any(cells[width:])):
            raise ValueError(
                f"Line {line} has {len(cells)} cell(s) where the table has {width}: "
                f"{' '.join(cells)[:60]!r}. Correct or remove the line."
            )
    if not body:
        raise ValueError("The file has a header but no rows of prices.")
    columns = list(zip(*(row.cells for row in body), strict=False))[:width]
    table = Body(names, [row.line for row in body], columns, header is not None)
    return table, attributes + live + footer


# Columns of text become a frame: numbers where they are numbers, and symbols as they are spelt.


class Columns(NamedTuple):
    """A table of text, and how to read it."""

    names: pd.Index
    lines: Sequence[int]
    texts: list[tuple[str, ...]]
    kinds: list[str]
    numeric: list[int]
    decimal: str | None  # as given, or as the cells show it
    named: bool  # the file has a header

    @property
    def kept(self) -> list[int]:
        """The columns that have a name or a value."""
        named = enumerate(map(name_of, self.names))
        return [i for i, name in named if name or self.kinds[i] != EMPTY]


def is_padded(text: str) -> bool:
    """Return whether a cell would lose zeros as a number."""
    return len(text) > 3 and text[0] == "0" and text.isdigit()


def is_named_otherwise(name: str) -> bool:
    """Return whether a name is that of a time or of a bar's field, whose cells are
    never symbols.
    """
    word = meaning(name)
    return bool(word.time or word.field)


def kind_of(name: str, texts: Sequence[str]) -> str:
    """Return what a column holds. Symbols count as text, even 000001 and NA."""
    word, named = meaning(name), is_identifier(name)
    if word.key in SYMBOL_CODES and not (len(name) == 3 and name.isupper()):  # SYM is a ticker
        are_symbols = not all(re.fullmatch(r"[1-9]\d*(\.0)?", text) for text in set(texts))
    elif is_named_otherwise(name) or not all(map(str.isalnum, texts[:100])):
        are_symbols = False
    else:
        distinct = set(texts)
        are_symbols = any(map(is_padded, distinct)) and (named or 2 * len(distinct) <= len(texts))
    return TEXT if are_symbols else column_kind(texts)


def columns_of(table: Body, decimal: str | None) -> Columns:
    """Decide which columns hold numbers, and the decimal mark."""
    kinds = list(map(kind_of, map(name_of, table.names), table.columns))
    numeric = [i for i, kind in enumerate(kinds) if kind in (NUMBER, EMPTY)]
    decimal = decimal or numerals.find_decimal([table.columns[i] for i in numeric])
    words = [table.columns[i] for i, kind in enumerate(kinds) if kind == TEXT]
    decimal = decimal or numerals.find_decimal_in_words(words)
    return Columns(table.names, table.lines, table.columns, kinds, numeric, decimal, table.named)


def as_frame(table: Columns, ready: Mapping[int, Any]) -> pd.DataFrame:
    """Return the frame, of which some columns are `ready`.

    A cell that is no number stays text, and is an error only if its column proves to be prices.
    """
    names, kept, values = table.names, table.kept, {}
    for i in kept:
        if i in ready:
            values[i] = ready[i]
        elif i in table.numeric:
            values[i] = numerals.read_numbers(table.texts[i], table.decimal or ".")
        else:
            values[i] = np.array([str(cell) or None for cell in table.texts[i]], dtype=object)
    frame = pd.DataFrame(values, index=pd.Index(table.lines, name=LINE), copy=False)
    frame.columns = (
        names[kept] if names.nlevels > 1 else [names[i] or f"Unnamed: {i}" for i in kept]
    )
    return frame
