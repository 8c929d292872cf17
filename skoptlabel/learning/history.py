"""What came before the rows to predict: their history, and what each trajectory holds."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import listed, name_of, warn
from skoptlabel.engine.passes.decisions import FREE, KEEP
from skoptlabel.engine.problem import LABEL
from skoptlabel.market.market import Market
from skoptlabel.market.schedule import Schedule, check_max_gap, schedule_of
from skoptlabel.market.table import PriceTable
from skoptlabel.solution.labels import assets_named, match_columns
from skoptlabel.tables.frames import table_library, to_frame
from skoptlabel.tables.layout import ReadOptions
from skoptlabel.tables.load import row_keys
from skoptlabel.task import Task

# Join the rows to predict to the earlier ones that their features look back on.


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
        """The schedule with the breaks, which the market of `task` does not foresee."""
        return schedule_of(self.task.market.cells.solved_rows, check_max_gap(self.max_gap))

    @property
    def after_break(self) -> np.ndarray:
        """True at the rows of the market that follow a break."""
        return self.schedule.after_breaks()


def _deduplicate_and_orient(
    frame: pd.DataFrame, n_history: int, table: PriceTable, ticks: bool
) -> np.ndarray:
    """Return the rows to keep of a joined table with repeated times, with ticks oldest first."""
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


# The `holding` that a user gives to `predict`, in any of its forms.

_SAY_WHICH = "Pass holding.to_dict() for a book, or holding.to_numpy() for predictions."


class Holding(NamedTuple):
    """The `holding` of a call to `predict`, checked."""

    codes: np.ndarray  # by trajectory; or, with `rows`, by row and label column, and NaN for none
    rows: np.ndarray | None  # the positions in the history of past predictions
    absent: list[int]  # the codes of held symbols that have no row in X or in the history
    is_default: bool  # a plain 0


def _is_book(joined: Joined, holding: pd.Series) -> bool:
    """Return whether a Series is indexed by asset, rather than by the rows of the history."""
    market, index = joined.task.market, holding.index
    if not market.terms.per_asset or not len(index) or index.nlevels > 1:
        return False
    is_numeric = is_numeric_dtype(pd.Index(index[:1].tolist()))
    is_positional = index.equals(pd.RangeIndex(len(index)))
    are_rows = len(joined.past) >= len(index) and (
        is_positional or bool(index.isin(market.cells.index[joined.past]).all())
    )
    if are_rows and is_numeric and len(index) > len(market.table.assets):
        return False  # the usual log of predictions, which is too long to look through
    named = assets_named(index.unique(), market.table.assets, in_words=False)
    if not is_numeric and isinstance(index[0], str):  # a long table may lack all of its symbols
        return any(named) or (market.table.is_long and not are_rows)
    if not is_numeric:
        return any(named) and not are_rows
    if len(market.label_columns) > 1:  # past predictions would have several columns
        return all(named) if is_positional else any(named)
    has_numbers_for_symbols = market.table.is_long and market.table.assets[0].isdigit()
    if has_numbers_for_symbols and not (any(named) or are_rows or is_positional):
        if len(joined.past) < len(index):
            return True  # it is longer than the history, so it is a book of unknown symbols
        if len(index) <= len(market.table.assets):
            warn(
                f"The index of holding, {listed(index)}, names neither symbols nor rows of "
                f"history. It is taken as the predictions for the latest rows. {_SAY_WHICH}"
            )
    if are_rows and all(named):
        warn(
            "The index of holding names both assets and rows of history, so it can be a book by "
            f"asset or the past predictions. It is taken as the predictions. {_SAY_WHICH}"
        )
    return any(named) and not are_rows


def _warn_of_unknown_names(unknown: list[Any], known: list[str]) -> None:
    spellings = {name.casefold(): name for name in known}
    meant = [spellings[name] for key in unknown if (name := name_of(key).casefold()) in spellings]
    remedy = f"X spells them {listed(meant)}." if meant else f"The symbols are {listed(known)}."
    warn(
        f"holding names {listed(unknown)}, which the model has seen neither in fit nor in X or "
        f"history. They are left out, so the predictions are made as if they were not held. "
        f"{remedy} Correct the names, or pass a history that has rows for them."
    )


def _by_asset(book: Any, assets: list[str]) -> tuple[dict[str, Any], dict[Any, Any]]:
    """Split a book in two: the codes of these assets by asset, and all other entries."""
    known, others = {}, {}
    named = assets_named(book.keys(), assets, in_words=False)
    for asset, (key, code) in zip(named, book.items(), strict=True):
        if asset is None:
            others[key] = code
        else:
            known[asset] = code
    return known, others


def _from_book(joined: Joined, book: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the code of each asset, and the codes of symbols that only `fit` had rows for."""
    market, assets = joined.task.market, joined.task.market.table.assets
    if not market.terms.per_asset:
        raise ValueError(
            f"holding names {listed(book.keys())}. A mapping needs per_asset=True and assets of X: "
            f"{listed(assets)}."
        )
    held, others = _by_asset(book, assets)
    if others and not market.table.is_long:
        raise ValueError(
            f"holding names {listed(others)}, which X has no prices for. A mapping needs assets of "
            f"X: {listed(assets)}."
        )
    _check_codes(market, np.array(list(others.values())))

    absent, unknown = _by_asset(others, list(joined.fitted_assets))
    if held_unknown := [key for key, code in unknown.items() if np.nan_to_num(code)]:
        _warn_of_unknown_names(held_unknown, list(dict.fromkeys([*assets, *joined.fitted_assets])))
    return np.array([held.get(asset, 0) for asset in assets]), np.array(list(absent.values()))


