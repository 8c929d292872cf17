"""Where a public name says that it lives."""

from typing import TypeVar

Thing = TypeVar("Thing")


def public(thing: Thing) -> Thing:
    """Have pickles name this as ``skoptlabel.<name>``, so that its file is free to move."""
    thing.__module__ = "skoptlabel"
    return thing
