"""A policy that knows what it holds, and what it costs to change that."""

from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.dummy import DummyRegressor

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import warn, without_repeated_warnings
from skoptlabel._utils.public import public
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.learning.base import TradingModel, can
from skoptlabel.learning.calibration import Calibration, Candidate
from skoptlabel.learning.fitted_classifiers import is_frozen
from skoptlabel.learning.learner import Learner, Predictor, learnable_assets
from skoptlabel.learning.trader import Trader

# A regressor for each column of targets, at the scale that regressors are made for.


class Fitted(NamedTuple):
    """Regressors of standardised targets: one for all columns, or one for each."""

    estimators: list[Any]
    means: np.ndarray  # -inf for a column that had nothing to learn from
    spreads: np.ndarray

    def predict(self, predictor: Predictor) -> np.ndarray:
        """Return the estimators' predictions in the targets' own unit, as (rows, columns)."""
        predictions = [predictor.call(estimator, "predict") for estimator in self.estimators]
        return np.column_stack(predictions) * self.spreads + self.means


class Regression:
    """Targets are (samples, columns), with NaN for what is not to be learnt."""

    def __init__(self, learner: Learner) -> None:
        self._learner = learner

    def _fit(self, rows: np.ndarray, targets: np.ndarray) -> Fitted:
        # Tolerances are absolute, and on raw returns they stop the learning before it begins.
        mean, spread = targets.mean(axis=0), targets.std(axis=0)
        spread = np.where(spread > 1e-9 * np.abs(mean), spread, 1.0)
        estimator = self._learner.fit(rows, (targets - mean) / spread)
        return Fitted([estimator], np.atleast_1d(mean), np.atleast_1d(spread))

    def fit(self, targets: np.ndarray, rows: np.ndarray | None = None) -> Fitted:
        """Learn from all samples, or from these."""
        rows, targets = (arange64(len(targets)), targets) if rows is None else (rows, targets[rows])
        known = ~np.isnan(targets)
        several_share_rows = targets.shape[1] > 1 and known.any() and (known == known[:, :1]).all()
        if several_share_rows and self._learner.takes_several_targets:
            return self._fit(rows[known[:, 0]], targets[known[:, 0]])
        are_learnt = learnable_assets(known.sum(axis=0))
        nothing = Fitted([DummyRegressor().fit([[0]], [0])], np.array([-np.inf]), np.ones(1))
        parts = [
            self._fit(rows[own], column[own]) if is_learnt else nothing
            for column, own, is_learnt in zip(targets.T, known.T, are_learnt, strict=True)
        ]
        estimators, means, spreads = zip(*parts, strict=True)
        return Fitted(
            [one for (one,) in estimators], np.concatenate(means), np.concatenate(spreads)
        )

    def predict(self, fitted: Fitted, rows: np.ndarray) -> np.ndarray:
        """Predict the targets of these samples."""
        return fitted.predict(self._learner.predictor(rows))


# The policy.

# The factors that step 4 tries. The nearest to 1 comes first, and wins a tie. With the last ones
# the policy hardly ever trades.
_SCALES = 2.0 ** np.divide([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, 6, -6, -8, -12, -16, -32], 4)


