"""Tell a file's title, header, body and footer apart. No line of the body is ever passed over."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel.files.cells import SAMPLE_ROWS, Row
from skoptlabel.files.numerals import is_missing, is_number
from skoptlabel.tables.dates import is_clock, is_date
from skoptlabel.tables.names import TIME_WORD, meaning

TIME, NUMBER, TEXT, EMPTY = "time", "number", "text", "empty"
MOST_FOOTER_LINES = 20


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
    """What most of a column's cells are."""
    kinds = Counter(map(_kind, cells[:SAMPLE_ROWS]))
    if set(kinds) == {EMPTY}:
        kinds = Counter(map(_kind, list(dict.fromkeys(cells))[:SAMPLE_ROWS]))
    del kinds[EMPTY]
    return max((TIME, NUMBER, TEXT), key=kinds.__getitem__) if kinds else EMPTY


def _body_kinds(rows: list[Row]) -> list[str]:
    """The kind of each column, judged by the later rows that hold data."""
    data = [row.cells for row in rows[:SAMPLE_ROWS] if {TIME, NUMBER} & set(map(_kind, row.cells))]
    if not data:
        raise ValueError("The file has no rows of numbers. Check that it is the table of prices.")
    data = data[len(data) // 3 :]
    width = Counter(map(len, reversed(data))).most_common(1)[0][0]
    return [column_kind(cells) for cells in zip(*(c for c in data if len(c) == width), strict=True)]


def _counts_columns(cells: list[str]) -> bool:
    """Whether this is the header 0,1,2 that pandas writes for unnamed columns."""
    names = cells[1:] if cells[0] == "" else cells
    return names == [str(i) for i in range(len(names))]


def _is_data(cells: list[str], kinds: list[str]) -> bool:
    pairs = [(kind, _kind(cell)) for kind, cell in zip(kinds, cells, strict=False)]
    if (NUMBER, NUMBER) not in pairs:
        return False
    return (TIME, TIME) in pairs if TIME in kinds else (NUMBER, TEXT) not in pairs


def _is_header(cells: list[str], kinds: list[str]) -> bool:
    """Names, for most columns. A ticker may be a whole number, but no name is a fraction."""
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
    """How likely a line is to be the header, as a value to compare.

    A line with a number may name tickers, but below a line of words it is damaged data.
    """
    return _names_time(cells), not any(map(is_number, cells))


def _are_two_levels(upper: list[str], lower: list[str]) -> bool:
    """Whether one row names fields, as Open and Close, and the other their tickers."""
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
    """A name for each column of the body."""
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
    """Whether the line under the header has neither a time nor a digit, as ",USD,USD"."""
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


def _split_header(rows: list[Row], kinds: list[str]) -> tuple[pd.Index | None, list[Row]]:
    first = int(_counts_columns(rows[0].cells))
    found = (i for i in range(first, len(rows)) if _is_data(rows[i].cells, kinds))
    start = next(found, min(len(rows), SAMPLE_ROWS))
    headers = [i for i in range(start) if _is_header(rows[i].cells, kinds)]
    if not headers:
        while start and len(rows[start - 1].cells) == len(kinds) and _has_values(rows[start - 1]):
            start -= 1
        return None, rows[start:]

    n_names = {i: sum(map(bool, rows[i].cells)) for i in headers}
    last = max(headers, key=lambda i: (2 * n_names[i] >= max(n_names.values()), i))
    two_levels = last - 1 in headers and _are_two_levels(rows[last - 1].cells, rows[last].cells)
    if not two_levels:
        whole = [i for i in headers if n_names[i] >= n_names[last]]
        last = max(whole, key=lambda i: (*_header_rank(rows[i].cells), i))
    names, body = _fit_header(rows[last], kinds), rows[last + 1 :]
    index = ""
    # pandas puts the name of the index on a line of its own
    has_only_a_name = body and _kind(body[0].cells[0]) == TEXT and not any(body[0].cells[1:])
    if has_only_a_name and (two_levels or _names_time(body[0].cells)):
        index, body = body[0].cells[0], body[1:]
    if body and _holds_units(body[0].cells, kinds):
        body = body[1:]
    if two_levels:
        return _two_level_names(_fit_header(rows[last - 1], kinds), names, kinds, index), body
    names = [index or names[0], *names[1:]]
    return pd.Index([re.sub(r"^# ?(?=\w)|\s+", " ", name).strip() for name in names]), body


def _has_values(row: Row) -> bool:
    """Whether a line above a table without a header belongs to it, rather than being a title."""
    return set(map(_kind, row.cells)) - {EMPTY} != {TEXT}


def split_footer(rows: list[Row], width: int) -> tuple[list[Row], list[Row]]:
    """The rows of a table, and the lines of words below it, with neither times nor numbers."""

    def is_note(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        in_words = re.search(r"[^\W\d_]{3}" + r"\W+\w" * (width == 1), " ".join(filled))
        sparse = len(filled) == 1 or len(cells) != width
        return bool(in_words) and sparse and all(_kind(cell) == TEXT for cell in filled)

    end = len(rows)
    while end > max(len(rows) - MOST_FOOTER_LINES, 1) and is_note(rows[end - 1].cells):
        end -= 1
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
    """The table, whose rows each have all their cells, and the lines that are none of its rows."""
    header, body = _split_header(rows, kinds := _body_kinds(rows))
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
    return Body(names, [row.line for row in body], columns, header is not None), live + footer
