"""Make public classes and functions report ``skoptlabel`` as their module."""

from typing import TypeVar

Thing = TypeVar("Thing")


def public(thing: Thing) -> Thing:
    """Have pickles name this as ``skoptlabel.<name>``, so that its file is free to move."""
    thing.__module__ = "skoptlabel"
    return thing
