"""What a model holds when its walk through new rows begins, and since when."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.naming import name_of
from skoptlabel.engine.passes.decisions import FREE, KEEP
from skoptlabel.engine.problem import LABEL
from skoptlabel.learning.history import Joined
from skoptlabel.market.market import Market
from skoptlabel.market.schedule import check_max_gap, schedule_of

_UNTOLD = KEEP + 1  # a row of the history that `holding` does not reach


class Start(NamedTuple):
    """The state of a walk before it begins."""

    labels: np.ndarray  # laid out like the market's, and marked as `decisions` takes them
    held: np.ndarray  # by trajectory, before the first row
    after_break: np.ndarray
    is_fresh: bool = True  # it carries on no earlier walk


def _by_asset(market: Market, holding: Any) -> np.ndarray:
    held, assets = {name_of(key): code for key, code in holding.items()}, market.table.assets
    if not market.terms.per_asset or (not market.table.rows.cells and held.keys() - set(assets)):
        raise ValueError(
            f"holding names {listed(held)}. A mapping needs per_asset=True and assets of X: "
            f"{listed(assets)}."
        )
    return np.array([held.get(asset, 0) for asset in assets])


def _told_rows(joined: Joined, holding: Any, n_told: int) -> np.ndarray:
    """Which of the history's rows these predictions are for: by their index, or the latest."""
    if isinstance(holding, pd.Series | pd.DataFrame) and not holding.index.equals(
        pd.RangeIndex(n_told)
    ):
        index = joined.task.market.index[joined.past]
        if index.is_unique and (places := index.get_indexer(holding.index)).min(initial=0) >= 0:
            return places
    # Of rows with one time, a history that runs newest first has the latest at its start.
    times, places = joined.past_times, np.arange(len(joined.past))
    places = places[::-1] if len(times) and times[0] > times[-1] else places
    return np.sort(places[np.argsort(times[places], kind="stable")][len(places) - n_told :])


def check_holding(joined: Joined, holding: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """Either a code for each trajectory; or predictions, and their places in the history."""
    market, n_past = joined.task.market, len(joined.past)
    n_columns, codes = len(market.label_columns), market.problem_of(0).holdings["code"]
    named = isinstance(holding, pd.Series) and holding.index.inferred_type == "string"
    by_asset = isinstance(holding, dict) or (
        named and market.terms.per_asset and set(holding.index) & set(market.table.assets)
    )
    values = _by_asset(market, holding) if by_asset else np.asarray(holding)
    if values.dtype.kind not in "fiu" or not np.isin(values[~np.isnan(values)], codes).all():
        raise ValueError(f"holding must hold codes of holdings, which are {listed(codes)}.")
    if (
        by_asset
        or values.ndim == 0
        or (values.shape == (n_columns,) and (n_columns > 1 or not n_past))
    ):
        return np.nan_to_num(values.ravel()), None
    if values.shape == (1, n_columns) and not n_past:
        return np.nan_to_num(values[0]), None
    if values.size == len(values) * n_columns and len(values) <= n_past:
        return values.reshape(-1, n_columns), _told_rows(joined, holding, len(values))
    raise ValueError(
        f"holding must be a code, one for each of the {n_columns} label column(s), or the "
        f"predictions for the last rows of history; got the shape {values.shape}."
    )


def warn_of_unknown_wait(min_wait: int) -> None:
    """Where `holding` does not show when the last trade was."""
    warn(
        f"holding is too short to tell the wait of D={min_wait}, which is taken to be over. "
        f"Pass the predictions for the last {min_wait} times of history, with 0 for any before "
        "the first prediction."
    )


def after_breaks(market: Market, max_gap: Any) -> np.ndarray:
    """True at the rows that follow a break. Unlike the row before, they can know it."""
    after_break = np.zeros(len(market.problem.gates), bool)
    after_break[schedule_of(market.table.rows, check_max_gap(max_gap)).breaks + 1] = True
    return after_break


def start_of(joined: Joined, holding: Any, max_gap: Any, min_wait: int = 1) -> Start:
    """Check `holding`, and mark the rows. The first code that it tells of is no trade."""
    market, (values, told) = joined.task.market, check_holding(joined, holding)
    labels = np.full((len(market.index), len(market.label_columns)), _UNTOLD, LABEL)
    labels[joined.new] = FREE
    held, earliest = np.zeros(market.n_trajectories, LABEL), -1
    if told is None:
        held[:] = values
    elif len(told):
        labels[joined.past[told]] = np.nan_to_num(values, nan=KEEP)
        earliest = joined.past_times[told].min()
    labels, after_break = market.from_caller(labels), after_breaks(market, max_gap)
    is_default = np.ndim(holding) == 0 and not isinstance(holding, dict) and not held.any()
    is_fresh = is_default or (
        not held.any() if not len(joined.past) else told is not None and np.isnan(values).all()
    )

    lost, hurried = [], []
    for trajectory, (column, rows) in enumerate(market.places()):
        marks = labels[column, rows]
        first, now = int(np.argmax(marks != _UNTOLD)), int(np.argmax(marks == FREE))
        begins, since, today = market.table_rows(trajectory, np.array([0, first, now]))
        is_new = begins > earliest >= 0  # a symbol that the predictions show from its listing
        if told is not None and marks[first] > KEEP and not is_new:
            held[trajectory] = marks[first]
        is_sure = (
            is_fresh
            or is_new
            or marks[now] != FREE
            or after_break[rows][first + (first < now) : now + 1].any()
        )
        if not is_sure and told is not None and 0 < first == now:
            lost.append(trajectory)
        elif not is_sure and min_wait > 1 and today - since < min_wait:
            was_told = marks[first:now]
            if not (was_told[was_told > KEEP] != held[trajectory]).any():
                hurried.append(trajectory)
        marks[:first] = held[trajectory]
        marks[marks == _UNTOLD] = KEEP
    if lost:
        names = listed(market.trajectory_names[lost])
        warn(
            f"holding does not reach back to the last row of {names}, which is taken as not held. "
            "Pass the predictions for all rows of history, or a mapping by symbol."
        )
    if hurried:
        warn_of_unknown_wait(min_wait)
    return Start(labels, held, after_break, bool(is_fresh))
