"""Which columns of a table hold its time, its symbol and its prices."""

import json
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple


class TimeKind(IntEnum):
    """What a column says about time, from most to least."""

    DATE = 0  # with or without a time of day
    COUNT = 1  # steps, years
    CLOCK = 2  # a time of day
    PART = 3  # a month or an hour, which gives no order on its own
    ROW_NUMBER = 4


class TimeColumn(NamedTuple):
    """A column or index level that holds the time, and how it is written."""

    name: str
    kind: TimeKind
    dayfirst: bool | None = None  # of dates such as 01/02/2024
    unit: str | None = None  # of dates that are numbers: "D", "s", "ms", "us" or "ns"
    n_digits: int | None = None  # of dates such as 01032023; see `digit_dates`


class Quote(NamedTuple):
    """Where the price of an asset or of a currency stands."""

    name: str  # of the asset; empty in a long table, where one column serves all
    column: str  # the price, or the bid
    ask: str | None = None


class Layout(NamedTuple):
    """All that is needed to read a table, or any slice of it, without a guess.

    It holds neither the list of symbols nor the columns of costs, as folds and scorers change
    those. None for the time or the prices means that they are not known yet.
    """

    time: tuple[TimeColumn, ...] | None = None  # later ones break ties; empty for the row order
    newest_first: bool = False  # gives the order of ticks in a slice that has one time only
    symbol: str | None = None
    is_long: bool = False  # a table with a single symbol may be read as a wide one
    single_symbol_column: str | None = None  # where such a table holds its symbol
    prices: tuple[Quote, ...] | None = None
    rates: tuple[Quote, ...] = ()  # of a wide table, in the order of `fx`
    ignored: tuple[str, ...] = ()  # the columns that are neither keys, quotes nor costs

    # What this was decided on. Where a later table differs in these, it is inferred again.
    key_types: tuple[tuple[str, str], ...] = ()  # see `key_columns.key_types`
    constant: tuple[str, ...] = ()  # columns with one value, which may yet prove to be symbols
    columns: tuple[str, ...] = ()
    named_prices: str = ""  # see `ReadOptions.prices_as_text`

    def to_text(self) -> str:
        """As JSON, which any tool can store."""
        return json.dumps(self._asdict())

    @staticmethod
    @lru_cache(maxsize=32)
    def from_text(text: str) -> "Layout":
        """Undo `to_text`. A field that was added since gets its default."""
        fields = json.loads(text)
        if fields["time"] is not None:
            fields["time"] = [
                TimeColumn(name, TimeKind(kind), *rest) for name, kind, *rest in fields["time"]
            ]
        for name in ("prices", "rates"):
            if fields[name] is not None:
                fields[name] = [Quote(*quote) for quote in fields[name]]
        fields["key_types"] = [tuple(pair) for pair in fields["key_types"]]
        for name, value in fields.items():
            if isinstance(value, list):
                fields[name] = tuple(value)
        return Layout(**fields)
