"""Where a model's walk through new rows begins: the history, and what was held."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import name_of
from skoptlabel.engine.passes.decisions import FREE, KEEP
from skoptlabel.engine.problem import LABEL
from skoptlabel.market.market import Market
from skoptlabel.market.schedule import check_max_gap, schedule_of


class Start(NamedTuple):
    """The state of a walk before it begins."""

    labels: np.ndarray  # laid out like the market's, and marked as `decisions` takes them
    held: np.ndarray  # by trajectory, before the first row
    after_break: np.ndarray


def new_rows(market: Market, n_history: int) -> np.ndarray | slice:
    """Which rows of the results are those of X, where the table begins with rows of history."""
    rows = market.table.rows
    if not n_history:
        return slice(None)
    places = rows.cells.rows if rows.cells else rows.to_caller(np.arange(len(rows.index)))
    if places[:n_history].max() > places[n_history:].min():
        raise ValueError("history must hold rows that come before those of X. Pass earlier rows.")
    if rows.cells is None or rows.own is not None:
        return slice(n_history, None)
    return np.unique(places[n_history:])


def _by_asset(market: Market, holding: Any) -> np.ndarray:
    held, assets = {name_of(key): code for key, code in holding.items()}, market.table.assets
    if not market.terms.per_asset or (market.table.rows.own is None and held.keys() - set(assets)):
        raise ValueError(
            f"holding names {listed(held)}. A mapping needs per_asset=True and assets of X: "
            f"{listed(assets)}."
        )
    return np.array([held.get(asset, 0) for asset in assets])


def start_of(market: Market, new: np.ndarray | slice, holding: Any, max_gap: Any) -> Start:
    """Check `holding`, and mark the rows that are `new`."""
    n_columns, codes = len(market.label_columns), market.problem_of(0).holdings["code"]
    labels = np.full((len(market.index), n_columns), KEEP, LABEL)
    labels[new] = FREE
    past = np.flatnonzero(labels[:, 0] == KEEP)
    named = isinstance(holding, pd.Series) and holding.index.inferred_type == "string"
    by_asset = isinstance(holding, dict) or (
        named and market.terms.per_asset and set(holding.index) & set(market.table.assets)
    )
    values = _by_asset(market, holding) if by_asset else np.asarray(holding)
    if values.dtype.kind not in "fiu" or not np.isin(values[~np.isnan(values)], codes).all():
        raise ValueError(f"holding must hold codes of holdings, which are {listed(codes)}.")

    held = np.zeros(market.n_trajectories, LABEL)
    if (
        by_asset
        or values.ndim == 0
        or (values.shape == (n_columns,) and (n_columns > 1 or not len(past)))
    ):
        held[:] = np.nan_to_num(values.ravel())
    elif values.size == len(values) * n_columns and len(values) <= len(past):
        rows = past[len(past) - len(values) :]
        labels[rows] = np.nan_to_num(values, nan=KEEP).reshape(len(rows), n_columns)
    else:
        raise ValueError(
            f"holding must be a code, one for each of the {n_columns} label column(s), or the "
            f"predictions for the last rows of history; got the shape {values.shape}."
        )
    after_break = np.zeros(len(market.problem.gates), bool)
    after_break[schedule_of(market.table.rows, check_max_gap(max_gap)).breaks + 1] = True
    return Start(market.from_caller(labels), held, after_break)
