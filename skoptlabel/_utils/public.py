"""Make public classes and functions report ``skoptlabel`` as their module."""

from typing import TypeVar

Thing = TypeVar("Thing")


def public(thing: Thing) -> Thing:
    """Have pickle and skops name this as ``skoptlabel.<name>``, so its file is free to move.

    The price is that `inspect` no longer finds a class's source. It still finds that of a method.
    """
    thing.__module__ = "skoptlabel"
    return thing
