"""The rows that a model's estimator sees: oldest first, whatever the caller's order."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64, unsort
from skoptlabel._utils.checks import listed, name_of
from skoptlabel.market.settings import Settings
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import column_names, cost_columns, key_types, level_labels
from skoptlabel.tables.infer.price_names import named_pairs
from skoptlabel.tables.layout import Layout, Quote, ReadOptions, TimeColumn, TimeKind
from skoptlabel.tables.load import HandedKeys
from skoptlabel.tables.names import meaning

# The rows that a model's estimator sees: oldest first, whatever the caller's order.


class Samples(NamedTuple):
    """Features in time order, and the way back to the rows of the labels."""

    features: Any  # a frame, or an array where the user gave one
    order: np.ndarray | None  # each sample's row among the labels; None where that is its own
    nearest: np.ndarray | None = None  # where some rows have no sample: each row's latest
    cells: Any = None  # under `max_positions`: each sample's row of the wide table, and its asset
    keys: Any = None  # the `HandedKeys` that say how to read the features

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """Put one value per row of the labels in the order of the samples."""
        return values if self.order is None else values[self.order]

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Undo `arrange`."""
        if self.nearest is not None:
            return values[self.nearest]
        return values if self.order is None else unsort(values, self.order)

    def of_rows(self, rows: np.ndarray | slice) -> np.ndarray | slice:
        """Return the sample of each of these rows of the labels."""
        if self.order is None:
            return rows
        return self.restore(arange64(len(self.order)))[rows]


def _pivoted(frame: pd.DataFrame, table: PriceTable, rates: list[str]) -> pd.DataFrame:
    features = [
        table.names[column]
        for column in table.unused
        if frame.dtypes.iloc[column].kind in "fiub" and meaning(table.names[column]).field is None
    ]
    if features:
        raise ValueError(
            f"X is a long table with the features {listed(features)}, but a portfolio has one "
            "label per time. Set per_asset=True on the labeler, with max_positions in place of Q "
            "to hold the best few; or pivot X to one row per time."
        )
    wide = pd.DataFrame(table.prices, index=table.rows.index, columns=table.assets)
    if not rates:
        return wide
    wide = wide.assign(**dict(zip(rates, table.rates.T, strict=True)))
    return wide.sort_index(axis=1) if table.assets == sorted(table.assets) else wide


def as_given(frame: pd.DataFrame, table: PriceTable, by_cell: bool) -> Samples:
    """Take the rows of `frame` as the samples.

    `by_cell` says that each row of a long table has a label.
    """
    if not table.is_long:
        rows = table.rows
        order = None if rows.order is None else rows.to_solved(arange64(len(frame)))
    elif by_cell:
        keys = table.time_of_each_row() * (len(table.assets) + 1) + table.asset_of_each_row()
        order = None if (keys[1:] >= keys[:-1]).all() else np.argsort(keys, kind="stable")
    else:
        return _of_the_one_asset(frame, table)
    return Samples(frame if order is None else frame.iloc[order], order)


def _of_the_one_asset(frame: pd.DataFrame, table: PriceTable) -> Samples:
    """Take one symbol's rows as the samples, for a portfolio that was fitted on that one alone."""
    times, own = table.time_of_each_row(), np.flatnonzero(table.asset_of_each_row() == 0)
    own = own[np.argsort(times[own])]
    latest = np.searchsorted(times[own], arange64(len(table.rows.index)), side="right") - 1
    return Samples(frame.iloc[own], times[own], np.maximum(latest, 0))


def keys_to_hand(
    features: pd.DataFrame, layout: Layout, table: PriceTable, term_columns: list[str], bid_ask: Any
) -> HandedKeys:
    """Tell the estimator's steps how to read these rows, which come from `table`."""
    names, pairs = list(layout.columns), {}
    terms = (cost_columns(features, names, name) for name in term_columns)
    if bid_ask is not None:
        with suppress(ValueError):  # stacking has kept the prices alone
            pairs = named_pairs(features, names, bid_ask)
    has_other_symbols = table.is_long and table.asset_of_each_row().min() < 0
    return HandedKeys(
        layout,
        not_prices=[names[column] for columns in terms for column in columns.values()],
        quotes={asset: (names[bid], names[ask]) for asset, (bid, ask) in pairs.items()},
        n_symbols=len(table.assets) + int(has_other_symbols) if layout.is_long else 0,
        is_reshaped=layout is not table.layout,
    )


def with_keys(samples: Samples, table: PriceTable, settings: Settings) -> Samples:
    """Add the keys to hand on, to samples that have the columns of the user's table."""
    terms, bid_ask = settings.term_columns, settings.bid_ask
    return samples._replace(
        keys=keys_to_hand(samples.features, table.layout, table, terms, bid_ask)
    )


