"""An index of two levels is the time and the symbol, unless it shows that it is something else."""

from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from skoptlabel.tables.infer.symbol import SAMPLE
from skoptlabel.tables.infer.symbol_by_behaviour import separates_prices
from skoptlabel.tables.infer.time_kinds import kind_of
from skoptlabel.tables.key_columns import KeyColumn, is_text, runs_one_way
from skoptlabel.tables.layout import TimeKind
from skoptlabel.tables.names import COUNTERS, TIME_WORD, is_identifier, meaning


class IndexKeys(NamedTuple):
    """The two levels."""

    time: KeyColumn
    symbol: KeyColumn
    by_behaviour: bool  # only the prices showed which is which


def _rank_as_time(level: KeyColumn) -> tuple[bool, int, bool, bool]:
    """The level that sorts first by this is more likely the time."""
    kind, like_symbols = kind_of(level), is_text(level.values) or is_identifier(level.name)
    return kind is not TimeKind.DATE, -meaning(level.name).time, kind is None, like_symbols


def _looks_like_time(level: KeyColumn) -> bool:
    return kind_of(level) is not None or meaning(level.name).time > 0


def _is_unique(level: KeyColumn) -> bool:
    return level.values[:SAMPLE].is_unique and level.values.is_unique


def _refines_time(level: KeyColumn) -> bool:
    """Whether a level is an hour, a step or the like, within the time of the other."""
    word, kind = meaning(level.name), kind_of(level)
    return (
        kind in (TimeKind.CLOCK, TimeKind.PART)
        or level.values.dtype.kind == "m"
        or word.key in COUNTERS
        or (kind is not None and word.time == TIME_WORD)
    )


def _groups_one_series(frame: pd.DataFrame, time: KeyColumn, level: KeyColumn) -> bool:
    """Whether a level only marks pieces, as "train" and "test" do, or a groupby's months."""
    if is_identifier(level.name) or not _is_unique(time):
        return False
    keys = pd.factorize(time.values, sort=True)[0]
    codes = pd.factorize(level.values[keys.argsort()])[0]
    return runs_one_way(codes) or not separates_prices(frame, keys, level, (), dated=True)


def _are_swapped(frame: pd.DataFrame, time: KeyColumn, symbol: KeyColumn) -> bool:
    """Of two integer levels, whether the prices form series only the other way round."""

    def form_series(time: KeyColumn, symbol: KeyColumn) -> bool:
        return separates_prices(frame, time.values.to_numpy(), symbol, (), dated=True)

    return form_series(symbol, time) and not form_series(time, symbol)


def index_keys(
    frame: pd.DataFrame,
    candidates: list[KeyColumn],
    known: Collection[str],
    named_time: KeyColumn | None,
) -> IndexKeys | None:
    """The time and the symbol, where the index holds these."""
    levels = [column for column in candidates if column.in_index]
    if len(levels) != 2:
        return None
    time, symbol = sorted(levels, key=_rank_as_time)
    are_swapped = False
    if named_time is not None:
        time, symbol = sorted(levels, key=lambda level: level.label != named_time.label)
    elif not _looks_like_time(time) and any(kind_of(one) is TimeKind.DATE for one in candidates):
        return None  # the time is a column
    elif _rank_as_time(time) == _rank_as_time(symbol):
        are_integers = time.values.dtype.kind == symbol.values.dtype.kind == "i"
        if are_swapped := are_integers and _are_swapped(frame, time, symbol):
            time, symbol = symbol, time

    counts_rows = _is_unique(symbol) and time.values.nunique() > 1
    if _refines_time(symbol) or counts_rows:
        return None
    if str(symbol.values[0]) not in known and _groups_one_series(frame, time, symbol):
        return None
    return IndexKeys(time, symbol, are_swapped)
