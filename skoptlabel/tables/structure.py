"""Find a table's keys, the time and the symbol: as named, else in the index, else by structure."""

from collections.abc import Collection
from itertools import permutations

import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel.tables import symbols
from skoptlabel.tables.columns import column_names
from skoptlabel.tables.frames import SET_KEYS
from skoptlabel.tables.index_columns import Kind, Side, is_text, kind_of, runs_one_way
from skoptlabel.tables.key_doubts import IF_A_PANEL, warn_of_missed_keys, warn_of_pieces
from skoptlabel.tables.names import COUNTERS, is_identifier, meaning
from skoptlabel.tables.request import Request
from skoptlabel.tables.symbol_search import (
    SAMPLE,
    find_symbols,
    is_grid,
    least_cutting,
    may_be_periods,
    parts_prices,
    unlikely_symbols,
)
from skoptlabel.tables.time_axis import Times, find_times


def _named(found: list[Side], parameter: str, name: str | None) -> Side | None:
    side = next((side for side in found if side.name == name), None)
    if side is None and name is not None:
        raise ValueError(
            f"{parameter} names {name!r}. Choose from {listed(s.name for s in found)}."
        )
    return side


def _lateness(side: Side) -> tuple[bool, int, bool, bool]:
    """The side that sorts first by this is more likely the time."""
    kind, like_symbols = kind_of(side), is_text(side.values) or is_identifier(side.name)
    return kind is not Kind.MOMENT, -meaning(side.name).time, kind is None, like_symbols


def _groups_one_series(frame: pd.DataFrame, time: Side, level: Side) -> bool:
    """Whether a level only marks pieces, as "train" and "test" do, or a groupby's months."""
    if is_identifier(level.name) or not (time.values[:SAMPLE].is_unique and time.values.is_unique):
        return False
    keys = pd.factorize(time.values, sort=True)[0]
    codes = pd.factorize(level.values[keys.argsort()])[0]
    return runs_one_way(codes) or not parts_prices(frame, keys, level, (), dated=True)


def _index_keys(
    found: list[Side], frame: pd.DataFrame, known: Collection[str]
) -> tuple[Side, Side] | None:
    """The time and the symbol, where the index has two levels that are these."""
    levels = [(_lateness(side), side) for side in found if side.column is None]
    if len(levels) != 2:
        return None
    (rank, time), (other_rank, symbol) = sorted(levels, key=lambda level: level[0])
    if rank == other_rank and time.values.dtype.kind == symbol.values.dtype.kind == "i":
        ways = ((t.values.to_numpy(), s) for t, s in permutations((time, symbol)))
        forward, backward = (parts_prices(frame, *way, (), dated=True) for way in ways)
        time, symbol = (symbol, time) if backward and not forward else (time, symbol)
    word, kind = meaning(symbol.name), kind_of(symbol)
    is_finer = kind in (Kind.CLOCK, Kind.PART) or symbol.values.dtype.kind == "m"
    is_finer |= word.key in COUNTERS or (kind is not None and word.time == 2)
    counts_rows = symbol.values[:SAMPLE].is_unique and time.values.nunique() > 1
    counts_rows = counts_rows and symbol.values.is_unique
    is_dated = rank[:3] == (True, 0, True) and any(kind_of(s) is Kind.MOMENT for s in found)
    if is_finer or is_dated or counts_rows:
        return None
    is_known = str(symbol.values[0]) in known
    return (time, symbol) if is_known or not _groups_one_series(frame, time, symbol) else None


def _grid_keys(
    frame: pd.DataFrame,
    found: list[Side],
    symbol: Side | None,
    known: Collection[str],
    strict: bool,
    request: Request,
) -> tuple[Side, Side] | None:
    """The same in a table with no dates, where two columns form a grid.

    One that may be a week and its days stops no table of known prices.
    """
    plain = [s for s in found if s.values.dtype.kind in "fiu" or is_text(s.values)]
    if len(plain) >= 20:  # pairs are many, and keys stand at one end or are named so
        named = [s for s in plain[4:-2] if is_identifier(s.name)][:4]
        plain = plain[:4] + named + plain[-2:]
    sizes = [(s, n) for s in plain if len(plain) > 1 and (n := s.values.nunique()) > 1]
    grids: list[tuple[Side, Side]] = []
    sure: list[tuple[Side, Side]] = []
    for (time, n_times), (side, n_symbols) in permutations(sizes, 2):
        if n_times > len(frame) / 2 or time.values.dtype.kind not in "fiu":
            continue
        keys, filled = time.values.to_numpy(), len(frame) / n_times / n_symbols
        is_symbol = 0.2 < filled < 1.2 and (side is symbol if symbol else kind_of(side) is None)
        if not is_symbol or time.values.hasnans or not is_grid(keys, side):
            continue
        both, is_named = (time.column, side.column), side is symbol or is_identifier(side.name)
        is_named = is_named or all(str(value) in known for value in side.values.unique())
        if not parts_prices(frame, keys, side, both):
            if filled > 0.9 and frame.shape[1] > 2 and len(frame) >= 12 and kind_of(time) is None:
                grids.append((time, side))
        elif is_named or not may_be_periods(frame, side, both):
            sure.append((time, side))
        else:
            grids.append((time, side))
    sure = [pair for pair in sure if meaning(pair[0].name).time] or sure
    if len({symbols.moments_of(time.values.to_numpy()).tobytes() for time, _ in sure}) == 1:
        return sure[0]
    if strict and (sure or grids):
        names = listed(dict.fromkeys(side.name for pair in sure or grids for side in pair))
        doubt = f"{names} form a grid, but it is not clear which is the time."
        fields = (meaning(name).field for name in column_names(frame))
        priced = request.price_columns is not None or any(f in ("high", "quote") for f in fields)
        if sure or not priced:
            raise ValueError(doubt + SET_KEYS)
        warn(f"{doubt} The rows are taken as one series. {IF_A_PANEL}")
    return None


def _unnamed_clock(frame: pd.DataFrame, times: Times, others: list[Side]) -> Side | None:
    """Without a header, 093000 after the date is a time of day, unless it parts the prices."""
    for side in others[:2]:
        digits = side.values[:SAMPLE].astype(str)
        if (
            side.name == f"x{side.column}"
            and digits.str.fullmatch(r"([01]?\d|2[0-3])?([0-5]\d){0,2}").all()
            and digits.str.len().max() > 2
            and is_grid(times.keys, side)
            and not parts_prices(frame, times.keys, side, [side.column])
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
    levels = None if time else _index_keys(found, frame, known)
    if levels and (side is None or side is levels[1]):
        time, side = levels
        if strict and not request.symbol_column:
            warn_of_pieces(frame, time, side)
    found = [one for one in found if one is not side]
    times, others = find_times(found, frame.index, request.date_order, time)
    spelt = (s for s in others if symbols.is_named_symbol(s) and symbols.varies(s.values))
    named = side or next(spelt, None)
    every = [*found, side] if side else found
    if times is None and (grid := _grid_keys(frame, every, named, known, strict, request)):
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
    unlikely, wanted = unlikely_symbols(frame, times, found, prices), request.price_columns
    if not side and (side := find_symbols(frame, times, others, unlikely, known, even_one, wanted)):
        side = side if str(side.values[0]) in known else least_cutting(times.keys, side, others)
        others = [one for one in others if one is not side]
    if side is None and strict:
        warn_of_missed_keys(frame, times, found, prices)
    if side is None or even_one or str(side.values[0]) in known or symbols.varies(side.values):
        return times, side, others
    return times, None, [side._replace(name="symbol"), *others]
