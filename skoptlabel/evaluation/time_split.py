"""Folds that never train on the future."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from skoptlabel._compat import Versioned
from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import check_count, warn
from skoptlabel._utils.public import public
from skoptlabel._utils.times import check_length, last_windows, step_back
from skoptlabel.market.settings import check_key_column
from skoptlabel.tables.frames import table_library, to_frame
from skoptlabel.tables.layout import ReadOptions
from skoptlabel.tables.load import TakesKeys, keys_of, row_keys
from skoptlabel.tables.pivot import RowKeys


@public
class TimeSplit(TakesKeys, Versioned, BaseCrossValidator):
    """`TimeSeriesSplit` over the distinct times of X.

    That splitter cuts by position, so on a table that runs newest first it trains on the future,
    and on a long table sorted by symbol it trains on other symbols' test period. This one finds the
    times as the labeler does. For a table without times, pass the dates as ``groups``; otherwise it
    is taken as it comes.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    test_size, max_train_size : int, time span such as "30D", or calendar step, optional
        The length of each test fold, and the greatest of a training fold. A number counts distinct
        times. The test folds follow one another up to the last time of X. With a step such as
        "3MS" or "1YS" they are whole months or years, of which the last may be incomplete.
    gap : int, time span or calendar step, default=0
        What is left out before each test fold.
    time_column : column or index level, optional
        Where X holds the time, as for `OptimalTradeLabeler`.

    See Also
    --------
    make_trading_scorer : Score a model by what its predictions earn.
    walk_forward : Judge a model by one out-of-sample account.

    Examples
    --------
    >>> import pandas as pd
    >>> from skoptlabel import TimeSplit
    >>> days = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-03"] * 2)
    >>> long = pd.DataFrame({"date": days, "symbol": list("AAABBB"), "close": 1.0})
    >>> [(train.tolist(), test.tolist()) for train, test in TimeSplit(2).split(long)]
    [([0, 3], [1, 4]), ([0, 1, 3, 4], [2, 5])]
    """

    __metadata_request__split: ClassVar = {"groups": True}

    def __init__(
        self,
        n_splits: int = 5,
        *,
        test_size: Any = None,
        max_train_size: Any = None,
        gap: Any = 0,
        time_column: Any = None,
    ) -> None:
        self.n_splits = n_splits
        self.test_size = test_size
        self.max_train_size = max_train_size
        self.gap = gap
        self.time_column = check_key_column("time_column", time_column)
        self._lengths()  # fails now on a bad one

    def _lengths(self) -> tuple[Any, Any, Any]:
        check_count("n_splits", self.n_splits, 2)
        test, train = (
            None if size is None else check_length(name, size, 1)
            for name, size in (
                ("test_size", self.test_size),
                ("max_train_size", self.max_train_size),
            )
        )
        return test, train, check_length("gap", self.gap, 0)

    def _test_edges(self, times: pd.Index | None, n_times: int, size: Any) -> list[int]:
        """Return the first time of each test fold, and the end of the last."""
        n_splits = int(self.n_splits)
        if size is None or isinstance(size, int):
            size = size or n_times // (n_splits + 1)
            return [n_times - k * size for k in range(n_splits, -1, -1)]
        return last_windows("test_size", times, n_splits, size)

    def _too_few(self, n_times: int) -> ValueError:
        return ValueError(
            f"X has {n_times} distinct times, too few for {self!r}. "
            "Lower n_splits, test_size or gap, or raise max_train_size."
        )

    def _keys(self, X: Any, groups: Any) -> RowKeys:
        """Return the times of X, or else the dates in `groups`."""
        options = ReadOptions(time_column=self.time_column)
        keys = row_keys(X, self._with_handed_layout(X, options), time_only=True)
        if keys.times is not None or groups is None:
            return keys
        if np.shape(groups) != keys.ranks.shape:
            raise ValueError(
                f"groups must hold a date for each of the {len(keys.ranks)} rows of X, got the "
                f"shape {np.shape(groups)}."
            )
        column = to_frame(groups).iloc[:, 0] if table_library(groups) == "polars" else groups
        dates = pd.DataFrame({"groups": pd.Series(column).array})
        found = keys_of(dates, ReadOptions(), time_only=True).keys
        if found.times is not None and found.times.are_dates:
            return found.by_row(len(dates))
        warn(
            "X has no times, and groups holds no dates, so the rows are split as they come. If "
            "groups are the times, put them in X and name them in time_column."
        )
        return keys

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the positions of each fold's training and test rows, in the order of `X`.

        `groups` may give each row's date, where X has no times of its own.
        """
        test_size, train_size, gap = self._lengths()
        keys = self._keys(X, groups)
        times, n_times = keys.calendar, int(keys.ranks.max()) + 1
        if self.n_splits >= n_times:
            raise self._too_few(n_times)
        order = np.argsort(keys.ranks, kind="stable")
        firsts = np.searchsorted(keys.ranks[order], arange64(n_times + 1))
        folds = []
        for start, stop in pairwise(self._test_edges(times, n_times, test_size)):
            if 0 < start == stop and not isinstance(test_size, int | None):
                raise ValueError(
                    f"A test fold of {self!r} has no rows, as over a weekend. Raise test_size, or "
                    "give it as a number of times."
                )
            end = step_back("gap", times, start, gap) if 0 < start < stop else 0
            first = (
                step_back("max_train_size", times, end, train_size) if train_size and end > 0 else 0
            )
            if end <= max(first, 0):
                raise self._too_few(n_times)
            folds.append([slice(*firsts[[max(first, 0), end]]), slice(*firsts[[start, stop]])])
        for train, test in folds:
            yield np.sort(order[train]), np.sort(order[test])

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return self.n_splits
