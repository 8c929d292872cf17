"""What the classifier and the policy share: their samples, their fit parameters and their score."""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from skoptlabel._base import PriceEstimator
from skoptlabel._utils.arrays import arange64, take_rows
from skoptlabel.evaluation.leakage import warn_of_labelers
from skoptlabel.evaluation.scorer import make_trading_scorer
from skoptlabel.labeler import OptimalTradeLabeler, check_labeler
from skoptlabel.learning import fit_parameters, traps
from skoptlabel.learning.calibration import Calibration, TradeCap
from skoptlabel.learning.fit_parameters import check_weights
from skoptlabel.learning.history import Joined, join
from skoptlabel.learning.learner import Learner
from skoptlabel.learning.per_holding import PerHolding
from skoptlabel.learning.pooled import Pooled
from skoptlabel.learning.samples import long_rows, samples_of
from skoptlabel.learning.trader import Trader
from skoptlabel.market.gaps import warn_of_dropped_rows, warn_of_holes
from skoptlabel.market.settings import fold_settings
from skoptlabel.tables.frames import is_table
from skoptlabel.tables.load import EstimatorTakesKeys, NewSymbols, TableReader
from skoptlabel.task import Task, options_of


class Training(NamedTuple):
    """A table, ready to be learnt from."""

    trader: Trader
    learner: Learner
    frame: pd.DataFrame


def can(estimator: Any, method: str) -> bool:
    """Return whether an estimator has a method, or may have it once it is fitted, as a
    stack does.
    """
    while isinstance(estimator, Pipeline):
        estimator = estimator.steps[-1][1]
    is_stack = isinstance(estimator, StackingClassifier | StackingRegressor)
    return hasattr(estimator, method) or (
        is_stack and estimator.final_estimator is None and hasattr(type(estimator), method)
    )