def reshaped_layout(features: pd.DataFrame, assets: list[str] | None = None) -> Layout:
    """Return the layout of a table that was stacked; or pivoted, so that its columns
    are `assets`.
    """
    names, index = column_names(features), features.index
    time_label, *symbol_label = level_labels(features)
    times = index.levels[0] if symbol_label else index
    time: tuple[TimeColumn, ...] = ()
    if times.dtype.kind == "M" or isinstance(times, pd.PeriodIndex):
        time = (TimeColumn(time_label, TimeKind.DATE),)
    elif symbol_label:
        time = (TimeColumn(time_label, TimeKind.COUNT),)
    return Layout(
        time=time,
        symbol=symbol_label[0] if symbol_label else None,
        is_long=bool(symbol_label),
        prices=None if assets is None else tuple(Quote(asset, asset) for asset in assets),
        key_types=key_types(features, names),
        columns=tuple(names),
        named_prices=ReadOptions().prices_as_text,
    )


def samples_of(
    frame: pd.DataFrame,
    table: PriceTable,
    settings: Settings,
    fitted_long: bool,
    as_array: bool,
    with_rates: bool,
) -> Samples:
    """Line the rows of `frame` up with their labels."""
    if fitted_long and not table.has_own_rows:
        rates = [name_of(key) for key in settings.terms.fx.values()] if with_rates else []
        wide = _pivoted(frame, table, rates)
        keys = keys_to_hand(wide, reshaped_layout(wide, list(wide.columns)), table, [], None)
        samples = Samples(wide, None, keys=keys)
    else:
        samples = with_keys(as_given(frame, table, by_cell=table.has_own_rows), table, settings)
    return samples._replace(features=samples.features.to_numpy()) if as_array else samples


# The samples of a model under `max_positions`: a row per time and asset, from any table.


def _ticker_level(columns: pd.Index, assets: list[str]) -> int | None:
    levels = range(2) if columns.nlevels == 2 else ()
    return next((i for i in levels if set(assets) <= set(map(str, columns.unique(i)))), None)


def _index(table: PriceTable, rows: np.ndarray, assets: np.ndarray) -> pd.MultiIndex:
    times = table.rows.times
    if not table.timed or table.rows.as_array() is None:
        times = pd.RangeIndex(len(times))
    codes, times = pd.factorize(times)
    return pd.MultiIndex([times, table.assets], [codes[rows], assets], names=["time", "symbol"])


def _stacked(frame: pd.DataFrame, table: PriceTable, settings: Settings) -> Samples:
    """Make a row of each quote, with its fields or its ``close``, and the columns of no asset."""
    rows, assets = np.nonzero(table.prices > 0)
    origins, bid_ask = table.rows.to_solved(arange64(len(frame)))[rows], settings.bid_ask
    level = None if isinstance(bid_ask, dict) else _ticker_level(frame.columns, table.assets)
    shared = [
        *table.unused,
        *(table.names.index(n) for n in settings.term_columns if n in table.names),
    ]
    columns: dict[str, Any] = {}
    if level is not None:
        positions = {asset: position for position, asset in enumerate(table.assets)}
        fields: dict[str, dict[int, int]] = {}
        for column, parts in enumerate(frame.columns):
            if str(parts[level]) in positions:
                own = fields.setdefault(name_of(parts[1 - level]), {})
                own[positions[str(parts[level])]] = column
        for field, own in fields.items():
            values = frame.iloc[:, list(own.values())].set_axis(list(own), axis=1)
            columns[field] = values.reindex(columns=range(len(positions))).to_numpy()[
                origins, assets
            ]
        shared = [column for column in shared if str(frame.columns[column][level]) not in positions]
    elif table.bids is not None and table.asks is not None:
        columns = {"bid": table.bids[rows, assets], "ask": table.asks[rows, assets]}
        bid_ask = ("bid", "ask")
    else:
        columns = {"close": table.prices[rows, assets]}
    columns |= {table.names[column]: frame.iloc[:, column].array.take(origins) for column in shared}
    long = pd.DataFrame(columns, _index(table, rows, assets), copy=False)
    keys = keys_to_hand(long, reshaped_layout(long), table, settings.term_columns, bid_ask)
    return Samples(long, origins, cells=(rows, assets), keys=keys)


def long_rows(frame: pd.DataFrame, table: PriceTable, settings: Settings) -> Samples:
    """Return a sample for each time and asset: oldest first, and by asset within a time."""
    if not table.is_long:
        return _stacked(frame, table, settings)
    samples = with_keys(as_given(frame, table, by_cell=True), table, settings)
    times, assets = map(samples.arrange, (table.time_of_each_row(), table.asset_of_each_row()))
    return samples._replace(cells=(times, assets))
