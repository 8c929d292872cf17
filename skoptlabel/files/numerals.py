"""Numbers as people write them: decimal commas, thousands marks, currency signs."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

# fmt: off
MISSING = frozenset({
    "", ".", "..", "...", "-", "--", "---", "–", "—", "?", "null", "none", "nil", "nan", "na",
    "n/a", "n.a.", "n.a", "#n/a", "#na", "#n/a n/a", "<na>", "nd", "n/d", "#nv", "\\n", "missing",
})
# fmt: on
_CURRENCY = (
    r"(?:[A-Z]{0,3}[$€£¥₹₩₽₺₿¢₪฿₫₴₦￥]|USD[TC]?|EUR|GB[PXp]|JPY|CHF|[CA][AU]D|NZD|CN[YH]|HKD|SGD|INR|KRW"
    r"|[SND][EOK]K|PLN|CZK|HUF|RUB|TRY|BRL|MXN|ZAR|BTC|kr\.?|Fr\.|Rs\.?|zł|Kč|Ft|円|元|원)"
)
_SIGNS = re.compile(rf"^{_CURRENCY}\s*|(?<=^[-+]){_CURRENCY}\s*|\s*{_CURRENCY}$")
_GAP = "|".join(re.escape(mark) for mark in MISSING if mark)
_NO_AMOUNT = re.compile(
    rf"[$€£¥]\s*(?i:{_GAP})?|(?i:{_GAP})\s*[$€£¥]|{_CURRENCY}\s+(?i:{_GAP})|(?i:{_GAP})\s+{_CURRENCY}"
)
_SPACING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_STYLES = {
    decimal: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_PLAINLY = re.compile(
    r"[0-9]+(?:([.,])(?:[0-9]{1,2}|[0-9]{4,}))?"
)  # matches most cells, and quickly
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
# A percent sign anywhere; or, after the number, basis points, thousands, millions and so on.
_UNIT = re.compile(r"%|(?<=\d)\s*(?i:%|bps?|[kmbt]|[mb]n|tsd\.?|mio\.?|mrd\.?|万|亿)(?=\)?$)")
_ASCII = str.maketrans("−０１２３４５６７８９．，", "-0123456789.,")
_SAMPLE = 1000


class Exact(str):
    """A spreadsheet's number, written with a decimal point whatever the text cells use."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or marks no value, as "$ -" is and "BTC-USD" is not."""
    return cell.lower() in MISSING or bool(_NO_AMOUNT.fullmatch(cell))


def _bare(cell: str) -> str:
    cell = _SPACING.sub("", _SIGNS.sub("", cell.translate(_ASCII)))
    return f"-{_bare(cell[1:-1])}" if cell[:1] == "(" and cell[-1:] == ")" else cell


def _marks(cell: str) -> list[str]:
    """Return the decimal marks with which a cell is a number."""
    if plain := _PLAINLY.fullmatch(cell):
        return [plain[1]] if plain[1] else [".", ","]
    bare = _bare(cell)
    return [decimal for decimal, style in _STYLES.items() if style.fullmatch(bare)]


def is_number(cell: str) -> bool:
    """Return whether a cell is a number in either style."""
    return bool(_marks(cell))


def find_decimal(columns: Sequence[Sequence[str]]) -> str | None:
    """Return the file's decimal mark, by the cells that can be read in one way only."""
    for most in (_SAMPLE, None):
        cells = {cell for column in columns for cell in column[:most] if type(cell) is str}
        votes = [marks[0] for marks in map(_marks, cells) if len(marks) == 1]
        if votes:
            return max(".,", key=votes.count)
    return None


def find_decimal_in_words(columns: Sequence[Sequence[str]]) -> str | None:
    """Find the decimal mark in columns that are not read as numbers, as in -1,93% and 51,25M."""
    cells = {cell for column in columns for cell in column if "," in cell or "." in cell}
    without_units = (_UNIT.subn("", cell) for cell in cells)
    return find_decimal([[number for number, n_units in without_units if n_units]])


def _read_cell(cell: str, decimal: str) -> float | str:
    if isinstance(cell, Exact):
        return float(cell)
    bare = _bare(cell)
    if _STYLES[decimal].fullmatch(bare):
        return float(bare.replace("," if decimal == "." else ".", "").replace(",", "."))
    return np.nan if is_missing(cell) else cell


def read_numbers(cells: Sequence[str], decimal: str) -> np.ndarray:
    """Read cells as integers where all are, or else as floats.

    If some cannot be read, the result holds objects, and those cells stay text.
    """
    with suppress(ValueError, OverflowError):
        return np.array(cells, dtype=np.int64)
    if decimal == ".":
        with suppress(ValueError):
            return np.array([cell or "nan" for cell in cells], dtype=np.float64)
    values = [_read_cell(cell, decimal) for cell in cells]
    return np.array(values, dtype=object if str in map(type, values) else np.float64)


def thousandfold(values: np.ndarray) -> np.ndarray:
    """Return the pairs of rows whose neighbouring quotes are about a thousand times apart."""
    quoted = np.flatnonzero(values > 0)
    ratios = values[quoted[1:]] / values[quoted[:-1]]
    found = np.flatnonzero((ratios > 500) | (ratios < 1 / 500))
    found = found[np.abs(np.log10(ratios[found].astype(float))) < 3.3]
    return np.column_stack([quoted[found], quoted[found + 1]])


def first_doubtful(
    cells: Sequence[str], values: np.ndarray, found: str | None, separator: str
) -> int | None:
    """Return the first cell like 1,234 or 1.234 whose reading the file does not bear out.

    `found` is the decimal mark that other cells showed, if any did.
    """
    if found != "," and separator == "," and "," not in "".join(cells):
        return None  # the usual CSV

    def mark(row: int) -> str | None:
        match = type(cells[row]) is str and _TWO_WAYS.fullmatch(_bare(cells[row]))
        return match[1] if match else None

    if found is None:
        marks = [mark(row) for row in range(len(cells))]
        for doubtful in "," + "." * (separator == ";"):
            if doubtful in marks:
                return marks.index(doubtful)
    # Read the wrong way, such a cell is a thousand times off its unambiguous neighbour.
    for before, after in thousandfold(values).tolist():
        if bool(mark(before)) != bool(mark(after)):
            return before if mark(before) else after
    return None
