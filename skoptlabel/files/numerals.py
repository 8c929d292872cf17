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
_SPACING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_STYLES = {
    decimal: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_ASCII = str.maketrans("−０１２３４５６７８９．，", "-0123456789.,")
_SAMPLE = 1000


class Exact(str):
    """A spreadsheet's number, written with a decimal point whatever the text cells use."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or a vendor's mark for no value."""
    return _SIGNS.sub("", cell).lower() in MISSING


def _bare(cell: str) -> str:
    cell = _SPACING.sub("", _SIGNS.sub("", cell.translate(_ASCII)))
    return f"-{_bare(cell[1:-1])}" if cell[:1] == "(" and cell[-1:] == ")" else cell


def _marks(cell: str) -> list[str]:
    """The decimal marks with which a cell is a number."""
    bare = _bare(cell)
    return [decimal for decimal, style in _STYLES.items() if style.fullmatch(bare)]


def is_number(cell: str) -> bool:
    """Whether a cell is a number in either style."""
    return bool(_marks(cell))


def find_decimal(columns: Sequence[Sequence[str]]) -> str | None:
    """The file's decimal mark, by the cells that can be read in one way only."""
    for most in (_SAMPLE, None):
        cells = {cell for column in columns for cell in column[:most] if type(cell) is str}
        votes = [marks[0] for marks in map(_marks, cells) if len(marks) == 1]
        if votes:
            return max(".,", key=votes.count)
    return None


def _read_cell(cell: str, decimal: str) -> float | str:
    if isinstance(cell, Exact):
        return float(cell)
    bare = _bare(cell)
    if _STYLES[decimal].fullmatch(bare):
        return float(bare.replace("," if decimal == "." else ".", "").replace(",", "."))
    return np.nan if is_missing(cell) else cell


def read_numbers(cells: Sequence[str], decimal: str) -> np.ndarray:
    """Integers where all are; else floats; else objects, in which unreadable cells stay text."""
    with suppress(ValueError, OverflowError):
        return np.array(cells, dtype=np.int64)
    if decimal == ".":
        with suppress(ValueError):
            return np.array([cell or "nan" for cell in cells], dtype=np.float64)
    values = [_read_cell(cell, decimal) for cell in cells]
    return np.array(values, dtype=object if str in map(type, values) else np.float64)


def first_doubtful(
    cells: Sequence[str], values: np.ndarray, found: str | None, separator: str
) -> int | None:
    """The first cell like 1,234 or 1.234 whose reading the file does not bear out.

    `found` is the decimal mark that other cells showed, if any did.
    """
    if found != "," and separator == "," and "," not in "".join(cells):
        return None  # the usual CSV
    matches = [type(cell) is str and _TWO_WAYS.fullmatch(_bare(cell)) for cell in cells]
    two_ways = np.array([bool(match) for match in matches])
    if found is None and two_ways.any():
        commas = [row for row, match in enumerate(matches) if match and match[1] == ","]
        if commas or separator == ";":
            return commas[0] if commas else int(np.argmax(two_ways))
    # Read the wrong way, such a cell is a thousand times off its unambiguous neighbour.
    quoted = np.flatnonzero(values > 0)
    jumps = np.abs(np.diff(np.log10(values[quoted].astype(float))))
    suspect = (np.abs(jumps - 3) < 0.3) & np.diff(two_ways[quoted])
    if not suspect.any():
        return None
    before, after = quoted[np.argmax(suspect) :][:2]
    return int(before if two_ways[before] else after)
