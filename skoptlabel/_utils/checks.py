"""Checks of single parameters, and the wording that errors and warnings share."""

import inspect
import math
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

# What may stand on the stack between the user's line and a warning.
_GO_BETWEENS = ("skoptlabel", "sklearn", "joblib", "contextlib", "functools")

# Any count this large outlasts every table, and the sum of two still fits a 64-bit integer.
_ENDLESS = 10**18

#: A warning's message and category.
Held = tuple[str, type[UserWarning]]

_held: ContextVar[list[Held] | None] = ContextVar("held", default=None)


def listed(names: Iterable[Any], most: int = 8) -> str:
    """The first few names, for a message."""
    shown = [repr(name.item() if isinstance(name, np.generic) else name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more if shown else "none"


def warn(message: str, category: type[UserWarning] = UserWarning) -> None:
    """Issue a warning that points at the user's own line."""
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


def check_number(name: str, value: Any) -> float:
    """Any real number but a bool."""
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    return float(value)


def check_fraction(name: str, value: Any) -> float:
    """A number in [0, 1)."""
    if not 0 <= check_number(name, value) < 1:
        raise ValueError(
            f"{name} must be a fraction in [0, 1), got {value}. For example, 0.01 is 1 %."
        )
    return float(value)


def check_amount(name: str, value: Any) -> float:
    """A finite amount of money, 0 or more."""
    if not 0 <= check_number(name, value) < math.inf:
        raise ValueError(f"{name} must be a finite amount of money, 0 or more, got {value}.")
    return float(value)


def check_count(name: str, value: Any, least: int) -> int:
    """A whole number, `least` or more. One above `_ENDLESS` is lowered to that."""
    number = check_number(name, value)
    if not (number.is_integer() and number >= least):
        raise ValueError(f"{name} must be a whole number, {least} or more, got {value}.")
    return min(int(value), _ENDLESS)


def check_flag(name: str, value: Any) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_choice(name: str, value: Any, choices: Collection[str | None]) -> None:
    """One of a few words."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name} must be one of {listed(choices)}, got {value!r}.")


def is_mapping(value: Any) -> bool:
    """Whether `value` is a dict, a Series or the like."""
    return hasattr(value, "items") and hasattr(value, "keys")
