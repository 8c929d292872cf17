"""Labels that a user or a model gives, checked and laid out as the search would."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.naming import name_of
from skoptlabel.engine.problem import LABEL
from skoptlabel.market.market import InLongRows, Market
from skoptlabel.tables.frames import describe_row, is_table, to_frame

#: The key in a frame's `attrs` that marks it as actions.
ACTIONS = "skoptlabel_actions"


def _asset_in(name: Any, assets: list[str]) -> str | None:
    """The asset that a column's name means, as "USD", "label_USD" and "USD signal" do."""
    text = name_of(name).removeprefix("label_")
    if text in assets or not isinstance(name, str | tuple):
        return text if text in assets else None
    found = [a for a in assets if re.search(rf"(^|[\s_]){re.escape(a)}($|[\s_])", text)]
    return found[0] if len(found) == 1 else None


def _from_positions(market: Market, positions: pd.DataFrame) -> pd.DataFrame:
    values = positions.to_numpy()
    if (
        market.n_trajectories > 1
        or not np.isin(values, (-1, 0, 1)).all()
        or (np.abs(values).sum(axis=1) > 1).any()
    ):
        raise ValueError(
            "labels has a column per holding, as positions and actions have, and does not say "
            "what each trajectory holds. Pass codes, as in Solution.labels."
        )
    return pd.DataFrame({"label": values @ np.arange(1, values.shape[1] + 1)}, positions.index)


def _by_name(market: Market, frame: pd.DataFrame) -> pd.DataFrame:
    """The columns in the order of the market's, wherever their names say which they are."""
    columns, names = market.label_columns, list(map(name_of, frame.columns))
    if set(names) >= set(columns):
        return frame.iloc[:, [names.index(name) for name in columns]]
    if not market.terms.per_asset:
        held = market.holdings[1:]
        if len(held) > 1 and set(names) == set(held):
            return _from_positions(market, frame.iloc[:, [names.index(name) for name in held]])
        return frame
    if isinstance(market, InLongRows) or isinstance(frame.columns, pd.RangeIndex):
        return frame
    assets = market.table.assets
    meant = [_asset_in(name, assets) for name in frame.columns]
    if all(meant.count(asset) == 1 for asset in assets):
        return frame.iloc[:, [meant.index(asset) for asset in assets]]
    if len(names) == len(assets):
        if any(one not in (None, asset) for one, asset in zip(meant, assets, strict=True)):
            raise ValueError(
                f"labels has the columns {listed(names)}, but X has the assets {listed(assets)}. "
                "Name a column for each asset, or pass an array to match them by position."
            )
        if len(names) > 1 or names[0].startswith("label_"):
            warn(
                f"The columns {listed(names)} of labels are matched to the assets "
                f"{listed(assets)} by position. Name them after the assets to be sure."
            )
    return frame


def _aligned(market: Market, labels: Any) -> np.ndarray:
    """A user's labels as (rows of the results, label columns)."""
    index, columns = market.index, market.label_columns
    if is_table(labels):
        frame = _by_name(market, to_frame(labels))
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
    return market.from_caller(values.astype(LABEL))


def warn_of_actions(market: Market, labels: Any, codes: np.ndarray) -> None:
    """Actions can be valid codes. Unlike that of labels, their running sum is a position."""
    n_trades, marked = np.count_nonzero(codes), ACTIONS in getattr(labels, "attrs", ())
    if (
        n_trades >= (1 if marked else 8)
        and all(np.abs(part.cumsum()).max() <= 1 for part in market.split(codes))
        and (marked or codes.min() < 0)
    ):
        warn(
            "labels looks like actions, which mark only the trades: each holding would be left "
            "after one row. Pass labels or positions."
        )
