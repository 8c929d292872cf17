"""Labels that a user or a model gives, checked and laid out as the search would."""

from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel.engine.problem import LABEL
from skoptlabel.market.by_name import match_columns
from skoptlabel.market.market import Market
from skoptlabel.tables.frames import describe_row, is_table, to_frame

#: The key in a frame's `attrs` that marks it as actions.
ACTIONS = "skoptlabel_actions"


def _aligned(market: Market, labels: Any) -> np.ndarray:
    """A user's labels as (rows of the results, label columns)."""
    index, columns = market.cells.index, market.label_columns
    if is_table(labels):
        frame = match_columns(market, to_frame(labels), "labels")
        by_position = frame.index.equals(index) or frame.index.equals(pd.RangeIndex(len(index)))
        same_rows = index.is_unique and frame.index.is_unique and index.isin(frame.index).all()
        if same_rows and len(frame) == len(index):
            as_given, frame = frame, frame.reindex(index)
            if by_position and not frame.set_axis(as_given.index).equals(as_given):
                warn(
                    "labels has the index 0, 1, 2 and so on, while X has the same numbers in "
                    "another order, as after sort_values. They are matched by these numbers, which "
                    "gives other labels than their positions do. Pass labels.to_numpy() to match "
                    "them by position, or labels.loc[X.index] to keep this."
                )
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
    index = market.cells.index
    values = _aligned(market, labels)
    codes = market.problem_of(0).holdings["code"]
    known = pd.DataFrame(values).isin(codes.tolist()).to_numpy()
    if not known.all():
        row, column = np.argwhere(~known)[0]
        shorts = "" if market.terms.allow_short else " (and negative ones with allow_short=True)"
        raise ValueError(
            f"labels holds {listed([values[row, column]])} at {describe_row(index, row)}, which is "
            f"not the code of a holding. The codes are {listed(codes)}{shorts}. "
            "Pass labels or positions, not actions or names."
        )
    orders = market.cells.from_caller(values.astype(LABEL))
    return orders if market.outside is None else orders * ~market.outside


def warn_of_actions(market: Market, labels: Any, codes: np.ndarray) -> None:
    """Warn if the labels look like actions, whose running sum stays between -1 and 1."""
    n_trades, marked = np.count_nonzero(codes), ACTIONS in getattr(labels, "attrs", ())
    if (
        n_trades >= (1 if marked else 8)
        and all(np.abs(part.cumsum()).max() <= 1 for part in market.cells.split(codes))
        and (marked or codes.min() < 0)
    ):
        warn(
            "labels looks like actions, which mark only the trades: each holding would be left "
            "after one row. Pass labels or positions."
        )
