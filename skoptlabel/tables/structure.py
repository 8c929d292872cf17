"""Find a table's keys: the time, and the side that says which asset a row is about.

What the user names decides, then a (time, symbol) index. Otherwise a symbol shows by its structure:
its values recur from time to time, once each, and prices move less within one than between them.
"""

from collections.abc import Collection
from itertools import permutations

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel.tables import behaviour, symbols
from skoptlabel.tables.frames import SET_KEYS
from skoptlabel.tables.index_columns import Kind, Side, is_text, kind_of
from skoptlabel.tables.names import CLOSES, COUNTERS, is_identifier, meaning
from skoptlabel.tables.request import Request
from skoptlabel.tables.time_axis import Times, find_times

_SAMPLE = 5_000


def _named(found: list[Side], parameter: str, name: str | None) -> Side | None:
    side = next((side for side in found if side.name == name), None)
    if side is None and name is not None:
        raise ValueError(
            f"{parameter} names {name!r}. Choose from {listed(s.name for s in found)}."
        )
    return side


def _is_grid(keys: np.ndarray, side: Side, most_times: float = 0.8) -> bool:
    """Whether times repeat, and do so once per value of this side."""
    if not 1 < side.values.nunique() <= len(keys) / 2 or len(pd.unique(keys)) > most_times * len(
        keys
    ):
        return False
    return bool(pd.MultiIndex.from_arrays([keys, side.values]).duplicated().mean() < 0.1)