def _check_codes(market: Market, given: np.ndarray) -> None:
    codes = market.problem_of(0).holdings["code"]
    if given.dtype.kind not in "fiu" or not np.isin(given[~np.isnan(given)], codes).all():
        raise ValueError(f"holding must hold codes of holdings, which are {listed(codes)}.")


def _in_market_order(market: Market, holding: Any) -> Any:
    """Return a frame's columns, or a Series' entries, in the order of the label columns."""
    if isinstance(holding, pd.DataFrame):
        return match_columns(market, holding, "holding")
    n_columns = len(market.label_columns)
    if isinstance(holding, pd.Series) and n_columns > 1 and len(holding) == n_columns:
        return match_columns(market, holding.to_frame().T, "holding").to_numpy()[0]
    return holding


def _predicted_rows(joined: Joined, holding: Any, n_predictions: int) -> np.ndarray:
    """Return which of the history's rows these predictions are for: by their index, or
    the latest.
    """
    if isinstance(holding, pd.Series | pd.DataFrame) and not holding.index.equals(
        pd.RangeIndex(n_predictions)
    ):
        index = joined.task.market.cells.index[joined.past]
        if index.is_unique and (positions := index.get_indexer(holding.index)).min(initial=0) >= 0:
            return positions
    # Of rows with one time, a history that runs newest first has the latest at its start.
    times, positions = joined.past_times, arange64(len(joined.past))
    positions = positions[::-1] if len(times) and times[0] > times[-1] else positions
    return np.sort(
        positions[np.argsort(times[positions], kind="stable")][len(positions) - n_predictions :]
    )


def check_holding(joined: Joined, holding: Any) -> Holding:
    """Read any form of `holding`: a code, codes, a book by asset, or past predictions."""
    market, n_past = joined.task.market, len(joined.past)
    n_columns = len(market.label_columns)
    if table_library(holding) in ("polars", "pyarrow") and hasattr(holding, "columns"):
        holding = to_frame(holding)  # so that its columns are matched by name
    is_book = isinstance(holding, Mapping) or (
        isinstance(holding, pd.Series) and _is_book(joined, holding)
    )
    if is_book:
        values, absent = _from_book(joined, holding)
    else:
        holding = _in_market_order(market, holding)
        values, absent = np.asarray(holding), np.empty(0)
    _check_codes(market, values)

    is_one_row = values.shape == (n_columns,) and (n_columns > 1 or not n_past)
    if is_book or values.ndim == 0 or is_one_row or (values.shape == (1, n_columns) and not n_past):
        held_elsewhere = [int(code) for code in np.nan_to_num(absent) if code]
        is_default = values.ndim == 0 and not np.nan_to_num(values)
        return Holding(np.nan_to_num(values.ravel()), None, held_elsewhere, is_default)
    if values.size == len(values) * n_columns and len(values) <= n_past:
        rows = _predicted_rows(joined, holding, len(values))
        return Holding(values.reshape(-1, n_columns), rows, [], False)
    raise ValueError(
        f"holding must be a code, one for each of the {n_columns} label column(s), or the "
        f"predictions for the last rows of history; got the shape {values.shape}."
    )


def warn_of_unknown_wait(min_wait: int) -> None:
    """Warn that `holding` does not show when the last trade was."""
    warn(
        f"holding is too short to tell the wait of D={min_wait}, which is taken to be over. "
        f"Pass the predictions for the last {min_wait} times of history, with 0 for any before "
        "the first prediction."
    )


# Where the walk of each trajectory starts: what it holds, and since when.

_NOT_GIVEN = KEEP + 1  # marks a row of the history that `holding` does not reach


class Start(NamedTuple):
    """The state of a walk before it begins."""

    labels: np.ndarray  # laid out like the market's, and marked as `decisions` takes them
    held: np.ndarray  # by trajectory, before the first row
    after_break: np.ndarray  # like `labels`
    is_fresh: bool = True  # it carries on no earlier walk


def _marked_labels(joined: Joined, holding: Holding) -> np.ndarray:
    """Return labels that are FREE at the new rows, and have the past predictions at theirs."""
    market = joined.task.market
    labels = np.full((len(market.cells.index), len(market.label_columns)), _NOT_GIVEN, LABEL)
    labels[joined.new] = FREE
    if holding.rows is not None and len(holding.rows):
        labels[joined.past[holding.rows]] = np.nan_to_num(holding.codes, nan=KEEP)
    return market.cells.from_caller(labels, 0 if market.outside is None else _NOT_GIVEN)


def fresh_starts(market: Market, after_break: np.ndarray) -> np.ndarray:
    """Return True in the cells after a break, and after a row outside the universe."""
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
