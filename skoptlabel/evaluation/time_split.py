"""Folds that never train on the future."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator, TimeSeriesSplit

from skoptlabel._utils.checks import check_count
from skoptlabel._utils.public import public
from skoptlabel.tables.read import time_ranks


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
    test_size, max_train_size : int, optional
        The number of times in each test fold, and the most in a training fold.
    gap : int, default=0
        The number of times left out before each test fold.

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
        test_size: int | None = None,
        max_train_size: int | None = None,
        gap: int = 0,
    ) -> None:
        self.n_splits = n_splits
        self.test_size = test_size
        self.max_train_size = max_train_size
        self.gap = gap
        self._over_times()  # fails now on a bad number

    def _over_times(self) -> TimeSeriesSplit:
        sizes = {"test_size": self.test_size, "max_train_size": self.max_train_size}
        return TimeSeriesSplit(
            check_count("n_splits", self.n_splits, 2),
            gap=check_count("gap", self.gap, 0),
            **{
                name: size if size is None else check_count(name, size, 1)
                for name, size in sizes.items()
            },
        )

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the positions of each fold's training and test rows, in the order of `X`."""
        ranks = time_ranks(X)
        times = np.arange(ranks.max() + 1)
        try:
            folds = list(self._over_times().split(times))
        except ValueError as error:
            raise ValueError(
                f"X has {len(times)} distinct times, too few for {self!r}. "
                "Lower n_splits, test_size or gap."
            ) from error
        for fold in folds:
            train, test = (
                np.flatnonzero((part[0] <= ranks) & (ranks <= part[-1])) for part in fold
            )
            yield train, test

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return self.n_splits