def _parts_prices(
    frame: pd.DataFrame, keys: np.ndarray, side: Side, skipped: Collection[int | None]
) -> bool:
    """Whether prices move less from a value's row to its next than to the table's next row."""
    codes = pd.factorize(side.values)[0]
    rows = (
        np.flatnonzero(codes % (len(codes) // _SAMPLE // 20 + 1) == 0)
        if codes.max() > 99
        else np.arange(len(codes))
    )
    rows = rows[np.argsort(keys[rows], kind="stable")][:_SAMPLE]
    columns = [
        c for c, dtype in enumerate(frame.dtypes) if dtype.kind in "fiu" and c not in skipped
    ]
    named = [c for c in columns if meaning(str(frame.columns[c])).field in (*CLOSES, "quote")]
    sample = behaviour.sample_of(frame, rows, (named or columns)[: behaviour.MOST_COLUMNS])
    return behaviour.are_separate(sample, codes[rows], keys[rows])


def _lateness(side: Side) -> tuple[bool, int, bool, bool]:
    """The side that sorts first by this is more likely the time."""
    kind, like_symbols = kind_of(side), is_text(side.values) or is_identifier(side.name)
    return kind is not Kind.MOMENT, -meaning(side.name).time, kind is None, like_symbols


def _index_keys(found: list[Side], frame: pd.DataFrame) -> tuple[Side, Side] | None:
    """The time and the symbol, where the index has two levels that are these."""
    levels = [(_lateness(side), side) for side in found if side.column is None]
    if len(levels) != 2:
        return None
    (rank, time), (other_rank, symbol) = sorted(levels, key=lambda level: level[0])
    if rank == other_rank and time.values.dtype.kind == symbol.values.dtype.kind == "i":
        ways = permutations((time, symbol))
        forward, backward = (_parts_prices(frame, t.values.to_numpy(), s, ()) for t, s in ways)
        time, symbol = (symbol, time) if backward and not forward else (time, symbol)
    word, kind = meaning(symbol.name), kind_of(symbol)
    is_finer = kind in (Kind.CLOCK, Kind.PART) or symbol.values.dtype.kind == "m"
    is_finer |= word.key in COUNTERS or (kind is not None and word.time == 2)
    counts_rows = symbol.values[:_SAMPLE].is_unique and time.values.nunique() > 1
    is_dated = rank[:3] == (True, 0, True) and any(kind_of(s) is Kind.MOMENT for s in found)
    return (
        None
        if is_finer or is_dated or (counts_rows and symbol.values.is_unique)
        else (time, symbol)
    )


def _grid_keys(
    frame: pd.DataFrame, found: list[Side], symbol: Side | None, strict: bool
) -> tuple[Side, Side] | None:
    """The same in a table with no dates, where two columns form a grid."""
    plain = [s for s in found if s.values.dtype.kind in "fiu" or is_text(s.values)]
    few = (
        [s for s in plain if 1 < s.values.nunique() <= len(frame) / 2]
        if 1 < len(plain) < 20
        else []
    )
    grids, sure = [], []
    for time, side in permutations(few, 2):
        keys = time.values.to_numpy()
        is_symbol = side is symbol if symbol else kind_of(side) is None
        if (
            is_symbol
            and keys.dtype.kind in "fiu"
            and not time.values.hasnans
            and _is_grid(keys, side)
        ):
            filled = len(frame) / time.values.nunique() / side.values.nunique()
            if filled > 0.2 and _parts_prices(frame, keys, side, (time.column, side.column)):
                sure.append((time, side))
            elif filled > 0.9 and frame.shape[1] > 2 and len(frame) >= 12 and kind_of(time) is None:
                grids.append((time, side))
    sure = [pair for pair in sure if meaning(pair[0].name).time] or sure
    if len({symbols.moments_of(time.values.to_numpy()).tobytes() for time, _ in sure}) == 1:
        return sure[0]
    if strict and (sure or grids):
        names = listed(dict.fromkeys(side.name for pair in sure or grids for side in pair))
        raise ValueError(f"{names} form a grid, but it is not clear which is the time.{SET_KEYS}")
    return None


def _n_faults(keys: np.ndarray, side: Side, rival: Side) -> int:
    """How often `side` cuts a series that `rival` carries on, or joins two across a long pause."""
    table = pd.DataFrame(
        {
            "time": symbols.moments_of(keys),
            "ours": pd.factorize(side.values)[0],
            "theirs": pd.factorize(rival.values)[0],
        }
    ).sort_values("time")
    cut, joined = (table.groupby(name).diff().dropna() for name in ("theirs", "ours"))
    return int(
        ((cut["ours"] != 0) & (cut["time"] <= 5)).sum()
        + ((joined["theirs"] != 0) & (joined["time"] > 5)).sum()
    )


def _least_cutting(keys: np.ndarray, side: Side, others: list[Side]) -> Side:
    """Where two sides would serve, as an ID and a ticker do."""
    step = len(keys) // _SAMPLE + 1
    for rival in (rival for rival in others if rival is not side and not rival.values.hasnans):
        n_ours, n_theirs, n_pairs = (
            len(set(v))
            for v in (
                side.values[::step],
                rival.values[::step],
                zip(side.values[::step], rival.values[::step], strict=True),
            )
        )
        if n_pairs > 1.5 * n_ours + 1 or not (
            is_identifier(rival.name) or 1 < n_theirs >= n_ours / 2
        ):
            continue
        ours, theirs = (pd.factorize(one.values)[0] for one in (side, rival))
        if np.array_equal(ours, theirs) or pd.MultiIndex.from_arrays([keys, theirs]).has_duplicates:
            continue
        spans = pd.Series(keys).groupby([theirs, ours]).agg(["min", "max"]).sort_values("min")
        in_turn = not (spans["min"] <= spans["max"].groupby(level=0).shift()).any()
        if in_turn and _n_faults(keys, rival, side) < _n_faults(keys, side, rival):
            side = rival
    return side


def _unnamed_clock(frame: pd.DataFrame, times: Times, others: list[Side]) -> Side | None:
    """Without a header, 093000 after the date is a time of day, unless it parts the prices."""
    for side in others[:2]:
        digits = side.values[:_SAMPLE].astype(str)
        if (
            side.name == f"x{side.column}"
            and digits.str.fullmatch(r"([01]?\d|2[0-3])?([0-5]\d){0,2}").all()
            and digits.str.len().max() > 2
            and _is_grid(times.keys, side)
            and not _parts_prices(frame, times.keys, side, [side.column])
        ):
            return side
    return None


def _symbol_side(
    frame: pd.DataFrame, times: Times, others: list[Side], known: Collection[str], even_one: bool
) -> Side | None:
    for side in others:
        if symbols.is_named_symbol(side) and (
            even_one or symbols.varies(side.values) or str(side.values[0]) in known
        ):
            return side
    plain = [s for s in others if is_text(s.values) or is_identifier(s.name) or s.column is None]
    if familiar := [side for side in plain if str(side.values[0]) in known]:
        return familiar[0]
    repeats = bool(others) and not (times.in_order and times.labels.is_unique)
    for side in sorted(
        others if repeats else plain, key=lambda side: not any(side is s for s in plain)
    ):
        if any(side is s for s in plain) and _is_grid(times.keys, side):
            return side
        # The ticks of several assets need not share their times.
        most_times = 1.0 if is_identifier(side.name) else 0.8
        if (
            side.values.dtype.kind in "fiu"
            and meaning(side.name).field is None
            and _is_grid(times.keys, side, most_times)
            and _parts_prices(frame, times.keys, side, [side.column])
        ):
            return side
    return None


def find_keys(
    frame: pd.DataFrame,
    found: list[Side],
    request: Request,
    known: Collection[str],
    strict: bool = True,
) -> tuple[Times | None, Side | None, list[Side]]:
    """The times, the symbols where the table is long, and the sides that are no times.

    One symbol is enough if it is among the `known`, or if the request says so.
    """
    even_one = bool(request.symbols) or (
        request.apart if request.even_one is None else request.even_one
    )
    time, side = (
        _named(found, name, getattr(request, name)) for name in ("time_column", "symbol_column")
    )
    if (
        time is None
        and (levels := _index_keys(found, frame))
        and (side is None or side is levels[1])
    ):
        time, side = levels
    found = [one for one in found if one is not side]
    times, others = find_times(found, frame.index, request.date_order, time)
    named = side or next(
        (s for s in others if symbols.is_named_symbol(s) and symbols.varies(s.values)), None
    )
    if times is None and (
        grid := _grid_keys(frame, [*found, side] if side else found, named, strict)
    ):
        time, side = grid
        times, others = find_times(
            [one for one in found if one is not side], frame.index, request.date_order, time
        )
    if times is None:
        if named and strict:
            raise ValueError(
                f"X has several symbols in {named} but no times to line them up by.{SET_KEYS}"
            )
        return None, None, others
    if request.nameless and side is None and (clock := _unnamed_clock(frame, times, others)):
        found = [one._replace(name="time") if one is clock else one for one in found]
        times, others = find_times(found, frame.index, request.date_order, time)
        assert times is not None
    if side is None and (side := _symbol_side(frame, times, others, known, even_one)):
        side = side if str(side.values[0]) in known else _least_cutting(times.keys, side, others)
        others = [one for one in others if one is not side]
    if side is None or even_one or str(side.values[0]) in known or symbols.varies(side.values):
        return times, side, others
    return times, None, [side._replace(name="symbol"), *others]
