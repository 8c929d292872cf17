"""Where the walk of each trajectory starts: what it holds, and since when."""

from typing import Any, NamedTuple

import numpy as np

from skoptlabel._utils.checks import listed, warn
from skoptlabel.engine.passes.decisions import FREE, KEEP
from skoptlabel.engine.problem import LABEL
from skoptlabel.learning.rows.history import Joined
from skoptlabel.learning.rows.holding import Holding, check_holding, warn_of_unknown_wait
from skoptlabel.market.market import Market

_NOT_GIVEN = KEEP + 1  # marks a row of the history that `holding` does not reach


class Start(NamedTuple):
    """The state of a walk before it begins."""

    labels: np.ndarray  # laid out like the market's, and marked as `decisions` takes them
    held: np.ndarray  # by trajectory, before the first row
    after_break: np.ndarray  # like `labels`
    is_fresh: bool = True  # it carries on no earlier walk


def _marked_labels(joined: Joined, holding: Holding) -> np.ndarray:
    """FREE at the new rows, and the past predictions at theirs."""
    market = joined.task.market
    labels = np.full((len(market.cells.index), len(market.label_columns)), _NOT_GIVEN, LABEL)
    labels[joined.new] = FREE
    if holding.rows is not None and len(holding.rows):
        labels[joined.past[holding.rows]] = np.nan_to_num(holding.codes, nan=KEEP)
    return market.cells.from_caller(labels, 0 if market.outside is None else _NOT_GIVEN)


def fresh_starts(market: Market, after_break: np.ndarray) -> np.ndarray:
    """Like the labels: True after a break, and after a row outside the universe."""
    starts = np.tile(after_break, (len(market.label_columns), 1))
    if market.outside is not None:
        for (column, rows), outside in zip(
            market.cells.extents, market.cells.split(market.outside), strict=True
        ):
            starts[column, rows][1:] |= outside[:-1]
    return starts


def _is_fresh(joined: Joined, holding: Holding) -> bool:
    if holding.is_default:
        return True
    if not len(joined.past):
        return not holding.codes.any()
    return holding.rows is not None and bool(np.isnan(holding.codes).all())


def start_of(joined: Joined, holding: Any, min_wait: int = 1) -> Start:
    """Check `holding`, and mark the rows. Its first value is already held, so it starts no wait."""
    market, given = joined.task.market, check_holding(joined, holding)
    labels, is_fresh = _marked_labels(joined, given), _is_fresh(joined, given)
    held, are_predictions = np.zeros(market.n_trajectories, LABEL), given.rows is not None
    earliest = -1  # the time of the first past prediction
    if given.rows is None:
        held[:] = given.codes
    elif len(given.rows):
        earliest = joined.past_times[given.rows].min()

    unreached, wait_is_unknown, all_breaks = [], False, fresh_starts(market, joined.after_break)
    for trajectory, (column, rows) in enumerate(market.cells.extents):
        marks, after_break = labels[column, rows], all_breaks[column, rows]
        first, now = int(np.argmax(marks != _NOT_GIVEN)), int(np.argmax(marks == FREE))
        listed_at, since, today = market.cells.table_rows(
            trajectory, np.array([0, first, now], np.int64)
        )
        is_new_listing = listed_at > earliest >= 0  # so its predictions are all there
        if are_predictions and marks[first] > _NOT_GIVEN and not is_new_listing:
            held[trajectory] = marks[first]

        starts_in_cash = (
            is_fresh or is_new_listing or after_break[first + (first < now) : now + 1].any()
        )
        if marks[now] == FREE and not starts_in_cash:
            past = marks[first:now]
            shows_a_trade = (past[past > KEEP] != held[trajectory]).any()
            if are_predictions and 0 < first == now:
                unreached.append(trajectory)
            elif min_wait > 1 and today - since < min_wait and not shows_a_trade:
                wait_is_unknown = True
        marks[:first] = held[trajectory]
        marks[marks == _NOT_GIVEN] = KEEP
    if market.outside is not None:
        labels[market.outside & (labels <= KEEP)] = 0

    if unreached:
        names = listed(market.trajectory_names[unreached])
        warn(
            f"holding does not reach back to the last row of {names}, which is taken as not held. "
            "Pass the predictions for all rows of history, or a mapping by symbol."
        )
    if wait_is_unknown:
        warn_of_unknown_wait(min_wait)
    return Start(labels, held, all_breaks, is_fresh)
