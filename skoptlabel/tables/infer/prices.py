"""Choose the columns that hold the prices, once the keys are known."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import name_of, position_of, spelt_as
from skoptlabel.tables import columns
from skoptlabel.tables.columns import KeyColumn, is_text, level_labels
from skoptlabel.tables.infer import moves, price_names
from skoptlabel.tables.infer.candidates import key_candidates, kind_of
from skoptlabel.tables.infer.price_names import Choice
from skoptlabel.tables.infer.prices_by_behaviour import Evidence, choose, without_sizes
from skoptlabel.tables.infer.symbol import is_named_symbol, named_quote_columns, named_symbols
from skoptlabel.tables.layout import Layout, Quote, ReadOptions
from skoptlabel.tables.names import CLOSES, is_plain_price, meaning
from skoptlabel.tables.pivot import ParsedKeys
from skoptlabel.tables.read import MID
from skoptlabel.tables.times import time_order

_REMARK_SAMPLE = 100  # different cells that show whether a column holds words or bad numbers


def find_prices(
    frame: pd.DataFrame, names: list[str], layout: Layout, keys: ParsedKeys, options: ReadOptions
) -> Layout:
    """Complete a layout that has its keys."""
    layout = layout._replace(columns=tuple(names), named_prices=options.prices_as_text)
    earlier = options.known_layout
    if earlier is not None and _has_the_same_prices(layout, earlier):
        return layout._replace(prices=earlier.prices, rates=earlier.rates, ignored=earlier.ignored)

    candidates = _price_candidates(frame, names, layout, keys, options)
    if options.bid_ask is None:
        bids_and_asks = price_names.find_pairs(frame, names, candidates)
    else:
        bids_and_asks = price_names.named_pairs(frame, names, options.bid_ask)
    is_dated = keys.times is not None and keys.times.are_dates
    evidence = Evidence(frame, names, candidates, lambda: _sample_rows(keys), is_dated, options)
    rates: list[Quote] = []
    if layout.is_long:
        prices = [_long_quote(evidence, bids_and_asks, keys)]
    else:
        prices, rates = _wide_quotes(evidence, bids_and_asks)
    used = {name for quote in prices + rates for name in (quote.column, quote.ask)}
    ignored = tuple(names[i] for i in candidates if names[i] not in used)
    return layout._replace(prices=tuple(prices), rates=tuple(rates), ignored=ignored)


def _has_the_same_prices(layout: Layout, earlier: Layout) -> bool:
    return (
        earlier.prices is not None
        and (earlier.columns, earlier.named_prices) == (layout.columns, layout.named_prices)
        and (earlier.is_long, earlier.symbol) == (layout.is_long, layout.symbol)
    )


def _cost_positions(frame: pd.DataFrame, names: list[str], options: ReadOptions) -> set[int]:
    found = (columns.cost_columns(frame, names, name) for name in options.term_columns)
    return {position for by_ticker in found for position in by_ticker.values()}


def claimed_columns(frame: pd.DataFrame, names: list[str], options: ReadOptions) -> set[int]:
    """Return the columns that the user named as quotes or costs, and which are
    therefore no keys.
    """
    claimed = {i for i in named_quote_columns(names, options).values() if i is not None}
    if options.bid_ask is not None:
        with suppress(ValueError):  # `find_prices` reports it; the keys can do without
            claimed.update(*price_names.named_pairs(frame, names, options.bid_ask).values())
    return claimed | _cost_positions(frame, names, options)


def _is_remark(column: KeyColumn, keys: ParsedKeys) -> bool:
    """Return whether a column holds words that are neither misspelt prices nor,
    perhaps, symbols.
    """
    if not is_text(column.values):
        return False
    cells = pd.Series(column.values.dropna().unique()[:_REMARK_SAMPLE], dtype=object)
    if not cells.str.contains(r"\d").sum() < len(cells) / 2:
        return False
    times = keys.times
    return column.values.nunique() == 1 or (times is not None and pd.Index(times.keys).is_unique)


def _without_blank_prices(
    frame: pd.DataFrame, names: list[str], among: list[int], options: ReadOptions
) -> list[int]:
    """Leave out a <LAST> that was never filled in, which is no price where the table
    has another.
    """
    words = {i: meaning(names[i]) for i in among}
    priced = [i for i, word in words.items() if word.field in (*CLOSES, "quote") and not word.owner]
    if len(priced) < 2:
        return among
    blank = [
        i
        for i in priced
        if names[i] not in options.known_prices and frame.iloc[:, i].fillna(0).eq(0).all()
    ]
    return among if blank == priced else [i for i in among if i not in blank]


def _price_candidates(
    frame: pd.DataFrame, names: list[str], layout: Layout, keys: ParsedKeys, options: ReadOptions
) -> list[int]:
    """Return all columns but the keys and their like, the costs, a file's remarks, and
    empty ones.
    """
    key_names = {layout.symbol, *(column.name for column in layout.time or ())}
    excluded: set[int | None] = {names.index(name) for name in key_names if name in names}
    if key_names - {None} <= level_labels(frame).keys():
        excluded = set()  # a column under the name of a key in the index is judged as any other
    excluded |= _cost_positions(frame, names, options)
    claimed = claimed_columns(frame, names, options)
    for column in key_candidates(frame, names, excluded | claimed):
        if not column.in_index and (
            kind_of(column) is not None
            or is_named_symbol(column)
            or (options.file and _is_remark(column, keys))
        ):
            excluded.add(column.position)
    for position, name in enumerate(names):
        is_unnamed = name.startswith("Unnamed: ") and name not in options.known_prices
        if is_unnamed and frame.iloc[:, position].isna().all():
            excluded.add(position)
    candidates = [position for position in range(len(names)) if position not in excluded]
    if options.wanted and MID not in named_symbols(names, options):
        return candidates
    return _without_blank_prices(frame, names, candidates, options)


def _sample_rows(keys: ParsedKeys) -> np.ndarray | slice:
    """Return the first rows in time order; in a long table, those of the symbol that has most."""
    if keys.pivot is not None:
        return moves.rows_to_sample(keys.pivot.columns, keys.pivot.rows)
    order = None if keys.times is None else time_order(keys.times, newest_first=False)
    if keys.times is None or order is None:
        return slice(moves.SAMPLE_ROWS)
    return arange64(len(keys.times.keys))[order][: moves.SAMPLE_ROWS]


def _long_quote(evidence: Evidence, bids_and_asks: price_names.Pairs, keys: ParsedKeys) -> Quote:
    """Return the price column of a long table, or its bid and its ask."""
    frame, names, options = evidence.frame, evidence.names, evidence.options
    assert keys.pivot is not None
    symbols = set(keys.pivot.symbols)
    fields = [key for key in options.wanted or [] if spelt_as(key, symbols) not in symbols]
    if bids_and_asks and (options.bid_ask is not None or not fields):
        quotes = [Quote("", names[bid], names[ask]) for bid, ask in set(bids_and_asks.values())]
    elif fields:
        quotes = [Quote("", names[i]) for i in price_names.pick(frame, names, fields, {}).values()]
    else:
        numeric = [i for i in evidence.candidates if not is_text(frame.iloc[:, i])]
        plain = [i for i in numeric if is_plain_price(names[i])]
        # The other columns of a long table cannot be assets, so a named price needs no more proof.
        shortlist = plain if len(plain) == 1 else numeric or evidence.candidates
        quotes = [Quote("", names[i]) for i in choose(evidence, shortlist, just_one=True).values()]
    if len(quotes) != 1:
        reason = "X is a long table, with a row per time and symbol, and needs one price column."
        raise columns.unclear(reason, names)
    return quotes[0]


def _rate_columns(names: list[str], tickers: Choice, options: ReadOptions) -> list[int]:
    positions, found = {name: i for i, name in enumerate(names)}, []
    for currency, key in options.fx.items():
        column = tickers.get(spelt_as(key, tickers), position_of(key, positions))
        if column is None:
            raise columns.unknown_rate(currency, key, tickers or names)
        found.append(column)
    return found


def _wide_assets(
    evidence: Evidence, bids_and_asks: price_names.Pairs, tickers: Choice, rate_columns: list[int]
) -> Choice:
    frame, names, wanted = evidence.frame, evidence.names, evidence.options.wanted
    if wanted is not None:
        return price_names.pick(frame, names, wanted, tickers)
    free = [column for column in evidence.candidates if column not in rate_columns]
    if not tickers:
        return choose(evidence, free)
    assets = {name: column for name, column in tickers.items() if column not in rate_columns}
    if bids_and_asks and "" not in bids_and_asks and frame.columns.nlevels == 1:
        # Assets that have a plain price may stand beside those that have a bid and an ask.
        quoted = {column for pair in bids_and_asks.values() for column in pair}
        for column in free:
            if column not in quoted and not price_names.is_beside(names[column], bids_and_asks):
                assets[names[column]] = column
        assets = dict(sorted(assets.items(), key=lambda item: item[1]))
    return assets


def _wide_quotes(
    evidence: Evidence, bids_and_asks: price_names.Pairs
) -> tuple[list[Quote], list[Quote]]:
    """Return the assets and the rates of a wide table."""
    frame, names, options = evidence.frame, evidence.names, evidence.options
    wanted: Any = options.wanted
    if not options.has_header and wanted is None and not (bids_and_asks or options.fx):
        candidates, bids_and_asks = without_sizes(evidence)
        evidence = evidence._replace(candidates=candidates)
    is_named = options.bid_ask is not None and wanted is not None and len(wanted) == 1
    nameless = name_of(wanted[0]) if is_named else MID
    tickers = price_names.two_level_aliases(frame, evidence.candidates)
    tickers |= {owner or nameless: bid for owner, (bid, _) in bids_and_asks.items()}
    rate_columns = _rate_columns(names, tickers, options)
    assets = _wide_assets(evidence, bids_and_asks, tickers, rate_columns)
    columns.refuse_rates_as_assets(assets, rate_columns)

    # A bid that price_columns names by its own name is an ordinary price.
    rate_names = [name_of(key) for key in options.fx.values()]
    by_ticker = {tickers.get(name) for name in (*assets, *rate_names)}
    asks = {bid: names[ask] for bid, ask in bids_and_asks.values() if bid in by_ticker}
    return (
        [Quote(name, names[column], asks.get(column)) for name, column in assets.items()],
        [
            Quote(name, names[column], asks.get(column))
            for name, column in zip(rate_names, rate_columns, strict=True)
        ],
    )
