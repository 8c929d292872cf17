"""Folds that never train on the future."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from skoptlabel._utils.checks import check_count
from skoptlabel._utils.public import public
from skoptlabel._utils.times import check_length, step_back
from skoptlabel.tables.keys import row_keys


@public
class TimeSplit(BaseCrossValidator):
    """`TimeSeriesSplit` over the distinct times of X.

    That splitter cuts by position, so on a table that runs newest first it trains on the future,
    and on a long table sorted by symbol it trains on other symbols' test period. This one finds the
    times as the labeler does. A table without times is taken as it comes.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    test_size, max_train_size : int or time span such as "30D", optional
        The length of each test fold, and the greatest of a training fold. A number counts distinct
        times. The test folds follow one another up to the last time of X.
    gap : int or time span, default=0
        What is left out before each test fold.

    Examples
    --------
    >>> import pandas as pd
    >>> from skoptlabel import TimeSplit
    >>> days = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-03"] * 2)
    >>> long = pd.DataFrame({"date": days, "symbol": list("AAABBB"), "close": 1.0})
    >>> [(train.tolist(), test.tolist()) for train, test in TimeSplit(2).split(long)]
    [([0, 3], [1, 4]), ([0, 1, 3, 4], [2, 5])]
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        test_size: Any = None,
        max_train_size: Any = None,
        gap: Any = 0,
    ) -> None:
        self.n_splits = n_splits
        self.test_size = test_size
        self.max_train_size = max_train_size
        self.gap = gap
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
        """The first time of each test fold, and the end of the last."""
        folds = range(int(self.n_splits), -1, -1)
        if not isinstance(size, pd.Timedelta):
            return [n_times - k * (size or n_times // (int(self.n_splits) + 1)) for k in folds]
        step_back("test_size", times, 0, size)  # refuses a table without times
        assert times is not None
        return [int(times.searchsorted(times[-1] - k * size, side="right")) for k in folds]

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the positions of each fold's training and test rows, in the order of `X`."""
        keys, (test_size, train_size, gap) = row_keys(X), self._lengths()
        times, n_times = keys.calendar, int(keys.moments.max()) + 1
        order = np.argsort(keys.moments, kind="stable")
        firsts = np.searchsorted(keys.moments[order], np.arange(n_times + 1))
        folds = []
        for start, stop in pairwise(self._test_edges(times, n_times, test_size)):
            if 0 < start == stop and isinstance(test_size, pd.Timedelta):
                raise ValueError(
                    f"A test fold of {self!r} has no rows, as over a weekend. Raise test_size, or "
                    "give it as a number of times."
                )
            end = step_back("gap", times, start, gap) if 0 < start < stop else 0
            first = (
                step_back("max_train_size", times, end, train_size) if train_size and end > 0 else 0
            )
            if end <= max(first, 0):
                raise ValueError(
                    f"X has {n_times} distinct times, too few for {self!r}. "
                    "Lower n_splits, test_size or gap, or raise max_train_size."
                )
            folds.append([slice(*firsts[[max(first, 0), end]]), slice(*firsts[[start, stop]])])
        for train, test in folds:
            yield np.sort(order[train]), np.sort(order[test])

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return self.n_splits
