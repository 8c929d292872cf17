"""The folds' models predict in turn, each from what the one before has left it holding."""

from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._fitted import seen_by
from skoptlabel._utils.arrays import take_rows
from skoptlabel._utils.times import step_back
from skoptlabel.evaluation.pipeline_rows import trace_rows
from skoptlabel.evaluation.traded_market import Inner
from skoptlabel.market.market import Market
from skoptlabel.tables.frames import is_table, to_frame
from skoptlabel.tables.keys import RowKeys, row_keys


def _symbols(inner: Inner | None) -> list[str] | None:
    """The symbols behind the codes of a portfolio that was fitted on a long table."""
    if inner is None or inner.model.labeler_.per_asset:
        return None
    seen = seen_by(inner.model)
    return list(seen.symbols) or ([seen.lone] if seen.lone else None)


def _recode(codes: np.ndarray, old: list[str], new: list[str], first: int) -> np.ndarray:
    """The same holdings under another list of symbols; cash for one that is not in it."""
    if old == new:
        return codes
    numbers = {name: first + place for place, name in enumerate(new)}
    places = np.array([*range(first), *(numbers.get(name, 0) for name in old)])
    return np.sign(codes) * places[np.abs(np.nan_to_num(codes)).astype(int)]


class Handover:
    """Keeps the predictions by the row of the caller's table, which is oldest first."""

    def __init__(self, table: Any, keys: RowKeys, history: int | pd.Timedelta | None) -> None:
        self._table, self._keys, self._history = table, keys, history
        self._calendar = keys.calendar if isinstance(history, pd.Timedelta) else None
        self._known = np.empty((len(keys.moments), 0))  # NaN where there is no prediction
        self._symbols: list[str] = []  # behind the codes in `_known`, where these can differ
        self._held_at: dict[Any, int] = {}  # each symbol's latest row, if it is held there

    def _first_row(self, test: np.ndarray, wait: int) -> int:
        """Of the history. It reaches back for the wait, and for a holding that was halted."""
        moments, symbols = self._keys.moments, self._keys.symbols
        if self._history is None:
            return 0
        now = int(moments[test[0]])
        first = min(step_back("history", self._calendar, now, self._history), now - wait)
        if symbols is not None:
            held = (self._held_at.get(symbol) for symbol in symbols[test].unique())
            first = min([first, *(moments[row] for row in held if row is not None)])
        return int(np.searchsorted(moments, first))

    def _rows(self, test: np.ndarray, inner: Inner | None) -> tuple[np.ndarray, np.ndarray]:
        """Those that a fold's model is shown, and which of them are new."""
        moments = self._keys.moments
        stop = np.searchsorted(moments, moments[test[-1]], side="right")
        rows = np.arange(self._first_row(test, inner.model.labeler_.D if inner else 0), stop)
        is_new = np.isin(rows, test)
        labeler = inner and inner.model.labeler_
        if (
            self._keys.symbols is not None
            and labeler
            and (labeler.max_positions or not labeler.per_asset)
        ):
            is_new = np.isin(moments[rows], moments[test])  # it weighs all symbols of a time
        shown = is_new | (moments[rows] <= moments[test[0]])
        return rows[shown], is_new[shown]

    def _predict(
        self, model: Any, inner: Inner | None, rows: np.ndarray, is_new: np.ndarray
    ) -> np.ndarray:
        """For each of the new rows; NaN where a step has dropped it."""
        X = take_rows(self._table, rows)
        inputs, places = X, np.arange(len(rows))
        if inner is not None and inner.steps:
            inputs = inner.transform(X)
            inputs = to_frame(inputs) if is_table(inputs) else np.asarray(inputs)
            if (traced := trace_rows(to_frame(inputs), to_frame(X))) is None:
                raise ValueError(
                    "A step before the model makes rows that cannot be traced to those of X by "
                    "their time and symbol. Let it keep these, or do it before walk_forward."
                )
            places = traced
        is_test = np.isin(np.arange(len(inputs)), places[is_new])
        results, symbols = np.arange(len(inputs)), _symbols(inner)  # the result of each input row
        if symbols is not None and (keys := row_keys(inputs, symbols)).symbols is not None:
            results = keys.wide_rows
        new, old = np.unique(results[is_test]), np.unique(results[~is_test])
        results = np.where(places < 0, -1, results[places])

        first = 1 + len(inner.model.labeler_.fx or ()) if inner else 1
        self._symbols += [symbol for symbol in symbols or () if symbol not in self._symbols]
        if inner is None or not inner.decides:
            found = np.column_stack([model.predict(X)])[new]
        elif not len(new):
            return np.full((np.count_nonzero(is_new), self._known.shape[1]), np.nan)
        else:
            held: Any = 0
            if self._known.size and len(old):
                held = np.full((results.max() + 2, self._known.shape[1]), np.nan)
                held[results] = self._known[rows]
                held = _recode(held[old], self._symbols, symbols, first) if symbols else held[old]
            test, past = (take_rows(inputs, np.flatnonzero(part)) for part in (is_test, ~is_test))
            found = np.column_stack([inner.model.predict(test, holding=held, history=past)])
        by_result = np.full((results.max() + 2, found.shape[1]), np.nan)
        by_result[new] = _recode(found, symbols, self._symbols, first) if symbols else found
        return by_result[results[is_new]]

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
        """Those of these rows that have a prediction."""
        return rows[~np.isnan(self._known[rows]).all(axis=1)]

    def predictions(self, rows: np.ndarray, market: Market | None) -> np.ndarray:
        """For these rows, in the rows and the codes of their market."""
        found = self._known[rows]
        if market is None or not market.has_a_row_per_time:
            return found
        assert market.table.rows.cells is not None
        by_time = np.empty((len(market.index), found.shape[1]))
        by_time[market.table.rows.cells.rows] = found
        if not self._symbols:
            return by_time
        return _recode(by_time, self._symbols, market.table.assets, market.n_currencies)
