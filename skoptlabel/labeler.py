"""The transformer: joins the market, the engine and the solution."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, overload

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin, clone
from sklearn.utils import Tags

from skoptlabel._base import PriceEstimator, reader_of, takes_prices
from skoptlabel._utils.checks import LeakageWarning, warn
from skoptlabel._utils.public import public
from skoptlabel.market.fees import Fees
from skoptlabel.market.gaps import warn_of_dropped_rows
from skoptlabel.market.settings import check_settings
from skoptlabel.solution import Solution, labels
from skoptlabel.tables.columns import as_list
from skoptlabel.tables.frames import is_table
from skoptlabel.tables.layout import as_arguments
from skoptlabel.tables.load import NewSymbols, TableReader
from skoptlabel.task import Task, options_of


@public
class OptimalTradeLabeler(TransformerMixin, PriceEstimator):
    """Label each row with what a trader with perfect hindsight would hold until the next.

    "The next price is higher" ignores costs, and a threshold on moves only approximates them. This
    finds the sequence of holdings with exactly the highest final wealth after costs, by the method
    of Graf Plessen and Bemporad.

    The labels look ahead: they are targets, never features. Do not put this transformer before a
    model in a Pipeline; use `OptimalTradeClassifier` or `OptimalTradePolicy`, or fit a model of
    your own to ``output="target"``.

    Most work needs only ``epsilon``, and ``per_asset`` for a table of several assets. The
    parameters are listed by purpose:

    - costs and constraints: ``epsilon``, ``beta``, ``K``, ``D``, ``Q``;
    - what can be held: ``per_asset``, ``max_positions``, ``universe``, ``allow_short``, ``carry``;
    - how orders are filled: ``delay``, ``max_gap``, ``trade_at``;
    - where things are in X: ``price_columns``, ``bid_ask``, ``time_column``, ``symbol_column``;
    - money: ``initial_cash``, ``whole_shares``, ``base_currency``, ``fx``, ``currencies``;
    - several trajectories: ``synchronous``, ``diversify_at``;
    - the result: ``output``, ``n_jobs``.

    A *holding* is what money is in: cash, a currency or an asset. A *trajectory* is one sum of
    money, which is all in one holding at a time. There is one, unless ``Q`` or ``per_asset`` says
    otherwise.

    Parameters
    ----------
    epsilon : float, str or Fees, default=0.001
        The proportional cost of each purchase, sale and exchange of currency. 0.01 is 1 %. The
        higher it is, the longer the labels stay the same. A str names the column of X that holds
        the cost of each row, with NaN where no trade is possible.
    beta : float or Fees, default=0.0
        The fixed cost of each of those, in the currency that it ends in.
    K : int, optional
        The most trades that a trajectory may make.
    D : int, default=1
        The least number of rows between two trades. A break (``max_gap``), or a row outside the
        ``universe``, allows the sale that it forces and ends the wait.
    Q : int, default=1
        The number of trajectories, which start with equal sums. Each is the best that shares no
        holding with an earlier one. For the best few of many assets, see ``max_positions``.
    per_asset : bool, default=False
        Label each asset on its own: 1 to hold it, and 0 for cash. Needs ``Q=1``. Without it, a
        label names the one best holding among all.
    max_positions : int or {"long": int, "short": int}, optional
        With ``per_asset``, the most assets to hold at a row. The labels then have the highest sum
        of all assets' net log returns, and the account is one pot of ``initial_cash``. A number
        counts longs and shorts together. Labels need ``K=None``, ``D=1``, ``beta=0``, fractional
        shares and no ``fx``; the target also takes ``D`` and ``beta``.
    universe : str, optional
        With ``per_asset``, the name of a true-or-false column of a long table, or of a field of
        two-level columns, such as membership of an index. An asset is held from a row to the next
        only where it is true. A missing value is false, and so is a time at which a symbol has no
        row. When an asset leaves, the order to sell it is given at its first false row.
    allow_short : bool, default=False
        Let each asset be held short. The label of a short is the negative of the asset's.
    carry : float or {"long": float, "short": float}, default=0.0
        The fraction of a position that is paid for each row in an asset.
    delay : int, default=0
        The number of rows from an order to its fill. Labels stay on the row of the order.
    max_gap : time span such as "1h", or number, optional
        Hold only cash between rows that are further apart than this, as overnight. Such a gap is
        called a *break*.
    trade_at : collection of index labels, optional
        The only rows at which to trade.
    price_columns : list, optional
        The assets, by name or position. By default, every column that is not a time or a rate.
        Where X has open, high, low and close columns, the default is the adjusted close, or else
        the close. You may name "Adj Open" though X lacks it: it is then computed.
    bid_ask : (bid column, ask column), or mapping of asset to such a pair, optional
        Buy at the ask and sell at the bid. A bid and an ask without a close are found by default.
    time_column : column or index level, or a list of them, optional
        Where X holds the time. A list is for a time in parts, such as a date and a time of day.
        An index without a name is called "index", and its levels "level_0" and "level_1". By
        default it is found; see ``layout_``.
    symbol_column : column or index level, optional
        Where a long table says which asset a row is about. By default it is found. If you name it
        and it holds one symbol, the asset has that name instead of that of its price column.
    initial_cash : float, default=100_000.0
        The money at the start, split equally among the trajectories. With ``per_asset`` alone,
        each asset gets all of it. It affects the labels only with ``beta`` or whole shares.
    whole_shares : bool, default=False
        Round shares down, and keep the rest as cash until the next trade.
    base_currency : str, default="cash"
        The name of holding 0.
    fx : mapping, optional
        Each foreign currency's rate column, as in ``{"USD": "EURUSD"}``: units of that currency
        per unit of base.
    currencies : mapping, optional
        The currency of each asset that is not quoted in base, as in ``{"NDX": "USD"}``.
    synchronous : bool, default=False
        Let later trajectories trade only at the rows where the first one does.
    diversify_at : "always", "start" or collection of index labels, default="always"
        The rows at which trajectories must differ.
    output : {"holding", "name", "position", "action", "advantage", "target"}, default="holding"
        What `transform` returns: `Solution.labels`, ``names``, ``positions``, ``actions`` or
        ``advantage``; or the target to fit a classifier of your own to. That has the columns ``y``,
        which is 1 where the asset's advantage over cash is above 0, and ``weight``, which is the
        size of that advantage, scaled to a mean of 1. A row that should not be learnt has weight 0,
        and nothing is missing. With several assets or shorts, the columns are ``y_<name>`` and
        ``weight_<name>``. Under ``max_positions``, an asset is compared with the mean of all.
    n_jobs : int, optional
        The number of joblib workers that share the assets of ``per_asset``.

    Attributes
    ----------
    holdings_ : ndarray of str
        The names by code: the base currency, the currencies of `fx`, then the assets. A short is
        in ``holdings_[abs(code)]``.
    layout_ : dict
        What `fit` took for the ``time_column``, the ``symbol_column``, the ``price_columns`` and
        ``bid_ask``; None where X has none. Pass these back as parameters to get the same reading.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, where all are strings.

    See Also
    --------
    with_labels : Get your own table back, with the labels beside its rows.
    sweep : Label the same prices at many costs or limits.
    Solution : The labels with their wealth, trades and report, from `solve`.
    OptimalTradeClassifier : Fit a classifier to the labels or their advantage, and trade on it.
    OptimalTradePolicy : Fit a regressor to the advantage of its forecast, and trade on it.

    References
    ----------
    Mogens Graf Plessen and Alberto Bemporad, "A posteriori multi-stage optimal trading under
    transaction costs and a diversification constraint", arXiv:1709.07527, 2017 (revised 2018).
    https://arxiv.org/abs/1709.07527

    Examples
    --------
    >>> import pandas as pd
    >>> from skoptlabel import OptimalTradeLabeler
    >>> prices = pd.DataFrame({"A": [100, 104, 103, 110, 101, 102]})
    >>> OptimalTradeLabeler(epsilon=0.01).fit_transform(prices)["label"].tolist()
    [1, 1, 1, 0, 0, 0]
    """

    def __init__(
        self,
        epsilon: float | str | Fees = 0.001,
        beta: float | Fees = 0.0,
        K: int | None = None,
        D: int = 1,
        Q: int = 1,
        *,
        initial_cash: float = 100_000.0,
        whole_shares: bool = False,
        base_currency: str = "cash",
        fx: Mapping[str, Any] | None = None,
        currencies: Mapping[Any, str] | None = None,
        price_columns: Collection[Any] | None = None,
        per_asset: bool = False,
        synchronous: bool = False,
        diversify_at: str | Collection[Any] = "always",
        trade_at: Collection[Any] | None = None,
        allow_short: bool = False,
        carry: float | Mapping[str, float] = 0.0,
        output: str = "holding",
        n_jobs: int | None = None,
        delay: int = 0,
        max_gap: Any = None,
        bid_ask: Sequence[Any] | Mapping[Any, Sequence[Any]] | None = None,
        max_positions: int | Mapping[str, int] | None = None,
        time_column: Any = None,
        symbol_column: Any = None,
        universe: str | None = None,
    ) -> None:
        self.epsilon = epsilon
        self.beta = beta
        self.K = K
        self.D = D
        self.Q = Q
        self.initial_cash = initial_cash
        self.whole_shares = whole_shares
        self.base_currency = base_currency
        self.fx = fx
        self.currencies = currencies
        self.price_columns = price_columns
        self.per_asset = per_asset
        self.synchronous = synchronous
        self.diversify_at = diversify_at
        self.trade_at = trade_at
        self.allow_short = allow_short
        self.carry = carry
        self.output = output
        self.n_jobs = n_jobs
        self.delay = delay
        self.max_gap = max_gap
        self.bid_ask = bid_ask
        self.max_positions = max_positions
        self.time_column = time_column
        self.symbol_column = symbol_column
        self.universe = universe

    @property
    def layout_(self) -> dict[str, Any]:
        """The columns that `fit` took for the time, the symbol and the prices."""
        reader, named = reader_of(self), as_list(self.price_columns)
        if reader.layout.prices is None and named is None:
            named = reader.price_columns if reader.is_long else reader.assets
        return as_arguments(reader.layout, self._columns, named, bool(self.per_asset))

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters and the prices, and learn the layout of `X`. Nothing is solved.

        Parameters
        ----------
        X : DataFrame, Series, polars or pyarrow table, or array of shape (n_rows, n_columns)
            Prices, with NaN for missing quotes.
        y : None
            Ignored.
        """
        task = self._fit(X)
        _ = task.target_limits if self.output == "target" else task.limits
        return self

    @overload
    def transform(self, X: np.ndarray | list[Any]) -> np.ndarray: ...
    @overload
    def transform(self, X: Any) -> pd.DataFrame: ...
    def transform(self, X: Any) -> pd.DataFrame | np.ndarray:
        """Label `X`, which has the columns seen in `fit` and may have any rows.

        A Dask frame is loaded whole. To label it lazily, or to get any table back with the labels
        beside its rows, use `with_labels`.

        Returns
        -------
        DataFrame or ndarray
            What `output` selects: a frame with the index of `X`, or an array for an array. A long
            table without ``per_asset`` gives one row per time instead, indexed by time. Labels
            are int32, in the column ``label``; ``label_0``, ``label_1``, ... with ``Q > 1``; or
            ``label_<asset>`` with ``per_asset`` on a wide table.
        """
        return self._label(X, self._read_as_fitted(X))

    @overload
    def fit_transform(self, X: np.ndarray | list[Any], y: Any = None) -> np.ndarray: ...
    @overload
    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame: ...
    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame | np.ndarray:
        """Learn the columns of `X` and label it, reading and solving once.

        A `y` is not used. It gets a `LeakageWarning`, as it comes from a Pipeline that would hand
        the labels to a model as its features.
        """
        if y is not None:
            warn(
                "OptimalTradeLabeler was given a y, as it is before a model in a Pipeline. Its "
                "labels look ahead, so that model gets the future as a feature, and its scores "
                "mean nothing. Use them as the target instead: "
                "OptimalTradeClassifier(estimator, labeler, target='advantage', margin='auto')"
                ".fit(X), or fit your model to the columns of output='target'.",
                LeakageWarning,
            )
        return self._label(X, self._fit(X))

    def solve(self, X: Any) -> Solution:
        """Return the labels of `X` with their wealth, trades and summary. Needs no `fit`."""
        task = Task.of(self.get_params(deep=False), X)
        warn_of_dropped_rows(task.table, task.settings.makes_targets)
        return task.solve()

    def replay(self, X: Any, labels: Any) -> Solution:
        """Follow any labels, such as a model's predictions, through this labeler's costs.

        A trade that is not available at a row (no quote, no money, not in `trade_at`) is put off
        while the label still asks for it. `K`, `D` and diversification are not enforced. Needs no
        `fit`.

        Parameters
        ----------
        X : DataFrame or array
            Prices.
        labels : DataFrame, Series or array
            Holding codes, shaped like those that `solve` returns, or its ``positions``. Columns
            with names are matched by name. Rows are matched by their index, if it holds the same
            labels as that of X. An array, or a default index otherwise, is matched by position.
        """
        return Task.of(self.get_params(deep=False), X).replay(labels)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that `transform` gives."""
        renamed = self._renaming(input_features)
        if self.output in ("holding", "name"):
            prefixes = ["label_"] if self.per_asset else []
        elif self.output == "target":
            prefixes = ["y_", "y_short ", "weight_", "weight_short "]
        else:
            prefixes = ["", "short "]
        names = {one + old: one + new for one in prefixes for old, new in renamed.items()}
        return np.array([names.get(name, name) for name in self._outputs], dtype=object)

    def _fit(self, X: Any) -> Task:
        frame, settings = self._learn_columns(X), check_settings(self.get_params(deep=False))
        reader, table = TableReader.fit(frame, options_of(settings), NewSymbols.REFUSED)
        task = Task(settings, table)
        warn_of_dropped_rows(table, settings.makes_targets)
        self._learn_market(reader, task)
        return task

    def _read_as_fitted(self, X: Any) -> Task:
        frame, reader = self._fitted_frame(X), self._reader
        settings = check_settings(self.get_params(deep=False))
        if self.per_asset and reader.is_long:  # its one column of labels serves any symbol
            reader = replace(reader, new_symbols=NewSymbols.ACCEPTED)
        table = reader.read(frame, options_of(settings))
        task = Task(settings.for_slice(table), table)
        warn_of_dropped_rows(task.table, settings.makes_targets)
        return task

    def _adopt(self, X: Any, reader: TableReader, task: Task) -> Self:
        """Become fitted on a table that a model has already read."""
        self._learn_columns(X)
        self._learn_market(replace(reader, new_symbols=NewSymbols.REFUSED, is_pooled=False), task)
        return self

    def _learn_market(self, reader: TableReader, task: Task) -> None:
        self._reader = reader
        self._outputs = labels.output_columns(task.market, self.output)
        self.holdings_ = np.array(task.market.holdings, dtype=object)

    def _label(self, X: Any, task: Task) -> pd.DataFrame | np.ndarray:
        frame = task.output()
        return frame if is_table(X) else frame.to_numpy(copy=True)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "holdings_")

    def __sklearn_tags__(self) -> Tags:
        tags = takes_prices(super().__sklearn_tags__())
        tags.transformer_tags.preserves_dtype = []
        return tags


def check_labeler(labeler: Any) -> OptimalTradeLabeler:
    """Refuse anything but a labeler where one is needed."""
    if not isinstance(labeler, OptimalTradeLabeler):
        raise TypeError(
            f"labeler must be an OptimalTradeLabeler(...), got {type(labeler).__name__}."
        )
    return labeler


def is_fitted_on(labeler: OptimalTradeLabeler, frame: pd.DataFrame) -> bool:
    """Return whether the labeler was fitted on a table with the columns of this one."""
    return labeler.__sklearn_is_fitted__() and labeler._columns == frame.columns.tolist()


def task_of(labeler: OptimalTradeLabeler, frame: pd.DataFrame) -> Task:
    """Read a table without changing the labeler.

    If that was fitted on the same columns, the holdings keep the codes that `fit` gave them.
    """
    if is_fitted_on(labeler, frame):
        return labeler._read_as_fitted(frame)
    return clone(labeler)._fit(frame)
