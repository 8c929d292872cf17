"""Apply a layout to a frame, which gives checked quotes in time order. Nothing is guessed."""

from dataclasses import replace

import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import cost_columns
from skoptlabel.tables.key_columns import look_up
from skoptlabel.tables.layout import Layout
from skoptlabel.tables.long import read_long
from skoptlabel.tables.options import ReadOptions
from skoptlabel.tables.row_keys import ParsedKeys
from skoptlabel.tables.wide import read_wide


def read_table(
    frame: pd.DataFrame, layout: Layout, keys: ParsedKeys, options: ReadOptions
) -> PriceTable:
    """The quotes of a frame whose times and symbols have been parsed."""
    names = list(layout.columns)
    costs = find_costs(frame, names, options)
    universe = find_universe(frame, names, options)
    if layout.is_long:
        table = read_long(frame, layout, keys, costs, universe, options)
    else:
        table = read_wide(frame, layout, keys, costs, universe)
    return replace(
        table,
        layout=layout,
        unused=_ignored_columns(layout, [universe, *costs.values()]),
        single_symbol=None if layout.is_long else _single_symbol(frame, layout),
        keys=_keys_in_words(layout, keys),
    )


def find_costs(
    frame: pd.DataFrame, names: list[str], options: ReadOptions
) -> dict[str, dict[str, int]]:
    """The columns that each cost names; see `cost_columns`."""
    costs = {name: cost_columns(frame, names, name) for name in options.costs}
    if unknown := [name for name, columns in costs.items() if not columns]:
        raise ValueError(
            f"epsilon must be a number, Fees or the name of a column of costs, but X has no column "
            f"{unknown[0]!r}. Choose from {listed(names)}."
        )
    return costs


def find_universe(frame: pd.DataFrame, names: list[str], options: ReadOptions) -> dict[str, int]:
    """The same for the universe; empty without one."""
    found = {} if options.universe is None else cost_columns(frame, names, options.universe)
    if options.universe is not None and not found:
        raise ValueError(
            f"universe names {options.universe!r}, which is not a column of X. "
            f"Choose from {listed(names)}."
        )
    return found


def _ignored_columns(layout: Layout, terms: list[dict[str, int]]) -> list[int]:
    ignored = set(layout.ignored)
    charged = {column for columns in terms for column in columns.values()}
    return [i for i, name in enumerate(layout.columns) if name in ignored and i not in charged]


def _single_symbol(frame: pd.DataFrame, layout: Layout) -> str | None:
    """In a table that is not long: the word that stands in every row, and may be its symbol."""
    label = layout.single_symbol_column
    column = label and look_up(frame, list(layout.columns), label)
    return str(column.values[0]) if column else None


def _keys_in_words(layout: Layout, keys: ParsedKeys) -> tuple[str | None, str | None]:
    time = None if keys.times is None else keys.times.source
    return time, str(keys.symbols) if layout.is_long else None
