"""A classifier that makes its own targets."""

from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, is_regressor
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from skoptlabel._utils.arrays import as_slice, take_rows
from skoptlabel._utils.checks import check_choice, check_number, listed, warn
from skoptlabel._utils.public import public
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.learning.base import TradingModel, Training, can
from skoptlabel.learning.early_stopping import estimator_has
from skoptlabel.learning.estimators.lessons import Lessons, fit_lesson
from skoptlabel.learning.estimators.outputs import Output, Outputs
from skoptlabel.learning.estimators.pipelines import Learner
from skoptlabel.learning.estimators.routing import of_rows, routed
from skoptlabel.learning.estimators.weights import advantage_weights, regret_weights
from skoptlabel.learning.rows.holding import check_holding
from skoptlabel.solution.hindsight import check_is_exact


class _LabelTargets(NamedTuple):
    """What the estimator of each label column is fitted to."""

    features: Any
    codes: np.ndarray  # (label columns, rows)
    params: list[dict[str, Any]]


@public
class OptimalTradeClassifier(ClassifierMixin, TradingModel):
    """Learn to predict the optimal holding from what is known at each row.

    A labeler placed before a model in a Pipeline hands it the future as a feature, and labels made
    before splitting let the test fold shape the training targets. This classifier labels the rows
    it is fitted on and no others, and uses the labels only as the target.

    **To predict, take** ``target="advantage"``. A label also depends on the past, since the trader
    keeps what is held, so a model of the labels learns a momentum that is not there. The advantage
    depends on the future alone.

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
    target : {"labels", "advantage"}, default="labels"
        With "advantage", each asset is a lesson of its own, and so is each short. The class is
        whether its `Solution.advantage` against cash is above 0, and the row's weight is the size
        of that, scaled to a mean of 1 and multiplied by any ``sample_weight``. `predict_proba`
        gives each holding its chance to be ahead, and cash the chance that the best is not, scaled
        to add up to 1. With ``max_positions``, the advantage is taken against the mean of the
        assets. This needs an estimator that takes weights, ``weighting=None``, and the settings of
        `Solution.advantage`. Try a label cost of 0.3 to 2 times a row's usual move, whatever the
        real cost, and margins from 0.01 to 0.2.

    Attributes
    ----------
    classes_ : ndarray, or list of ndarray
        The holding codes in the training labels, or with ``target="advantage"`` all codes; a list
        where there are several label columns.
    estimators_ : list
        The fitted estimator of each label column. With ``target="advantage"``, that of each
        lesson, in the order of the columns of `Solution.advantage`. Where there is one class
        only, it is a ``DummyClassifier``.
    estimator_ : classifier
        The same, where there is only one.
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
    >>> steps = make_pipeline(TrailingReturns(), LogisticRegression())
    >>> model = OptimalTradeClassifier(steps, target="advantage", margin=0.05)
    >>> model.fit(prices[:"2020"]).predict(prices["2021":]).shape
    (1026,)
    """

    _lessons: list[list[int]] | None = None  # the label columns and the codes of the advantages

    def __init__(
        self,
        estimator: BaseEstimator,
        labeler: OptimalTradeLabeler | None = None,
        *,
        weighting: str | None = None,
        margin: float = 0.0,
        target: str = "labels",
    ) -> None:
        self.estimator = estimator
        self.labeler = labeler
        self.weighting = weighting
        self.margin = margin
        self.target = target

    score = TradingModel.score  # not accuracy

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({k: v for k, v in state.items() if k != "_outputs"})  # of format 1

    def fit(self, X: Any, y: None = None, sample_weight: Any = None, **params: Any) -> Self:
        """Label the prices in `X`, and fit the estimator to the `target`.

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
        trader = training.trader
        if trader.ranks_assets and (self.weighting or not can(self.estimator, "predict_proba")):
            raise ValueError(
                "With max_positions, the classifier holds the assets of highest probability, and "
                "regret is not known. Choose an estimator with predict_proba, and weighting=None."
            )
        if self.target == "advantage":
            self._fit_to_advantages(training)
        elif trader.ranks_assets or trader.market.outside is not None:
            self._keep_outputs(trader.label_names(), self._fit_to_some_labels(training))
        else:
            names, targets = trader.label_names(), self._targets(training)
            del training, trader  # the estimator's steps read the table again, in as much memory
            fits = zip(targets.codes, targets.params, strict=True)
            outputs = [Output.fit(self.estimator, targets.features, *one) for one in fits]
            self._keep_outputs(names, outputs)
        return self

    def _label_weights(self, training: Training, rows: np.ndarray) -> list[np.ndarray | None]:
        """Of these samples, for each column of labels."""
        trader = training.trader
        given = None if training.weights is None else training.weights[rows]
        if not self.weighting:
            return [given] * len(trader.label_names())
        label_rows = trader.samples.arrange(np.arange(len(trader.market.index)))[rows]
        by_regret = regret_weights(trader.task.solve(), label_rows)
        return [one if given is None else one * given for one in by_regret]

    def _targets(self, training: Training) -> _LabelTargets:
        trader, samples = training.trader, training.trader.samples
        rows = np.flatnonzero(trader.learnable())
        params = of_rows(training.params, len(samples.features), rows)
        by_column = [routed(self, one, params) for one in self._label_weights(training, rows)]
        features = take_rows(samples.features, as_slice(rows))
        return _LabelTargets(features, trader.labels(rows).T, by_column)

    def _fit_to_some_labels(self, training: Training) -> list[Output]:
        """A Pipeline's transformers see all rows, and its last step only those that are learnt."""
        trader, features = training.trader, training.trader.samples.features
        rows, outside = np.flatnonzero(trader.learnable()), trader.outside()
        codes, weights = trader.labels(rows).T, self._label_weights(training, rows)
        any_weights = np.ones(len(features)) if self.weighting else training.weights
        learner = Learner(self.estimator, features, routed(self, any_weights, training.params))
        outputs = []
        for column, (labels, weight) in enumerate(zip(codes, weights, strict=True)):
            kept: Any = slice(None) if outside is None else ~outside[rows, column]
            classes, y = np.unique(labels[kept], return_inverse=True)
            if len(classes) < 2:
                constant = classes if len(classes) else np.zeros(1, labels.dtype)
                outputs.append(Output.fit(self.estimator, constant[:, np.newaxis], constant, {}))
                continue
            params = of_rows(training.params, len(features), rows[kept])
            params = routed(self, None if weight is None else weight[kept], params)
            rest = learner.fit(as_slice(rows[kept]), y, params)
            outputs.append(Output(learner.whole(rest), classes))
        return outputs

    def _keep_outputs(self, names: list[str], outputs: list[Output]) -> None:
        columns = zip(names, outputs, strict=True)
        if constant := [name for name, output in columns if len(output.classes) == 1]:
            warn(
                f"The training labels have one class only in {listed(constant)}, so the model "
                "always predicts that. Lower the labeler's costs, loosen its limits, or pass more "
                "rows."
            )
        self.estimators_, self._lessons = [output.estimator for output in outputs], None
        self.classes_ = self._one_or_all([output.classes for output in outputs])

    def _fit_to_advantages(self, training: Training) -> None:
        trader, features = training.trader, training.trader.samples.features
        check_is_exact("target='advantage'", trader.market, trader.task.limits)
        lessons, advantages = trader.hindsight_advantages()
        any_weights = np.broadcast_to(1.0, len(features))  # to see which steps ask for them
        learner = Learner(self.estimator, features, routed(self, any_weights, training.params))
        self.estimators_, constant = [], []
        for name, advantage in zip(trader.lesson_names(), advantages.T, strict=True):
            rows = np.flatnonzero(~np.isnan(advantage))
            is_ahead, weights = advantage[rows] > 0, advantage_weights(advantage[rows])
            if training.weights is not None:
                weights *= training.weights[rows]
            params = routed(self, weights, of_rows(training.params, len(features), rows))
            self.estimators_.append(fit_lesson(learner, rows, is_ahead, params))
            if len(rows) and is_ahead.min() == is_ahead.max():
                constant.append(name)
        if constant:
            warn(
                f"The advantage of {listed(constant)} has one sign at every training row, so the "
                "model always predicts that. Lower the labeler's costs, or pass more rows."
            )
        self._lessons = [[one.column for one in lessons], [one.code for one in lessons]]
        self.classes_ = self._one_or_all(self._fitted().classes)

    @property
    def estimator_(self) -> BaseEstimator:
        """The fitted estimator, where there is only one."""
        if len(self.estimators_) > 1:
            raise AttributeError("There are several fitted estimators: see estimators_.")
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
        calendar = {} if self._pools else {"trade_at": None}  # a plain class ignores the calendar
        joined, trader = self._with_history(X, history, **calendar)
        fitted, margin = self._fitted(), float(self._check_margin())
        features, rows = trader.samples.features, trader.rows_to_predict(joined)
        if not (margin or trader.ranks_assets):  # what is held does not matter
            check_holding(joined, holding)
            outside = trader.outside()
            del joined, trader  # the estimator's steps read the table again, in as much memory
            codes = np.column_stack(fitted.apply("predict", features, rows))
            return self._squeezed(codes if outside is None else codes * ~outside[rows])
        if isinstance(rows, np.ndarray) and not len(rows):  # nothing is quoted
            found = [np.empty((0, len(classes))) for classes in fitted.classes]
        else:
            found = fitted.apply("predict_proba", features, rows)
        return self._squeezed(
            trader.follow_probabilities(joined, holding, found, fitted.classes, rows, margin)
        )

    @available_if(estimator_has("predict_proba"))
    def predict_proba(self, X: Any) -> np.ndarray | list[np.ndarray]:
        """Return the probability of each of `classes_`; a list for several label columns."""
        return self._scores("predict_proba", X)

    @available_if(estimator_has("decision_function"))
    def decision_function(self, X: Any) -> np.ndarray | list[np.ndarray]:
        """Return the estimator's scores; a list for several label columns."""
        return self._scores("decision_function", X)

    def _scores(self, method: str, X: Any) -> np.ndarray | list[np.ndarray]:
        joined, trader = self._with_history(X, None, trade_at=None)
        rows = trader.rows_to_predict(joined)
        scores = self._fitted().apply(method, trader.samples.features, rows)
        return self._one_or_all(trader.as_results(scores, rows))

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
        check_choice("target", self.target, ("labels", "advantage"))
        self._check_margin()
        if self.target == "advantage" and self.weighting:
            raise ValueError(
                "target='advantage' weights each row by its advantage already. Set weighting=None."
            )
        has_scores = can(self.estimator, "predict_proba") or can(
            self.estimator, "decision_function"
        )
        if self.target == "advantage" and not has_scores:
            raise TypeError(
                f"target='advantage' compares scores, which {self.estimator!r} does not give. "
                "Choose an estimator with predict_proba or decision_function."
            )

    def _fitted(self) -> Outputs | Lessons:
        if self._lessons is not None:
            return Lessons(self.estimators_, *self._lessons)
        is_list = isinstance(self.classes_, list)
        return Outputs(
            self.estimators_, list(self.classes_) if is_list else [np.asarray(self.classes_)]
        )

    @staticmethod
    def _one_or_all(arrays: list[np.ndarray]) -> np.ndarray | list[np.ndarray]:
        return arrays[0] if len(arrays) == 1 else arrays

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False  # unlike other classifiers, it makes its own y
        return tags
