"""How `TrailingReturns` finds the keys that it was handed among the columns that reach it.

The steps before it may have left columns out, renamed them, changed their types, or made an array.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import column_names
from skoptlabel.tables.handed_keys import HandedKeys
from skoptlabel.tables.infer.doubts import times_repeat
from skoptlabel.tables.load import keys_of
from skoptlabel.tables.options import ReadOptions

_KEEP_NAMES = 'Call set_output(transform="pandas") on any step before it that returns an array.'


def _present_names(keys: HandedKeys, origins: Sequence[str], names: list[str]) -> dict[str, str]:
    """What the model's columns are called now. A ColumnTransformer puts "<step>__" before each."""
    present = dict(zip(origins, names, strict=False))
    known = set(keys.layout.columns)
    renamed = {old.rpartition("__")[2]: new for old, new in present.items() if old not in known}
    return renamed | present


def named_by_keys(keys: HandedKeys, frame: pd.DataFrame, is_array: bool) -> dict[str, Any]:
    """The fields of `ReadOptions` for those of the model's special columns that `frame` has."""
    names, layout = column_names(frame), keys.layout
    origins = (keys.array_columns or ()) if is_array else names
    present = _present_names(keys, origins, names)
    time = [present.get(column.name) for column in layout.time or ()]
    quotes = {
        asset: (present[bid], present[ask])
        for asset, (bid, ask) in keys.quotes.items()
        if bid in present and ask in present
    }
    return {
        "time_column": time if time and all(time) else None,
        "symbol_column": present.get(layout.symbol) if layout.symbol else None,
        "not_prices": [present[name] for name in keys.not_prices if name in present],
        "bid_ask": quotes.get("", quotes or None),
        "keys_are_optional": keys.is_reshaped,
    }


def check_symbols_are_kept(keys: HandedKeys, frame: pd.DataFrame, options: ReadOptions) -> None:
    """Refuse a model's long rows without their keys: a return would lead from symbol to symbol."""
    layout = keys.layout
    if not keys.n_symbols or (
        options.time_column is not None and options.symbol_column is not None
    ):
        return
    found = keys_of(frame, options)
    times = found.keys.times
    if times is not None and found.layout.symbol is not None:
        return
    labels = [*(column.name for column in layout.time or ()), layout.symbol]
    remedy = (
        f"Pass it {listed(labels)} along with the prices, as columns or in the index; in a "
        f"ColumnTransformer, list those that are columns. {_KEEP_NAMES}"
    )
    if keys.n_symbols == 1:
        warn(
            "TrailingReturns gets the rows of a long table without their time or their symbol. "
            f"That is right only while the table has one symbol. {remedy}"
        )
    elif times is None or times_repeat(times):  # else a step has made one series, or a wide table
        raise ValueError(
            "TrailingReturns gets the rows of a long table without their time or their symbol, so "
            f"it would divide one symbol's price by another's. {remedy}"
        )


def warn_of_lost_names(keys: HandedKeys, table: PriceTable) -> None:
    """For an array: warn if its columns are unknown, and it gave more assets than there are."""
    if keys.array_columns is not None:
        return
    layout = keys.layout
    special = {layout.symbol, *(column.name for column in layout.time or ()), *keys.not_prices}
    special.update(ask for _, ask in keys.quotes.values())
    lost = [name for name in layout.columns if name in special]
    if lost and not table.is_long and len(table.assets) > len(layout.columns) - len(lost):
        warn(
            "TrailingReturns gets an array, in which it cannot tell the prices from the labeler's "
            f"{listed(lost)}, and makes returns of those too. {_KEEP_NAMES} Or give it "
            "price_columns."
        )
