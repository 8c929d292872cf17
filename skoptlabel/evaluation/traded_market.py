"""The market in which a model's predictions are traded: its labeler's, at the caller's prices."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skoptlabel._fitted import PriceEstimator, seen_by
from skoptlabel._utils.arrays import take_rows
from skoptlabel._utils.checks import listed
from skoptlabel._utils.naming import name_of
from skoptlabel.evaluation.pipeline_prices import PricesLostError, callers_request, rows_that_reach
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.market.fees import cost_columns_of
from skoptlabel.market.holes import warn_of_holes
from skoptlabel.market.settings import check_settings
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import as_list
from skoptlabel.tables.frames import to_frame
from skoptlabel.tables.read import read_table
from skoptlabel.tables.request import Request
from skoptlabel.task import Task, request_of

_AS_READ = {"epsilon": 0, "beta": 0, "delay": 0, "max_gap": None, "trade_at": None}


class Inner(NamedTuple):
    """The model with a labeler that a search, a Pipeline or a wrapper holds."""

    model: Any
    steps: list[Any]  # the fitted transformers before it
    decides: bool = True  # its predictions are the outer ones

    def transform(self, X: Any) -> Any:
        """The table that reaches it."""
        for step in self.steps:
            X = step.transform(X)
        return X


def find_inner(estimator: Any) -> Inner | None:
    """The inner model of a fitted estimator, if it has one."""
    if isinstance(estimator, PriceEstimator):
        return Inner(estimator, []) if hasattr(estimator, "labeler_") else None
    if isinstance(estimator, Pipeline):
        *steps, last = (step for _, step in estimator.steps if step not in (None, "passthrough"))
        inner = find_inner(last)
        return inner and inner._replace(steps=steps + inner.steps)
    held = getattr(estimator, "__dict__", {})
    if "best_estimator_" in held:
        return find_inner(held["best_estimator_"])
    for name in ("estimator_", "calibrated_classifiers_", "estimators_", "estimator"):
        part = held.get(name)
        part = part[0] if isinstance(part, list) and part else part
        if part is not None and (inner := find_inner(part)):
            return inner._replace(decides=False)
    return None


def _check_price_columns(table: PriceTable, frame: pd.DataFrame, request: Request) -> None:
    asked = read_table(frame, request)
    symbols = set(map(name_of, as_list(request.price_columns) or ())) & set(asked.assets)
    names_symbols = bool(symbols) and table.rows.cells is not None
    if asked.sources != table.sources or (names_symbols and set(asked.assets) != set(table.assets)):
        raise ValueError(
            f"The scorer has price_columns={request.price_columns!r}, but the model trades "
            f"{listed(table.assets)}. Give its labeler the same price_columns."
        )


def _of_model(
    inner: Inner, X: Any, changes: dict[str, Any], named: Any, rows: np.ndarray | None
) -> Task:
    seen, parameters = seen_by(inner.model), inner.model.labeler_.get_params(deep=False)
    aside, closed = cost_columns_of([parameters["epsilon"]]), rows is None
    settings = check_settings(parameters | changes)
    request = replace(request_of(settings), aside=aside, fold=True)
    if not inner.steps:
        frame = seen.frame_of(X if rows is None else take_rows(X, rows))
        task = Task.of_fitted(seen, parameters | changes, frame, closed, lasting=True, aside=aside)
        table = task.table
    else:
        inputs, frame = seen.frame_of(inner.transform(X)), to_frame(X)
        own = Task.of_fitted(seen, parameters | _AS_READ, inputs, closed, aside=aside, screen=False)
        reaching = rows_that_reach(inputs, frame)
        if own.table.rows.cells is None:  # a step may have pivoted
            request = replace(request, apart=False, even_one=False)
        asked = callers_request(inputs, own.table, reaching, request, named)
        frame = reaching if rows is None else frame.iloc[rows]
        table = read_table(frame, asked)
        renamed = replace(table.snapshot(), assets=own.table.assets)
        in_step = table.timed and own.table.timed and table.prices.shape == own.table.prices.shape
        if rows is None and in_step:  # the predictions come in the order of the step's rows
            renamed = replace(renamed, rows=own.table.rows)
        task = Task(settings.within(renamed), renamed)
    if named is not None:
        _check_price_columns(table, frame, replace(request, price_columns=named, screen=False))
    return task


def account(
    inner: Inner | None,
    X: Any,
    predictions: Any,
    changes: dict[str, Any],
    price_columns: Any = None,
    rows: np.ndarray | None = None,
) -> Task:
    """The task in which to replay the predictions for `X`. `changes` override the labeler.

    With `rows` it covers just those, and any symbol that they have, as for several models in turn.
    """
    if inner is None:
        labeler = OptimalTradeLabeler(
            price_columns=price_columns,
            per_asset=np.ndim(predictions) == 2 and np.shape(predictions)[1] > 1,
            allow_short=bool((np.asarray(predictions) < 0).any()),
        )
        X = X if rows is None else take_rows(X, rows)
        task = Task.of(labeler.get_params(deep=False) | changes, X, lasting=True, fold=True)
    else:
        try:
            task = _of_model(inner, X, changes, price_columns, rows)
        except PricesLostError as error:
            raise PricesLostError(
                f"The model trades {listed(seen_by(inner.model).assets)}, which the steps before "
                f"it made, and those prices are not in X. {error} Make the prices before the "
                "Pipeline, or name them in the scorer's price_columns."
            ) from None
    if task.settings.terms.max_gap is None:
        warn_of_holes(task.table.rows, "the labeler or the scorer")
    return task
