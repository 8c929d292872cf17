"""What is asked of a table, and what is known of it before its prices are chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from skoptlabel.tables import spreads
from skoptlabel.tables.index_columns import Side
from skoptlabel.tables.time_axis import DateOrder


@dataclass(frozen=True)
class Request:
    """What is asked of a table."""

    price_columns: Any = None
    fx: Mapping[str, Any] = field(default_factory=dict)
    bid_ask: Any = None
    costs: Sequence[str] = ()  # columns of costs
    aside: Sequence[str] = ()  # columns that are no assets, if they are there
    apart: bool = False  # a long table keeps each asset's own rows
    symbols: Sequence[str] = ()  # of the long table that was fitted; they keep their places
    closed: bool = False  # any other symbol is no asset
    fold: bool = False  # a symbol that is named may be absent
    mentioned: Sequence[str] = ()  # what other parameters take for assets
    screen: bool = True  # warn of suspect prices
    even_one: bool | None = None  # a table of one symbol is long too; by default, if `apart`
    date_order: DateOrder = field(default_factory=DateOrder)
    nameless: bool = False  # the columns of a file without a header may be anything
    fitted: Sequence[str] = ()  # the columns that behaviour chose before
    time_column: str | None = None
    symbol_column: str | None = None
    max_gap: Any = None  # a jump across such a break is no suspect
    skip_remarks: bool = False  # words are usual in a file's columns, and a mistake in a frame's


class Found(NamedTuple):
    """A frame whose times and symbols are known."""

    frame: pd.DataFrame
    names: list[str]
    candidates: list[int]  # the columns that may hold quotes
    pairs: spreads.Pairs
    costs: dict[str, dict[str, int]]  # by name: the column of each ticker, or of ""
    wanted: list[Any] | None
    sides: list[Side]
    fitted: Sequence[str]
