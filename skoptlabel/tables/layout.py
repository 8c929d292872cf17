"""What is known of a table: which columns hold what, and what a caller says about it."""

import json
from collections.abc import Mapping, Sequence
from enum import Enum, IntEnum, auto
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple

from skoptlabel._utils.checks import name_of, position_of
from skoptlabel.tables.columns import as_list
from skoptlabel.tables.names import is_identifier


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
    n_digits: int | None = None  # of dates such as 01032023; see `times.count_digits`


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
    key_types: tuple[tuple[str, str], ...] = ()  # see `columns.key_types`
    constant: tuple[str, ...] = ()  # columns with one value, which may yet prove to be symbols
    columns: tuple[str, ...] = ()
    named_prices: str = ""  # see `ReadOptions.prices_as_text`

    def to_text(self) -> str:
        """Return the layout as JSON, which any tool can store."""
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


# What a caller says about a table that is to be read.


class FileOptions(NamedTuple):
    """A file must give its dates exactly, not just their order, and may hold columns of remarks."""

    dayfirst: bool | None = None
    has_header: bool = True


class Shape(Enum):
    """How the quotes of a long table are laid out, which depends on what they are for."""

    PORTFOLIO = auto()  # pivoted, to a column for each asset
    PER_ASSET = auto()  # each asset keeps just its own rows
    BEST_FEW = auto()  # pivoted, unless most symbols lack most times
    FEATURES = auto()  # as PER_ASSET

    @property
    def one_symbol_is_long(self) -> bool:
        """Whether a table with a single symbol is still read as a long one."""
        return self in (Shape.PER_ASSET, Shape.BEST_FEW)


class ReadOptions(NamedTuple):
    """All that one reading is told of its table. Whatever it is not told, it infers."""

    # The columns that the user named.
    price_columns: Any = None
    fx: Mapping[str, Any] = MappingProxyType({})
    bid_ask: Any = None
    costs: Sequence[str] = ()
    universe: str | None = None
    time_column: Any = None
    symbol_column: Any = None
    keys_are_optional: bool = False  # a step may have made or removed the time and the symbol
    not_prices: Sequence[str] = ()  # columns that are no assets, if they are there
    named_assets: Sequence[str] = ()  # as in Fees; they help to find the symbol column

    # What an earlier reading found: that of `fit`, or that of the whole table of a fold.
    known_layout: Layout | None = None
    known_prices: Sequence[str] = ()  # the price columns
    known_symbols: Sequence[str] = ()  # of a long table; they keep their codes
    ignores_other_symbols: bool = False

    # What the table is read for.
    shape: Shape = Shape.PORTFOLIO
    file: FileOptions | None = None  # None for a table that was passed in memory
    is_fold: bool = False  # the table is part of a history, so a named symbol may be absent
    screen: bool = True  # warn of suspect prices
    max_gap: Any = None  # a jump across a longer gap is not suspect

    @property
    def wanted(self) -> list[Any] | None:
        """`price_columns` as a list."""
        return as_list(self.price_columns)

    @property
    def time_columns(self) -> list[Any]:
        """`time_column` as a list."""
        return self.time_column if isinstance(self.time_column, list) else [self.time_column]

    @property
    def term_columns(self) -> list[str]:
        """The names of the columns that hold costs or membership, and so are no prices."""
        return [*self.costs, *self.not_prices, *([] if self.universe is None else [self.universe])]

    @property
    def prices_as_text(self) -> str:
        """The parameters that choose the prices, as text that can be stored and compared."""
        wanted = None if self.wanted is None else [name_of(key) for key in self.wanted]
        return str((wanted, [name_of(key) for key in self.fx.values()], self.bid_ask))

    @property
    def has_header(self) -> bool:
        """False for a file whose columns have no names."""
        return self.file is None or self.file.has_header


# A layout as the arguments that a user would pass to get it.


def _price_columns(layout: Layout, named: list[Any] | None) -> list[Any] | None:
    """Return what the user `named`, completed by what was inferred."""
    if layout.prices is None or not layout.is_long:
        return named if named is not None else [quote.name for quote in layout.prices or ()]
    (quote,) = layout.prices
    positions = {name: i for i, name in enumerate(layout.columns)}
    names_the_column = any(
        position_of(key, positions) == positions[quote.column] for key in named or ()
    )
    return named if quote.ask or names_the_column else [quote.column, *(named or ())]


def _bid_ask(layout: Layout) -> Any:
    quotes = [quote for quote in (*(layout.prices or ()), *layout.rates) if quote.ask]
    if layout.is_long and quotes:
        return quotes[0].column, quotes[0].ask
    return {quote.name: (quote.column, quote.ask) for quote in quotes} or None


def as_arguments(
    layout: Layout, column_labels: list[Any], named: list[Any] | None, per_asset: bool
) -> dict[str, Any]:
    """Compute ``OptimalTradeLabeler.layout_``. `named` is the user's `price_columns`."""
    labels = {name_of(label): label for label in column_labels if not isinstance(label, tuple)}
    time = [labels.get(column.name, column.name) for column in layout.time or ()]
    symbol = layout.symbol
    # Naming a single symbol only gives the asset its name, but under per_asset makes a table long.
    single = layout.single_symbol_column
    if symbol is None and single and is_identifier(single) and not per_asset:
        symbol = single
    prices = _price_columns(layout, named)
    if named is None and prices is not None:
        prices = [labels.get(name, name) for name in prices]
    return {
        "time_column": time[0] if len(time) == 1 else time or None,
        "symbol_column": symbol and labels.get(symbol, symbol),
        "price_columns": prices,
        "bid_ask": _bid_ask(layout),
    }
