"""One out-of-sample track record from several folds."""

import inspect
from contextlib import nullcontext
from copy import copy
from itertools import pairwise
from numbers import Integral
from typing import Any, Literal, NamedTuple, overload

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline

from skoptlabel._base import reader_of
from skoptlabel._utils.arrays import take_rows
from skoptlabel._utils.checks import check_flag, listed, warn, without_repeated_warnings
from skoptlabel._utils.parallel import run_all
from skoptlabel._utils.progress import progress_bar
from skoptlabel._utils.public import public
from skoptlabel._utils.times import Length, check_length
from skoptlabel.evaluation.handover import Handover
from skoptlabel.evaluation.leakage import warn_if_too_good, warn_of_labelers
from skoptlabel.evaluation.time_split import TimeSplit
from skoptlabel.evaluation.traded_market import Inner, account, find_inner
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.market.fees import Fees
from skoptlabel.market.settings import check_n_jobs, check_settings
from skoptlabel.solution import Solution
from skoptlabel.solution.caveats import warn_of_caveats
from skoptlabel.tables.frames import is_table, to_frame
from skoptlabel.tables.layout import Layout, ReadOptions, Shape
from skoptlabel.tables.load import HandedKeys, hand_keys, keys_of
from skoptlabel.tables.pivot import RowKeys
from skoptlabel.task import options_of

# The folds of a walk forward: in time order, and none trained on its own future.


class Fold(NamedTuple):
    """Positions in the time-ordered table."""

    train: np.ndarray
    test: np.ndarray


def _positions(rows: Any) -> Any:
    if len(rows) and np.ndim(rows[0]):
        raise ValueError(
            "cv gives several test sets for each training set, as a combinatorial splitter such as "
            "CombinatorialPurgedCV does. Those train on their own future, and form no single track "
            "record. Pass TimeSplit or a walk-forward splitter here. To score with it, give "
            "cross_val_score the folds [(train, np.concatenate(tests)) for train, tests in "
            "cv.split(X)], and set max_gap."
        )
    return rows


def folds_of(
    cv: Any, X: Any, order: np.ndarray, ranks: np.ndarray, keys: HandedKeys | None
) -> list[Fold]:
    """Split `X`, and check that no fold trains on its future.

    `order` sorts the rows of `X` by time, and `ranks` are the times of the sorted rows.
    """
    if cv is None or isinstance(cv, Integral):
        cv = TimeSplit() if cv is None else TimeSplit(int(cv))
    if isinstance(cv, TimeSplit):
        cv = copy(cv)
        hand_keys(cv, keys)
    once_sorted = np.argsort(order)
    folds = [
        Fold(*(np.sort(once_sorted[_positions(rows)]) for rows in fold))
        for fold in check_cv(cv).split(X)
    ]
    if not folds or not all(len(fold.train) and len(fold.test) for fold in folds):
        raise ValueError("cv must give folds that each have training and test rows.")
    for number, fold in enumerate(folds):
        if ranks[fold.train[-1]] > ranks[fold.test[0]] or np.isin(fold.test, fold.train).any():
            raise ValueError(
                f"Fold {number} of cv trains on its own future, so its result would be no track "
                "record. Pass a number of folds, or TimeSplit."
            )
    folds.sort(key=lambda fold: fold.test[0])
    for first, second in pairwise(folds):
        if ranks[first.test[-1]] > ranks[second.test[0]] or np.isin(first.test, second.test).any():
            raise ValueError(
                "The test rows of two folds of cv overlap in time, so they cannot be joined. "
                "Pass a number of folds, or TimeSplit."
            )
    return folds


# A walk forward finds the keys of its table once, and hands them to every fold.


def labelers_in(model: Any) -> list[OptimalTradeLabeler]:
    """Return the labelers of our models within an unfitted estimator.

    If any of those models has none, the default labeler comes last.
    """
    parameters = model.get_params() if hasattr(model, "get_params") else {}
    found = [value for name, value in parameters.items() if name.rpartition("__")[2] == "labeler"]
    labelers = [value for value in found if isinstance(value, OptimalTradeLabeler)]
    return [*labelers, OptimalTradeLabeler()] if any(one is None for one in found) else labelers


def _key_options(model: Any, cv: Any) -> ReadOptions:
    """Return the time and symbol columns that the model's labeler names, or else the
    splitter does.
    """
    labeler = next(iter(labelers_in(model)), OptimalTradeLabeler())
    try:
        options = options_of(check_settings(labeler.get_params(deep=False)))
    except (ValueError, TypeError):  # a search may yet complete them, and `fit` checks them
        options = ReadOptions(time_column=labeler.time_column, symbol_column=labeler.symbol_column)
    if options.time_column is None:
        options = options._replace(time_column=getattr(cv, "time_column", None))
    return options._replace(keys_are_optional=True, shape=Shape.PORTFOLIO)


