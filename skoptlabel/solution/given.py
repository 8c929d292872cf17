"""Labels that a user or a model gives, checked and laid out as the search would."""

from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel.engine.problem import LABEL
from skoptlabel.market.market import Market
from skoptlabel.tables.frames import describe_row, is_table, to_frame


def _aligned(labels: Any, index: pd.Index, columns: list[str]) -> np.ndarray:
    """A user's labels as (rows of `index`, `columns`)."""
    if is_table(labels):
        frame = to_frame(labels)
        if set(frame.columns) == set(columns):
            frame = frame[columns]
        by_position = frame.index.equals(index) or frame.index.equals(pd.RangeIndex(len(index)))
        same_rows = index.is_unique and frame.index.is_unique and index.isin(frame.index).all()
        if same_rows and len(frame) == len(index):
            frame = frame.reindex(index)
        elif not by_position and len(frame) == len(index):
            raise ValueError(
                "labels and X have different indexes. Give labels the index of X, "
                "or pass an array to match them by position."
            )
        labels = frame.to_numpy()
    values = np.asarray(labels)
    values = values[:, np.newaxis] if values.ndim == 1 else values
    if values.shape != (len(index), len(columns)):
        raise ValueError(
            f"labels must have a row for each of X's {len(index)} and the {len(columns)} column(s) "
            f"{listed(columns)}, as set by Q and per_asset; got the shape {values.shape}."
        )
    return values


def read_labels(market: Market, labels: Any) -> np.ndarray:
    """The labels as (columns, rows), on the rows of their orders."""
    index = market.index
    values = _aligned(labels, index, market.label_columns)
    codes = market.problem_of(0).holdings["code"]
    known = pd.DataFrame(values).isin(codes.tolist()).to_numpy()
    if not known.all():
        row, column = np.argwhere(~known)[0]
        shorts = "" if market.terms.allow_short else " (and negative ones with allow_short=True)"
        raise ValueError(
            f"labels holds {listed([values[row, column]])} at {describe_row(index, row)}, which is "
            f"not the code of a holding. The codes are {listed(codes)}{shorts}."
        )
    return market.from_caller(values.astype(LABEL))
