"""Check what a user passes, and word the errors and warnings about it."""

import inspect
import math
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from difflib import get_close_matches
from importlib import import_module
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np

from skoptlabel._utils.public import public

# The categories of warnings that users can filter.


@public
class LeakageWarning(UserWarning):
    """A model seems to know the future, so its score is better than the truth.

    See Also
    --------
    make_trading_scorer : Score a model by what its predictions earn.
    walk_forward : Judge a model by one out-of-sample account.
    """


@public
class SuspectPricesWarning(UserWarning):
    """Something in the prices looks like an error in the data, which the labels would exploit.

    See Also
    --------
    read_prices : Checks the prices of a file.
    OptimalTradeLabeler : Checks the prices of a table.
    """


# Checks of single parameters, and the wording that errors and warnings share.

# What may stand on the stack between the user's line and a warning.
_GO_BETWEENS = ("skoptlabel", "sklearn", "joblib", "contextlib", "functools")

# Any count this large outlasts every table, and the sum of two still fits a 64-bit integer.
_ENDLESS = 10**18

#: A warning's message and category.
Held = tuple[str, type[UserWarning]]

_held: ContextVar[list[Held] | None] = ContextVar("held", default=None)
_given: ContextVar[set[str] | None] = ContextVar("given", default=None)


def listed(names: Iterable[Any], most: int = 8) -> str:
    """Return the first few names, for a message."""
    shown = [repr(name.item() if isinstance(name, np.generic) else name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more if shown else "none"


def warn(message: str, category: type[UserWarning] = UserWarning) -> None:
    """Issue a warning that points at the user's own line."""
    if (given := _given.get()) is not None:
        if message in given:
            return
        given.add(message)
    if (held := _held.get()) is not None:
        held.append((message, category))
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _GO_BETWEENS:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def holding_warnings() -> Iterator[list[Held]]:
    """Keep our warnings in a list instead. Unlike ``catch_warnings``, this is safe on threads."""
    held: list[Held] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def without_repeated_warnings() -> Iterator[None]:
    """Give each of our warnings once on this thread, until the outermost such block ends.

    Python would do that itself, but forgets whenever scikit-learn touches the warning filters.
    """
    given = _given.get()
    token = _given.set(set() if given is None else given)
    try:
        yield
    finally:
        _given.reset(token)


def has_warned_of(words: str) -> bool:
    """Return whether a warning with these words was given within `without_repeated_warnings`."""
    return any(words in message for message in _given.get() or ())


@contextmanager
def naming_errors(where: str) -> Iterator[None]:
    """Say in any error where it arose, such as at which point of a grid."""
    try:
        yield
    except Exception as error:
        for kind in (MemoryError, TypeError, ValueError):
            if isinstance(error, kind):
                named = kind(f"{where}: {error}")
                for note in getattr(error, "__notes__", ()):
                    named.add_note(note)
                raise named from error
        error.add_note(where)
        raise


def check_number(name: str, value: Any) -> float:
    """Return the value as a float, if it is any real number but a bool."""
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    return float(value)


def check_fraction(name: str, value: Any) -> float:
    """Return the value as a float, if it lies in [0, 1)."""
    if not 0 <= check_number(name, value) < 1:
        raise ValueError(
            f"{name} must be a fraction in [0, 1), got {value}. For example, 0.01 is 1 %."
        )
    return float(value)


def check_amount(name: str, value: Any) -> float:
    """Return the value as a float, if it is a finite amount of money, 0 or more."""
    if not 0 <= check_number(name, value) < math.inf:
        raise ValueError(f"{name} must be a finite amount of money, 0 or more, got {value}.")
    return float(value)


def check_count(name: str, value: Any, least: int) -> int:
    """Return the value if it is a whole number, `least` or more.

    One above `_ENDLESS` is lowered to that.
    """
    number = check_number(name, value)
    if not (number.is_integer() and number >= least):
        raise ValueError(f"{name} must be a whole number, {least} or more, got {value}.")
    return min(int(value), _ENDLESS)


def check_flag(name: str, value: Any) -> bool:
    """Return the value if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_choice(name: str, value: Any, choices: Collection[str | None]) -> None:
    """Refuse a value that is none of the `choices`."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name} must be one of {listed(choices)}, got {value!r}.")


def is_mapping(value: Any) -> bool:
    """Return whether `value` is a dict, a Series or the like."""
    return hasattr(value, "items") and hasattr(value, "keys")


# How a user's key names a column.


def name_of(column: Any) -> str:
    """Return a column's name as text; the levels of a two-level name are joined by a space."""
    if isinstance(column, tuple):
        return " ".join(str(part) for part in column if part != "")
    return str(column)


def spelt_as(key: Any, names: Collection[str]) -> str:
    """Return the name of `key` among these, where 1 also names the symbol 000001."""
    name = name_of(key)
    if name in names or not name.isdigit():
        return name
    padded = [other for other in names if other.isdigit() and other.lstrip("0") == name.lstrip("0")]
    return padded[0] if len(padded) == 1 else name


def position_of(key: Any, positions: dict[str, int]) -> int | None:
    """Return the column that `key` means: by its name, or else, for an integer, by its position."""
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


# Optional dependencies, imported when used.


def require(module: str, purpose: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Run 'pip install {package}', "
            f"or install skoptlabel with its [{extra}] extra."
        ) from error
