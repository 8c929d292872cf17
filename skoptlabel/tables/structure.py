"""Find a table's keys: the time, and the side that says which asset a row is about.

What the user names decides, then a (time, symbol) index. Otherwise a symbol shows by its structure:
its values recur from time to time, once each, and prices move less within one than between them.
"""

from collections.abc import Collection, Iterator
from itertools import chain, permutations
from numbers import Number

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel.tables import behaviour, symbols
from skoptlabel.tables.columns import column_names
from skoptlabel.tables.frames import SET_KEYS
from skoptlabel.tables.index_columns import Kind, Side, is_text, is_whole, kind_of, runs_one_way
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
    n_rows = len(keys)
    if not 1 < side.values.nunique() <= n_rows / 2 or len(pd.unique(keys)) > most_times * n_rows:
        return False
    return bool(pd.MultiIndex.from_arrays([keys, side.values]).duplicated().mean() < 0.1)


def _recurs(keys: np.ndarray, side: Side) -> bool:
    """Whether values come back at the next time, or lie far apart at one. A price's do neither."""
    last = min(len(keys), 10 * _SAMPLE) - 1
    rows = np.flatnonzero(keys <= np.partition(keys, last)[last])
    moments, ranks = symbols.moments_of(keys[rows]), pd.factorize(side.values[rows], sort=True)[0]
    cells = moments * (ranks.max() + 2) + ranks
    if np.isin(cells - (ranks.max() + 2), cells)[moments > 0].sum() > 0.5 * (moments > 0).sum():
        return True
    spans = pd.Series(ranks).groupby(moments).agg(["min", "max"]).diff(axis=1)["max"]
    return bool(spans[spans > 0].mean() > 0.2 * ranks.max())


