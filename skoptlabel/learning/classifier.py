"""A classifier that makes its own targets."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, clone, is_regressor
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from skoptlabel._fitted import PriceEstimator, seen_by
from skoptlabel._utils.checks import check_choice, warn
from skoptlabel.labeler import OptimalTradeLabeler, check_labeler
from skoptlabel.learning.outputs import Output
from skoptlabel.learning.samples import Samples, samples_of
from skoptlabel.learning.scorer import make_trading_scorer
from skoptlabel.learning.weights import training_weights
from skoptlabel.tables.frames import is_table
from skoptlabel.task import Task


def _estimator_has(method: str) -> Callable[["OptimalTradeClassifier"], bool]:
    return lambda classifier: hasattr(classifier.estimator, method)


class OptimalTradeClassifier(ClassifierMixin, MetaEstimatorMixin, PriceEstimator):
    """Learn to predict the optimal holding from what is known at each row.

    A labeler placed before a model in a Pipeline hands it the future as a feature, and labels made
    before splitting let the test fold shape the training targets. This classifier labels the rows
    it is fitted on and no others, and uses the labels only as the target.

    Parameters
    ----------
    estimator : classifier
        Fitted on X, oldest row first and without the last. It is usually a Pipeline that starts
        with a feature step such as `TrailingReturns`. It sees the holdings as classes 0, 1, 2, ...
        in the order of `classes_`.
    labeler : OptimalTradeLabeler, optional
        Makes the targets; ``OptimalTradeLabeler()`` by default. Where X holds features beside the
        prices, give it ``price_columns``.
    weighting : {None, "regret"}, default=None
        "regret" weights each row by the `Solution.regret` of its best alternative, so that near
        ties count for little. The weights are scaled to a mean of 1, and multiplied by any
        ``sample_weight``.

    Attributes
    ----------
    classes_ : ndarray, or list of ndarray
        The holding codes in the training labels; a list where there are several label columns.
    estimators_ : list
        The fitted estimator of each label column. Where a column has one class, it is a
        ``DummyClassifier``.
    estimator_ : classifier
        The same, where there is one label column.
    labeler_ : OptimalTradeLabeler
        A copy of the labeler as it was at `fit`.
    holdings_ : ndarray of str
        The names of the holdings, by code.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, where all are strings.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from skoptlabel import OptimalTradeClassifier, TrailingReturns, datasets
    >>> prices = datasets.load_currency_prices()[["USD"]]
    >>> model = OptimalTradeClassifier(make_pipeline(TrailingReturns(), LogisticRegression()))
    >>> model.fit(prices[:"2020"]).predict(prices["2021":]).shape
    (1026,)
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        labeler: OptimalTradeLabeler | None = None,
        *,
        weighting: str | None = None,
    ) -> None:
        self.estimator = estimator
        self.labeler = labeler
        self.weighting = weighting

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``labeler__epsilon`` and the like work on the default labeler too."""
        nested = any(name.startswith("labeler__") for name in params)
        if nested and params.get("labeler", self.labeler) is None:
            params["labeler"] = OptimalTradeLabeler()
        return super().set_params(**params)

    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Label the prices in `X`, and fit the estimator to those labels.

        Parameters
        ----------
        X : DataFrame or array
            Prices, and any features.
        y : None
            Must be left out.
        sample_weight : array of shape (n_rows,), optional
            Passed to the estimator; of a Pipeline, to its last step.
        """
        if y is not None:
            raise ValueError(
                "OptimalTradeClassifier makes its own targets from the prices in X, so y would be "
                "ignored. Call fit(X) without y, or fit the estimator on your own y directly."
            )
        self._check_estimator()
        check_choice("weighting", self.weighting, (None, "regret"))
        labeler = OptimalTradeLabeler() if self.labeler is None else check_labeler(self.labeler)
        frame = self._learn_columns(X)
        task = Task.of(labeler.get_params(deep=False), frame, fold=True)
        samples = samples_of(frame, task, as_array=not is_table(X))
        if not samples.has_future.any():
            raise ValueError("X has 1 sample, whose label says nothing. Pass at least two rows.")
        solution = task.solve()

        rows = samples.order[samples.has_future]
        targets = solution.labels.to_numpy()[rows].T
        weights = training_weights(solution, rows, sample_weight, self.weighting)
        outputs = [
            Output.fit(self.estimator, samples.features[samples.has_future], codes, weight)
            for codes, weight in zip(targets, weights, strict=True)
        ]
        self._learn_assets(task.table)
        self._as_array = not is_table(X)
        self.labeler_ = clone(labeler)
        self.holdings_ = np.array(task.market.holdings, dtype=object)
        self.estimators_ = [output.estimator for output in outputs]
        self.classes_ = self._one_or_all([output.classes for output in outputs])
        return self

    @property
    def estimator_(self) -> BaseEstimator:
        """The fitted estimator, where there is one label column."""
        if len(self.estimators_) > 1:
            raise AttributeError("There is an estimator for each label column: see estimators_.")
        return self.estimators_[0]

    def predict(self, X: Any) -> np.ndarray:
        """Return holding codes: of shape (n_rows,), or with a column per label column."""
        codes = self._apply(Output.predict, X)
        return codes[0] if len(codes) == 1 else np.column_stack(codes)

    @available_if(_estimator_has("predict_proba"))
    def predict_proba(self, X: Any) -> np.ndarray | list[np.ndarray]:
        """Return the probability of each of `classes_`; a list for several label columns."""
        return self._one_or_all(self._apply(Output.predict_proba, X))

    @available_if(_estimator_has("decision_function"))
    def decision_function(self, X: Any) -> np.ndarray | list[np.ndarray]:
        """Return the estimator's scores; a list for several label columns."""
        return self._one_or_all(self._apply(Output.decision_function, X))

    def score(self, X: Any, y: None = None) -> float:
        """Return the net log return of the predictions, as ``make_trading_scorer()`` gives it.

        That is at a cost of 0.1 % per leg, whatever the labeler's ``epsilon``. For your own costs,
        make a scorer.
        """
        return make_trading_scorer()(self, X, y)

    def _check_estimator(self) -> None:
        if not (hasattr(self.estimator, "fit") and hasattr(self.estimator, "predict")):
            raise TypeError(
                "estimator must be a classifier, or a Pipeline that ends in one, "
                f"got {self.estimator!r}."
            )
        if isinstance(self.estimator, BaseEstimator) and is_regressor(self.estimator):
            raise TypeError(
                f"estimator must be a classifier, got the regressor {self.estimator!r}."
            )
        parts = self.estimator.get_params().values()
        if any(isinstance(part, OptimalTradeLabeler) for part in parts):
            warn(
                "estimator contains an OptimalTradeLabeler, whose labels look ahead: the model "
                "gets the future as a feature, and its scores mean nothing. Pass the labeler as "
                "labeler= instead."
            )

    def _samples(self, X: Any) -> Samples:
        seen = seen_by(self)
        frame = seen.frame_of(X)
        task = Task.of(self.labeler_.get_params(deep=False), frame, fold=True, symbols=seen.symbols)
        if not (self.labeler_.per_asset and seen.symbols):
            seen.check_assets(task.table)
        return samples_of(frame, task, self._as_array)

    def _apply(self, method: Callable[[Output, Any], np.ndarray], X: Any) -> list[np.ndarray]:
        samples = self._samples(X)
        classes = self.classes_ if isinstance(self.classes_, list) else [self.classes_]
        outputs = map(Output, self.estimators_, classes)
        return [samples.restore(method(output, samples.features)) for output in outputs]

    @staticmethod
    def _one_or_all(arrays: list[np.ndarray]) -> np.ndarray | list[np.ndarray]:
        return arrays[0] if len(arrays) == 1 else arrays

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "classes_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.input_tags.allow_nan = True
        return tags
