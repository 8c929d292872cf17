"""The rows that a model's estimator sees: oldest first, whatever the caller's order."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import unsort
from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import name_of
from skoptlabel.market.settings import Settings
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.names import meaning

#: The key in a frame's `attrs` under which a model tells its own `TrailingReturns` which columns
#: are costs, bids and asks.
HINTS = "skoptlabel"


class Samples(NamedTuple):
    """Features in time order, and the way back to the rows of the labels."""

    features: Any  # a frame, or an array where the user gave one
    order: np.ndarray | None  # each sample's row among the labels; None where that is its own
    nearest: np.ndarray | None = None  # where some rows have no sample: each row's latest
    cells: Any = None  # under `max_positions`: each sample's row of the wide table, and its asset

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """Put one value per row of the labels in the order of the samples."""
        return values if self.order is None else values[self.order]

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Undo `arrange`."""
        if self.nearest is not None:
            return values[self.nearest]
        return values if self.order is None else unsort(values, self.order)

    def of_rows(self, rows: np.ndarray | slice) -> np.ndarray | slice:
        """The sample of each of these rows of the labels."""
        if self.order is None:
            return rows
        return self.restore(np.arange(len(self.order)))[rows]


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
    """The rows of `frame`. `by_cell` says that each row of a long table has a label."""
    rows, cells = table.rows, table.rows.cells
    if cells is None:
        order = None if rows.order is None else rows.to_solved(np.arange(len(frame)))
    elif by_cell:
        keys = cells.rows * (len(table.assets) + 1) + cells.assets
        order = None if (keys[1:] >= keys[:-1]).all() else np.argsort(keys, kind="stable")
    else:  # a portfolio of the one symbol that fit saw
        own = np.flatnonzero(cells.assets == 0)
        own = own[np.argsort(cells.rows[own])]
        latest = np.searchsorted(cells.rows[own], np.arange(len(rows.index)), side="right") - 1
        return Samples(frame.iloc[own], cells.rows[own], np.maximum(latest, 0))
    return Samples(frame if order is None else frame.iloc[order], order)


def with_hints(features: pd.DataFrame, cost_columns: list[str], bid_ask: Any) -> pd.DataFrame:
    """See `HINTS`."""
    if not (cost_columns or bid_ask):
        return features
    features = features.copy(deep=False)
    features.attrs = {**features.attrs, HINTS: {"aside": cost_columns, "bid_ask": bid_ask}}
    return features


def samples_of(
    frame: pd.DataFrame,
    table: PriceTable,
    settings: Settings,
    fitted_long: bool,
    as_array: bool,
    with_rates: bool,
) -> Samples:
    """Line the rows of `frame` up with their labels."""
    if fitted_long and table.rows.own is None:
        rates = [name_of(key) for key in settings.terms.fx.values()] if with_rates else []
        samples = Samples(_pivoted(frame, table, rates), None)
    else:
        samples = as_given(frame, table, by_cell=table.rows.own is not None)
        features = with_hints(samples.features, settings.cost_columns, settings.bid_ask)
        samples = samples._replace(features=features)
    return samples._replace(features=samples.features.to_numpy()) if as_array else samples
