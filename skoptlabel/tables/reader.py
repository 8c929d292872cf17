"""What an estimator remembers of its training table, so that it reads later tables alike."""

from dataclasses import dataclass, fields, replace
from enum import StrEnum
from typing import Any

import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.layout import Layout
from skoptlabel.tables.load import load_table
from skoptlabel.tables.options import ReadOptions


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
        """The quotes of a later table, in which the holding codes keep their meaning."""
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
        """As plain values, which any tool can store."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return values | {"layout": self.layout.to_text(), "new_symbols": self.new_symbols.value}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "TableReader":
        """Undo `to_dict`."""
        layout, new_symbols = Layout.from_text(values["layout"]), NewSymbols(values["new_symbols"])
        return replace(cls(**values), layout=layout, new_symbols=new_symbols)