def _parts_prices(
    frame: pd.DataFrame, keys: np.ndarray, side: Side, skipped: Collection[int | None]
) -> bool:
    """Whether prices move less from a value's row to its next than to the table's next row."""
    codes = pd.factorize(side.values)[0]
    every = len(codes) // _SAMPLE // 20 + 1 if codes.max() > 99 else 1
    rows = np.flatnonzero(codes % every == 0)
    rows = rows[np.argsort(keys[rows], kind="stable")][:_SAMPLE]
    columns = [
        c
        for c, dtype in enumerate(frame.dtypes)
        if c not in skipped and (dtype.kind in "fiu" or isinstance(frame.iat[0, c], Number))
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
    counts_rows = counts_rows and symbol.values.is_unique
    is_dated = rank[:3] == (True, 0, True) and any(kind_of(s) is Kind.MOMENT for s in found)
    return None if is_finer or is_dated or counts_rows else (time, symbol)


def _grid_keys(
    frame: pd.DataFrame, found: list[Side], symbol: Side | None, strict: bool
) -> tuple[Side, Side] | None:
    """The same in a table with no dates, where two columns form a grid."""
    plain = [s for s in found if s.values.dtype.kind in "fiu" or is_text(s.values)]
    if len(plain) >= 20:  # pairs are many, and keys stand at one end or are named so
        named = [s for s in plain[4:-2] if is_identifier(s.name)][:4]
        plain = plain[:4] + named + plain[-2:]
    sizes = [(s, n) for s in plain if len(plain) > 1 and (n := s.values.nunique()) > 1]
    grids, sure = [], []
    for (time, n_times), (side, n_symbols) in permutations(sizes, 2):
        if n_times > len(frame) / 2 or time.values.dtype.kind not in "fiu":
            continue
        keys, filled = time.values.to_numpy(), len(frame) / n_times / n_symbols
        is_symbol = 0.2 < filled < 1.2 and (side is symbol if symbol else kind_of(side) is None)
        if is_symbol and not time.values.hasnans and _is_grid(keys, side):
            if _parts_prices(frame, keys, side, (time.column, side.column)):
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
    ours, theirs = (pd.factorize(one.values)[0] for one in (side, rival))
    table = pd.DataFrame({"time": symbols.moments_of(keys), "ours": ours, "theirs": theirs})
    cut, joined = (table.sort_values("time").groupby(n).diff().dropna() for n in ("theirs", "ours"))
    n_cuts = ((cut["ours"] != 0) & (cut["time"] <= 5)).sum()
    return int(n_cuts + ((joined["theirs"] != 0) & (joined["time"] > 5)).sum())


def _least_cutting(keys: np.ndarray, side: Side, others: list[Side]) -> Side:
    """Where two sides would serve, as an ID and a ticker do."""
    step = len(keys) // _SAMPLE + 1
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


def _unlikely_symbols(
    frame: pd.DataFrame, times: Times, found: list[Side], prices: Collection[int | None]
) -> Iterator[Side]:
    """Other dates, as of expiry; and other floats that are whole, or as few as strikes are."""
    seen = {side.column for side in found}.union(prices)
    if frame.shape[1] < 2 or (n_times := len(pd.unique(times.keys))) > 0.8 * len(frame):
        return
    yield from (s for s in found if str(s) != times.source and kind_of(s) is Kind.MOMENT)
    most = 2 * len(frame) // n_times
    for column, name in enumerate(column_names(frame)):
        if column not in seen:
            values = pd.Index(frame.iloc[:, column])
            if is_whole(frame, column) or values[: 9 * most].nunique() <= most >= values.nunique():
                yield Side(name, values, column)


def _symbol_side(
    frame: pd.DataFrame,
    times: Times,
    others: list[Side],
    unlikely: Iterator[Side],
    known: Collection[str],
    even_one: bool,
) -> Side | None:
    for side in others:
        if symbols.is_named_symbol(side) and (
            even_one or symbols.varies(side.values) or str(side.values[0]) in known
        ):
            return side
    plain = [s for s in others if is_text(s.values) or is_identifier(s.name) or s.column is None]
    if familiar := [side for side in plain if str(side.values[0]) in known]:
        return familiar[0]
    if grid := next((side for side in plain if _is_grid(times.keys, side)), None):
        return grid
    distinct = (times.in_order and times.labels.is_unique) or runs_one_way(times.keys, len(frame))
    for side in plain if distinct else chain(others, unlikely):
        # The ticks of several assets need not share their times.
        most_times = 1.0 if is_identifier(side.name) else 0.8
        if (
            meaning(side.name).field is None
            and not is_text(side.values)
            and _is_grid(times.keys, side, most_times)
            and (is_identifier(side.name) or _recurs(times.keys, side))
            and _parts_prices(frame, times.keys, side, [side.column])
        ):
            return side
    return None


def find_keys(
    frame: pd.DataFrame,
    found: list[Side],
    request: Request,
    known: Collection[str],
    prices: Collection[int | None] = (),
    strict: bool = True,
) -> tuple[Times | None, Side | None, list[Side]]:
    """The times, the symbols where the table is long, and the sides that are no times.

    One symbol is enough if it is among the `known`, or if the request says so. The columns in
    `prices` are no keys.
    """
    even_one = request.apart if request.even_one is None else request.even_one
    even_one = even_one or bool(request.symbols)
    time = _named(found, "time_column", request.time_column)
    side = _named(found, "symbol_column", request.symbol_column)
    levels = None if time else _index_keys(found, frame)
    if levels and (side is None or side is levels[1]):
        time, side = levels
    found = [one for one in found if one is not side]
    times, others = find_times(found, frame.index, request.date_order, time)
    spelt = (s for s in others if symbols.is_named_symbol(s) and symbols.varies(s.values))
    named = side or next(spelt, None)
    grid = None if times else _grid_keys(frame, [*found, side] if side else found, named, strict)
    if grid:
        time, side = grid
        found = [one for one in found if one is not side]
        times, others = find_times(found, frame.index, request.date_order, time)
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
    unlikely = _unlikely_symbols(frame, times, found, prices)
    if side is None and (side := _symbol_side(frame, times, others, unlikely, known, even_one)):
        side = side if str(side.values[0]) in known else _least_cutting(times.keys, side, others)
        others = [one for one in others if one is not side]
    if side is None or even_one or str(side.values[0]) in known or symbols.varies(side.values):
        return times, side, others
    return times, None, [side._replace(name="symbol"), *others]
