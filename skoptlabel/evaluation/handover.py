"""The folds' models predict in turn, each from what the one before has left it holding."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._base import reader_of
from skoptlabel._utils.arrays import arange64, take_rows
from skoptlabel._utils.times import Length, step_back
from skoptlabel.engine.passes.ranking import LONGEST_GAP
from skoptlabel.evaluation.traded_market import Inner
from skoptlabel.market.market import Market
from skoptlabel.tables.frames import is_table, to_frame
from skoptlabel.tables.load import row_keys
from skoptlabel.tables.pivot import RowKeys


def _symbols(inner: Inner | None) -> list[str] | None:
    """Return the symbols behind the codes of a portfolio that was fitted on a long table."""
    if inner is None or inner.model.labeler_.per_asset:
        return None
    reader = reader_of(inner.model)
    return reader.symbols or ([reader.single_symbol] if reader.single_symbol else None)


def _recode(codes: np.ndarray, old: list[str], new: list[str], first: int) -> np.ndarray:
    """Return the codes of these holdings under another list of symbols; cash for one not in it."""
    if old == new:
        return codes
    numbers = {name: first + position for position, name in enumerate(new)}
    new_codes = np.array([*range(first), *(numbers.get(name, 0) for name in old)], np.int64)
    return np.sign(codes) * new_codes[np.abs(np.nan_to_num(codes)).astype(np.int64)]


def _through_steps(inner: Inner | None, X: Any) -> tuple[Any, np.ndarray]:
    """Return the table that reaches the model, and where each row of `X` is in it; -1 if it is
    dropped.
    """
    if inner is None or not inner.steps:
        return X, arange64(len(X))
    inputs = inner.transform(X)
    inputs = to_frame(inputs) if is_table(inputs) else np.asarray(inputs)
    positions = inner.trace(to_frame(inputs), to_frame(X))
    if positions is None:
        raise ValueError(
            "A step before the model makes rows that cannot be traced to those of X by "
            "their time and symbol. Let it keep these, or do it before walk_forward."
        )
    return inputs, positions


class _Routes(NamedTuple):
    """How the caller's rows lead to a model's *results*: one per input row, or one per time."""

    is_test: np.ndarray  # by input row
    results: np.ndarray  # by the caller's row; -1 where a step has dropped it
    new: np.ndarray  # the results to predict
    old: np.ndarray  # the results of the history
    n_results: int


def _marked(positions: np.ndarray, length: int) -> np.ndarray:
    """Return a mask that is True at these positions. That is many times as quick as a set."""
    mask = np.zeros(length, bool)
    mask[positions] = True
    return mask


def _routes(
    inner: Inner | None,
    inputs: Any,
    positions: np.ndarray,
    is_new: np.ndarray,
    symbols: list[str] | None,
) -> _Routes:
    of_inputs = arange64(len(inputs))
    is_test = _marked(positions[is_new & (positions >= 0)], len(inputs))
    if inner is not None and symbols is not None:  # a portfolio has one result for each time
        options = inner.key_options._replace(named_assets=symbols, keys_are_optional=False)
        if (keys := row_keys(inputs, options)).symbols is not None:
            of_inputs = keys.wide_rows
    results, n_results = np.where(positions < 0, -1, of_inputs[positions]), int(of_inputs.max()) + 1
    new, old = (np.flatnonzero(_marked(of_inputs[rows], n_results)) for rows in (is_test, ~is_test))
    return _Routes(is_test, results, new, old, n_results)


class Handover:
    """Keeps the predictions by the row of the caller's table, which is oldest first."""

    def __init__(self, table: Any, keys: RowKeys, history: Length | None) -> None:
        self._table, self._keys, self._history = table, keys, history
        self._calendar = (
            keys.calendar if isinstance(history, pd.Timedelta | pd.offsets.BaseOffset) else None
        )
        self._known = np.empty((len(keys.ranks), 0))  # NaN where there is no prediction
        self._symbols: list[str] = []  # behind the codes in `_known`, where these can differ
        self._held_at: dict[Any, int] = {}  # each symbol's latest row, if it is held there

    def _first_row(self, test: np.ndarray, wait: int) -> int:
        """Return where a fold's history begins: early enough for the wait, and for a halted
        holding.
        """
        ranks, symbols = self._keys.ranks, self._keys.symbols
        if self._history is None:
            return 0
        now = int(ranks[test[0]])
        first = min(step_back("history", self._calendar, now, self._history), now - wait)
        if symbols is not None:
            held = (self._held_at.get(symbol) for symbol in symbols[test].unique())
            first = min([first, *(ranks[row] for row in held if row is not None)])
        return int(np.searchsorted(ranks, first))

    def _rows(self, test: np.ndarray, inner: Inner | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that a fold's model is shown, and which of them it is to predict."""
        ranks = self._keys.ranks
        stop = np.searchsorted(ranks, ranks[test[-1]], side="right")
        labeler, wait = inner and inner.model.labeler_, 0
        if labeler:
            wait = labeler.D + (LONGEST_GAP + 1 if labeler.max_positions else 0)
        rows = arange64(self._first_row(test, wait), stop)
        is_new = np.isin(rows, test)
        if (
            self._keys.symbols is not None
            and labeler
            and (labeler.max_positions or not labeler.per_asset)
        ):
            is_new = np.isin(ranks[rows], ranks[test])  # it weighs all symbols of a time
        shown = is_new | (ranks[rows] <= ranks[test[0]])
        return rows[shown], is_new[shown]

    def _held_before(
        self, rows: np.ndarray, routes: _Routes, symbols: list[str] | None, first_asset: int
    ) -> Any:
        """Return the earlier folds' predictions for the history, as this fold's model
        takes them.
        """
        if not (self._known.size and len(routes.old)):
            return 0
        by_result = np.full((routes.n_results + 1, self._known.shape[1]), np.nan)
        by_result[routes.results] = self._known[rows]
        held = by_result[routes.old]
        return _recode(held, self._symbols, symbols, first_asset) if symbols else held

    def _predict(
        self, model: Any, inner: Inner | None, rows: np.ndarray, is_new: np.ndarray
    ) -> np.ndarray:
        """Predict the new rows. One that a Pipeline's step drops gets NaN."""
        X, symbols = take_rows(self._table, rows), _symbols(inner)
        inputs, positions = _through_steps(inner, X)
        routes = _routes(inner, inputs, positions, is_new, symbols)
        first_asset = 1 + len(inner.model.labeler_.fx or ()) if inner else 1
        self._symbols += [symbol for symbol in symbols or () if symbol not in self._symbols]

        if inner is None or not inner.decides:
            found = np.column_stack([model.predict(X)])[routes.new]
        elif not len(routes.new):
            return np.full((np.count_nonzero(is_new), self._known.shape[1]), np.nan)
        else:
            test = take_rows(inputs, np.flatnonzero(routes.is_test))
            past = take_rows(inputs, np.flatnonzero(~routes.is_test))
            held = self._held_before(rows, routes, symbols, first_asset)
            found = np.column_stack([inner.model.predict(test, holding=held, history=past)])

        if symbols:
            found = _recode(found, symbols, self._symbols, first_asset)
        by_result = np.full((routes.n_results + 1, found.shape[1]), np.nan)  # the last is for -1
        by_result[routes.new] = found
        return by_result[routes.results[is_new]]

    def take_turn(self, model: Any, inner: Inner | None, test: np.ndarray) -> None:
        """Let a fitted model predict these rows."""
        rows, is_new = self._rows(test, inner)
        found, rows = self._predict(model, inner, rows, is_new), rows[is_new]
        if not self._known.size:
            self._known = np.full((len(self._known), found.shape[1]), np.nan)
        fresh = np.isnan(self._known[rows]).all(axis=1) & ~np.isnan(found).all(axis=1)
        rows = rows[fresh]
        self._known[rows] = found[fresh]
        if self._history is not None and self._keys.symbols is not None:
            for symbol, row in pd.Series(rows).groupby(self._keys.symbols[rows]).last().items():
                self._held_at.pop(symbol, None)
                if self._known[row].any():
                    self._held_at[symbol] = row

    def reached(self, rows: np.ndarray) -> np.ndarray:
        """Return those `rows` that have a prediction."""
        return rows[~np.isnan(self._known[rows]).all(axis=1)]

    def predictions(self, rows: np.ndarray, market: Market | None) -> np.ndarray:
        """Return the predictions for these rows, laid out and coded as `market` expects them."""
        found = self._known[rows]
        if market is None or not market.cells.has_a_row_per_time:
            return found
        by_time = np.empty((len(market.cells.index), found.shape[1]))
        by_time[market.table.time_of_each_row()] = found
        if not self._symbols:
            return by_time
        return _recode(by_time, self._symbols, market.table.assets, market.n_currencies)
