"""Features that look only backwards."""

from collections.abc import Collection, Iterable, Sequence
from itertools import product
from typing import Any, Self, overload

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils import Tags

from skoptlabel._base import PriceEstimator, takes_prices
from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import check_count, check_flag, listed, warn
from skoptlabel._utils.public import public
from skoptlabel.engine.columns import rank, trailing
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.problem import NO_ROWS
from skoptlabel.market.gaps import warn_of_holes
from skoptlabel.market.schedule import Schedule, check_max_gap, schedule_of
from skoptlabel.market.settings import check_key_column
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import column_names
from skoptlabel.tables.frames import is_table
from skoptlabel.tables.infer.doubts import times_repeat
from skoptlabel.tables.layout import ReadOptions, Shape
from skoptlabel.tables.load import EstimatorTakesKeys, HandedKeys, NewSymbols, TableReader, keys_of

# How `TrailingReturns` finds the keys that it was handed among the columns that reach it.
#
# The steps before it may have left columns out, renamed them, changed their types, or made an
# array.

_KEEP_NAMES = 'Call set_output(transform="pandas") on any step before it that returns an array.'


def _present_names(keys: HandedKeys, origins: Sequence[str], names: list[str]) -> dict[str, str]:
    """Return what the model's columns are called now.

    A ColumnTransformer puts "<step>__" before each.
    """
    present = dict(zip(origins, names, strict=False))
    known = set(keys.layout.columns)
    renamed = {old.rpartition("__")[2]: new for old, new in present.items() if old not in known}
    return renamed | present


def named_by_keys(keys: HandedKeys, frame: pd.DataFrame, is_array: bool) -> dict[str, Any]:
    """Return the fields of `ReadOptions` for those of the model's special columns that
    `frame` has.
    """
    names, layout = column_names(frame), keys.layout
    origins = (keys.array_columns or ()) if is_array else names
    present = _present_names(keys, origins, names)
    time = [present.get(column.name) for column in layout.time or ()]
    quotes = {
        asset: (present[bid], present[ask])
        for asset, (bid, ask) in keys.quotes.items()
        if bid in present and ask in present
    }
    return {
        "time_column": time if time and all(time) else None,
        "symbol_column": present.get(layout.symbol) if layout.symbol else None,
        "not_prices": [present[name] for name in keys.not_prices if name in present],
        "bid_ask": quotes.get("", quotes or None),
        "keys_are_optional": keys.is_reshaped,
    }


def check_symbols_are_kept(keys: HandedKeys, frame: pd.DataFrame, options: ReadOptions) -> None:
    """Refuse a model's long rows without their keys: a return would lead from symbol to symbol."""
    layout = keys.layout
    if not keys.n_symbols or (
        options.time_column is not None and options.symbol_column is not None
    ):
        return
    found = keys_of(frame, options)
    times = found.keys.times
    if times is not None and found.layout.symbol is not None:
        return
    labels = [*(column.name for column in layout.time or ()), layout.symbol]
    remedy = (
        f"Pass it {listed(labels)} along with the prices, as columns or in the index; in a "
        f"ColumnTransformer, list those that are columns. {_KEEP_NAMES}"
    )
    if keys.n_symbols == 1:
        warn(
            "TrailingReturns gets the rows of a long table without their time or their symbol. "
            f"That is right only while the table has one symbol. {remedy}"
        )
    elif times is None or times_repeat(times):  # else a step has made one series, or a wide table
        raise ValueError(
            "TrailingReturns gets the rows of a long table without their time or their symbol, so "
            f"it would divide one symbol's price by another's. {remedy}"
        )


def warn_of_lost_names(keys: HandedKeys, table: PriceTable) -> None:
    """Warn if the columns of an array are unknown, and it gave more assets than there are."""
    if keys.array_columns is not None:
        return
    layout = keys.layout
    special = {layout.symbol, *(column.name for column in layout.time or ()), *keys.not_prices}
    special.update(ask for _, ask in keys.quotes.values())
    lost = [name for name in layout.columns if name in special]
    if lost and not table.is_long and len(table.assets) > len(layout.columns) - len(lost):
        warn(
            "TrailingReturns gets an array, in which it cannot tell the prices from the labeler's "
            f"{listed(lost)}, and makes returns of those too. {_KEEP_NAMES} Or give it "
            "price_columns."
        )


# The transformer.


def _trailing_returns(table: PriceTable, schedule: Schedule, windows: list[int]) -> np.ndarray:
    """Return the features as (rows of the result, assets × windows).

    A window counts the rows of the wide table.
    """
    clock = NO_ROWS if table.clock is None else frozen(table.clock)
    firsts, found = frozen(schedule.firsts), np.empty(len(table.prices))
    n_results = len(table.given_index) if table.has_own_rows else len(table.prices)
    returns = np.empty((table.prices.shape[1] * len(windows), n_results))
    for out, (prices, window) in zip(returns, product(table.prices.T, windows), strict=True):
        trailing(frozen(prices), clock, firsts, window, found)
        out[:] = table.to_caller(found, 0.0)
    return returns.T


