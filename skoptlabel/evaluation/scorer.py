"""Score a model by what its predictions earn."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skoptlabel._compat import Versioned
from skoptlabel._utils.checks import LeakageWarning, check_choice, warn
from skoptlabel._utils.public import public
from skoptlabel.engine.replay import returns_of, total_log_return
from skoptlabel.evaluation.leakage import warn_if_implausible, warn_of_labelers
from skoptlabel.evaluation.traded_market import PricesLostError, account, find_inner
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.market.fees import Fees
from skoptlabel.market.settings import check_settings
from skoptlabel.solution.caveats import warn_of_caveats
from skoptlabel.task import Task

METRICS = ("log_return", "sharpe", "capture")


def _sharpe(log_wealth: np.ndarray) -> float:
    returns = returns_of(log_wealth)[log_wealth[:-1] > -np.inf]
    spread = returns.std(ddof=1) if len(returns) > 1 else 0.0
    return float(returns.mean() / spread) if spread > 1e-13 else 0.0


def _score(metric: str, task: Task, fills: np.ndarray) -> float:
    market, quoted = task.market, task.market.quoted_trajectories()
    ledgers = market.replay(fills, ends_only=metric != "sharpe")
    warn_of_caveats(market, fills)
    warn_if_implausible(task, ledgers)
    if metric == "sharpe":
        return _sharpe(market.total_log_wealth((i, ledgers[i]) for i in quoted))
    earned = total_log_return([ledgers[i] for i in quoted])
    if metric == "log_return":
        return earned
    optimal = market.replay(task.free_fills, ends_only=True)
    best = total_log_return([optimal[i] for i in quoted])
    return earned / best if best > 1e-12 else 0.0


@public
@dataclass(frozen=True)
class TradingScorer(Versioned):
    """What `make_trading_scorer` returns. Call it as ``scorer(estimator, X)``.

    See Also
    --------
    make_trading_scorer : Score a model by what its predictions earn.
    """

    metric: str
    costs: dict[str, Any]  # the labeler's parameters that the scorer overrides
    price_columns: Collection[Any] | None

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        inner = find_inner(estimator)
        if inner is not None and inner.decides and y is not None:
            raise ValueError(
                f"An {type(inner.model).__name__} is scored on the prices in X, so y would be "
                "ignored. Leave y out."
            )
        warn_of_labelers(estimator)
        predictions = estimator.predict(X)
        try:
            task = account(inner, X, predictions, self.costs, self.price_columns)
        except PricesLostError as error:
            warn(f"The score is NaN. {error}", LeakageWarning)
            return np.nan
        return _score(self.metric, task, task.fills_of(predictions))

    def _accept_sample_weight(self) -> bool:
        """Return True: a scorer accepts weights, though it ignores them, as money is not weighted.

        A search that is fitted with weights asks each scorer this, and warns if it says no.
        """
        return True


@public
def make_trading_scorer(
    epsilon: float | str | Fees = 0.001,
    beta: float | Fees = 0.0,
    metric: str = "log_return",
    *,
    carry: float | Mapping[str, float] = 0.0,
    price_columns: Collection[Any] | None = None,
    delay: int | None = None,
    max_gap: Any = None,
) -> Callable[..., float]:
    """Make a scorer that trades a model's predictions at your real costs.

    Accuracy cannot choose a labeler's ``epsilon``: each value defines another target, and the
    highest gives a constant one that is trivial to predict. What the predictions earn on the test
    rows, at costs that stay the same for every candidate, can.

    The market (assets, currencies, cash, shorts, spreads, ``trade_at``) is that of the model's
    labeler, and the prices are always those in the X that is scored, whatever a Pipeline makes of
    them. The wealth of several trajectories or assets is added up. A `LeakageWarning` says where
    the result is too good to be true.

    Parameters
    ----------
    epsilon, beta, carry
        The real costs, as for `OptimalTradeLabeler`. The labeler's own are never used.
    metric : {"log_return", "sharpe", "capture"}, default="log_return"
        ``log_return`` is the logarithm of final over initial wealth. ``sharpe`` is the mean over
        the standard deviation of the returns per row, not annualised; 0 if they do not vary.
        ``capture`` is the log return as a share of the hindsight optimum's, at the same costs and
        without K or D; 0 if there was nothing to gain.
    price_columns : list, optional
        The prices among the columns of X, which must agree with the model's labeler. Without one,
        predictions are read as holding codes; as a position per asset if they have several
        columns; and as each row's position if X is a long table with a prediction for every row.
    delay, max_gap : optional
        As for `OptimalTradeLabeler`. By default, those of the model's labeler.

    Returns
    -------
    callable
        ``scorer(estimator, X)``, for the ``scoring`` of scikit-learn's searches.

    See Also
    --------
    TimeSplit : Folds that never train on the future.
    walk_forward : Judge a model by one out-of-sample account.

    Examples
    --------
    >>> from sklearn.dummy import DummyClassifier
    >>> from skoptlabel import make_trading_scorer
    >>> prices = [[100.0], [105.0], [121.0]]
    >>> always_in = DummyClassifier().fit(prices, [1, 1, 1])
    >>> round(make_trading_scorer(epsilon=0.1)(always_in, prices), 4)  # log(1.21 / 1.1)
    0.0953
    """
    check_choice("metric", metric, METRICS)
    costs: dict[str, Any] = {"epsilon": epsilon, "beta": beta, "carry": carry}
    costs |= {k: v for k, v in (("delay", delay), ("max_gap", max_gap)) if v is not None}
    check_settings(OptimalTradeLabeler().get_params(deep=False) | costs)
    return TradingScorer(metric, costs, price_columns)
