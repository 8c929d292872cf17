"""Text and workbooks become rows of cells, each with its line number.

This is the way for small and for odd files, and it words every error. `quick` reads the others.
"""

import csv
import datetime
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from typing import Any, NamedTuple

from skoptlabel._utils.checks import listed
from skoptlabel._utils.extras import require
from skoptlabel._utils.progress import report
from skoptlabel.files.numerals import Exact, is_number
from skoptlabel.tables.dates import is_date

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
    """The rows of text whose separator is known."""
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
    """Whether the commas and spaces of these lines are parts of numbers."""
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
    """The separator that splits most lines alike, into cells that make sense."""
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
    """The rows of delimited text, and its separator."""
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
    """The rows of the named sheet, or of the first that holds a column of numbers."""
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