def _ranked(table: PriceTable, returns: np.ndarray) -> np.ndarray:
    """Replace each return by its rank among the assets that are quoted at its time."""
    is_quoted = table.to_caller(table.prices > 0, False)
    if table.has_own_rows:
        time_of_row, order = table.time_of_each_row(), np.flatnonzero(is_quoted)
        order = order[np.argsort(time_of_row[order], kind="stable")]
        times, by_window = time_of_row[order], returns.T
    else:  # the cells of each window lie asset after asset
        n_rows, n_assets = table.prices.shape
        times, assets = np.nonzero(is_quoted)
        order = assets * n_rows + times
        by_window = returns.T.reshape(n_assets, -1, n_rows).swapaxes(0, 1)
    starts = frozen(np.searchsorted(times, arange64(len(table.rows.index) + 1)))
    for values in by_window:
        ranks = np.zeros(values.size)
        rank(frozen(values).ravel(), frozen(order), starts, ranks)
        values[:] = ranks.reshape(values.shape)
    return returns


@public
class TrailingReturns(TransformerMixin, EstimatorTakesKeys, PriceEstimator):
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
    max_gap : time span such as "1h", or number, optional
        Windows start afresh after rows that are further apart than this.
    rank : bool, default=False
        Give each return's rank among the assets that are quoted at that time, from -1 to 1. Ties
        share their mean rank, and an asset without a quote gets 0. Ranks suit a model that picks
        among assets: they leave out the market's move, and have no outliers.
    time_column, symbol_column : column or index level, optional
        As for `OptimalTradeLabeler`. Inside one of our models, those of its labeler are used,
        and the labeler's columns of costs and of the universe are not taken for prices.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, where all are strings.

    See Also
    --------
    OptimalTradeClassifier : Fit a classifier to the labels or their advantage, and trade on it.
    OptimalTradePolicy : Fit a regressor to the advantage of its forecast, and trade on it.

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
        self,
        windows: Collection[int] = (1, 5, 20),
        *,
        price_columns: Collection[Any] | None = None,
        max_gap: Any = None,
        rank: bool = False,
        time_column: Any = None,
        symbol_column: Any = None,
    ) -> None:
        self.windows = windows
        self.price_columns = price_columns
        self.max_gap = max_gap
        self.rank = rank
        self.time_column = time_column
        self.symbol_column = symbol_column

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the columns of `X`. None of its prices are kept."""
        self._fit(X)
        return self

    @overload
    def transform(self, X: np.ndarray | list[Any]) -> np.ndarray: ...
    @overload
    def transform(self, X: Any) -> pd.DataFrame: ...
    def transform(self, X: Any) -> pd.DataFrame | np.ndarray:
        """Return a column per asset and window; for a long table, a column per window."""
        frame = self._fitted_frame(X)
        table = self._reader.read(frame, self._options())
        self._reader.check_has_symbols(table)
        return self._features(X, table)

    @overload
    def fit_transform(self, X: np.ndarray | list[Any], y: Any = None) -> np.ndarray: ...
    @overload
    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame: ...
    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame | np.ndarray:
        """Learn the columns of `X` and return its features."""
        return self._features(X, self._fit(X))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that `transform` gives."""
        renamed = self._renaming(input_features)
        assets = [f"{renamed.get(asset, asset)}_" for asset in self._reader.assets]
        prefixes = [""] if self._reader.is_long else assets
        names = [f"{prefix}return_{window}" for prefix in prefixes for window in self._windows]
        return np.array(names, dtype=object)

    def _fit(self, X: Any) -> PriceTable:
        given = self.windows if isinstance(self.windows, Iterable) else [self.windows]
        windows = [check_count("Each of windows", window, 1) for window in given]
        if not windows or len(set(windows)) < len(windows):
            raise ValueError(f"windows must hold different numbers of rows, got {self.windows!r}.")
        frame, keys = self._learn_columns(X), self._get_keys()
        self._handed_columns = {} if keys is None else named_by_keys(keys, frame, self._as_array)
        options = self._with_handed_layout(X, self._options())
        if keys is not None:
            check_symbols_are_kept(keys, frame, options)
        self._reader, table = TableReader.fit(frame, options, NewSymbols.ACCEPTED)
        self._windows = windows
        if keys is not None and self._as_array and self.price_columns is None:
            warn_of_lost_names(keys, table)
        return table

    def _options(self) -> ReadOptions:
        """Return how to read X.

        The step's own parameters come before the columns that a model has told it of.
        """
        columns: dict[str, Any] = self._handed_columns | {"price_columns": self.price_columns}
        for name in ("time_column", "symbol_column"):
            if (key := check_key_column(name, getattr(self, name))) is not None:
                columns[name] = key
        return ReadOptions(**columns, shape=Shape.FEATURES, is_fold=True, screen=False)

    def _features(self, X: Any, table: PriceTable) -> pd.DataFrame | np.ndarray:
        rows = table.rows
        schedule = schedule_of(rows, check_max_gap(self.max_gap))
        if self.max_gap is None:
            warn_of_holes(rows, "TrailingReturns")
        if len(rows.index) <= max(self._windows):
            warn(
                f"X has {len(rows.index)} row(s), but a window of {max(self._windows)} needs "
                f"{max(self._windows) + 1}, so the features differ from those of a full history. "
                "Pass earlier rows too, in X or as a model's history."
            )
        values = _trailing_returns(table, schedule, self._windows)
        if check_flag("rank", self.rank):
            values = _ranked(table, values)
        if not is_table(X):
            return values
        return pd.DataFrame(
            values, table.given_index, columns=self.get_feature_names_out(), copy=False
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_reader")

    def __sklearn_tags__(self) -> Tags:
        return takes_prices(super().__sklearn_tags__())
