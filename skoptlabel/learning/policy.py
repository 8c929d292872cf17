"""A policy that knows what it holds, and what it costs to change that."""

from contextlib import suppress
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.utils import get_tags

from skoptlabel._utils.progress import blocks
from skoptlabel.engine.factors import Factors, factors_of
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.regret import advantage
from skoptlabel.engine.walks import KEEP, Walkers, follow_advantages
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.learning.model import TradingModel, Training
from skoptlabel.learning.routing import routed
from skoptlabel.learning.samples import Samples
from skoptlabel.learning.starts import start_of
from skoptlabel.market.market import Market

# The log growth that stands for a wipe-out in a regressor's target.
_WORST = np.log(0.01)


class OptimalTradePolicy(TradingModel):
    """Trade on a forecast as the optimal trader would, with no threshold to tune.

    A classifier of the labels learns the hindsight trader's past along with the future, and does
    not know what it holds, so it trades too much. Hindsight's own `Solution.advantage` is a poor
    target too: it is noisy, and short-sighted, as hindsight always leaves in time. So this labels
    the forecast rather than the noise:

    1. It fits the regressor to each holding's log growth over the next row.
    2. It runs the backward pass of the search over those *fitted* growths, at the real costs.
    3. It fits the regressor to the advantages that come out.

    `predict` then walks forward, and takes the holding whose predicted advantage, less the cost of
    getting there, is highest.

    Parameters
    ----------
    estimator : regressor
        Usually a Pipeline that starts with a feature step such as `TrailingReturns`. One that
        takes a single output is cloned for each holding.
    labeler : OptimalTradeLabeler, optional
        Gives the market and the *real* costs; ``OptimalTradeLabeler()`` by default. ``beta`` counts
        as a share of the starting cash. ``K`` must be None.

    Attributes
    ----------
    estimators_ : list
        The regressors of the advantages: one for all, or one for each.
    advantage_names_ : ndarray of str
        The columns of `decision_function`, as in `Solution.advantage`.
    labeler_ : OptimalTradeLabeler
        A fitted copy of the labeler.
    holdings_ : ndarray of str
        The names of the holdings, by code.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, where all are strings.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.pipeline import make_pipeline
    >>> from skoptlabel import OptimalTradePolicy, TrailingReturns, datasets
    >>> prices = datasets.load_currency_prices()[["USD", "GBP"]]
    >>> policy = OptimalTradePolicy(make_pipeline(TrailingReturns(), Ridge())).fit(prices[:"2020"])
    >>> policy.decision_function(prices["2021":]).shape
    (1026, 2)
    >>> policy.predict(prices["2021":], history=prices[:"2020"]).shape
    (1026,)
    """

    def __init__(
        self, estimator: BaseEstimator, labeler: OptimalTradeLabeler | None = None
    ) -> None:
        self.estimator = estimator
        self.labeler = labeler

    def fit(self, X: Any, y: None = None, sample_weight: Any = None, **params: Any) -> Self:
        """Learn the advantage of each holding from the prices in `X`.

        Parameters
        ----------
        X : DataFrame or array
            Prices, and any features.
        y : None
            Must be left out.
        sample_weight : array of shape (n_rows,), optional
            Passed to the estimator; of a Pipeline, to its last step.
        **params
            Passed to the estimator's ``fit``. One with a value per row is cut as the rows are.
        """
        self._check_parameters()
        training = self._training(X, y, sample_weight, params)
        market, schedule = training.task.market, training.task.market.schedule
        _ = training.task.limits
        last_rates = np.nan_to_num(market.table.known_rates[-1], nan=1.0)
        self._cash_by_currency = (market.terms.cash * np.append(1.0, last_rates)).tolist()
        markets = self._factors(market)
        params = routed(self, training.weights, training.params)

        # The order at a row earns the growth into the row after its fill.
        growth = np.roll(market.join(factors.growth.T[1:] for factors in markets), -1, axis=1)
        forecasters = self._regress(
            training, schedule.to_orders(np.maximum(growth, _WORST)), params
        )
        fitted = self._predict(forecasters, training.samples)
        growth = np.roll(schedule.to_fills(market.from_caller(fitted)), 1, axis=1)
        ahead = market.join(
            advantage(_with_growth(factors, own)).T[1:]
            for factors, own in zip(markets, _by_problem(market, growth), strict=True)
        )
        ahead[np.isinf(ahead)] = 0.0  # at a break, or before a first quote
        self.estimators_ = self._regress(training, schedule.to_orders(ahead), params)
        self.advantage_names_ = market.slot_columns(1).to_numpy(object)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the predicted advantages: of shape (n_rows,), or a column for each of several."""
        samples = self._with_history(X, None, trade_at=None)[1]
        return self._squeezed(self._predict(self.estimators_, samples))

    def predict(self, X: Any, holding: Any = 0, *, history: Any = None) -> np.ndarray:
        """Return holding codes: of shape (n_rows,), or with a column per label column.

        They obey ``D``, ``Q``, ``trade_at`` and missing quotes, and use nothing after their own
        row. So they do not foresee a break; the walk resumes from cash after it.

        Parameters
        ----------
        X : DataFrame or array
            With the columns seen in `fit`.
        holding : int, array or mapping, default=0
            What is held before the first row: a code, one per label column, a mapping by asset, or
            the predictions for the last rows of `history`, which also tell the wait of ``D``.
        history : DataFrame or array, optional
            Earlier rows for the features to look back on. They get no predictions.
        """
        task, samples, new = self._with_history(X, history)
        market, labeler = task.market, self.labeler_
        start = start_of(market, new, holding, labeler.max_gap)
        advantages = market.from_caller(self._predict(self.estimators_, samples))
        diverse_until = len(start.after_break) if labeler.Q > 1 else 0
        if isinstance(labeler.diversify_at, str) and labeler.diversify_at == "start":
            diverse_until = min(diverse_until, int(np.argmax(start.labels[0] != KEEP)) + 1)
        groups = _groups(market)
        parts = zip(groups, self._factors(market), _by_problem(market, advantages), strict=True)
        for (trajectories, columns, rows), factors, own in parts:
            problem = market.problem_of(trajectories.start)
            rules = Walkers(
                frozen(problem.holdings["code"]),
                problem.ticks(),
                frozen(start.after_break[rows]),
                int(labeler.D),
                diverse_until,
                bool(labeler.synchronous),
            )
            held = problem.slots(start.held[trajectories]).astype(np.int64)
            free_from, labels = np.zeros_like(held), start.labels[columns, rows].copy()
            arguments = frozen(own), factors, rules, held, free_from, labels
            for first, stop in blocks(labels.shape[1], 1, len(held) * len(rules.codes)):
                follow_advantages(*arguments, first, stop)
            start.labels[columns, rows] = labels
        return self._squeezed(market.to_caller(start.labels)[new])

    def _check_parameters(self) -> None:
        usable = hasattr(self.estimator, "fit") and hasattr(self.estimator, "predict")
        if not usable or (
            hasattr(self.estimator, "__sklearn_tags__") and is_classifier(self.estimator)
        ):
            raise TypeError(
                "estimator must be a regressor, or a Pipeline that ends in one, got "
                f"{self.estimator!r}. OptimalTradeClassifier takes a classifier."
            )
        if getattr(self.labeler, "K", None) is not None:
            raise ValueError(
                "A policy decides each row without knowing how many follow, so it cannot share "
                "out a cap on trades. Set K=None on the labeler; D or a higher epsilon also gives "
                "fewer trades."
            )

    def _factors(self, market: Market) -> list[Factors]:
        """Of each group of trajectories that trade in one market."""
        currencies = market.problem.holdings["currency"][market.n_currencies :]
        cash = np.array(self._cash_by_currency)
        return [
            factors_of(
                market.problem_of(group.start).fees_as_costs(
                    cash[[0, currencies[group.start]]] if market.terms.per_asset else cash
                )
            )
            for group, _, _ in _groups(market)
        ]

    def _regress(self, training: Training, values: np.ndarray, params: dict[str, Any]) -> list[Any]:
        """Fit clones to targets that are laid out as (holdings, rows of orders)."""
        targets = training.task.market.to_caller(values)[training.kept]

        def fitted(target: np.ndarray) -> Any:
            model = clone(self.estimator)
            model.fit(training.features, target, **params)
            return model

        tagged = hasattr(self.estimator, "__sklearn_tags__")
        if targets.shape[1] > 1 and tagged and get_tags(self.estimator).target_tags.multi_output:
            with suppress(ValueError):  # a Pipeline's tags speak for its last step alone
                return [fitted(targets)]
        return [fitted(target) for target in targets.T]

    @staticmethod
    def _predict(models: list[Any], samples: Samples) -> np.ndarray:
        found = np.column_stack([model.predict(samples.features) for model in models])
        return samples.restore(found.astype(float, copy=False))


def _groups(market: Market) -> list[tuple[slice, slice, slice]]:
    """The trajectories that share a market, with their columns and rows among the labels."""
    if not market.terms.per_asset:
        return [(slice(0, None), slice(None), slice(None))]
    places = enumerate(market.places())
    return [(slice(i, i + 1), slice(column, column + 1), rows) for i, (column, rows) in places]


def _by_problem(market: Market, values: np.ndarray) -> list[np.ndarray]:
    """Undo `market.join` for values with a column for each holding but the base currency."""
    if not market.terms.per_asset:
        return [values]
    width = 1 + market.terms.allow_short
    return [values[c * width : (c + 1) * width, rows] for c, rows in market.places()]


def _with_growth(factors: Factors, growth: np.ndarray) -> Factors:
    every = np.zeros(factors.growth.shape)
    every[:, 1:] = growth.T
    return factors._replace(growth=frozen(every))
