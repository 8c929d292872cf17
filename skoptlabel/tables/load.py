"""Turn whatever the user passed into its quotes, and read later tables in the same way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, name_of, spelt_as, warn_of_typos
from skoptlabel._utils.nested import parts_of
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import column_names
from skoptlabel.tables.frames import check_splitting, is_table, to_frame
from skoptlabel.tables.infer.doubts import (
    check_for_false_assets,
    check_ticks,
    warn_of_raw_closes,
    warn_of_stale_closes,
)
from skoptlabel.tables.infer.keys import FoundKeys, find_keys
from skoptlabel.tables.infer.prices import find_prices
from skoptlabel.tables.infer.symbol import named_quote_columns, named_symbols
from skoptlabel.tables.layout import Layout, ReadOptions
from skoptlabel.tables.names import is_identifier
from skoptlabel.tables.order import warn_of_wrong_times
from skoptlabel.tables.pivot import ParsedKeys, RowKeys, pivot_of
from skoptlabel.tables.read import find_costs, find_universe, read_table
from skoptlabel.tables.suspects import warn_of_suspect_prices
from skoptlabel.tables.times import with_whole_times
from skoptlabel.tables.values import warn_of_fields, with_adjusted_open


def load_table(X: Any, options: ReadOptions) -> PriceTable:
    """Return the checked quotes of `X`, oldest first. Their `layout` reads any slice of X alike."""
    frame = checked_frame(X, options)
    names = column_names(frame)
    find_costs(frame, names, options)  # a misspelt one would otherwise pass for an asset
    find_universe(frame, names, options)
    found = find_keys(frame, names, options)
    found.voice_doubts()
    if options.file and (times := found.keys.times) is not None and times.coarse:
        times = with_whole_times(frame, names, times, is_named=len(options.time_columns) > 1)
        found = found._replace(keys=found.keys._replace(times=times))
    keys = _with_pivot(frame, names, found, options)
    layout = find_prices(frame, names, found.layout, keys, options)
    if _is_slice_of_a_panel(layout, options):
        return load_table(X, options._replace(symbol_column=layout.single_symbol_column))
    table = read_table(frame, layout, keys, options)
    check_table(frame, table, keys, options)
    # A doubt about the keys has named the cause of any wrong order already.
    checks_the_order = (options.screen or options.file) and not found.warnings
    if checks_the_order and keys.times is not None and _is_unordered(table, keys):
        warn_of_wrong_times(table, keys.times.keys)
    return table


def keys_of(X: Any, options: ReadOptions, time_only: bool = False) -> FoundKeys:
    """Return the time and the symbol of a table, whatever else it holds.

    Doubts are left to the caller.
    """
    frame = to_frame(X)
    return find_keys(frame, column_names(frame), options, time_only)


def row_keys(X: Any, options: ReadOptions, time_only: bool = False) -> RowKeys:
    """Return the time and the symbol of each row of a table, as `keys_of` finds them."""
    frame = to_frame(X)
    return keys_of(frame, options, time_only).keys.by_row(len(frame))


def checked_frame(X: Any, options: ReadOptions) -> pd.DataFrame:
    """Return `X` as a frame, with the adjusted open if that is wanted."""
    frame = to_frame(X)
    names = column_names(frame)
    check_splitting(frame, names)
    return with_adjusted_open(frame, names, options.wanted or [])


def _is_slice_of_a_panel(layout: Layout, options: ReadOptions) -> bool:
    """Return whether a table of one price has a constant column that would be the symbol if it
    varied.

    Its results then get the names that the whole panel's have.
    """
    column = layout.single_symbol_column
    is_unsettled = (
        options.known_layout is None and options.symbol_column is None and not options.named_assets
    )
    if not (options.shape.one_symbol_is_long and is_unsettled and column and layout.time):
        return False
    has_one_price = len(layout.prices or ()) == 1 and not layout.rates
    return has_one_price and (is_identifier(column) or column.lower() == "name")


def _with_pivot(
    frame: pd.DataFrame, names: list[str], found: FoundKeys, options: ReadOptions
) -> ParsedKeys:
    """Lay out a long table. In a fold, a named symbol that has no row gets an empty column."""
    keys = found.keys
    if keys.symbols is None or keys.times is None:
        return keys
    newest_first = found.layout.newest_first
    pivot = pivot_of(keys.symbols, keys.times, frame.index, options.known_symbols, newest_first)
    named = named_symbols(names, options)
    absent = [key for key in named if spelt_as(key, pivot.symbols) not in pivot.symbols]
    if options.is_fold and 0 < len(absent) < len(named):
        given = named_quote_columns(names, options)
        others = [name for name in (*pivot.symbols, *names) if name not in given]
        warn_of_typos("price_columns or fx", absent, others)
        pivot = pivot._replace(symbols=pivot.symbols + absent)
    return keys._replace(pivot=pivot)


def _is_unordered(table: PriceTable, keys: ParsedKeys) -> bool:
    """Return whether the rows had to be sorted, rather than just taken or turned round."""
    return keys.pivot.is_unordered if keys.pivot else isinstance(table.rows.order, np.ndarray)


def check_table(
    frame: pd.DataFrame, table: PriceTable, keys: ParsedKeys, options: ReadOptions
) -> None:
    """Refuse or warn of what can be read, but looks wrong."""
    check_ticks(frame, table, keys, options)
    if options.wanted and (options.screen or options.file) and not options.known_prices:
        warn_of_fields(frame, table, as_assets=options.screen)
    if (options.screen or options.file) and options.known_layout is None:  # said once
        check_for_false_assets(table, keys, options)
        warn_of_raw_closes(frame, table, options)
        warn_of_stale_closes(frame, table, options)
    if options.screen:
        rates = [name_of(key) for key in options.fx.values()]
        warn_of_suspect_prices(table, rates, options.max_gap)


# What an estimator remembers of its training table, so that it reads later tables alike.


class NewSymbols(StrEnum):
    """What happens to a symbol of a later long table that `fit` has not seen."""

    REFUSED = "refused"  # an error, as the holding codes would mean something else
    IGNORED = "ignored"  # its rows belong to no asset
    ACCEPTED = "accepted"  # it becomes an asset, after those that `fit` saw


@dataclass(frozen=True)
class TableReader:
    """A fitted reader. Its assets say what each holding code means."""

    layout: Layout
    assets: list[str]
    price_columns: list[str]  # one for each asset; of a long table, one for all
    single_symbol: str | None  # of a table that had one only, and so was read as a wide one
    new_symbols: NewSymbols
    is_pooled: bool  # one model serves all assets, so a later table may have any, long or wide

    @classmethod
    def fit(
        cls,
        frame: pd.DataFrame,
        options: ReadOptions,
        new_symbols: NewSymbols,
        is_pooled: bool = False,
    ) -> tuple["TableReader", PriceTable]:
        """Read a training table. Returns the reader of later tables, and this one's quotes."""
        table = load_table(frame, options)
        n_assets = len(table.assets)
        sources = table.sources[: 1 if table.is_long else n_assets]
        reader = cls(
            layout=table.layout,
            assets=list(table.assets),
            price_columns=[table.names[column] for column in sources],
            single_symbol=table.single_symbol if n_assets == 1 else None,
            new_symbols=new_symbols,
            is_pooled=is_pooled,
        )
        return reader, table

    @property
    def is_long(self) -> bool:
        """Whether the training table had a row per time and symbol."""
        return self.layout.is_long

    @property
    def symbols(self) -> list[str]:
        """The assets of a long training table; empty for a wide one."""
        return self.assets if self.is_long else []

    def read(self, frame: pd.DataFrame, options: ReadOptions) -> PriceTable:
        """Return the quotes of a later table, in which the holding codes keep their meaning."""
        options = options._replace(known_layout=self.layout)
        if self.is_pooled:
            has_one_price = self.is_long or len(self.assets) == 1
            prices = self.price_columns if has_one_price else ()
            return load_table(
                frame, options._replace(known_prices=prices, named_assets=self.symbols)
            )

        ignores = self.new_symbols is NewSymbols.IGNORED
        options = options._replace(
            known_prices=self.price_columns,
            known_symbols=self.symbols,
            ignores_other_symbols=ignores and self.is_long,
        )
        table = load_table(frame, options)
        if ignores and table.is_long and self.single_symbol:  # others have joined it
            options = options._replace(
                known_symbols=[self.single_symbol], ignores_other_symbols=True
            )
            return load_table(frame, options)

        serves_any_symbol = self.is_long or (table.is_long and len(self.assets) == 1)
        accepts = self.new_symbols is NewSymbols.ACCEPTED and serves_any_symbol
        if table.assets != self.assets and not accepts:
            raise ValueError(
                f"X has the assets {listed(table.assets)}, but fit saw {listed(self.assets)}. "
                "Pass the same assets, name them in price_columns, or fit again."
            )
        return table

    def check_has_symbols(self, table: PriceTable) -> None:
        """Refuse a table without symbols, for an estimator that has learnt from long rows."""
        if self.is_long and not (table.is_long or self.is_pooled):
            raise ValueError(
                f"X has no symbols, but fit saw a long table of {listed(self.assets)}. Keep the "
                "column or index level that holds the symbols, or fit again."
            )

    def to_dict(self) -> dict[str, Any]:
        """Return the reader as plain values, which any tool can store."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return values | {"layout": self.layout.to_text(), "new_symbols": self.new_symbols.value}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "TableReader":
        """Undo `to_dict`."""
        layout, new_symbols = Layout.from_text(values["layout"]), NewSymbols(values["new_symbols"])
        return replace(cls(**values), layout=layout, new_symbols=new_symbols)


# Hand the keys of a table to the estimators and splitters that will read its rows.
#
# A walk forward hands them to its model, so that all folds agree. A model hands them to each
# `TrailingReturns` and `TimeSplit` in its estimator, so that these agree with the labeler. They are
# set on a clone, and survive the further clones that a search or a ColumnTransformer makes.


class HandedKeys(NamedTuple):
    """The layout of a table whose rows are oldest first, and what a model knows beyond that."""

    layout: Layout
    not_prices: Sequence[str] = ()  # the columns of costs and of the universe
    # The bid and the ask column that the labeler names, by asset; by "" where one pair serves all.
    quotes: Mapping[str, Sequence[str]] = MappingProxyType({})
    n_symbols: int = 0  # of a model's long rows; 0 for any other table
    is_reshaped: bool = False  # a model stacked or pivoted it, so the user's key columns are gone
    array_columns: Sequence[str] | None = None  # their names, should the rows come as an array


class TakesKeys:
    """The base of all that can be handed keys."""

    _handed_keys: dict[str, Any] | None = None  # plain values, as they may be stored

    def _get_keys(self) -> HandedKeys | None:
        if (values := self._handed_keys) is None:
            return None
        return HandedKeys(**values)._replace(layout=Layout.from_text(values["layout"]))

    def _with_handed_layout(self, X: Any, options: ReadOptions) -> ReadOptions:
        """Add the handed layout; not for an array, whose columns a step may have moved."""
        keys = self._get_keys()
        if keys is None or not is_table(X):
            return options
        return options._replace(known_layout=keys.layout, keys_are_optional=keys.is_reshaped)


class EstimatorTakesKeys(TakesKeys):
    """`clone` copies a splitter whole, but of an estimator only the parameters."""

    def __sklearn_clone__(self) -> Any:
        twin = super().__sklearn_clone__()  # type: ignore[misc]
        if self._handed_keys is not None:
            twin._handed_keys = self._handed_keys
        return twin


def hand_keys(estimator: Any, keys: HandedKeys | None) -> None:
    """Set the keys on every part of an estimator that takes them. None takes them back."""
    for part in parts_of(estimator):
        if not isinstance(part, TakesKeys):
            continue
        if keys is None:
            vars(part).pop("_handed_keys", None)
        else:
            layout = keys.layout._replace(newest_first=False).to_text()
            part._handed_keys = keys._asdict() | {"layout": layout, "quotes": dict(keys.quotes)}
