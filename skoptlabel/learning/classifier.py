"""A classifier that makes its own targets."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, is_regressor
from sklearn.utils.metaestimators import available_if

from skoptlabel._utils.arrays import as_slice, take_rows
from skoptlabel._utils.checks import check_choice, check_number, listed, warn
from skoptlabel._utils.public import public
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.passes.decisions import hold_on
from skoptlabel.engine.problem import LABEL
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.learning.base import TradingModel, Training, can, from_rows
from skoptlabel.learning.best_few import BestFew
from skoptlabel.learning.early_stopping import estimator_has
from skoptlabel.learning.history import Joined
from skoptlabel.learning.holding import check_holding, start_of
from skoptlabel.learning.outputs import Output, apply_all
from skoptlabel.learning.pipelines import Learner
from skoptlabel.learning.routing import of_rows, routed
from skoptlabel.learning.samples import Samples
from skoptlabel.learning.weights import regret_weights


@public
class OptimalTradeClassifier(ClassifierMixin, TradingModel):
    """Learn to predict the optimal holding from what is known at each row.

    A labeler placed before a model in a Pipeline hands it the future as a feature, and labels made
    before splitting let the test fold shape the training targets. This classifier labels the rows
    it is fitted on and no others, and uses the labels only as the target.

    With ``max_positions`` on the labeler, one estimator learns from all assets, in long rows, and
    `predict` holds those of highest probability.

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
    margin : float, default=0.0
        Leave the current holding only for one whose probability is higher by more than this. With
        0, `predict` changes its mind whenever the probabilities cross, and pays for each change.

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
        A fitted copy of the labeler, whose ``transform`` gives the true labels of other rows.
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
        margin: float = 0.0,
    ) -> None:
        self.estimator = estimator
        self.labeler = labeler
        self.weighting = weighting
        self.margin = margin

    score = TradingModel.score  # not accuracy

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({k: v for k, v in state.items() if k != "_outputs"})  # of format 1

    def fit(self, X: Any, y: None = None, sample_weight: Any = None, **params: Any) -> Self:
        """Label the prices in `X`, and fit the estimator to those labels.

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
        if self._pools:
            names, outputs = ["label"], [self._fit_to_all_assets(training)]
        else:
            names, features, targets, weights, params = self._lessons(training)
            del training  # the estimator's steps read the table again, in as much memory
            outputs = [
                Output.fit(self.estimator, features, codes, routed(self, one, params))
                for codes, one in zip(targets, weights, strict=True)
            ]
        columns = zip(names, outputs, strict=True)
        if constant := [name for name, output in columns if len(output.classes) == 1]:
            warn(
                f"The training labels have one class only in {listed(constant)}, so the model "
                "always predicts that. Lower the labeler's costs, loosen its limits, or pass more "
                "rows."
            )
        self.estimators_ = [output.estimator for output in outputs]
        self.classes_ = self._one_or_all([output.classes for output in outputs])
        return self

    def _lessons(self, training: Training) -> tuple[Any, ...]:
        """The names of the label columns, the features, their targets and weights, and `params`."""
        task, samples, rows = training.task, training.samples, np.flatnonzero(training.chosen)
        kept = samples.arrange(np.arange(len(task.market.index)))[rows]
        given = None if training.weights is None else training.weights[rows]
        targets = task.market.to_caller(task.labels)[kept].T
        weights = [given] * len(targets)
        if self.weighting:
            by_regret = regret_weights(task.solve(), kept)
            weights = [one if given is None else one * given for one in by_regret]
        features = take_rows(samples.features, as_slice(rows))
        params = of_rows(training.params, len(training.chosen), rows)
        return task.market.label_columns, features, targets, weights, params

    def _fit_to_all_assets(self, training: Training) -> Output:
        if self.weighting or not can(self.estimator, "predict_proba"):
            raise ValueError(
                "With max_positions, the classifier holds the assets of highest probability, and "
                "regret is not known. Choose an estimator with predict_proba, and weighting=None."
            )
        task, samples, rows = training.task, training.samples, np.flatnonzero(training.chosen)
        codes = BestFew(task, samples).of_samples(task.labels)[rows]
        classes, params = np.unique(codes), routed(self, training.weights, training.params)
        if len(classes) == 1:
            return Output.fit(self.estimator, codes[:, np.newaxis], codes, {})
        learner = Learner(self.estimator, samples.features, params)
        params = of_rows(params, len(training.chosen), rows)
        rest = learner.fit(as_slice(rows), np.searchsorted(classes, codes), params)
        return Output(learner.whole(rest), classes)

    def _best_few(self, joined: Joined, samples: Samples, holding: Any) -> np.ndarray:
        passes, classes = BestFew(joined.task, samples), self.classes_
        rows, sides = passes.are_new(joined, samples), (1, -1)[: 1 + self.labeler_.allow_short]
        scores = np.full((len(rows), len(sides)), -np.inf)  # for a side that no label had
        if len(rows):
            (found,) = apply_all(self._fitted_outputs(), "predict_proba", samples.features, rows)
            for place, side in enumerate(sides):
                scores[:, place] = found[:, classes == side].max(axis=1, initial=-np.inf)
        margin = float(self._check_margin())
        return passes.walk(joined, holding, self.labeler_.max_gap, scores, rows, margin)

    @property
    def estimator_(self) -> BaseEstimator:
        """The fitted estimator, where there is one label column."""
        if len(self.estimators_) > 1:
            raise AttributeError("There is an estimator for each label column: see estimators_.")
        return self.estimators_[0]

    def predict(self, X: Any, holding: Any = 0, *, history: Any = None) -> np.ndarray:
        """Return holding codes: of shape (n_rows,), or with a column per label column.

        Parameters
        ----------
        X : DataFrame or array
            With the columns seen in `fit`.
        holding : int, array or mapping, default=0
            What is held before the first row, which matters with a `margin`: a code, one per label
            column, a mapping by asset, or the predictions for the latest rows of `history`.
        history : DataFrame or array, optional
            Earlier rows for the features to look back on. They get no predictions.
        """
        if self._pools:
            return self._squeezed(self._best_few(*self._with_history(X, history), holding))
        joined, samples = self._with_history(X, history, trade_at=None)
        market, new = joined.task.market, joined.new
        start = start_of(joined, holding, self.labeler_.max_gap) if self._check_margin() else None
        if start is None:
            check_holding(joined, holding)
            del joined, market
            return self._squeezed(np.column_stack(self._apply("predict", samples, new)))
        scores = [from_rows(market, new, p) for p in self._apply("predict_proba", samples, new)]
        classes = [frozen(output.classes.astype(LABEL)) for output in self._fitted_outputs()]
        for (column, rows), held in zip(market.places(), start.held.tolist(), strict=True):
            hold_on(
                frozen(scores[column][:, rows]),
                classes[column],
                float(self.margin),
                frozen(start.after_break[rows]),
                held,
                start.labels[column, rows],
            )
        return self._squeezed(market.to_caller(start.labels)[new])

    @available_if(estimator_has("predict_proba"))
    def predict_proba(self, X: Any) -> np.ndarray | list[np.ndarray]:
        """Return the probability of each of `classes_`; a list for several label columns."""
        return self._scores("predict_proba", X)

    @available_if(estimator_has("decision_function"))
    def decision_function(self, X: Any) -> np.ndarray | list[np.ndarray]:
        """Return the estimator's scores; a list for several label columns."""
        return self._scores("decision_function", X)

    def _scores(self, method: str, X: Any) -> np.ndarray | list[np.ndarray]:
        joined, samples = self._with_history(X, None, trade_at=None)
        if not self._pools:
            return self._one_or_all(self._apply(method, samples, slice(None)))
        passes = BestFew(joined.task, samples)
        rows = passes.are_new(joined, samples)
        (found,) = apply_all(self._fitted_outputs(), method, samples.features, rows)
        results = passes.as_results(found.reshape(len(rows), -1), rows)
        columns = np.split(results, len(joined.task.market.label_columns), axis=1)
        return self._one_or_all([one.reshape(-1, *found.shape[1:]) for one in columns])

    def _check_margin(self) -> float:
        if not 0 <= check_number("margin", self.margin) <= 1:
            raise ValueError(f"margin must be a probability, from 0 to 1, got {self.margin}.")
        if self.margin and not can(self.estimator, "predict_proba"):
            raise TypeError(
                f"margin compares probabilities, which {self.estimator!r} does not give. Choose an "
                "estimator with predict_proba, or set margin=0."
            )
        return self.margin

    def _check_parameters(self) -> None:
        if not (can(self.estimator, "fit") and can(self.estimator, "predict")):
            raise TypeError(
                "estimator must be a classifier, or a Pipeline that ends in one, "
                f"got {self.estimator!r}."
            )
        if isinstance(self.estimator, BaseEstimator) and is_regressor(self.estimator):
            raise TypeError(
                f"estimator must be a classifier, got the regressor {self.estimator!r}. "
                "OptimalTradePolicy takes a regressor."
            )
        check_choice("weighting", self.weighting, (None, "regret"))
        self._check_margin()

    def _fitted_outputs(self) -> list[Output]:
        classes = self.classes_ if isinstance(self.classes_, list) else [self.classes_]
        return list(map(Output, self.estimators_, classes))

    def _apply(self, method: str, samples: Samples, rows: np.ndarray | slice) -> list[np.ndarray]:
        return apply_all(self._fitted_outputs(), method, samples.features, samples.of_rows(rows))

    @staticmethod
    def _one_or_all(arrays: list[np.ndarray]) -> np.ndarray | list[np.ndarray]:
        return arrays[0] if len(arrays) == 1 else arrays
