"""Score a model by what its predictions earn."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from skoptlabel._fitted import seen_by
from skoptlabel._utils.checks import check_choice
from skoptlabel.engine.replay import Ledger, total_log_return
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.market.fees import Fees
from skoptlabel.market.settings import check_settings
from skoptlabel.task import Task

METRICS = ("log_return", "sharpe", "capture")


def _innermost(estimator: Any, X: Any) -> tuple[Any, Any]:
    """The model that makes the predictions, and the table that reaches it."""
    if hasattr(estimator, "best_estimator_"):
        return _innermost(estimator.best_estimator_, X)
    if isinstance(estimator, Pipeline):
        for _, step in estimator.steps[:-1]:
            X = X if step in (None, "passthrough") else step.transform(X)
        return _innermost(estimator.steps[-1][1], X)
    return estimator, X


def _sharpe(log_wealth: np.ndarray) -> float:
    alive = log_wealth[:-1] > -np.inf
    returns = np.expm1(log_wealth[1:][alive] - log_wealth[:-1][alive])
    spread = returns.std(ddof=1) if len(returns) > 1 else 0.0
    return float(returns.mean() / spread) if spread > 1e-13 else 0.0


def _capture(ledgers: list[Ledger], task: Task) -> float:
    """K and D are lifted, as they are in the replay: every candidate faces the same optimum."""
    optimal = Task(replace(task.settings, max_trades=None, min_wait=1), task.table).fills
    best = total_log_return(task.market.replay(optimal, ends_only=True))
    return total_log_return(ledgers) / best if best > 1e-12 else 0.0


@dataclass(frozen=True)
class _TradingScorer:
    metric: str
    costs: dict[str, Any]
    price_columns: Collection[Any] | None

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        model, inputs = _innermost(estimator, X)
        predictions = model.predict(inputs)
        if hasattr(model, "labeler_"):
            if y is not None:
                raise ValueError(
                    "An OptimalTradeClassifier is scored on the prices in X, so y would be "
                    "ignored. Leave y out."
                )
            seen, parameters = seen_by(model), model.labeler_.get_params(deep=False)
            aside = check_settings(parameters).cost_columns
            frame, asked = seen.frame_of(inputs), {"symbols": seen.symbols, "aside": aside}
        else:
            labeler = OptimalTradeLabeler(
                price_columns=self.price_columns,
                per_asset=np.ndim(predictions) == 2 and np.shape(predictions)[1] > 1,
                allow_short=bool((np.asarray(predictions) < 0).any()),
            )
            frame, asked, parameters = X, {}, labeler.get_params(deep=False)

        task = Task.of(parameters | self.costs, frame, lasting=True, fold=True, **asked)
        market, labels = task.market, task.fills_of(predictions)
        if self.metric == "sharpe":
            return _sharpe(market.total_log_wealth(market.replay(labels)))
        ledgers = market.replay(labels, ends_only=True)
        if self.metric == "capture":
            return _capture(ledgers, task)
        return total_log_return(ledgers)


def make_trading_scorer(
    epsilon: float | Fees = 0.001,
    beta: float | Fees = 0.0,
    metric: str = "log_return",
    *,
    carry: float | Mapping[str, float] = 0.0,
    price_columns: Collection[Any] | None = None,
) -> Callable[..., float]:
    """Make a scorer that trades a model's predictions at your real costs.

    Accuracy cannot choose a labeler's ``epsilon``: each value defines another target, and the
    highest gives a constant one that is trivial to predict. What the predictions earn on the test
    rows, at costs that stay the same for every candidate, can.

    The market (assets, currencies, cash, shorts, ``trade_at``) is that of the model's labeler. The
    wealth of several trajectories or assets is added up.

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
        Only for a model that has no labeler: the prices among the columns of X. Its predictions
        are read as holding codes, or, if they have several columns, as a position per asset.

    Returns
    -------
    callable
        ``scorer(estimator, X)``, for the ``scoring`` of scikit-learn's searches.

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
    costs = {"epsilon": epsilon, "beta": beta, "carry": carry}
    check_settings(OptimalTradeLabeler().get_params(deep=False) | costs)
    return _TradingScorer(metric, costs, price_columns)
