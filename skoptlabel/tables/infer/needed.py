"""Which columns a reading needs, where it costs something to fetch the others."""

from typing import NamedTuple

import pandas as pd

from skoptlabel._utils.checks import is_mapping
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.adjustment import columns_of_adjustment
from skoptlabel.tables.infer.candidates import key_candidates
from skoptlabel.tables.infer.pairs import is_bid_or_ask
from skoptlabel.tables.infer.symbol import is_named_symbol
from skoptlabel.tables.infer.time_kinds import kind_of
from skoptlabel.tables.key_columns import level_labels
from skoptlabel.tables.names import is_plain_price
from skoptlabel.tables.options import NamedColumns


def may_be_the_price(name: str) -> bool:
    """Whether a column of a long table can be taken for its price, if one is named as a price."""
    return is_plain_price(name) or is_bid_or_ask(name) or "adj" in name.lower()


class Selection(NamedTuple):
    """Some columns of a table, which are enough to read it unless it turns out otherwise."""

    names: list[str]
    needs_symbols: bool  # in a wide table, any other column might be an asset
    has_all_keys: bool  # every column is here that could tell the rows of one time apart

    def was_enough(self, table: PriceTable) -> bool:
        """For the table that was read from these columns."""
        if table.is_long:
            return self.has_all_keys or table.rows.times.is_unique
        # Where times are missing or repeat, any column may help to find keys that were missed.
        return not self.needs_symbols and table.timed and table.rows.times.is_unique


def _named_quotes(named: NamedColumns) -> list[object]:
    pairs = named.bid_ask.values() if is_mapping(named.bid_ask) else [named.bid_ask or ()]
    return [*(named.wanted or []), *(key for pair in pairs for key in pair)]


def selections(head: pd.DataFrame, named: NamedColumns) -> list[Selection]:
    """The selections to try before all columns are read, smallest first.

    `head` has the first rows of the table. Only names settle the prices here, never values.
    """
    names, quotes = head.columns.tolist(), _named_quotes(named)
    times = named.time_column if isinstance(named.time_column, list) else [named.time_column]
    keys = [*times, named.symbol_column]
    given = [*quotes, *named.fx.values(), *named.term_columns, *keys]
    by_position = not all(isinstance(key, str | None) for key in given)
    if by_position or not len(head) or not all(isinstance(name, str) for name in names):
        return []

    candidates = key_candidates(head, names)
    needs_symbols = not quotes or not {*quotes, *named.fx.values()} <= set(names)
    kept = {*given, *columns_of_adjustment(names, named.wanted or [])}
    may_be_read = may_be_the_price if needs_symbols else is_bid_or_ask
    kept |= {name for name in names if may_be_read(name)}
    if needs_symbols:
        has_price = any(is_plain_price(name) or name in quotes for name in names)
        has_symbol = named.symbol_column is not None or any(map(is_named_symbol, candidates))
        if not (has_price and has_symbol):
            return []

    found = [(kept | {one.name for one in candidates}, True)]
    if set(keys) <= {*names, *level_labels(head)}:  # a time of day may still refine the time
        found.insert(
            0, (kept | {one.name for one in candidates if kind_of(one) is not None}, False)
        )
    return [
        Selection([name for name in names if name in columns], needs_symbols, has_all_keys)
        for columns, has_all_keys in found
        if not columns >= set(names)
    ]
