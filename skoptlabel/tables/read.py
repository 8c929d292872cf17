"""Read any table of prices into time-ordered arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import name_of, position_of, spelt_as, warn_of_typos
from skoptlabel.market.table import PriceTable
from skoptlabel.tables import columns, spreads, symbols
from skoptlabel.tables.adjustment import warn_of_fields, with_adjusted_open
from skoptlabel.tables.frames import check_splitting, to_frame
from skoptlabel.tables.index_columns import sides
from skoptlabel.tables.long import read_long
from skoptlabel.tables.names import CLOSES, SYMBOL_CODES, meaning
from skoptlabel.tables.request import Found, Request
from skoptlabel.tables.structure import find_keys
from skoptlabel.tables.suspects import warn_of_suspect_prices
from skoptlabel.tables.wide import read_wide


def _cost_columns(frame: pd.DataFrame, names: list[str], name: str) -> dict[str, int]:
    return {"": names.index(name)} if name in names else columns.by_other_levels(frame, name)


def _without_blank_prices(
    frame: pd.DataFrame, names: list[str], among: list[int], fitted: Sequence[str]
) -> list[int]:
    """A <LAST> that was never filled in is no price, where the table has another."""
    words = {c: meaning(names[c]) for c in among}
    priced = [c for c, word in words.items() if word.field in (*CLOSES, "quote") and not word.owner]
    if len(priced) < 2:
        return among
    blank = [c for c in priced if names[c] not in fitted and frame.iloc[:, c].fillna(0).eq(0).all()]
    return [c for c in among if c not in blank or blank == priced]


def read_table(X: Any, request: Request) -> PriceTable:
    """Find the time axis, the symbols and the price columns of `X`, and check the quotes."""
    frame, wanted = to_frame(X), columns.as_list(request.price_columns)
    names = columns.column_names(frame)
    check_splitting(frame, names)
    frame = with_adjusted_open(frame, names, wanted or [])
    names = columns.column_names(frame) if wanted else names
    costs = {name: _cost_columns(frame, names, name) for name in [*request.costs, *request.aside]}
    if unknown := [name for name in request.costs if not costs[name]]:
        raise ValueError(
            f"epsilon must be a number, Fees or the name of a column of costs, but X has no column "
            f"{unknown[0]!r}. Choose from {listed(names)}."
        )
    aside: set[int | None] = {column for found in costs.values() for column in found.values()}
    pairs = {} if request.bid_ask is None else spreads.named_pairs(frame, names, request.bid_ask)
    positions = {name: column for column, name in enumerate(names)}
    keys = {name_of(k): position_of(k, positions) for k in [*(wanted or []), *request.fx.values()]}
    # The number of a symbol is not the position of the column of symbols.
    keys |= {
        k: None
        for k, c in keys.items()
        if c is not None and k != names[c] and meaning(names[c]).key in SYMBOL_CODES
    }
    claimed, not_columns = set(keys.values()), [key for key in keys if keys[key] is None]
    if request.fitted and request.symbol_column not in [*names, *frame.index.names]:
        request = replace(request, symbol_column=None)
    prices = claimed.union(aside, *pairs.values())
    found = sides(frame, names, prices, (request.time_column, request.symbol_column))
    known = {*request.symbols, *request.mentioned, *not_columns}
    times, symbol_side, others = find_keys(frame, found, request, known, prices)
    if symbol_side:
        aside.add(symbol_side.column)
    lone = symbols.lone_symbol(others)
    aside |= {side.column for side in found} - {side.column for side in others}
    aside |= {side.column for side in others if symbols.is_named_symbol(side)}
    if request.skip_remarks:
        aside |= {s.column for s in others if s.column not in aside and symbols.is_remark(s, times)}
    aside |= {
        c
        for c, name in enumerate(names)
        if name.startswith("Unnamed: ")
        and name not in request.fitted
        and frame.iloc[:, c].isna().all()
    }
    candidates = [column for column in range(len(names)) if column not in aside]
    if not wanted:
        candidates = _without_blank_prices(frame, names, candidates, request.fitted)
    if request.bid_ask is None:
        pairs = spreads.find_pairs(frame, names, candidates)
    costs = {name: costs[name] for name in request.costs}
    beside = [side for side in found if side is not symbol_side]
    table = Found(frame, names, candidates, pairs, costs, wanted, beside, request.fitted)
    if symbol_side is None or times is None:
        result = read_wide(table, times, lone, request)
    else:
        pivot = symbols.pivot(symbol_side, times, frame.index, request.symbols)
        absent = [key for key in not_columns if spelt_as(key, pivot.symbols) not in pivot.symbols]
        if request.fold and len(absent) < len(not_columns):
            unnamed = [name for name in (*pivot.symbols, *names) if name not in keys]
            warn_of_typos("price_columns or fx", absent, unnamed)
            pivot = pivot._replace(symbols=pivot.symbols + absent)
        result = read_long(table, pivot, times, request)
    if wanted and (request.screen or request.skip_remarks) and not request.fitted:
        warn_of_fields(frame, result, as_assets=request.screen)
    result = replace(
        result,
        keys=(times and times.source, symbol_side and str(symbol_side)),
        symbol_column=symbol_side and symbol_side.name,
    )
    if request.screen:
        rates = [name_of(key) for key in request.fx.values()]
        warn_of_suspect_prices(result, rates, request.max_gap)
    return result
