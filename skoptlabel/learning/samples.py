"""The rows that a classifier's estimator sees: oldest first, whatever the caller's order."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import unsort
from skoptlabel._utils.checks import listed
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.names import meaning
from skoptlabel.task import Task

#: The key in a frame's `attrs` under which a model tells its own `TrailingReturns` which columns
#: are costs, bids and asks.
HINTS = "skoptlabel"


class Samples(NamedTuple):
    """Features in time order, and the way back to the rows of the labels."""

    features: Any  # a frame, or an array where the user gave one
    order: np.ndarray  # each sample's position among the rows of the labels
    has_future: np.ndarray  # False where the label only repeats, or is forced by a break

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Put one value per sample in the order of the labels."""
        return unsort(values, self.order)


def _pivoted(frame: pd.DataFrame, table: PriceTable) -> pd.DataFrame:
    features = [
        table.names[column]
        for column in table.unused
        if frame.dtypes.iloc[column].kind in "fiub" and meaning(table.names[column]).field is None
    ]
    if features:
        raise ValueError(
            f"X is a long table with the features {listed(features)}, but a portfolio has one "
            "label per time. Set per_asset=True on the labeler, or pivot X to one row per time."
        )
    return pd.DataFrame(table.prices, index=table.rows.index, columns=table.assets)


def samples_of(frame: pd.DataFrame, task: Task, as_array: bool) -> Samples:
    """Line the rows of `frame` up with their labels."""
    table, market, settings = task.table, task.market, task.settings
    cells = table.rows.cells
    if cells is not None and table.rows.own is not None:
        order = np.argsort(cells.rows * (len(table.assets) + 1) + cells.assets, kind="stable")
    else:
        frame = frame if cells is None else _pivoted(frame, table)
        order = table.rows.to_solved(np.arange(len(frame)))
    chosen = market.to_caller(market.schedule.chosen()[np.newaxis], False)[order, 0]
    features = frame.iloc[order]
    if (settings.cost_columns or settings.bid_ask) and (
        cells is None or table.rows.own is not None
    ):
        hints = {"aside": settings.cost_columns, "bid_ask": settings.bid_ask}
        features.attrs = {**features.attrs, HINTS: hints}
    return Samples(features.to_numpy() if as_array else features, order, chosen)
