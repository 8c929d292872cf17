"""Which side of a table, whose times are known, says what asset a row is about.

Its values recur from time to time, once each, and prices move less within one than between them.
"""

from collections.abc import Collection, Iterator
from itertools import chain
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.naming import name_of
from skoptlabel.tables import behaviour, symbols
from skoptlabel.tables.columns import as_list, column_names
from skoptlabel.tables.index_columns import (
    Kind,
    Side,
    is_text,
    is_whole,
    kind_of,
    runs_one_way,
    side_of,
)
from skoptlabel.tables.names import CLOSES, is_identifier, meaning
from skoptlabel.tables.time_axis import Times, count_times

SAMPLE = 5_000
_MOST_TIMES = 0.8  # times repeat where there are no more of them than this share of the rows


def earliest(keys: np.ndarray) -> np.ndarray:
    """All rows of the first times, enough to judge a table by."""
    last = min(len(keys), 10 * SAMPLE) - 1
    return np.flatnonzero(keys <= np.partition(keys, last)[last])


def is_grid(keys: np.ndarray, side: Side, most_times: float = _MOST_TIMES) -> bool:
    """Whether times repeat, and do so once per value of this side."""

    def repeats(rows: slice) -> float:
        return float(pd.MultiIndex.from_arrays([keys[rows], side.values[rows]]).duplicated().mean())

    n_rows = len(keys)
    firsts = range(0, n_rows - SAMPLE, n_rows // 4 + 1)  # a few stretches rule out most ticks
    if firsts and all(repeats(slice(first, first + SAMPLE)) > 0.15 for first in firsts):
        return False
    if not 1 < side.values.nunique() <= n_rows / 2 or count_times(keys) > most_times * n_rows:
        return False
    return repeats(slice(None)) < 0.1


def recurs(keys: np.ndarray, side: Side, or_spreads: bool = True) -> bool:
    """Whether values come back at the next time, or lie far apart at one. A price's do neither."""
    rows = earliest(keys)
    moments, ranks = symbols.moments_of(keys[rows]), pd.factorize(side.values[rows], sort=True)[0]
    cells = moments * (ranks.max() + 2) + ranks
    if np.isin(cells - (ranks.max() + 2), cells)[moments > 0].sum() > 0.5 * (moments > 0).sum():
        return True
    if not or_spreads or len(rows) < 5 * ranks.max():
        return False
    spans = pd.Series(ranks).groupby(moments).agg(["min", "max"]).diff(axis=1)["max"]
    return bool(spans[spans > 0].mean() > 0.2 * ranks.max())


def _may_be_ranks(side: Side) -> bool:
    """Each day's ranks part the prices too, as well as the symbols do."""
    return side.values.dtype.kind in "fiu" and bool((side.values <= 1).any())


def _likely_prices(
    frame: pd.DataFrame, rows: np.ndarray | slice, skipped: Collection[int | None]
) -> np.ndarray:
    columns = [
        c
        for c, dtype in enumerate(frame.dtypes)
        if c not in skipped and (dtype.kind in "fiu" or isinstance(frame.iat[0, c], Number))
    ]
    named = [c for c in columns if meaning(str(frame.columns[c])).field in (*CLOSES, "quote")]
    return behaviour.sample_of(frame, rows, (named or columns)[: behaviour.MOST_COLUMNS])


def parts_prices(
    frame: pd.DataFrame,
    keys: np.ndarray,
    side: Side,
    skipped: Collection[int | None],
    dated: bool = False,
    clearly: bool = False,
) -> bool:
    """Whether prices move less from a value's row to its next than to the table's next row."""
    codes = pd.factorize(side.values)[0]
    every = len(codes) // SAMPLE // 20 + 1 if codes.max() > 99 else 1
    rows = np.flatnonzero(codes % every == 0)
    rows = rows[np.argsort(keys[rows], kind="stable")][:SAMPLE]
    sample = _likely_prices(frame, rows, skipped)
    return behaviour.are_separate(sample, codes[rows], keys[rows], dated, clearly)


def _beside(frame: pd.DataFrame, price_columns: Any) -> set[int]:
    """The other columns, where the prices are named."""
    names, wanted = column_names(frame), set(map(name_of, as_list(price_columns) or []))
    others = {column for column, name in enumerate(names) if name not in wanted}
    return others if len(others) < len(names) else set()


def may_be_periods(frame: pd.DataFrame, side: Side, skipped: Collection[int | None]) -> bool:
    """Whether the rows, as they lie, could be one series that `side` cuts into weeks or days."""
    rows = slice(20 * SAMPLE)
    codes = pd.factorize(side.values[rows])[0]
    return behaviour.runs_on(_likely_prices(frame, rows, skipped), codes)


def _n_faults(keys: np.ndarray, side: Side, rival: Side) -> int:
    """How often `side` cuts a series that `rival` carries on, or joins two across a long pause."""
    ours, theirs = (pd.factorize(one.values)[0] for one in (side, rival))
    table = pd.DataFrame({"time": symbols.moments_of(keys), "ours": ours, "theirs": theirs})
    table = table.sort_values("time")
    cut, joined = (table.groupby(name).diff().dropna() for name in ("theirs", "ours"))
    n_cuts = ((cut["ours"] != 0) & (cut["time"] <= 5)).sum()
    return int(n_cuts + ((joined["theirs"] != 0) & (joined["time"] > 5)).sum())


def least_cutting(keys: np.ndarray, side: Side, others: list[Side]) -> Side:
    """Where two sides would serve, as an ID and a ticker do."""
    step = len(keys) // SAMPLE + 1
    for rival in (rival for rival in others if rival is not side and not rival.values.hasnans):
        pairs = set(zip(side.values[::step], rival.values[::step], strict=True))
        n_ours, n_theirs = (len(set(values)) for values in zip(*pairs, strict=True))
        may_serve = is_identifier(rival.name) or 1 < n_theirs >= n_ours / 2
        if len(pairs) > 1.5 * n_ours + 1 or not may_serve:
            continue
        ours, theirs = (pd.factorize(one.values)[0] for one in (side, rival))
        if np.array_equal(ours, theirs) or pd.MultiIndex.from_arrays([keys, theirs]).has_duplicates:
            continue
        spans = pd.Series(keys).groupby([theirs, ours]).agg(["min", "max"]).sort_values("min")
        in_turn = not (spans["min"] <= spans["max"].groupby(level=0).shift()).any()
        if in_turn and _n_faults(keys, rival, side) < _n_faults(keys, side, rival):
            side = rival
    return side


def unlikely_symbols(
    frame: pd.DataFrame, times: Times, found: list[Side], prices: Collection[int | None]
) -> Iterator[Side]:
    """Other dates, as of expiry; and other floats that are whole, or as few as strikes are."""
    seen = {side.column for side in found}.union(prices)
    if frame.shape[1] < 2 or (n_times := count_times(times.keys)) > _MOST_TIMES * len(frame):
        return
    yield from (s for s in found if str(s) != times.source and kind_of(s) is Kind.MOMENT)
    most = 2 * len(frame) // n_times
    for column, (name, dtype) in enumerate(zip(column_names(frame), frame.dtypes, strict=True)):
        if column not in seen and dtype.kind == "f":
            values = (side := side_of(frame, name, column)).values
            if is_whole(frame, column) or values[: 9 * most].nunique() <= most >= values.nunique():
                yield side


def find_symbols(
    frame: pd.DataFrame,
    times: Times,
    others: list[Side],
    unlikely: Iterator[Side],
    known: Collection[str],
    even_one: bool,
    price_columns: Any,
) -> Side | None:
    """By its name, by a `known` value, or by structure; the `unlikely` sides are tried last."""
    for side in others:
        if symbols.is_named_symbol(side) and (
            even_one or symbols.varies(side.values) or str(side.values[0]) in known
        ):
            return side
    plain = [s for s in others if is_text(s.values) or is_identifier(s.name) or s.column is None]
    if familiar := [side for side in plain if str(side.values[0]) in known]:
        return familiar[0]
    for side in (side for side in plain if is_grid(times.keys, side)):
        # The numbers of venues or of orders seldom meet at one time either, but leave it sparse.
        is_full = len(frame) > 0.75 * side.values.nunique() * count_times(times.keys)
        if is_full or is_text(side.values) or side.column is None:
            return side
    distinct = times.surely_distinct or runs_one_way(times.keys, len(frame))
    for side in plain if distinct else chain(sorted(others, key=_may_be_ranks), unlikely):
        # The ticks of several assets need not share their times.
        most_times = 1.0 if is_identifier(side.name) else _MOST_TIMES
        if (
            meaning(side.name).field is None
            and not is_text(side.values)
            and is_grid(times.keys, side, most_times)
            and (is_identifier(side.name) or recurs(times.keys, side))
        ):
            skipped = {side.column, *_beside(frame, price_columns)}
            dated = times.labels.dtype.kind == "M"
            thin = len(frame) < behaviour.FEW_ROWS and not is_grid(times.keys, side)
            if parts_prices(frame, times.keys, side, skipped, dated=dated, clearly=thin):
                return side
    return None
