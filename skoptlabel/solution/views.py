"""Labels as frames in the caller's rows. Labels come as (trajectories, rows), oldest row first."""

from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import last_known
from skoptlabel._utils.checks import listed
from skoptlabel.engine.problem import LABEL
from skoptlabel.market.market import Market
from skoptlabel.tables.frames import describe_row, is_table, to_frame


def label_columns(market: Market, n_trajectories: int) -> list[str]:
    """The name of each trajectory's column."""
    if market.terms.per_asset and not market.is_long_column:
        return [f"label_{asset}" for asset in market.table.assets]
    if n_trajectories == 1 or market.is_long_column:
        return ["label"]
    return [f"label_{trajectory}" for trajectory in range(n_trajectories)]


def trajectory_names(market: Market, n_trajectories: int) -> pd.Index:
    """0, 1, ...; with ``per_asset``, the assets."""
    names = market.table.assets if market.terms.per_asset else range(n_trajectories)
    return pd.Index(names, name="trajectory")


def output_columns(market: Market, n_trajectories: int, output: str) -> list[str]:
    """The columns of one of the labeler's outputs."""
    if output in ("holding", "name"):
        return label_columns(market, n_trajectories)
    if market.is_long_column:
        return [output]
    return market.table.assets if market.terms.per_asset else market.holdings[1:]


def to_rows(market: Market, values: np.ndarray, columns: Any, fill: Any = 0) -> pd.DataFrame:
    """A frame of (columns, solved rows). `fill` is for long rows that belong to no asset."""
    rows = market.table.rows
    if market.is_long_column and rows.cells is not None:
        cube = values.T.reshape(-1, len(market.table.assets), len(columns))
        picked = rows.cells.pick(cube, fill)
        return pd.DataFrame(picked, index=rows.cells.index, columns=columns, copy=False)
    return pd.DataFrame(rows.to_caller(values.T), index=rows.index, columns=columns, copy=False)


def _positions(market: Market, labels: np.ndarray) -> np.ndarray:
    if market.terms.per_asset:
        return labels
    positions = np.zeros((len(market.holdings), labels.shape[1]), LABEL)
    rows = np.arange(labels.shape[1])
    for codes in labels:
        positions[np.abs(codes), rows] += np.sign(codes)
    return np.sign(positions[1:], out=positions[1:])


def output_frame(market: Market, labels: np.ndarray, output: str) -> pd.DataFrame:
    """Codes, names, positions or actions. The frame may share memory with `labels`."""
    columns = output_columns(market, len(labels), output)
    if output == "holding":
        return to_rows(market, labels, columns)
    if output == "name":
        slots = np.stack([market.slots(codes, i) for i, codes in enumerate(labels)])
        frame, dtype = to_rows(market, slots, columns), pd.CategoricalDtype(market.slot_names)
        names = {c: pd.Categorical.from_codes(frame[c].to_numpy(), dtype=dtype) for c in columns}
        return pd.DataFrame(names, index=frame.index)
    positions = _positions(market, labels)
    if output == "action":
        positions = np.diff(positions, prepend=LABEL(0))
    return to_rows(market, positions, columns)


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


def read_labels(market: Market, n_trajectories: int, labels: Any) -> np.ndarray:
    """Check a user's labels, and lay them out as the search would."""
    rows, columns = market.table.rows, label_columns(market, n_trajectories)
    cells = rows.cells if market.is_long_column else None
    index = rows.index if cells is None else cells.index
    values = _aligned(labels, index, columns)
    codes = market.problem_of(0).holdings["code"]
    known = pd.DataFrame(values).isin(codes.tolist()).to_numpy()
    if not known.all():
        row, column = np.argwhere(~known)[0]
        shorts = "" if market.terms.allow_short else " (and negative ones with allow_short=True)"
        raise ValueError(
            f"labels holds {listed([values[row, column]])} at {describe_row(index, row)}, which is "
            f"not the code of a holding. The codes are {listed(codes)}{shorts}."
        )
    values = values.astype(LABEL)
    if cells is None:
        return np.ascontiguousarray(rows.to_solved(values).T)
    # Between an asset's own rows, its last label stands.
    wide = np.full((len(rows.index), len(market.table.assets) + 1), np.nan)
    wide[cells.rows, cells.assets] = values[:, 0]
    return np.ascontiguousarray(np.nan_to_num(last_known(wide[:, :-1])).T, dtype=LABEL)