class TradingModel(MetaEstimatorMixin, EstimatorTakesKeys, PriceEstimator):
    """An estimator whose targets come from the prices in X, by its labeler."""

    # Weights always reach `fit`, which passes them on as its estimator asks.
    __metadata_request__fit: ClassVar = {"sample_weight": True}
    __metadata_request__score: ClassVar = {"sample_weight": True}

    estimator: BaseEstimator
    labeler: OptimalTradeLabeler | None

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``labeler__epsilon`` and the like work on the default labeler too."""
        nested = any(name.startswith("labeler__") for name in params)
        if nested and params.get("labeler", self.labeler) is None:
            params["labeler"] = OptimalTradeLabeler()
        return super().set_params(**params)

    def get_metadata_routing(self) -> MetadataRouter:
        """Return where metadata goes: that of `fit` to the estimator's `fit`."""
        to_fit = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(estimator=self.estimator, method_mapping=to_fit)

    def score(self, X: Any, y: None = None, sample_weight: Any = None) -> float:
        """Return the net log return of the predictions, as ``make_trading_scorer()`` gives it.

        That is at a cost of 0.1 % per leg, whatever the labeler's costs, and with a warning if
        those are higher. For your own costs, make a scorer. `sample_weight` is not used.
        """
        score = make_trading_scorer()(self, X, y)
        settings = fold_settings(self.labeler_.get_params(deep=False))
        traps.warn_of_higher_costs(settings, self._fitted_frame(X))
        return score

    def _training(self, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]) -> Training:
        if y is not None:
            raise ValueError(
                f"{type(self).__name__} makes its own targets from the prices in X, so y would be "
                "ignored. Call fit(X) without y, or fit the estimator on your own y directly."
            )
        warn_of_labelers(self.estimator)
        labeler = OptimalTradeLabeler() if self.labeler is None else check_labeler(self.labeler)
        frame = self._learn_columns(X)
        settings = fold_settings(labeler.get_params(deep=False))
        self._reader, table = TableReader.fit(
            frame,
            self._with_handed_layout(X, options_of(settings)),
            # A portfolio has no code for a symbol that it has not seen.
            NewSymbols.ACCEPTED if settings.terms.per_asset else NewSymbols.IGNORED,
            is_pooled=bool(settings.terms.places),
        )
        task = Task(settings, table)
        market = task.market
        if labeler.max_gap is None:
            warn_of_holes(table.rows, "the labeler")
        warn_of_dropped_rows(table, makes_targets=True)
        traps.warn_of_label_columns(table)
        traps.warn_of_traded_features(table, settings)
        self._has_ticks = table.timed and table.rows.times.has_duplicates
        # A pivoted table shows the estimator its exchange rates, but not in old stored models.
        self._sees_rates = True
        self._cash_by_currency = market.stakes.tolist()

        trader, n_rows = self._trader(frame, task, learns=True), len(market.cells.index)
        if not trader.learnable().any():
            raise ValueError(
                f"X has {n_rows} sample(s), and no label to learn from. Pass at least two "
                "rows without a break between them, and one more for each row of delay."
            )
        self.labeler_ = clone(labeler)._adopt(X if self._as_array else frame, self._reader, task)
        self.holdings_ = self.labeler_.holdings_
        return Training(trader, self._learner(trader, sample_weight, params), frame)

    def _learner(self, trader: Trader, sample_weight: Any, params: dict[str, Any]) -> Learner:
        """Make the learner.

        The user's weights and parameters come by row of the labels, and go on by sample.
        """
        samples, n_rows, weights = trader.samples, len(trader.market.cells.index), None
        if params or sample_weight is not None:
            rows = samples.arrange(arange64(n_rows))
            weights = None if sample_weight is None else check_weights(sample_weight, n_rows)[rows]
            params = fit_parameters.of_rows(params, n_rows, rows)
        shown = take_rows(samples.features, slice(trader.n_samples_to_fit()))
        return Learner(self, shown, samples.keys, len(samples.features), weights, params)

    def _trader(self, frame: pd.DataFrame, task: Task, learns: bool = False) -> Trader:
        """Choose between the two ways to learn and trade."""
        if self._reader.is_pooled:
            return Pooled(task, long_rows(frame, task.table, task.settings))
        samples = samples_of(
            frame, task.table, task.settings, self._reader.is_long, self._as_array, self._sees_rates
        )
        return PerHolding(task, samples, list(self._cash_by_currency), learns)

    def _calibration(self, training: Training, name: str) -> Calibration:
        """Prepare the last step of `fit`.

        Under K, it also needs the table as `predict` reads it.
        """
        trader, learner, frame = training
        if (max_trades := trader.task.target_limits.max_trades) is None:
            return Calibration(trader, learner, None, name)
        as_predicted = self._joined(frame, None, not self._as_array)
        return Calibration(trader, learner, TradeCap(max_trades, *as_predicted), name)

    def _with_history(self, X: Any, history: Any, **changes: Any) -> tuple[Joined, Trader]:
        """Read the rows to predict, and their history."""
        frame = self._fitted_frame(X)
        past = None if history is None or not len(history) else self._fitted_frame(history)
        if past is not None and not past.columns.equals(frame.columns):
            past = past.reindex(columns=frame.columns)
        return self._joined(frame, past, is_table(X), **changes)

    def _joined(
        self, frame: pd.DataFrame, past: pd.DataFrame | None, is_indexed: bool, **changes: Any
    ) -> tuple[Joined, Trader]:
        """Prepend the past to the frame. Turn off delay and max_gap, which look ahead."""
        changes |= {"delay": 0, "max_gap": None}
        if not isinstance(self.labeler_.diversify_at, str):  # a later row may ask for it in a wait
            changes["diversify_at"] = "always"
        settings = fold_settings(self.labeler_.get_params(deep=False) | changes)
        options = options_of(settings)._replace(screen=False)

        def read(rows: pd.DataFrame) -> Task:
            table = self._reader.read(rows, options)
            self._reader.check_has_symbols(table)
            return Task(settings, table)

        joined = join(past, frame, read, self._has_ticks, is_indexed, self.labeler_.max_gap)
        joined = joined._replace(fitted_assets=self._reader.assets)
        return joined, self._trader(joined.frame, joined.task)

    @staticmethod
    def _squeezed(values: np.ndarray) -> np.ndarray:
        return values[:, 0] if values.shape[1] == 1 else values

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "estimators_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
