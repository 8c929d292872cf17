"""What happens at the call: check the settings, and learn what every group must know."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64, unsort
from skoptlabel._utils.checks import holding_warnings, listed, name_of
from skoptlabel.market.settings import Settings
from skoptlabel.partitioned.calendar import Calendar, Survey, Surveyor, Ticks
from skoptlabel.partitioned.groups import GroupLabeler, WholeTable
from skoptlabel.partitioned.keys import (
    Datetimes,
    KeyNames,
    ListedTimes,
    TimeReader,
    distinct_times,
    join_distinct_times,
)
from skoptlabel.partitioned.passes import fold, has_independent_partitions
from skoptlabel.partitioned.pieces import Cutter, Piece, divide, received_pieces, to_groups
from skoptlabel.tables.columns import column_names, named_column, unclear
from skoptlabel.tables.frames import check_names_are_free, names_in, to_frame
from skoptlabel.tables.infer.candidates import check_keys_differ, key_candidates, without
from skoptlabel.tables.infer.doubts import are_doubtful_ticks
from skoptlabel.tables.infer.needed import may_be_the_price
from skoptlabel.tables.infer.prices import claimed_columns, find_prices
from skoptlabel.tables.infer.time import columns_of_named_time, read_named_time
from skoptlabel.tables.layout import Layout, ReadOptions
from skoptlabel.tables.load import checked_frame
from skoptlabel.tables.pivot import ParsedKeys, Pivot, sort_symbols
from skoptlabel.tables.read import find_costs, find_universe
from skoptlabel.tables.values import columns_of_adjustment
from skoptlabel.task import Task, options_of

_SAMPLE_ROWS = 1000

_IN_MEMORY = "or pass X.compute(), if that fits in memory"


def _check_settings(X: Any, settings: Settings) -> None:
    terms = settings.terms
    if X.ndim != 2 or not terms.per_asset:
        raise ValueError(
            "On Dask, with_labels labels each symbol of a long table on its own, as a choice among "
            "assets needs all their prices in one place. Pass a row for each time and symbol with "
            f"per_asset=True, {_IN_MEMORY}."
        )
    if terms.places or terms.fx:
        name, reason = (
            ("max_positions", "they compete for its places")
            if terms.places
            else ("fx", "the rates are other symbols' rows")
        )
        raise ValueError(
            f"On Dask, with_labels labels each symbol on its own, but {name} joins the symbols: "
            f"{reason}. Set {name}=None, {_IN_MEMORY}."
        )
    if settings.time_column is None or settings.symbol_column is None:
        raise ValueError(
            "On Dask, with_labels needs a long table with named keys, as a partition may not show "
            f"them. Give the labeler time_column and symbol_column, from {listed(X.columns)} or "
            "the index. A wide table can be made long with X.melt."
        )


def _sample(X: Any) -> pd.DataFrame:
    """Return the first rows. They show the columns' types, which Dask may only have guessed."""
    # Dask's optimiser fails on X.partitions[0] after some steps, such as cumsum.
    first = X.to_delayed()[0].head(_SAMPLE_ROWS).compute()
    if len(first):
        return to_frame(first)
    found = fold(X, lambda frame: frame.head(_SAMPLE_ROWS).copy(), lambda heads: heads[0])
    return to_frame(first if found is None else found)


def _only(X: Any, labels: list[str]) -> Any:
    """Return `X` without its other columns, which Dask then need not read, where that is safe.

    Dask's optimiser fails on a choice of columns after some steps, such as nlargest or map_overlap.
    """
    if not has_independent_partitions(X):
        return X
    return X[[column for column in X.columns if name_of(column) in labels]].optimize()


def _time_reader(X: Any, sample: pd.DataFrame, options: ReadOptions) -> TimeReader:
    names = column_names(sample)
    time = [named_column(sample, names, "time_column", key) for key in options.time_columns]
    symbol = named_column(sample, names, "symbol_column", options.symbol_column)
    check_keys_differ(time, symbol)
    others = without(key_candidates(sample, names, claimed_columns(sample, names, options)), symbol)
    parts = columns_of_named_time(time, others)
    key_names = KeyNames(tuple(part.label for part in parts), symbol.label)
    if len(parts) == 1 and isinstance(parts[0].values, pd.DatetimeIndex):
        key_names.written_times(sample)  # which names the symbol of a missing time
        return Datetimes(key_names, read_named_time(parts, [], sample.index, None))
    find = partial(distinct_times, names=key_names)
    written = fold(_only(X, [*key_names.time, symbol.label]), find, join_distinct_times)
    return ListedTimes.of(key_names, written, len(time))


def _counts_times(settings: Settings) -> bool:
    """Return whether a symbol's labels depend on the times at which only others have a row."""
    terms = settings.terms
    names_rows = terms.trade_at is not None or not isinstance(settings.diversify_at, str)
    has_carry = terms.long_carry > 0 or terms.short_carry > 0
    has_breaks = terms.max_gap is not None or settings.universe is not None
    return settings.min_wait > 1 or has_carry or has_breaks or names_rows


def _is_the_only_choice(layout: Layout, term_columns: list[str]) -> bool:
    """Return whether no other column is named like a price; if none is, whether there
    is no other.
    """
    assert layout.prices is not None
    (quote,) = layout.prices
    taken = {quote.column} if quote.ask is None else {quote.column, quote.ask}
    named_as_prices = set(filter(may_be_the_price, layout.columns)) - set(term_columns)
    if named_as_prices:
        return named_as_prices == taken
    return quote.ask is None and not layout.ignored


