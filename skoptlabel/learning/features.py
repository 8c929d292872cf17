"""Features that look only backwards."""

from collections.abc import Collection, Iterable
from typing import Any, Self, overload

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from skoptlabel import _fitted
from skoptlabel._utils.arrays import last_known
from skoptlabel._utils.checks import check_count
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.frames import is_table
from skoptlabel.tables.read import read_table


def _trailing_returns(prices: np.ndarray, windows: list[int]) -> np.ndarray:
    """As (rows, assets, windows)."""
    known = last_known(prices)
    first_quote = np.argmax(known > 0, axis=0)
    rows = np.arange(len(known))[:, np.newaxis]
    returns = np.empty((*known.shape, len(windows)))
    for place, window in enumerate(windows):
        earlier = np.take_along_axis(known, np.maximum(rows - window, first_quote), axis=0)
        returns[:, :, place] = known / earlier - 1
    return np.nan_to_num(returns, copy=False)  # rows before the first quote


class TrailingReturns(TransformerMixin, BaseEstimator):
    """Each asset's return over the last few rows. Row t uses no row after t.

    ``pct_change`` leaves NaN at the start of every fold and around every gap, which most models
    refuse. Here a window that would reach back past the first quote stops at it, a gap keeps the
    last quote, and the return before any quote is 0.

    Parameters
    ----------
    windows : collection of int, default=(1, 5, 20)
        The numbers of rows to look back.
    price_columns : list, optional
        The assets, found as `OptimalTradeLabeler` finds them. Other columns are not passed on.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, where all are strings.

    Examples
    --------
    >>> import pandas as pd
    >>> from skoptlabel import TrailingReturns
    >>> TrailingReturns(windows=(1, 2)).fit_transform(pd.DataFrame({"A": [100, 110, None, 121]}))
       A_return_1  A_return_2
    0         0.0         0.0
    1         0.1         0.1
    2         0.0         0.1
    3         0.1         0.1
    """

    def __init__(
        self, windows: Collection[int] = (1, 5, 20), *, price_columns: Collection[Any] | None = None
    ) -> None:
        self.windows = windows
        self.price_columns = price_columns

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the columns of `X`. None of its prices are kept."""
        self._learn_columns(X)
        return self

    @overload
    def transform(self, X: np.ndarray | list[Any]) -> np.ndarray: ...
    @overload
    def transform(self, X: Any) -> pd.DataFrame: ...
    def transform(self, X: Any) -> pd.DataFrame | np.ndarray:
        """Return a column per asset and window; for a long table, a column per window."""
        frame = _fitted.check_columns(self, X)
        table = read_table(frame, self.price_columns, symbols=self._seen.symbols)
        if not self._seen.symbols:
            self._seen.check_assets(table)
        return self._features(X, table)

    @overload
    def fit_transform(self, X: np.ndarray | list[Any], y: Any = None) -> np.ndarray: ...
    @overload
    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame: ...
    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame | np.ndarray:
        """Learn the columns of `X` and return its features."""
        return self._features(X, self._learn_columns(X))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that `transform` gives."""
        renamed = _fitted.renaming(self, input_features)
        assets = [f"{renamed.get(asset, asset)}_" for asset in self._seen.assets]
        prefixes = [""] if self._seen.symbols else assets
        names = [f"{prefix}return_{window}" for prefix in prefixes for window in self._windows]
        return np.array(names, dtype=object)

    def _learn_columns(self, X: Any) -> PriceTable:
        given = self.windows if isinstance(self.windows, Iterable) else [self.windows]
        windows = [check_count("Each of windows", window, 1) for window in given]
        if not windows or len(set(windows)) < len(windows):
            raise ValueError(f"windows must hold different numbers of rows, got {self.windows!r}.")
        table = read_table(_fitted.learn_columns(self, X), self.price_columns)
        self._windows, self._seen = windows, _fitted.Seen.of(table)
        return table

    def _features(self, X: Any, table: PriceTable) -> pd.DataFrame | np.ndarray:
        returns, rows = _trailing_returns(table.prices, self._windows), table.rows
        if rows.cells is None:
            index, values = rows.index, rows.to_caller(returns.reshape(len(returns), -1))
        else:
            index, values = rows.cells.index, rows.cells.pick(returns, fill=0.0)
        if not is_table(X):
            return values
        return pd.DataFrame(values, index=index, columns=self.get_feature_names_out(), copy=False)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_seen")

    def __sklearn_tags__(self) -> Tags:
        return _fitted.takes_prices(super().__sklearn_tags__())
