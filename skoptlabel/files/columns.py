"""Columns of text become a frame: numbers where they are numbers, and symbols as they are spelt."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.naming import name_of
from skoptlabel.files import layout, numerals
from skoptlabel.tables.frames import LINE
from skoptlabel.tables.names import IDENTIFIERS, SYMBOL_CODES, meaning

_SAMPLE = 1000


class Columns(NamedTuple):
    """A table of text, and how to read it."""

    names: pd.Index
    lines: Sequence[int]
    texts: list[tuple[str, ...]]
    kinds: list[str]
    numeric: list[int]
    decimal: str | None  # as given, or as the cells show it
    named: bool  # the file has a header

    @property
    def kept(self) -> list[int]:
        """All but those that have neither a name nor a value."""
        named = enumerate(map(name_of, self.names))
        return [i for i, name in named if name or self.kinds[i] != layout.EMPTY]


def may_be_symbols(table: Columns, column: int) -> bool:
    """Whether a column's name is that of symbols."""
    return meaning(name_of(table.names[column])).key in IDENTIFIERS


def holds_symbols(table: Columns, column: int) -> bool:
    """Whether cells that could pass for numbers or gaps, as 000001 and NA do, are symbols."""
    name, texts = name_of(table.names[column]), table.texts[column]
    word, named = meaning(name), may_be_symbols(table, column)
    distinct = set(texts if named else texts[:_SAMPLE])
    if word.key in SYMBOL_CODES and (
        len(name) > 3 or not name.isupper()
    ):  # SYM and TIC are tickers
        return not all(re.fullmatch(r"[1-9]\d*(\.0)?", text) for text in distinct)
    if word.time or word.field or not all(map(str.isalnum, distinct)):
        return False
    padded = any(len(text) > 3 and text[0] == "0" for text in distinct)
    return padded and (named or 2 * len(distinct) <= len(texts[:_SAMPLE]))


def columns_of(table: layout.Layout, decimal: str | None) -> Columns:
    """Decide which columns hold numbers, and the decimal mark."""
    found = Columns(table.names, table.lines, table.columns, [], [], None, table.named)
    kinds = [
        layout.TEXT if holds_symbols(found, i) else layout.column_kind(texts)
        for i, texts in enumerate(table.columns)
    ]
    numeric = [i for i, kind in enumerate(kinds) if kind in (layout.NUMBER, layout.EMPTY)]
    decimal = decimal or numerals.find_decimal([table.columns[i] for i in numeric])
    return found._replace(kinds=kinds, numeric=numeric, decimal=decimal)


def as_frame(table: Columns, ready: Mapping[int, Any]) -> pd.DataFrame:
    """The frame, of which some columns are `ready`.

    A cell that is no number stays text, and is an error only if its column proves to be prices.
    """
    names, kept, values = table.names, table.kept, {}
    for i in kept:
        if i in ready:
            values[i] = ready[i]
        elif i in table.numeric:
            values[i] = numerals.read_numbers(table.texts[i], table.decimal or ".")
        else:
            values[i] = np.array([str(cell) or None for cell in table.texts[i]], dtype=object)
    frame = pd.DataFrame(values, index=pd.Index(table.lines, name=LINE), copy=False)
    frame.columns = (
        names[kept] if names.nlevels > 1 else [names[i] or f"Unnamed: {i}" for i in kept]
    )
    return frame