def _layout(
    sample: pd.DataFrame, cutter: Cutter, symbols: list[str], options: ReadOptions
) -> Layout:
    """Find where the prices stand. Only names may show that, as the sample's values may mislead."""
    frame, reader = checked_frame(sample, options), cutter.reader
    names, rows = column_names(frame), arange64(len(frame))
    find_costs(frame, names, options)
    find_universe(frame, names, options)
    pivot = Pivot(rows, np.zeros_like(rows), rows, symbols, frame.index, None)
    layout = Layout(reader.example.columns, symbol=reader.names.symbol, is_long=True)
    with holding_warnings():
        layout = find_prices(frame, names, layout, ParsedKeys(reader.example, None, pivot), options)
    names_only_symbols = {name_of(key) for key in options.wanted or []} <= set(symbols)
    is_inferred = options.bid_ask is None and names_only_symbols
    if is_inferred and not _is_the_only_choice(layout, options.term_columns):
        raise unclear("On Dask, the prices are not guessed from their values.", names)
    return layout


def _value_columns(sample: pd.DataFrame, layout: Layout, options: ReadOptions) -> list[str]:
    assert layout.prices is not None
    (quote,), names = layout.prices, column_names(sample)
    needed = [quote.column, quote.ask, *options.term_columns]
    needed += columns_of_adjustment(names, options.wanted) if options.wanted else []
    return [name for name in names if name in needed]


def _ticks_of_group(cutter: Cutter, among: np.ndarray | None, bag: pd.DataFrame) -> Ticks:
    rows = cutter.join(*received_pieces(bag))
    return Ticks.of_group(rows.symbols, rows.times, among)


def _ticks(keys: Any, cutter: Cutter, survey: Survey) -> Ticks:
    find = partial(_ticks_of_group, cutter, None if survey.has_all_times else survey.times)
    return fold(to_groups(keys, cutter), find, Ticks.joined)


def _telling_columns(sample: pd.DataFrame, key_names: KeyNames) -> list[str]:
    """Return the columns that could show rows of one symbol and time to be of different things."""
    columns = key_candidates(sample, column_names(sample))
    keys = (*key_names.time, key_names.symbol)
    return [one.name for one in columns if not one.in_index and one.label not in keys]


def _whole_table(X: Any, sample: pd.DataFrame, settings: Settings) -> WholeTable:
    options = options_of(settings)
    reader = _time_reader(X, sample, options)
    keys = _only(X, [*reader.names.time, reader.names.symbol])
    surveyor = Surveyor(reader, _counts_times(settings))
    survey = fold(keys, surveyor.of_partition, surveyor.joined)
    if survey.symbols.index.map(str).has_duplicates:
        raise ValueError("X has one symbol both as a number and as text. Use astype(str) on them.")
    symbols, positions = sort_symbols(survey.symbols.index.infer_objects(), known=())
    found = survey.symbols.iloc[unsort(arange64(len(positions)), positions)]
    n_rows = found["n_rows"].to_numpy(np.int64)
    cutter = Cutter(reader, found.index, n_rows, divide(n_rows))
    layout = _layout(sample, cutter, symbols, options)
    columns = _value_columns(sample, layout, options)

    calendar = Calendar(survey.times, np.ones(len(survey.times), np.int32))
    has_ticks = runs_backwards = is_unordered = False
    if survey.may_have_ticks:
        ticks = _ticks(keys, cutter, survey)
        calendar = Calendar.joined([calendar, ticks.calendar])
        has_ticks = ticks.n_repeated > 0
        is_newest_first = survey.never_rises and len(survey.times) > 1
        runs_backwards = not ticks.rises and (ticks.falls or is_newest_first)
        is_unordered = ticks.rises and ticks.falls
        if are_doubtful_ticks(reader.labels_of(survey.times), ticks.n_repeated, n_rows.sum()):
            columns += _telling_columns(sample, reader.names)
    cutter = cutter._replace(columns=tuple(dict.fromkeys(columns)))
    return WholeTable(
        settings,
        cutter,
        symbols,
        layout,
        calendar,
        survey.has_all_times,
        has_ticks,
        runs_backwards,
        is_unordered,
    )


def plan(X: Any, settings: Settings) -> GroupLabeler:
    """Check the settings against the table, and prepare what labels each group."""
    _check_settings(X, settings)
    sample = _sample(X)
    whole = _whole_table(X, sample, settings)

    # A rehearsal with one made-up row for each symbol. It checks whatever the settings say of
    # symbols and times, and shows the columns of the output.
    n_symbols, terms = len(whole.symbols), settings.term_columns
    columns = [np.full(n_symbols, float(name not in terms)) for name in whole.cutter.columns]
    times = np.full(n_symbols, whole.calendar.times[-1])
    with holding_warnings():
        table = whole.read(Piece(np.arange(n_symbols, dtype=np.int32), times, columns))
        blank = Task(settings, table).output().iloc[:0].reset_index(drop=True)
    check_names_are_free(names_in(sample), blank.columns.tolist())

    assets = frozenset(table.assets)
    whole = whole._replace(settings=settings.for_assets(assets, table.asset_name))
    return GroupLabeler(whole, assets, blank)