def _forecast(
    regression: Regression, returns: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Forecast the next return of the rows that have one. Returns the forecast and its means."""
    fitted, forecast = regression.fit(returns), np.empty(returns.shape)
    forecast[rows] = regression.predict(fitted, rows)
    forecast[np.isnan(returns) | (fitted.means == -np.inf)] = np.nan
    return forecast, fitted.means


def _advantages_of(forecast: np.ndarray, trader: Trader) -> np.ndarray:
    """Return the advantages of a forecast, for a trader who waits half as long as the policy must.

    The backward pass knows the later forecasts, and their surprises are noise in the target. With
    the whole wait, that noise costs more than is gained by looking so far ahead.
    """
    wait = (trader.task.settings.min_wait + 1) // 2
    return trader.waiting_advantages(forecast, wait) if wait > 1 else trader.advantages(forecast)


def _scales(calibration: Calibration, scores: np.ndarray) -> np.ndarray:
    """Return the factors that step 4 tries."""
    if not calibration.has_enough_rows:
        return np.ones(1)
    if calibration.trader.task.settings.min_wait == 1:
        return _SCALES
    # A trade also gives up the chance of a better one during the wait. That can be worth many times
    # the cost, so the margin must go by the size of the scores.
    return np.append(1.0, calibration.scales_of_margins(scores))


@public
class OptimalTradePolicy(TradingModel):
    """Trade on a forecast as the optimal trader would, with no threshold to tune.

    The *advantage* of a holding is how much better it is than cash, from this row on. The one that
    hindsight gives, `Solution.advantage`, is the target for a classifier or for a model of your
    own, and is far better to learn from than the labels. The policy goes a step further: it
    computes the advantage from its forecast instead of the real returns, which leaves out their
    noise.

    1. It fits the regressor to each holding's log growth over the next row.
    2. It runs the backward pass of the search over those *fitted* growths, at the real costs.
       With ``D`` above 2, each holding is taken on its own, by a trader who waits half of ``D``.
    3. It fits the regressor to the advantages that come out.
    4. It scales these by the factor with which they earn most on the forecast, shrunk by
       ``reliability_``. Without this the policy would trade too seldom: the advantages level off at
       about the cost of a trade, and a smooth fit of them rarely passes that cost.

    `predict` then walks forward, and takes the holding whose predicted advantage, less the cost of
    getting there, is highest.

    With ``max_positions`` on the labeler, one regressor learns from all assets, in long rows, and
    serves new ones. Its first target is an asset's next return less the mean of that time, the
    alternative to an asset is the m-th best rather than cash, and step 2 takes 1.5 times the costs.
    With ``D`` above 2, it takes the real costs, and the mean of the assets as the alternative.
    Step 3 learns from at most 400,000 rows. `predict` holds the best m of those that are quoted.

    Parameters
    ----------
    estimator : regressor
        Usually a Pipeline that starts with a feature step such as `TrailingReturns`. One that
        takes a single output is cloned for each holding.
    labeler : OptimalTradeLabeler, optional
        Gives the market and the *real* costs; ``OptimalTradeLabeler()`` by default. ``beta`` counts
        as a share of the starting cash. Under ``K``, step 4 chooses among the factors with which
        `predict` makes at most K trades on the training rows; on later rows, nothing caps them.

    Attributes
    ----------
    estimators_ : list
        The regressors of the standardised advantages: one for all, or one for each.
    scale_ : float
        The factor of step 4. On noise it falls towards 0, and the policy hardly trades. With fewer
        than 1,000 training rows it is 1, and there is a warning.
    reliability_ : float
        The factor by which the forecast is shrunk, in [0, 1]: each half of the training rows
        forecasts the other. It is no test of an edge, as luck alone often makes it high. NaN where
        the rows were too few to measure it.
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

    See Also
    --------
    OptimalTradeClassifier : Fit a classifier to the labels or their advantage, and trade on it.
    TrailingReturns : Features that look only backwards.
    walk_forward : Judge a model by one out-of-sample account.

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

    @without_repeated_warnings()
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
        calibration = self._calibration(self._training(X, y, sample_weight, params), "policy")
        trader, learner = calibration.trader, calibration.learner
        regression, returns, rows = Regression(learner), calibration.returns, calibration.rows
        self.advantage_names_ = trader.market.slot_columns(1).to_numpy(object)

        # Step 1: forecast the next return.
        forecast, means = _forecast(regression, returns, rows)

        # Steps 2 and 3: learn the advantages that this forecast gives.
        learnt = learner.sample(rows, trader.most_advantages)
        fitted = regression.fit(_advantages_of(forecast, trader), learnt)
        self.estimators_ = fitted.estimators
        self._means, self._spreads = fitted.means, fitted.spreads

        # Step 4: scale them.
        means = np.where(means > -np.inf, means, 0.0)
        signal = forecast[rows] - means
        del forecast

        def from_half(seen: np.ndarray, unseen: np.ndarray) -> np.ndarray:
            return regression.predict(regression.fit(returns, seen), unseen) - means

        forecast, self.reliability_ = calibration.shrink(means, signal, from_half, is_bounded=False)
        self.scale_ = 1.0
        if calibration.has_enough_rows or calibration.cap:  # else there is nothing to choose
            scores = regression.predict(fitted, rows)
            candidate = Candidate(fitted, fitted.predict, scores, _scales(calibration, scores))
            _, self.scale_ = calibration.choose(forecast, [candidate])
        return self

    def decision_function(self, X: Any, *, history: Any = None) -> np.ndarray:
        """Return the predicted advantages: of shape (n_rows,), or a column for each of several.

        `history` holds earlier rows for the features to look back on, as in `predict`.
        """
        joined, trader = self._with_history(X, history, trade_at=None)
        rows = trader.rows_to_predict(joined)
        advantages = self._advantages(Predictor(trader.samples.features, rows))
        return self._squeezed(np.hstack(trader.as_results([advantages], rows, joined)))

    def predict(self, X: Any, holding: Any = 0, *, history: Any = None) -> np.ndarray:
        """Return holding codes: of shape (n_rows,), or with a column per label column.

        They obey ``D``, ``Q``, ``trade_at`` and missing quotes, and use nothing after their own
        row. So they do not foresee a break; after one, the policy starts again from cash.

        Parameters
        ----------
        X : DataFrame or array
            With the columns seen in `fit`.
        holding : int, array or mapping, default=0
            What is held before the first row: a code, one per label column, a mapping by asset, or
            the predictions for the latest rows of `history`. With ``D``, pass those predictions,
            so that the model knows when it last traded.
        history : DataFrame or array, optional
            Earlier rows for the features to look back on. They get no predictions.
        """
        joined, trader = self._with_history(X, history)
        return self._squeezed(trader.follow(joined, holding, self._advantages))

    def _check_parameters(self) -> None:
        usable = can(self.estimator, "fit") and can(self.estimator, "predict")
        if not usable or (
            hasattr(self.estimator, "__sklearn_tags__") and is_classifier(self.estimator)
        ):
            raise TypeError(
                "estimator must be a regressor, or a Pipeline that ends in one, got "
                f"{self.estimator!r}. OptimalTradeClassifier takes a classifier."
            )
        if is_frozen(self.estimator):
            warn(
                "The policy fits its estimator to the next return, and then to the advantage of "
                "each holding. A frozen one learns neither, and says the same of a long and a "
                "short. Put its predictions in a column of X instead, as the only feature of a "
                "plain regressor."
            )

    def _advantages(self, predictor: Predictor) -> np.ndarray:
        if not predictor.n_rows:  # nothing is quoted
            return np.empty((0, np.size(self._means)))
        return self.scale_ * Fitted(self.estimators_, self._means, self._spreads).predict(predictor)
