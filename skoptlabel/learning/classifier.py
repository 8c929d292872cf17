"""A classifier that makes its own targets."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from skoptlabel._base import reader_of
from skoptlabel._utils.checks import (
    check_choice,
    check_number,
    listed,
    warn,
    without_repeated_warnings,
)
from skoptlabel._utils.nested import parts_of
from skoptlabel._utils.public import public
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.learning.auto_margin import Choice, advantage_choices, choose_margin, scores_of
from skoptlabel.learning.base import TradingModel, Training, can
from skoptlabel.learning.class_targets import (
    Classifiers,
    ClassTarget,
    advantage_targets,
    fit_classifiers,
    label_targets,
)
from skoptlabel.learning.early_stopping import estimator_has
from skoptlabel.learning.fitted_classifiers import (
    AdvantageClassifiers,
    LabelClassifiers,
    codes_of_classes,
    own_classes,
)
from skoptlabel.learning.history import check_holding
from skoptlabel.learning.learner import Learner, Predictor
from skoptlabel.learning.outcomes import TargetFunction, check_functions, target_of_function
from skoptlabel.learning.per_holding import hold_most_probable
from skoptlabel.learning.steps import THRESHOLD_CLASSIFIERS
from skoptlabel.learning.trader import Trader
from skoptlabel.solution.target import target_of


@public
class OptimalTradeClassifier(ClassifierMixin, TradingModel):
    """Learn to predict the optimal holding from what is known at each row.

    A labeler placed before a model in a Pipeline hands it the future as a feature, and labels made
    before splitting let the test fold shape the training targets. This classifier labels the rows
    it is fitted on and no others, and uses the labels only as the target.

    **Take** ``target="advantage", margin="auto"``, **and give the labeler your real market.** The
    model then needs no search, and obeys that market. The defaults, which are kept for older
    programs, get a warning, as they trade far too much: a label also depends on the past, since the
    trader keeps what is held, so a model of the labels learns a momentum that is not there. The
    advantage depends on the future alone.

    With ``max_positions`` on the labeler, one estimator learns from all assets, in long rows, and
    `predict` holds those of highest probability.

    Parameters
    ----------
    estimator : classifier
        Fitted on X, oldest row first and without the last. It is usually a Pipeline that starts
        with a feature step such as `TrailingReturns`, which also transforms the rows that are not
        learnt. It sees the holdings that occur as classes 0, 1, 2, ... A ``FrozenEstimator`` keeps
        its own classes, which must be holding codes.
    labeler : OptimalTradeLabeler, optional
        Gives the market and makes the targets; ``OptimalTradeLabeler()`` by default. Where X holds
        features beside the prices, give it ``price_columns``.
    weighting : {None, "regret"}, default=None
        "regret" weights each row by the `Solution.regret` of its best alternative, so that near
        ties count for little. The weights are scaled to a mean of 1, and multiplied by any
        ``sample_weight``.
    margin : "auto" or float, default=0.0
        How strong a case a trade needs. "auto" finds that in `fit`. It turns the estimator's
        probabilities into a forecast of the training rows, shrinks it by ``reliability_``, and
        takes the margin that earns most on it after the labeler's costs, which may be never to
        trade. `predict` then obeys ``D``, ``Q``, ``trade_at`` and missing quotes, and makes at
        most ``K`` trades on the training rows. With ``target="advantage"``, it also chooses the
        cost in the target from four, of which the dearer ones look further ahead. Those targets
        leave out the real costs, ``D`` and ``K``. The estimator is then fitted four times to all
        rows, and twice to half of them.

        With a number, `predict` leaves the current holding only for one whose probability is
        higher by more than that. With 0, it changes its mind whenever the probabilities cross, and
        pays for each change.
    target : {"labels", "advantage"}, function or list of functions, default="labels"
        With "advantage", one binary classifier is fitted for each asset and each short, to what
        the labeler gives with ``output="target"``: the rows whose weight is above 0, with that
        weight times any ``sample_weight``. This needs an estimator that takes weights, and
        ``weighting=None``. `predict_proba` gives each holding its chance to be ahead, and cash the
        chance that the best is not, scaled to add up to 1. With ``margin=0``, `predict` takes the
        likeliest holding whose classifier predicts it to be ahead, or else cash. With a numeric
        margin and ``D`` or ``Q``, it obeys those, ``trade_at`` and missing quotes; ``K`` and
        ``beta`` then shape only the target.

        A function gives labels of your own, which are then treated as the advantage is. It gets a
        Series of one asset's training prices, and returns the outcome of buying at each: the sign
        is the class, the size is the weight, and 0 and NaN are not learnt. `skoptlabel.baselines`
        has the usual ones. With ``margin="auto"``, pass a list to keep the best. The estimator is
        then fitted once for each function; the forecast that judges them takes one more fit to all
        rows, and two to half of them.

    Attributes
    ----------
    classes_ : ndarray, or list of ndarray
        The holding codes in the training labels, or for any other target all codes; a list
        where there are several label columns.
    estimators_ : list
        The fitted estimator of each label column. For any target but the labels, that of each
        asset and short, in the order of the columns of `Solution.advantage`. Where there is one
        class only, it is a ``DummyClassifier``.
    estimator_ : classifier
        The same, where there is only one.
    margin_ : float
        With ``margin="auto"``, the score that a usual purchase needs: that of an asset with the
        median move, at the median cost. A score is 2p - 1, where p is the estimator's probability
        that the asset is ahead. It is infinite for "never". Given as a numeric ``margin``, it
        need not lead to the same trades. It is NaN in a model that version 0.5.0 fitted.
    label_cost_ : float or None
        With ``margin="auto"``, the cost of a purchase or sale in the chosen target, in usual moves
        (standard deviations of a row's log return). None for any target but the advantage. It is
        NaN in a model of the advantage that version 0.5.0 fitted.
    target_ : str or function
        The function that was chosen from a list, and else ``target`` itself.
    reliability_ : float
        With ``margin="auto"``, the factor by which the forecast is shrunk, in [0, 1]: each half of
        the training rows forecasts the other. Near 0, the model hardly trades. It is no test of an
        edge, as luck alone often makes it high. With fewer than 1,000 training rows it is NaN, and
        there is a warning.
    labeler_ : OptimalTradeLabeler
        A fitted copy of the labeler, whose ``transform`` gives the true labels of other rows.
    holdings_ : ndarray of str
        The names of the holdings, by code.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, where all are strings.

    See Also
    --------
    OptimalTradePolicy : Fit a regressor to the advantage of its forecast, and trade on it.
    OptimalTradeLabeler : With ``output="target"``, the same target for a model of your own.
    make_trading_scorer : Score a model by what its predictions earn.
    walk_forward : Judge a model by one out-of-sample account.
    compare : Find out which of several targets earns more.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skoptlabel import OptimalTradeClassifier, OptimalTradeLabeler
    >>> from skoptlabel import TrailingReturns, datasets
    >>> prices = datasets.load_currency_prices()[["USD"]]
    >>> steps = make_pipeline(TrailingReturns(), StandardScaler(), LogisticRegression())
    >>> market = OptimalTradeLabeler(epsilon=0.0005, beta=5, D=3)  # the real costs and wait
    >>> model = OptimalTradeClassifier(steps, market, target="advantage", margin="auto")
    >>> model.fit(prices[:"2020"]).predict(prices["2021":]).shape
    (1026,)
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        labeler: OptimalTradeLabeler | None = None,
        *,
        weighting: str | None = None,
        margin: float | str = 0.0,
        target: str | TargetFunction | Sequence[TargetFunction] = "labels",
    ) -> None:
        self.estimator = estimator
        self.labeler = labeler
        self.weighting = weighting
        self.margin = margin
        self.target = target

    score = TradingModel.score  # not accuracy

    @without_repeated_warnings()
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
        if self._is_auto:
            choice, fitted = self._fit_with_margin(self._training(X, y, sample_weight, params))
        else:
            learner, choice = self._without_market(self._training(X, y, sample_weight, params))
            fitted = fit_classifiers(learner, choice.targets)
            for name in ("margin_", "label_cost_", "reliability_", "_scales"):  # of an earlier fit
                self.__dict__.pop(name, None)
        self.target_ = choice.source
        self._warn_of_unused_output()
        self._warn_of_unused_threshold()
        self._warn_of_constants(choice.targets)
        self._warn_of_labels_without_margin()
        self.estimators_, self._compared_holdings = fitted.estimators, None
        if isinstance(fitted, AdvantageClassifiers):
            self._compared_holdings = [fitted.columns, fitted.codes]
            fitted = self._fitted()
        self.classes_ = self._one_or_all(fitted.classes)
        return self

    def _training(self, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]) -> Training:
        training = super()._training(X, y, sample_weight, params)
        if self._reader.is_pooled and (self.weighting or not can(self.estimator, "predict_proba")):
            raise ValueError(
                "With max_positions, the classifier holds the assets of highest probability, and "
                "regret is not known. Choose an estimator with predict_proba, and weighting=None."
            )
        return training

    def _choice(self, trader: Trader, source: str | TargetFunction) -> Choice:
        """Make the targets of the labels, of the labeler's own advantage, or of one function."""
        if source == "labels":
            return Choice(label_targets(trader, by_regret=bool(self.weighting)), source)
        market, limits = trader.market, trader.task.target_limits  # that checks Q and K
        if isinstance(source, str):
            return Choice(advantage_targets(trader, target_of(market, limits)), source)
        return Choice(advantage_targets(trader, target_of_function(market, source)), source)

    @property
    def _sources(self) -> list[str | TargetFunction]:
        """The parameter ``target`` as a list."""
        return [self.target] if isinstance(self.target, str) else [*check_functions(self.target)]

    def _without_market(self, training: Training) -> tuple[Learner, Choice]:
        """Return all that a numeric margin needs.

        The market's memory is free before X is read again.
        """
        return training.learner, self._choice(training.trader, self._sources[0])

    def _fit_with_margin(self, training: Training) -> tuple[Choice, Classifiers]:
        """Choose the margin, and with it the advantage's label cost or one of the functions."""
        if self.target == "advantage":
            choices = advantage_choices(training.trader)
        elif self._learns_labels:  # at once, so that their error about the limits comes first
            choices = iter([self._choice(training.trader, "labels")])
        else:  # one at a time, as each is large
            choices = (self._choice(training.trader, source) for source in self._sources)
        best = choose_margin(self._calibration(training, "margin"), choices)
        self._scales, self.reliability_ = best.scales, best.reliability
        self.margin_, self.label_cost_ = best.margin, best.choice.label_cost
        return best.choice, best.classifiers

    def _warn_of_constants(self, targets: list[ClassTarget]) -> None:
        if self._learns_labels:
            if names := [target.name for target in targets if target.is_constant]:
                warn(
                    f"The training labels have one class only in {listed(names)}, so the model "
                    "always predicts that. Lower the labeler's costs, loosen its limits, or pass "
                    "more rows."
                )
            return
        # An asset may have no row to learn, as before its listing. Warn of that only if none has.
        learnt = [target for target in targets if len(target.y)] or targets
        if names := [target.name for target in learnt if target.is_constant]:
            what = "outcome" if callable(self.target_) else "advantage"
            has_costs = what == "advantage" and not self._is_auto
            remedy = "Lower the labeler's costs, or pass" if has_costs else "Pass"
            warn(
                f"The {what} of {listed(names)} has one sign at every training row, so the "
                f"model always predicts that. {remedy} more rows."
            )

    def _warn_of_labels_without_margin(self) -> None:
        if self._learns_labels and not self.margin:
            warn(
                "With target='labels' and margin=0, which are the defaults, the classifier learns "
                "a momentum that is not there, and trades whenever its probabilities cross. The "
                "costs usually eat any gain. Set target='advantage' and margin='auto', and give "
                "the labeler your real costs."
            )

    def _warn_of_unused_output(self) -> None:
        if self._learns_labels and (output := self.labeler_.output) in ("advantage", "target"):
            warn(
                f"The labeler has output={output!r}, which the classifier does not use: with "
                "target='labels' it learns the labels. To learn the advantage, set "
                "target='advantage' on the classifier; for the labels, leave output out."
            )

    @property
    def _learns_labels(self) -> bool:
        """Whether the classes are holdings. Any other target says if a holding is ahead of cash."""
        return isinstance(self.target, str) and self.target == "labels"

    @property
    def _walk_obeys_limits(self) -> bool:
        """Whether `predict` must walk to obey D and Q, which the advantage's classifiers ignore."""
        return not self._learns_labels and max(self.labeler_.D, self.labeler_.Q) > 1

    def _warn_of_unused_threshold(self) -> None:
        if not (self.margin or self._reader.is_pooled or self._walk_obeys_limits):
            return
        parts = parts_of(self.estimator)
        if wrappers := [part for part in parts if isinstance(part, THRESHOLD_CLASSIFIERS)]:
            warn(
                "With a margin or with max_positions, and for the advantage with D or Q, predict "
                f"compares probabilities, so the threshold of {type(wrappers[0]).__name__} has no "
                "effect. Pass the classifier inside it instead, or use it without those."
            )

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
            What is held before the first row, which matters with a `margin`, ``D`` or ``Q``: a
            code, one per label column, a mapping by asset, or the predictions for the latest rows
            of `history`. With ``D``, pass the predictions, so that it knows when it last traded.
        history : DataFrame or array, optional
            Earlier rows for the features to look back on. They get no predictions.
        """
        is_pooled, fitted = reader_of(self).is_pooled, self._fitted()
        self._check_margin()
        has_limits = isinstance(fitted, AdvantageClassifiers) and self._walk_obeys_limits
        if not (self._is_auto or is_pooled or has_limits):
            return self._squeezed(self._classify(fitted, X, holding, history))
        if self._is_auto and not hasattr(self, "_scales"):
            raise NotFittedError(
                "margin='auto' is chosen in fit, and this model was fitted with a number. "
                "Call fit again."
            )
        joined, trader = self._with_history(X, history)
        scores = partial(self._scores_to_follow, fitted, trader)
        margin = None if self._is_auto else float(self.margin)
        return self._squeezed(trader.follow(joined, holding, scores, margin))

    def _scores_to_follow(
        self, fitted: Classifiers, trader: Trader, predictor: Predictor
    ) -> np.ndarray:
        """Return each holding's score, in the unit of the real costs or else of the margin."""
        if self._is_auto:
            return self._scales * scores_of(fitted, trader, predictor)
        if isinstance(fitted, AdvantageClassifiers) and not trader.ranks_assets:
            return fitted.leads(predictor, as_probabilities=bool(self.margin))
        (probabilities,), (classes,) = fitted.apply("predict_proba", predictor), fitted.classes
        by_side = [  # a side that no training label had is never taken
            probabilities[:, classes == side].max(axis=1, initial=-np.inf)
            for _, side in trader.compared_holdings()
        ]
        return np.column_stack(by_side)

    def _classify(self, fitted: Classifiers, X: Any, holding: Any, history: Any) -> np.ndarray:
        """Predict as a plain classifier does, which knows neither the calendar nor the limits."""
        if not self.margin:  # what is held does not matter
            predictor, outside = self._rows_to_classify(X, holding, history)
            codes = np.column_stack(fitted.apply("predict", predictor))
            return codes if outside is None else codes * ~outside
        joined, trader = self._with_history(X, history, trade_at=None)
        predictor = Predictor(trader.samples.features, trader.rows_to_predict(joined))
        chances = fitted.apply("predict_proba", predictor)
        return hold_most_probable(joined, holding, chances, fitted.classes, float(self.margin))

    def _rows_to_classify(
        self, X: Any, holding: Any, history: Any
    ) -> tuple[Predictor, np.ndarray | None]:
        """Return the new rows, and which are outside the universe.

        The market is freed on return.
        """
        joined, trader = self._with_history(X, history, trade_at=None)
        check_holding(joined, holding)
        rows, outside = trader.rows_to_predict(joined), trader.outside()
        return Predictor(trader.samples.features, rows), None if outside is None else outside[rows]

    @available_if(estimator_has("predict_proba"))
    def predict_proba(self, X: Any, *, history: Any = None) -> np.ndarray | list[np.ndarray]:
        """Return the probability of each of `classes_`; a list for several label columns.

        `history` holds earlier rows for the features to look back on, as in `predict`.
        """
        return self._scores("predict_proba", X, history)

    @available_if(estimator_has("decision_function"))
    def decision_function(self, X: Any, *, history: Any = None) -> np.ndarray | list[np.ndarray]:
        """Return the estimator's scores; a list for several label columns.

        `history` holds earlier rows for the features to look back on, as in `predict`.
        """
        return self._scores("decision_function", X, history)

    def _scores(self, method: str, X: Any, history: Any) -> np.ndarray | list[np.ndarray]:
        joined, trader = self._with_history(X, history, trade_at=None)
        rows = trader.rows_to_predict(joined)
        scores = self._fitted().apply(method, Predictor(trader.samples.features, rows))
        return self._one_or_all(trader.as_results(scores, rows, joined))

    @property
    def _is_auto(self) -> bool:
        return isinstance(self.margin, str) and self.margin == "auto"

    def _check_margin(self) -> None:
        is_word = isinstance(self.margin, str)
        if not (self._is_auto if is_word else 0 <= check_number("margin", self.margin) <= 1):
            raise ValueError(
                f"margin must be a probability, from 0 to 1, or 'auto'; got {self.margin!r}."
            )
        if self.margin and not can(self.estimator, "predict_proba"):
            raise TypeError(
                f"margin compares probabilities, which {self.estimator!r} does not give. Choose an "
                "estimator with predict_proba, or set margin=0."
            )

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
        self._check_target()

    def _check_target(self) -> None:
        if isinstance(self.target, str):
            check_choice("target", self.target, ("labels", "advantage"))
            target, size = f"target={self.target!r}", "advantage"
        else:
            check_functions(self.target)
            target, size = "A function as the target", "outcome"
            if not (callable(self.target) or self._is_auto):
                raise ValueError(
                    "target is a list, from which only margin='auto' can choose. Set that, or pass "
                    "one function. To search over several, list them in the search's grid."
                )
        if self._learns_labels:
            return
        if self.weighting:
            raise ValueError(
                f"{target} weights each row by its {size} already. Set weighting=None."
            )
        if not (can(self.estimator, "predict_proba") or can(self.estimator, "decision_function")):
            raise TypeError(
                f"{target} compares scores, which {self.estimator!r} does not give. "
                "Choose an estimator with predict_proba or decision_function."
            )

    def _fitted(self) -> Classifiers:
        if self._compared_holdings is not None:
            columns, codes = self._compared_holdings
            return AdvantageClassifiers(self.estimators_, columns, codes, int(self.labeler_.Q))
        is_list = isinstance(self.classes_, list)
        classes = list(self.classes_) if is_list else [np.asarray(self.classes_)]
        for column, (estimator, taught) in enumerate(zip(self.estimators_, classes, strict=True)):
            # A model that was stored by 0.5.0 or earlier lists every class that it taught, even
            # where its estimator learnt only some of them.
            if len(own_classes(estimator, len(taught))) != len(taught):
                classes[column] = codes_of_classes(estimator, taught, possible=taught)
        return LabelClassifiers(self.estimators_, classes)

    @staticmethod
    def _one_or_all(arrays: list[np.ndarray]) -> np.ndarray | list[np.ndarray]:
        return arrays[0] if len(arrays) == 1 else arrays

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False  # unlike other classifiers, it makes its own y
        return tags
