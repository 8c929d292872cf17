"""The samples of a model under `max_positions`: a row per time and asset, from any table."""

from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.naming import name_of
from skoptlabel.learning.rows.samples import (
    Samples,
    as_given,
    keys_to_hand,
    reshaped_layout,
    with_keys,
)
from skoptlabel.market.settings import Settings
from skoptlabel.market.table import PriceTable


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
    """Each quote becomes a row: its fields, or its ``close``; then the columns of no asset."""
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
    """Oldest first, and by asset within a time."""
    if not table.is_long:
        return _stacked(frame, table, settings)
    samples = with_keys(as_given(frame, table, by_cell=True), table, settings)
    times, assets = map(samples.arrange, (table.time_of_each_row(), table.asset_of_each_row()))
    return samples._replace(cells=(times, assets))