def find_shared_keys(model: Any, X: Any, cv: Any) -> tuple[Any, RowKeys, Layout | None]:
    """Return `X` as a frame or an array, the keys of its rows, and the layout to hand
    to the folds.
    """
    frame: pd.DataFrame = to_frame(X)
    found = keys_of(frame, _key_options(model, cv))
    keys = found.keys.by_row(len(frame))
    if not is_table(X):
        return frame.to_numpy(), keys, None
    if found.refusal:  # a step may mend the table; if none does, each fold refuses it
        return frame, keys, None
    found.voice_doubts()
    return frame, keys, found.layout._replace(newest_first=False)


def warn_of_other_prices(inners: list[Inner | None]) -> None:
    """Warn if the folds took different price columns, as when an adjusted close starts late."""
    models = [inner.model for inner in inners if inner is not None]
    for model in models:
        first, last = reader_of(model).layout, reader_of(models[-1]).layout
        ours, theirs = ([quote.column for quote in one.prices or ()] for one in (first, last))
        is_same_table = (first.columns, first.named_prices) == (last.columns, last.named_prices)
        if is_same_table and ours != theirs:
            warn(
                f"An early fold learnt from the prices in {listed(ours)}, and the last from those "
                f"in {listed(theirs)}, which the account uses throughout. Name the prices in the "
                "labeler's price_columns."
            )
            return


# The walk.

_DEFAULT_COSTS = {"epsilon": 0.001, "beta": 0.0, "carry": 0.0}


class Costs(NamedTuple):
    """The ``epsilon``, ``beta`` and ``carry`` that an account is charged."""

    charged: dict[str, Any]
    not_passed: list[str]  # those that the user left out
    function: str  # "walk_forward" or "compare", for messages

    @classmethod
    def of(cls, function: str, **given: Any) -> "Costs":
        """Check the costs that the user passed, and take the default for each that is None."""
        defaults = {name: cost for name, cost in _DEFAULT_COSTS.items() if given[name] is None}
        checked_costs(given | defaults)
        return cls(given | defaults, list(defaults), function)


def checked_costs(costs: dict[str, Any]) -> dict[str, Any]:
    """Check some costs, and return all three in a standard form that can be compared.

    For example, 0.001 and ``Fees(0.001, 0.001, 0.001)`` become equal. A cost that is left out gets
    its default.
    """
    terms = check_settings(OptimalTradeLabeler().get_params(deep=False) | costs).terms
    carry = terms.long_carry, terms.short_carry
    return {"epsilon": terms.epsilon, "beta": terms.beta, "carry": carry}


def costs_of(labeler: OptimalTradeLabeler) -> dict[str, Any]:
    """Return a labeler's three costs, as they were given."""
    return {name: getattr(labeler, name) for name in _DEFAULT_COSTS}


def fit_fold(model: Any, X: Any, rows: np.ndarray, keys: HandedKeys | None) -> Any:
    """Return a clone of the model that is fitted to these rows."""
    model = clone(model)
    hand_keys(model, keys)
    fitted = model.fit(take_rows(X, rows))
    hand_keys(fitted, None)  # the user may fit it again, on another table
    return fitted


def _refuse_plain_estimator(model: Any, function: str) -> None:
    """Refuse an estimator that needs a `y`, and say how to wrap it."""
    while isinstance(model, Pipeline) or (
        hasattr(model, "scoring") and hasattr(model, "estimator")
    ):
        model = model.steps[-1][1] if isinstance(model, Pipeline) else model.estimator
    y = inspect.signature(model.fit).parameters.get("y") if hasattr(model, "fit") else None
    if y is not None and y.default is y.empty:
        raise TypeError(
            f"{function} needs a model that makes its own targets, but {type(model).__name__} "
            "needs a y. Wrap a classifier as OptimalTradeClassifier(estimator, labeler, "
            "target='advantage', margin='auto'), or a regressor as "
            "OptimalTradePolicy(estimator, labeler)."
        )


def _has_real_costs(model: Any) -> bool:
    """Return whether a model's costs are the real ones.

    With a numeric margin, a classifier's costs only shape its target.
    """
    return not is_classifier(model) or model.margin == "auto"


