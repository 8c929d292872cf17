"""The rows that a classifier's estimator sees: oldest first, whatever the caller's order."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import unsort
from skoptlabel._utils.checks import listed
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.names import meaning


class Samples(NamedTuple):
    """Features in time order, and the way back to the rows of the labels."""

    features: Any  # a frame, or an array where the user gave one
    order: np.ndarray  # each sample's position among the rows of the labels
    has_future: np.ndarray  # False for an asset's last row, whose label only repeats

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


def samples_of(frame: pd.DataFrame, table: PriceTable, per_asset: bool, as_array: bool) -> Samples:
    """Line the rows of `frame` up with their labels."""
    cells = table.rows.cells
    if cells is not None and per_asset:
        order = np.lexsort((cells.assets, cells.rows))
        assets = cells.assets[order]
        has_future = pd.Series(assets).duplicated(keep="last").to_numpy() & (assets >= 0)
    else:
        frame = frame if cells is None else _pivoted(frame, table)
        order = table.rows.to_solved(np.arange(len(frame)))
        has_future = np.arange(len(frame)) < len(frame) - 1
    features = frame.iloc[order]
    return Samples(features.to_numpy() if as_array else features, order, has_future)
