"""One out-of-sample track record from several folds."""

from contextlib import nullcontext
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import sklearn
from sklearn.base import clone
from sklearn.model_selection import check_cv

from skoptlabel._fitted import seen_by
from skoptlabel._utils.arrays import take_rows
from skoptlabel._utils.checks import check_flag
from skoptlabel._utils.parallel import run_all
from skoptlabel._utils.progress_bar import progress_bar
from skoptlabel._utils.public import public
from skoptlabel.evaluation.leakage import warn_if_implausible, warn_of_labelers
from skoptlabel.evaluation.time_split import TimeSplit
from skoptlabel.evaluation.traded_market import Inner, account, find_inner
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.market.fees import Fees
from skoptlabel.market.settings import check_n_jobs, check_settings
from skoptlabel.solution import Solution
from skoptlabel.tables.frames import is_table, to_frame
from skoptlabel.tables.read import time_ranks
from skoptlabel.tables.time_axis import time_order
from skoptlabel.task import Task


class _Fold(NamedTuple):
    """Positions in the time-ordered table."""

    train: np.ndarray
    test: np.ndarray


def _folds(cv: Any, X: Any, order: np.ndarray, ranks: np.ndarray) -> list[_Fold]:
    splitter = (
        TimeSplit()
        if cv is None
        else TimeSplit(int(cv))
        if isinstance(cv, Integral)
        else check_cv(cv)
    )
    places = np.argsort(order)
    folds = [
        _Fold(np.sort(places[train]), np.sort(places[test])) for train, test in splitter.split(X)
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


def _fit(model: Any, X: Any, config: dict[str, Any]) -> Any:
    with sklearn.config_context(**config):
        return clone(model).fit(X)


def _assets(inner: Inner | None) -> list[str] | None:
    """The symbols behind the codes of a portfolio that was fitted on a long table."""
    if inner is None or inner.model.labeler_.per_asset:
        return None
    seen = seen_by(inner.model)
    return list(seen.symbols) or ([seen.lone] if seen.lone else None)


def _recode(codes: np.ndarray, old: list[str] | None, new: list[str] | None, first: int) -> Any:
    """The same holdings under another list of symbols; cash for one that is not in it."""
    if old is None or new is None or old == new:
        return codes
    places = [*range(first), *(first + new.index(name) if name in new else 0 for name in old)]
    return np.sign(codes) * np.array(places)[np.abs(codes)]


def _joint_market(inners: list[Inner | None]) -> dict[str, Any]:
    """What the replay needs where a search chose other labelers in other folds."""
    labelers = [inner.model.labeler_ for inner in inners if inner is not None]
    if len({(labeler.Q, labeler.per_asset) for labeler in labelers}) > 1:
        raise ValueError("The folds' models differ in Q or per_asset. Take those out of the grid.")
    if not labelers:
        return {}
    return {name: max(getattr(one, name) for one in labelers) for name in ("allow_short", "delay")}


def _predict(model: Any, inner: Inner | None, X: Any, n_test: int, held: Any) -> np.ndarray:
    """For the last `n_test` rows of `X`. A wrapper's result may have the earlier rows as well."""
    if inner is None or not inner.decides:
        return np.column_stack([model.predict(X)])
    inputs = inner.transform(X)
    inputs = to_frame(inputs) if is_table(inputs) else np.asarray(inputs)
    if len(inputs) <= n_test:
        raise ValueError(
            "A step before the model changes the rows of X, so they cannot be told from their "
            "history. Do that before walk_forward."
        )
    history, test = take_rows(inputs, slice(-n_test)), take_rows(inputs, slice(-n_test, None))
    held = held[-len(history) :] if np.ndim(held) else held  # a step may drop the first rows
    return np.column_stack([inner.model.predict(test, holding=held, history=history)])


class _Walk(NamedTuple):
    """The fitted models take over from one another."""

    table: Any
    ranks: np.ndarray
    turns: list[tuple[_Fold, Any, Inner | None]]

    def by_row(self) -> np.ndarray:
        """A prediction for each row of the table; NaN outside the test rows."""
        known = np.empty((len(self.ranks), 0))
        for fold, model, inner in self.turns:
            earlier = self.ranks <= self.ranks[fold.test[0]]
            earlier[fold.test] = False
            X = take_rows(self.table, np.concatenate([np.flatnonzero(earlier), fold.test]))
            found = _predict(model, inner, X, len(fold.test), known[earlier] if known.size else 0)
            if not known.size:
                known = np.full((len(self.ranks), found.shape[1]), np.nan)
            known[fold.test] = found[-len(fold.test) :]
        return known

    def by_time(self, task: Task, tested: np.ndarray) -> np.ndarray:
        """For a portfolio on a long table: a prediction for each time of `task`, in its codes."""
        assets, first, cells = task.table.assets, task.market.n_currencies, task.table.rows.cells
        assert cells is not None
        done = np.zeros((0, task.market.n_trajectories), np.int64)
        for fold, model, inner in self.turns:
            n_new = cells.rows[np.isin(tested, fold.test)].max() + 1 - len(done)
            start, stop = np.searchsorted(self.ranks, self.ranks[fold.test[[0, -1]]] + [0, 1])
            held = _recode(done, assets, _assets(inner), first) if len(done) else 0
            found = _predict(model, inner, take_rows(self.table, slice(stop)), stop - start, held)
            found = _recode(found[len(found) - n_new :], _assets(inner), assets, first)
            done = np.vstack([done, found])
        return done


@public
def walk_forward(
    model: Any,
    X: Any,
    cv: Any = 5,
    *,
    epsilon: float | str | Fees = 0.001,
    beta: float | Fees = 0.0,
    carry: Any = 0.0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Solution:
    """Refit a model fold by fold, and trade its out-of-sample predictions as one account.

    ``cross_val_score`` starts each fold in cash and with cold features, and gives no track record;
    ``cross_val_predict`` refuses folds in time order. Here each fold's predictions have all earlier
    rows as history for their features, and the holding carries on from fold to fold.

    Parameters
    ----------
    model : estimator
        An `OptimalTradeClassifier` or `OptimalTradePolicy`, or a Pipeline or a search that holds
        one. It is cloned, and not changed. Its labeler gives the market, but for the costs.
    X : DataFrame or array
        Prices, and any features.
    cv : int, splitter or iterable of folds, default=5
        A number means ``TimeSplit(cv)``. A fold that trains on its own future is refused.
    epsilon, beta, carry
        The real costs, as for `OptimalTradeLabeler`.
    n_jobs : int, optional
        The number of processes that fit the folds. The result does not depend on them.
    progress : bool, default=False
        Show a progress bar on standard error.

    Returns
    -------
    Solution
        The replay of the test rows.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from skoptlabel import OptimalTradeClassifier, TrailingReturns, datasets, walk_forward
    >>> prices = datasets.load_currency_prices()[["USD"]]
    >>> model = OptimalTradeClassifier(make_pipeline(TrailingReturns(), LogisticRegression()))
    >>> walk_forward(model, prices, cv=3).returns.shape
    (2880, 1)
    """
    check_n_jobs(n_jobs)
    costs = {"epsilon": epsilon, "beta": beta, "carry": carry}
    check_settings(OptimalTradeLabeler().get_params(deep=False) | costs)
    warn_of_labelers(model)
    given = to_frame(X) if is_table(X) else to_frame(X).to_numpy()
    ranks = time_ranks(given)
    order, by_time = np.arange(len(ranks)), time_order(ranks)
    order = order if by_time is None else order[by_time]
    table, ranks = take_rows(given, order), ranks[order]
    folds = _folds(cv, given, order, ranks)

    pieces = [(model, take_rows(table, fold.train), sklearn.get_config()) for fold in folds]
    with progress_bar("walk_forward") if check_flag("progress", progress) else nullcontext():
        models = list(run_all(_fit, pieces, n_jobs, prefer="processes"))
    inners = [find_inner(fitted) for fitted in models]
    walk = _Walk(table, ranks, list(zip(folds, models, inners, strict=True)))
    tested = np.concatenate([fold.test for fold in folds])
    tested = tested[np.argsort(order[tested])]  # in the caller's order
    changes = costs | _joint_market(inners)

    task = None if inners[-1] is None else account(inners[-1], table, None, changes, rows=tested)
    if task is not None and task.table.rows.cells and not task.table.rows.own:
        predictions = walk.by_time(task, tested)
    else:
        predictions = walk.by_row()[tested]
    task = task or account(None, table, predictions, changes, rows=tested)
    fills = task.fills_of(predictions)
    warn_if_implausible(task, task.market.replay(fills, ends_only=True))
    return Solution(task.market, fills, None)
