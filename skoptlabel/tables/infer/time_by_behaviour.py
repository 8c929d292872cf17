"""The last resort for the time: numbers under a name that says nothing."""

from collections.abc import Collection
from itertools import permutations
from typing import NamedTuple

import pandas as pd

from skoptlabel.tables.infer.candidates import is_same
from skoptlabel.tables.infer.symbol import SAMPLE, is_grid
from skoptlabel.tables.infer.symbol_by_behaviour import may_be_periods, separates_prices
from skoptlabel.tables.infer.time_kinds import kind_of
from skoptlabel.tables.key_columns import KeyColumn, is_text
from skoptlabel.tables.names import is_identifier, meaning
from skoptlabel.tables.times import Times, time_ranks

# Among this many candidates there are too many pairs to try. Keys stand at either end of a table,
# or are named as IDs.
_MANY_CANDIDATES = 20
_N_FIRST, _N_NAMED, _N_LAST = 4, 4, 2

# The rows over times × symbols. Listings come and go, and a few rows may be there twice.
_LEAST_FILL, _MOST_FILL = 0.2, 1.2

# Two columns whose prices do not form series are still worth a word if they fill a grid this well
# in this many rows, which features do not by chance.
_FULL = 0.9
_FEWEST_ROWS = 12

_CLOCK_DIGITS = r"([01]?\d|2[0-3])?([0-5]\d){0,2}"


class Grid(NamedTuple):
    """Two columns that number the rows of an undated table, as a time and a symbol would."""

    time: KeyColumn
    symbol: KeyColumn
    is_panel: bool  # the prices bear it out; otherwise they may be the weeks and days of one series


def _worth_trying(candidates: list[KeyColumn]) -> list[KeyColumn]:
    plain = [one for one in candidates if one.values.dtype.kind in "fiu" or is_text(one.values)]
    if len(plain) < _MANY_CANDIDATES:
        return plain if len(plain) > 1 else []
    named = [one for one in plain[_N_FIRST:-_N_LAST] if is_identifier(one.name)]
    return plain[:_N_FIRST] + named[:_N_NAMED] + plain[-_N_LAST:]


def find_grids(
    frame: pd.DataFrame,
    candidates: list[KeyColumn],
    named_symbol: KeyColumn | None,
    known: Collection[str],
) -> list[Grid]:
    """Every pair of columns that may be the time and the symbol."""
    sizes = [(one, n) for one in _worth_trying(candidates) if (n := one.values.nunique()) > 1]
    grids = []
    for (time, n_times), (symbol, n_symbols) in permutations(sizes, 2):
        fill = len(frame) / n_times / n_symbols
        if (
            n_times > len(frame) / 2
            or time.values.dtype.kind not in "fiu"
            or not _LEAST_FILL < fill < _MOST_FILL
            or not (is_same(symbol, named_symbol) if named_symbol else kind_of(symbol) is None)
            or time.values.hasnans
            or not is_grid(time.values.to_numpy(), symbol)
        ):
            continue
        both = time.position, symbol.position
        if separates_prices(frame, time.values.to_numpy(), symbol, both):
            is_named = named_symbol is not None or is_identifier(symbol.name)
            is_named = is_named or all(str(value) in known for value in symbol.values.unique())
            grids.append(Grid(time, symbol, is_named or not may_be_periods(frame, symbol, both)))
        elif (
            fill > _FULL
            and frame.shape[1] > len(both)
            and len(frame) >= _FEWEST_ROWS
            and kind_of(time) is None
        ):
            grids.append(Grid(time, symbol, is_panel=False))
    return grids


def best_grids(grids: list[Grid]) -> list[Grid]:
    """The panels if there are any, those with a name for their time first. One, if they agree."""
    panels = [grid for grid in grids if grid.is_panel]
    panels = [grid for grid in panels if meaning(grid.time.name).time] or panels
    orders = {time_ranks(grid.time.values.to_numpy()).tobytes() for grid in panels}
    return panels[:1] if len(orders) == 1 else panels or grids


def unnamed_clock(frame: pd.DataFrame, times: Times, others: list[KeyColumn]) -> KeyColumn | None:
    """In a file without a header, 093000 after the date is a time of day, or else a symbol."""
    for column in others[:2]:  # a symbol may stand before it
        digits = column.values[:SAMPLE].astype(str)
        if (
            column.name == f"x{column.position}"
            and digits.str.fullmatch(_CLOCK_DIGITS).all()
            and digits.str.len().max() > len("mm")
            and is_grid(times.keys, column)
            and not separates_prices(frame, times.keys, column, [column.position])
        ):
            return column
    return None
