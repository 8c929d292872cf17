"""Choose the column that holds the symbol, by names, types and how often its values repeat."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import name_of, position_of
from skoptlabel.tables.columns import KeyColumn, is_text, varies
from skoptlabel.tables.layout import ReadOptions
from skoptlabel.tables.names import SYMBOL_CODES, SYMBOLS, is_identifier, meaning
from skoptlabel.tables.times import Times, count_times, time_ranks

#: The rows that are enough to judge the keys of a table by.
SAMPLE = 5_000

#: Times repeat, as in a panel, where there are no more of them than this share of the rows.
MOST_TIMES = 0.8

# The share of rows that may repeat a time and symbol, as real panels have a few duplicates. In a
# few stretches, which rule out most ticks quickly, it may be higher by chance.
_MOST_REPEATS = 0.1
_MOST_REPEATS_IN_A_STRETCH = 0.15
_N_STRETCHES = 4

# The share of all (time, symbol) pairs that a panel has. The numbers of venues or of orders
# seldom meet at one time either, but they leave the grid sparse.
_FULL_GRID = 0.75

_LONGEST_PAUSE = 5  # times without a row, after which a reused ticker is another company
_MOST_PAIRS = 1.5  # of (symbol, rival value) per symbol, for the rival to name the same things


def named_quote_columns(names: list[str], options: ReadOptions) -> dict[str, int | None]:
    """Return the column that each key of `price_columns` and `fx` means; None where it
    means none.
    """
    keys = [*(options.wanted or []), *options.fx.values()]
    positions = {name: i for i, name in enumerate(names)} if keys else {}
    found = {name_of(key): position_of(key, positions) for key in keys}
    for key, column in found.items():
        # The number of a symbol is not the position of the column of symbols.
        by_position = column is not None and key != names[column]
        if by_position and column is not None and meaning(names[column]).key in SYMBOL_CODES:
            found[key] = None
    return found


def named_symbols(names: list[str], options: ReadOptions) -> list[str]:
    """Return the keys of `price_columns` and `fx` that name no column, and so may be symbols."""
    return [key for key, column in named_quote_columns(names, options).items() if column is None]


def is_named_symbol(column: KeyColumn) -> bool:
    """Return whether both its name and its type say that a column holds symbols."""
    key = meaning(column.name).key
    if key in SYMBOL_CODES and not column.name.isupper():  # SYM and TIC are tickers
        return True
    return key in SYMBOLS and (column.in_index or is_text(column.values))


def may_name_things(column: KeyColumn) -> bool:
    """Return whether a column is text, an index level or named as an ID, so that it is no price."""
    return is_text(column.values) or is_identifier(column.name) or column.in_index


def is_grid(keys: np.ndarray, column: KeyColumn, most_times: float = MOST_TIMES) -> bool:
    """Return whether times repeat, and do so once per value of this column."""

    def repeats(rows: slice) -> float:
        pairs = pd.MultiIndex.from_arrays([keys[rows], column.values[rows]])
        return float(pairs.duplicated().mean())

    n_rows = len(keys)
    firsts = range(0, n_rows - SAMPLE, n_rows // _N_STRETCHES + 1)
    stretches = [slice(first, first + SAMPLE) for first in firsts]
    if stretches and all(repeats(rows) > _MOST_REPEATS_IN_A_STRETCH for rows in stretches):
        return False
    if not 1 < column.values.nunique() <= n_rows / 2 or count_times(keys) > most_times * n_rows:
        return False
    return repeats(slice(None)) < _MOST_REPEATS


def find_symbol(
    times: Times, candidates: list[KeyColumn], known: Collection[str], one_is_enough: bool
) -> KeyColumn | None:
    """Find the symbol by its name, else by a value that is a `known` symbol, else by a grid."""
    for column in filter(is_named_symbol, candidates):
        if one_is_enough or varies(column.values) or str(column.values[0]) in known:
            return column
    likely = [column for column in candidates if may_name_things(column)]
    for column in likely:
        if str(column.values[0]) in known:
            return column
    for column in likely:
        if not is_grid(times.keys, column):
            continue
        n_cells = column.values.nunique() * count_times(times.keys)
        if is_text(column.values) or column.in_index or len(times.keys) > _FULL_GRID * n_cells:
            return column
    return None


def _n_faults(keys: np.ndarray, symbol: KeyColumn, rival: KeyColumn) -> int:
    """Return how often `symbol` cuts a series that `rival` carries on, or joins two
    across a pause.
    """
    ours, theirs = (pd.factorize(column.values)[0] for column in (symbol, rival))
    table = pd.DataFrame({"time": time_ranks(keys), "ours": ours, "theirs": theirs})
    table = table.sort_values("time")
    cut, joined = (table.groupby(name).diff().dropna() for name in ("theirs", "ours"))
    n_cuts = ((cut["ours"] != 0) & (cut["time"] <= _LONGEST_PAUSE)).sum()
    n_joins = ((joined["theirs"] != 0) & (joined["time"] > _LONGEST_PAUSE)).sum()
    return int(n_cuts + n_joins)


def _names_the_same_things(symbol: KeyColumn, rival: KeyColumn) -> bool:
    step = len(symbol.values) // SAMPLE + 1
    pairs = set(zip(symbol.values[::step], rival.values[::step], strict=True))
    n_ours, n_theirs = (len(set(values)) for values in zip(*pairs, strict=True))
    may_serve = is_identifier(rival.name) or 1 < n_theirs >= n_ours / 2
    return may_serve and len(pairs) <= _MOST_PAIRS * n_ours + 1


def most_stable(keys: np.ndarray, symbol: KeyColumn, rivals: list[KeyColumn]) -> KeyColumn:
    """Choose between an ID and a ticker: take the one that stays the same after a renaming."""
    for rival in rivals:
        if rival.values.hasnans or not _names_the_same_things(symbol, rival):
            continue
        ours, theirs = (pd.factorize(column.values)[0] for column in (symbol, rival))
        if np.array_equal(ours, theirs) or pd.MultiIndex.from_arrays([keys, theirs]).has_duplicates:
            continue
        spans = pd.Series(keys).groupby([theirs, ours]).agg(["min", "max"]).sort_values("min")
        take_turns = not (spans["min"] <= spans["max"].groupby(level=0).shift()).any()
        if take_turns and _n_faults(keys, rival, symbol) < _n_faults(keys, symbol, rival):
            symbol = rival
    return symbol
