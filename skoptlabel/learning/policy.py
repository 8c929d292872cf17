"""A policy that knows what it holds, and what it costs to change that."""

from contextlib import suppress
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.utils import get_tags

from skoptlabel._utils.arrays import take_rows
from skoptlabel._utils.public import public
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.learning.advantages import Desk
from skoptlabel.learning.base import TradingModel
from skoptlabel.learning.holding import start_of
from skoptlabel.learning.routing import of_rows, routed
from skoptlabel.learning.samples import Samples

# The log growth that stands for a wipe-out in a regressor's target.
_WORST = np.log(0.01)

# The number of rows that step 4 needs, and of the latest ones that it looks at.
_FEWEST_TO_CALIBRATE = 1_000
_MOST_TO_CALIBRATE = 40_000


@public
class OptimalTradePolicy(TradingModel):
    """Trade on a forecast as the optimal trader would, with no threshold to tune.

    A classifier of the labels learns the hindsight trader's past along with the future, and does
    not know what it holds, so it trades too much. Hindsight's own `Solution.advantage` is a poor
    target too: it is noisy, and short-sighted, as hindsight always leaves in time. So this labels
    the forecast rather than the noise:

    1. It fits the regressor to each holding's log growth over the next row.
    2. It runs the backward pass of the search over those *fitted* growths, at the real costs.
    3. It fits the regressor to the advantages that come out.
    4. It scales these by the factor with which they earn most on the forecast. Advantages level
       off at the cost of a trade, so a smooth fit reaches that cost too seldom.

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
    scale_ : float
        The factor of step 4; 1 after fewer than 1,000 training rows.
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
        task, market = training.task, training.task.market
        _ = task.limits
        last_rates = np.nan_to_num(market.table.known_rates[-1], nan=1.0)
        self._cash_by_currency = (market.terms.cash * np.append(1.0, last_rates)).tolist()
        desk, params = (
            Desk(task, self._cash_by_currency, learns=True),
            routed(self, training.weights, training.params),
        )

        growth = np.maximum(market.to_caller(desk.next_growth())[training.kept], _WORST)
        forecast = self._predict(self._regress(training.features, growth, params), training.samples)
        ahead = market.to_caller(desk.advantages(forecast))[training.kept]
        ahead[np.isinf(ahead)] = 0.0  # at a break, or before a first quote
        self.estimators_ = self._regress(training.features, ahead, params)
        self.advantage_names_ = market.slot_columns(1).to_numpy(object)
        self.scale_ = 1.0
        if len(growth) >= _FEWEST_TO_CALIBRATE:
            mean = growth.mean(axis=0)
            forecast = mean + self._reliability(training.features, growth, params) * (
                forecast - mean
            )
            self.scale_ = desk.best_scale(self._latest_advantages(training.samples), forecast)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the predicted advantages: of shape (n_rows,), or a column for each of several."""
        return self._squeezed(self.scale_ * self._predict(self.estimators_, self._samples(X)))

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
        start = start_of(task.market, new, holding, self.labeler_.max_gap)
        advantages = self.scale_ * self._predict(self.estimators_, samples)
        labels = Desk(task, self._cash_by_currency, learns=False).walk(advantages, start)
        return self._squeezed(task.market.to_caller(labels)[new])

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

    def _regress(self, features: Any, targets: np.ndarray, params: dict[str, Any]) -> list[Any]:
        def fitted(target: np.ndarray) -> Any:
            model = clone(self.estimator)
            model.fit(features, target, **params)
            return model

        tagged = hasattr(self.estimator, "__sklearn_tags__")
        if targets.shape[1] > 1 and tagged and get_tags(self.estimator).target_tags.multi_output:
            with suppress(ValueError):  # a Pipeline's tags speak for its last step alone
                return [fitted(targets)]
        return [fitted(target) for target in targets.T]

    def _reliability(self, features: Any, growth: np.ndarray, params: dict[str, Any]) -> float:
        """The share of the forecast that is signal, by how each half forecasts the other."""
        n_rows, size = len(growth), min(len(growth), _MOST_TO_CALIBRATE) // 2
        halves = np.arange(n_rows - 2 * size, n_rows).reshape(2, size)
        agreement = swings = 0.0
        for fit, test in (halves, halves[::-1]):
            models = self._regress(
                take_rows(features, fit), growth[fit], of_rows(params, n_rows, fit)
            )
            found = _stacked(models, take_rows(features, test))
            found = found - found.mean(axis=0)
            agreement, swings = agreement + (found * growth[test]).sum(), swings + (found**2).sum()
        if agreement <= 0:
            return 0.0
        # A fit to all the rows has less noise than one to a half, in proportion.
        return float(1 / (1 + max(swings / agreement - 1, 0) * size / n_rows))

    def _latest_advantages(self, samples: Samples) -> np.ndarray:
        """For the rows that step 4 looks at; NaN before them."""
        latest = _stacked(
            self.estimators_, take_rows(samples.features, slice(-_MOST_TO_CALIBRATE, None))
        )
        found = np.full((len(samples.features), latest.shape[1]), np.nan)
        found[-len(latest) :] = latest
        return samples.restore(found)

    @staticmethod
    def _predict(models: list[Any], samples: Samples) -> np.ndarray:
        return samples.restore(_stacked(models, samples.features))


def _stacked(models: list[Any], features: Any) -> np.ndarray:
    return np.column_stack([model.predict(features) for model in models]).astype(float, copy=False)
