"""What a caller asks of a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from skoptlabel._utils.naming import name_of
from skoptlabel.tables.columns import as_list
from skoptlabel.tables.layout import Layout


@dataclass(frozen=True)
class Request:
    """The options of a read."""

    # What the user named.
    price_columns: Any = None
    fx: Mapping[str, Any] = field(default_factory=dict)
    bid_ask: Any = None
    costs: Sequence[str] = ()  # columns of costs
    universe: str | None = None  # the column of membership
    time_column: Any = None
    symbol_column: Any = None
    dayfirst: bool | None = None
    mentioned: Sequence[str] = ()  # the assets that other parameters name
    aside: Sequence[str] = ()  # columns that are no assets, if they are there
    keys_may_be_absent: bool = False  # they were named for the output of a Pipeline's steps

    # What `fit` saw.
    earlier: Layout | None = None
    fitted: Sequence[str] = ()  # the price columns
    symbols: Sequence[str] = ()  # of a long table; they keep their codes
    closed: bool = False  # any other symbol is no asset

    # The shape of the result.
    apart: bool = False  # each asset of a long table keeps just its own rows
    apart_if_sparse: bool = False  # the same, if most symbols lack most times
    one_symbol_is_long: bool = False
    fold: bool = False  # the table is part of a history, so a named symbol may be absent

    # Checks.
    screen: bool = True  # warn of suspect prices
    max_gap: Any = None  # a jump across a longer gap is not suspect

    # A file must give its dates exactly, not just their order, and may hold columns of remarks.
    from_file: bool = False
    has_header: bool = True

    @property
    def wanted(self) -> list[Any] | None:
        """`price_columns` as a list."""
        return as_list(self.price_columns)

    @property
    def term_columns(self) -> list[str]:
        """The names of the columns that hold costs or membership, and so are no prices."""
        return [*self.costs, *self.aside, *([] if self.universe is None else [self.universe])]

    @property
    def named_prices(self) -> str:
        """The parameters that choose the prices, as text that can be stored and compared."""
        wanted = None if self.wanted is None else [name_of(key) for key in self.wanted]
        return str((wanted, [name_of(key) for key in self.fx.values()], self.bid_ask))
