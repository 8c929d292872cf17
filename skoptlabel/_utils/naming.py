"""How a user's key names a column."""

from numbers import Integral
from typing import Any


def name_of(column: Any) -> str:
    """A column's name as text; the levels of a two-level name are joined by a space."""
    if isinstance(column, tuple):
        return " ".join(str(part) for part in column if part != "")
    return str(column)


def position_of(key: Any, positions: dict[str, int]) -> int | None:
    """The column that `key` means: by its name, or else, for an integer, by its position."""
    if name_of(key) in positions:
        return positions[name_of(key)]
    by_place = isinstance(key, Integral) and not isinstance(key, bool)
    if by_place and 0 <= key < len(positions) and not any(name.isdigit() for name in positions):
        return int(key)
    return None