def _warn_of_other_costs(inners: list[Inner | None], costs: Costs) -> None:
    """Warn if a model was told other costs than it is charged, and the user did not name those."""
    models = [inner.model for inner in inners if inner and _has_real_costs(inner.model)]
    charged = checked_costs(costs.charged)
    for model in models:
        told = checked_costs(costs_of(model.labeler_))
        if names := [name for name in costs.not_passed if told[name] != charged[name]]:
            built, paid = (
                ", ".join(f"{name}={values[name]!r}" for name in names)
                for values in (costs_of(model.labeler_), costs.charged)
            )
            warn(
                f"The {'classifier' if is_classifier(model) else 'policy'} was built for {built}, "
                f"but {costs.function} charges its default {paid}. "
                f"Pass the real costs to {costs.function} too."
            )
            return


def _joint_market(inners: list[Inner | None]) -> dict[str, Any]:
    """Return settings under which all folds can be replayed, where a search chose different
    labelers.
    """
    labelers = [inner.model.labeler_ for inner in inners if inner is not None]
    if len({(one.Q, one.per_asset, one.max_positions is None) for one in labelers}) > 1:
        raise ValueError(
            "The folds' models differ in Q or per_asset, or only some have max_positions. Take "
            "those out of the grid."
        )
    if not labelers:
        return {}
    joint = {name: max(getattr(one, name) for one in labelers) for name in ("allow_short", "delay")}
    caps = [one.max_positions for one in labelers]
    if any(cap != caps[0] for cap in caps):
        places = [check_settings(one.get_params(deep=False)).terms.places or () for one in labelers]
        long, short, total = np.max(places, axis=0).tolist()
        sides = {"long": long, "short": short * joint["allow_short"]}
        is_shared = long == short == total
        cap = joint["max_positions"] = total if is_shared else {k: v for k, v in sides.items() if v}
        warn(
            f"The folds' models differ in max_positions ({listed(caps)}), and one account has one "
            f"number of places. It gets {cap}, so a fold that holds fewer leaves some in cash. Fix "
            "max_positions to stay fully invested."
        )
    return joint


class WalkForward:
    """One model's walk: `fits` says what to fit, and `replay` trades the fitted models.

    The caller runs the fits, so that `compare` can share its workers among several models.
    """

    def __init__(
        self, model: Any, X: Any, cv: Any, costs: Costs, like: "WalkForward | None" = None
    ) -> None:
        """Put `X` in time order, and split it into folds.

        If another walk of the same `X` is given as `like`, take its folds instead. Also share its
        sorted table, unless this model orders the rows differently.
        """
        _refuse_plain_estimator(model, costs.function)
        warn_of_labelers(model)
        given, keys, self._layout = find_shared_keys(model, X, cv)
        self._model, self._costs, self._order = model, costs, keys.time_order()
        self._handed = None if self._layout is None else HandedKeys(self._layout)
        self.keys = RowKeys._make(key if key is None else key[self._order] for key in keys)
        is_alike = like is not None and np.array_equal(like._order, self._order)
        self._table: Any = like._table if like and is_alike else take_rows(given, self._order)
        if like is not None:
            cv = [(like._order[fold.train], like._order[fold.test]) for fold in like._folds]
        self._folds: list[Fold] = folds_of(cv, given, self._order, self.keys.ranks, self._handed)

    def fits(self) -> list[tuple[Any, ...]]:
        """Return the arguments of `fit_fold` for each fold."""
        # A slice of the table is a view, and is all that a worker has to be sent.
        spans = [(slice(rows[0], rows[-1] + 1), rows - rows[0]) for rows, _ in self._folds]
        return [
            (self._model, take_rows(self._table, span), rows, self._handed) for span, rows in spans
        ]

    def replay(self, models: list[Any], history: Length | None) -> Solution:
        """Let each fold's fitted model predict its test rows, and trade them as one account."""
        table, layout = self._table, self._layout
        inners = [one and one._replace(outer_layout=layout) for one in map(find_inner, models)]
        changes = self._costs.charged | _joint_market(inners)
        _warn_of_other_costs(inners, self._costs)
        warn_of_other_prices(inners)

        handover = Handover(table, self.keys, history)
        for fold, fitted, inner in zip(self._folds, models, inners, strict=True):
            handover.take_turn(fitted, inner, fold.test)
        tested = handover.reached(np.concatenate([fold.test for fold in self._folds]))
        if not len(tested):
            raise ValueError("A step before the model drops every test row. Let it keep them.")
        tested = tested[np.argsort(self._order[tested])]  # in the caller's order
        predictions = handover.predictions(tested, None)
        task = account(inners[-1], table, predictions, changes, rows=tested, layout=layout)
        predictions = handover.predictions(tested, task.market)
        fills = task.fills_of(predictions)
        warn_of_caveats(task.market, fills)
        solution = Solution(task.market, fills, None)
        warn_if_too_good(task, predictions, solution._ledgers)
        return solution


