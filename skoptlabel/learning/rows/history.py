"""Join the rows to predict to the earlier ones that their features look back on."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import warn
from skoptlabel.market.schedule import Schedule, check_max_gap, schedule_of
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.load import row_keys
from skoptlabel.tables.options import ReadOptions
from skoptlabel.task import Task


class Joined(NamedTuple):
    """The history and X as one table. `past` and `new` are their rows among the results."""

    frame: pd.DataFrame
    task: Task
    past: np.ndarray
    new: np.ndarray | slice
    past_times: np.ndarray  # each of `past` as a row of the time-ordered, wide table
    first_time: int  # the earliest such row that is new
    max_gap: Any  # of the model's labeler
    fitted_assets: Sequence[str] = ()  # those of the training table

    @property
    def schedule(self) -> Schedule:
        """With the breaks, which the market of `task` does not foresee."""
        return schedule_of(self.task.market.cells.solved_rows, check_max_gap(self.max_gap))

    @property
    def after_break(self) -> np.ndarray:
        """True at the rows of the market that follow a break."""
        return self.schedule.after_breaks()


def _deduplicate_and_orient(
    frame: pd.DataFrame, n_history: int, table: PriceTable, ticks: bool
) -> np.ndarray:
    """For a joined table with repeated times: the rows to keep, with ticks oldest first."""
    options = ReadOptions(named_assets=table.assets, known_layout=table.layout)
    keys = row_keys(frame, options)
    parts = slice(n_history), slice(n_history, None)
    past, new = (arange64(len(frame))[part] for part in parts)
    cells = pd.Index(keys.cells)
    if not ticks and cells[past].is_unique and cells[new].is_unique:  # bars, some of them twice
        return np.append(past[~cells[past].isin(cells[new])], new)
    if keys.ranks.max() == 0 and table.layout.newest_first:  # and so the table will be read
        return np.append(new, past)
    back, forth = (keys.runs_backwards(part) for part in parts)
    # A part with one time only cannot show its direction, and has that of the other.
    back, forth = forth if back is None else back, back if forth is None else forth
    past, new = past[::-1] if back else past, new[::-1] if forth else new
    if frame.iloc[past[-len(new) :]].equals(frame.iloc[new]):
        warn(
            "history ends with the very rows of X, which are taken as further ticks. If they are "
            "the same ones, leave them out of history."
        )
    return np.append(past, new)


def join(
    history: pd.DataFrame | None,
    X: pd.DataFrame,
    read: Callable[[pd.DataFrame], Task],
    ticks: bool,
    indexed: bool,
    max_gap: Any,
) -> Joined:
    """Prepend the history to X, and read both as one table.

    A row that is in both counts as a row of X. With `ticks`, rows of one time may be different
    rows.
    """
    if history is None:
        no_rows = np.empty(0, np.int64)
        return Joined(X, read(X), no_rows, slice(None), no_rows, 0, max_gap)
    if (
        indexed
        and history.iloc[-len(X) :].equals(X)
        and history.index.is_unique
        and not (ticks and X.index.dtype.kind == "M")
    ):
        history = history.iloc[: -len(X)]  # also where there are no times to tell it by
    frame = pd.concat([history, X], ignore_index=not indexed)
    task, positions, n_past = read(frame), arange64(len(frame)), len(history)
    if task.table.timed and task.table.rows.times.has_duplicates:
        kept = _deduplicate_and_orient(frame, n_past, task.table, ticks)
        frame, positions, n_past = frame.iloc[kept], np.argsort(kept), len(kept) - len(X)
        task = read(frame)
    table, times = task.table, task.table.time_of_each_row()
    past, new = positions[:n_past], positions[n_past:]
    # The n-th ticks of a time share a row, so those of one symbol may be ahead of another's.
    if (
        n_past
        and (latest := times[past].max()) > (first := times[new].min())
        and not (table.is_long and table.rows.times[latest] == table.rows.times[first])
    ):
        raise ValueError("history must hold rows that come before those of X. Pass earlier rows.")
    if not task.market.cells.has_a_row_per_time:
        return Joined(frame, task, past, new, times[past], int(times[new].min()), max_gap)
    new = np.unique(times[new])
    past = np.setdiff1d(times[past], new)
    return Joined(frame, task, past, new, past, int(new[0]), max_gap)
