"""How a user's key names a column."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral
from typing import Any

from skoptlabel._utils.checks import warn


def name_of(column: Any) -> str:
    """A column's name as text; the levels of a two-level name are joined by a space."""
    if isinstance(column, tuple):
        return " ".join(str(part) for part in column if part != "")
    return str(column)


def spelt_as(key: Any, names: Collection[str]) -> str:
    """The name of `key` among these, where 1 also names the symbol 000001."""
    name = name_of(key)
    if name in names or not name.isdigit():
        return name
    padded = [other for other in names if other.isdigit() and other.lstrip("0") == name.lstrip("0")]
    return padded[0] if len(padded) == 1 else name


def position_of(key: Any, positions: dict[str, int]) -> int | None:
    """The column that `key` means: by its name, or else, for an integer, by its position."""
    if (name := spelt_as(key, positions)) in positions:
        return positions[name]
    by_place = isinstance(key, Integral) and not isinstance(key, bool)
    if by_place and 0 <= key < len(positions) and not any(name.isdigit() for name in positions):
        return int(key)
    return None


def warn_of_typos(parameter: str, absent: Iterable[Any], known: Collection[str]) -> None:
    """Warn of a named symbol that is absent, if the table has one that is spelt almost alike."""
    spellings = {name.casefold(): name for name in known}
    for key in absent:
        if close := get_close_matches(name_of(key).casefold(), spellings, 1, 0.75):
            warn(
                f"{parameter} names {key!r}, which X has no row for, so it is passed over. "
                f"If {spellings[close[0]]!r} is meant, correct the spelling."
            )
