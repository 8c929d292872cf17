"""Which columns a reading needs, where it costs something to fetch the others."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from skoptlabel._utils.checks import holding_warnings, is_mapping, warn
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import KeyColumn, level_labels
from skoptlabel.tables.infer.candidates import key_candidates, kind_of
from skoptlabel.tables.infer.price_names import is_bid_or_ask
from skoptlabel.tables.infer.symbol import is_named_symbol
from skoptlabel.tables.layout import ReadOptions
from skoptlabel.tables.names import is_plain_price, may_adjust_the_close
from skoptlabel.tables.values import columns_of_adjustment

#: The first rows of a table from which its selections are found.
HEAD_ROWS = 1000

#: What a caller makes of a frame: the table first, and then whatever else it needs.
Result = TypeVar("Result", bound=tuple[PriceTable, Any])


def may_be_the_price(name: str) -> bool:
    """Return whether a long table's column may be its price or adjust it, if one is named as a
    price.
    """
    is_adjusted = "adj" in name.lower() or may_adjust_the_close(name)
    return is_plain_price(name) or is_bid_or_ask(name) or is_adjusted


class Selection(NamedTuple):
    """Some columns of a table, which are enough to read it unless it turns out otherwise."""

    names: list[str]
    only_if_long: bool  # if the table proves wide, a column that is left out might be an asset
    has_all_keys: bool  # every column is here that could tell the rows of one time apart

    def was_enough(self, table: PriceTable) -> bool:
        """Return whether these columns were enough, given the table that was read from them."""
        if table.is_long:
            return self.has_all_keys or table.rows.times.is_unique
        # Where times are missing or repeat, any column may help to find keys that were missed.
        return not self.only_if_long and table.timed and table.rows.times.is_unique


def _named_quotes(options: ReadOptions) -> list[object]:
    pairs = options.bid_ask.values() if is_mapping(options.bid_ask) else [options.bid_ask or ()]
    return [*(options.wanted or []), *(key for pair in pairs for key in pair)]


def _can_be_chosen_by_name(head: pd.DataFrame, given: list[object]) -> bool:
    """Return whether columns may be left out, which would move those that the user gave by
    position.
    """
    are_names = all(isinstance(key, str | None) for key in given)
    return are_names and len(head) > 0 and all(isinstance(name, str) for name in head.columns)


def selections(head: pd.DataFrame, options: ReadOptions) -> list[Selection]:
    """Return the selections to try before all columns are read, smallest first.

    `head` has the first rows of the table. Only names settle the prices here, never values.
    """
    names, quotes = head.columns.tolist(), _named_quotes(options)
    keys = [*options.time_columns, options.symbol_column]
    given = [*quotes, *options.fx.values(), *options.term_columns, *keys]
    if not _can_be_chosen_by_name(head, given):
        return []

    candidates = key_candidates(head, names)
    kept = {*given, *columns_of_adjustment(names, options.wanted or [])}
    names_all_prices = bool(quotes) and {*quotes, *options.fx.values()} <= set(names)
    if names_all_prices:
        kept |= {name for name in names if is_bid_or_ask(name)}
    else:  # names alone settle the price only in a long table, which has just one
        has_price = any(is_plain_price(name) or name in quotes for name in names)
        has_symbol = options.symbol_column is not None or any(map(is_named_symbol, candidates))
        if not (has_price and has_symbol):
            return []
        kept |= {name for name in names if may_be_the_price(name)}

    def with_keys(possible_keys: list[KeyColumn], has_all_keys: bool) -> Selection:
        columns = kept | {one.name for one in possible_keys}
        in_order = [name for name in names if name in columns]
        return Selection(in_order, not names_all_prices, has_all_keys)

    found = [with_keys(candidates, has_all_keys=True)]
    if set(keys) <= {*names, *level_labels(head)}:
        # Both keys are named, but a time of day beside the date would still be read.
        timed = [one for one in candidates if kind_of(one) is not None]
        found.insert(0, with_keys(timed, has_all_keys=False))
    return [one for one in found if len(one.names) < len(names)]


def read_fewest_columns(
    to_try: list[Selection],
    load: Callable[[list[str] | None], pd.DataFrame],
    read: Callable[[pd.DataFrame], Result],
) -> Result:
    """Load and `read` the first of these selections that proves enough, or else all columns.

    `load` gives the frame with the named columns, and with all for None.
    """
    mistake: Exception | None = None
    for selection in to_try:
        frame = load(selection.names)
        try:
            with holding_warnings() as held:
                reading = read(frame)
        except (ValueError, TypeError) as error:
            mistake = error  # all columns may settle it, or make for a better message
            break
        if selection.was_enough(reading[0]):
            for message, category in held:
                warn(message, category)
            return reading
        del frame, reading
    try:
        frame = load(None)
    except (ValueError, MemoryError) as error:
        raise mistake or error from None
    return read(frame)
