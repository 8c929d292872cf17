"""Columns of text become a frame: numbers where they are numbers, and symbols as they are spelt."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.naming import name_of
from skoptlabel.files import layout, numerals
from skoptlabel.tables.frames import LINE
from skoptlabel.tables.names import SYMBOL_CODES, is_identifier, meaning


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
        """The columns that have a name or a value."""
        named = enumerate(map(name_of, self.names))
        return [i for i, name in named if name or self.kinds[i] != layout.EMPTY]


def is_padded(text: str) -> bool:
    """Whether a cell would lose zeros as a number."""
    return len(text) > 3 and text[0] == "0" and text.isdigit()


def is_named_otherwise(name: str) -> bool:
    """Whether a name is that of a time or of a bar's field, whose cells are never symbols."""
    word = meaning(name)
    return bool(word.time or word.field)


def kind_of(name: str, texts: Sequence[str]) -> str:
    """What a column holds. Symbols count as text, even 000001 and NA."""
    word, named = meaning(name), is_identifier(name)
    if word.key in SYMBOL_CODES and not (len(name) == 3 and name.isupper()):  # SYM is a ticker
        are_symbols = not all(re.fullmatch(r"[1-9]\d*(\.0)?", text) for text in set(texts))
    elif is_named_otherwise(name) or not all(map(str.isalnum, texts[:100])):
        are_symbols = False
    else:
        distinct = set(texts)
        are_symbols = any(map(is_padded, distinct)) and (named or 2 * len(distinct) <= len(texts))
    return layout.TEXT if are_symbols else layout.column_kind(texts)


def columns_of(table: layout.Body, decimal: str | None) -> Columns:
    """Decide which columns hold numbers, and the decimal mark."""
    kinds = list(map(kind_of, map(name_of, table.names), table.columns))
    numeric = [i for i, kind in enumerate(kinds) if kind in (layout.NUMBER, layout.EMPTY)]
    decimal = decimal or numerals.find_decimal([table.columns[i] for i in numeric])
    words = [table.columns[i] for i, kind in enumerate(kinds) if kind == layout.TEXT]
    decimal = decimal or numerals.find_decimal_in_words(words)
    return Columns(table.names, table.lines, table.columns, kinds, numeric, decimal, table.named)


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
