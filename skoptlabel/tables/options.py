"""What a caller says about a table that is to be read."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from types import MappingProxyType
from typing import Any, NamedTuple

from skoptlabel._utils.naming import name_of
from skoptlabel.tables.columns import as_list
from skoptlabel.tables.layout import Layout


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