@overload
def walk_forward(
    model: Any,
    X: Any,
    cv: Any = ...,
    *,
    epsilon: float | str | Fees | None = ...,
    beta: float | Fees | None = ...,
    carry: Any = ...,
    n_jobs: int | None = ...,
    progress: bool = ...,
    history: Any = ...,
    return_estimator: Literal[False] = ...,
) -> Solution: ...
@overload
def walk_forward(
    model: Any,
    X: Any,
    cv: Any = ...,
    *,
    epsilon: float | str | Fees | None = ...,
    beta: float | Fees | None = ...,
    carry: Any = ...,
    n_jobs: int | None = ...,
    progress: bool = ...,
    history: Any = ...,
    return_estimator: Literal[True],
) -> tuple[Solution, list[Any]]: ...
@public
def walk_forward(
    model: Any,
    X: Any,
    cv: Any = 5,
    *,
    epsilon: float | str | Fees | None = None,
    beta: float | Fees | None = None,
    carry: Any = None,
    n_jobs: int | None = None,
    progress: bool = False,
    history: Any = None,
    return_estimator: bool = False,
) -> Solution | tuple[Solution, list[Any]]:
    """Refit a model fold by fold, and trade its out-of-sample predictions as one account.

    ``cross_val_score`` starts each fold in cash and with cold features, and gives no track record;
    ``cross_val_predict`` refuses folds in time order. Here each fold's predictions have the earlier
    rows as history for their features, and the holding carries on from fold to fold.

    It warns if the result is too good to be true, or if most of its alpha is gone once the orders
    are filled a row later.

    Parameters
    ----------
    model : estimator
        An `OptimalTradeClassifier` or `OptimalTradePolicy`, or a Pipeline or a search that holds
        one. It is cloned, and not changed. Its labeler gives the market, but for the costs.
    X : DataFrame or array
        Prices, and any features.
    cv : int, splitter or iterable of folds, default=5
        A number means ``TimeSplit(cv)``. A fold that trains on its own future is refused.
    epsilon, beta, carry : optional
        The real costs, as for `OptimalTradeLabeler` and with its defaults: 0.001, 0 and 0. A policy
        that was built for another cost than such a default gets a warning.
    n_jobs : int, optional
        The number of processes that fit the folds. The result does not depend on them. They get
        your scikit-learn config and, from scikit-learn 1.7, your warning filters.
    progress : bool, default=False
        Show a progress bar on standard error.
    history : int or time span such as "30D", optional
        The most times, or the span, that the features look back on. Each fold is then shown only
        that much, so the time is linear in the folds. By default it is shown all earlier rows.
    return_estimator : bool, default=False
        Also return the fitted model of each fold, for its importances or its chosen parameters.

    Returns
    -------
    Solution
        The replay of the test rows, less any that a step before the model drops.
    list of estimators
        Only with ``return_estimator``: the fitted models, oldest fold first.

    See Also
    --------
    Solution.report : The return, risk and alpha of the result.
    compare : Walk several models forward, and measure the lead of each.
    TimeSplit : Folds that never train on the future.
    make_trading_scorer : Score a model by what its predictions earn.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from skoptlabel import OptimalTradeClassifier, TrailingReturns, datasets, walk_forward
    >>> prices = datasets.load_currency_prices()[["USD"]]
    >>> steps = make_pipeline(TrailingReturns(), LogisticRegression())
    >>> model = OptimalTradeClassifier(steps, target="advantage", margin="auto")
    >>> walk_forward(model, prices, cv=2).returns.shape
    (2560, 1)
    """
    check_n_jobs(n_jobs)
    costs = Costs.of("walk_forward", epsilon=epsilon, beta=beta, carry=carry)
    history = None if history is None else check_length("history", history, 0)
    check_flag("return_estimator", return_estimator)
    with without_repeated_warnings():
        walk = WalkForward(model, X, cv, costs)
        with progress_bar("walk_forward") if check_flag("progress", progress) else nullcontext():
            models = list(run_all(fit_fold, walk.fits(), n_jobs, prefer="processes"))
        solution = walk.replay(models, history)
    return (solution, models) if return_estimator else solution
