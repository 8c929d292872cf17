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
from skoptlabel.market.settings import Settings, check_settings
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import as_list
from skoptlabel.tables.frames import to_frame
from skoptlabel.tables.load import keys_of, load_table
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

    @property
    def key_request(self) -> Request:
        """What it knows of the keys, which may or may not be there before the steps."""
        labeler = self.model.labeler_
        return Request(
            time_column=labeler.time_column,
            symbol_column=labeler.symbol_column,
            earlier=self.model._fitted_layout(),
            keys_may_be_absent=True,
        )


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


def _check_price_columns(
    table: PriceTable, frame: pd.DataFrame, request: Request, named: Any
) -> None:
    """Refuse a scorer's `named` prices, if they are not those that the model trades."""
    if named is None:
        return
    request = replace(request, price_columns=named, screen=False)
    asked = load_table(frame, request)
    symbols = set(map(name_of, as_list(request.price_columns) or ())) & set(asked.assets)
    names_symbols = bool(symbols) and table.is_long
    if asked.sources != table.sources or (names_symbols and set(asked.assets) != set(table.assets)):
        raise ValueError(
            f"The scorer has price_columns={request.price_columns!r}, but the model trades "
            f"{listed(table.assets)}. Give its labeler the same price_columns."
        )


def _behind_steps(
    inner: Inner, X: Any, settings: Settings, request: Request, named: Any, rows: np.ndarray | None
) -> Task:
    """The model saw the output of a Pipeline's steps, but must be traded at the prices in `X`."""
    seen, parameters = seen_by(inner.model), inner.model.labeler_.get_params(deep=False)
    inputs, frame, is_whole = seen.frame_of(inner.transform(X)), to_frame(X), rows is None
    as_seen = Task.of_fitted(
        seen, parameters | _AS_READ, inputs, is_whole, aside=request.aside, screen=False
    ).table

    # Find the same assets in the caller's table.
    reaching = rows_that_reach(inputs, frame, inner.key_request)
    if not as_seen.is_long:  # a step may have pivoted
        request = replace(request, apart=False, apart_if_sparse=False, one_symbol_is_long=False)
    frame = reaching if rows is None else frame.iloc[rows]
    table = load_table(frame, callers_request(inputs, as_seen, reaching, request, named))
    _check_price_columns(table, frame, request, named)

    # Give them the model's names, and its order of rows, in which the predictions come.
    table = replace(table.snapshot(), assets=as_seen.assets)
    if is_whole and table.timed and as_seen.timed and table.prices.shape == as_seen.prices.shape:
        table = replace(table, rows=as_seen.rows)
    return Task(settings.within(table), table)


def _of_model(
    inner: Inner, X: Any, changes: dict[str, Any], named: Any, rows: np.ndarray | None
) -> Task:
    """The market of the model's labeler, with the caller's `changes`."""
    seen, parameters = seen_by(inner.model), inner.model.labeler_.get_params(deep=False)
    aside = cost_columns_of([parameters["epsilon"]])  # no assets, even at the caller's own costs
    settings = check_settings(parameters | changes)
    request = replace(
        request_of(settings),
        aside=aside,
        fold=True,
        earlier=inner.key_request.earlier,
        keys_may_be_absent=bool(inner.steps),
    )
    if inner.steps:
        return _behind_steps(inner, X, settings, request, named, rows)
    frame, is_whole = seen.frame_of(X if rows is None else take_rows(X, rows)), rows is None
    task = Task.of_fitted(seen, parameters | changes, frame, is_whole, lasting=True, aside=aside)
    _check_price_columns(task.table, frame, request, named)
    return task


def _of_plain_model(X: Any, predictions: np.ndarray, changes: dict[str, Any], named: Any) -> Task:
    """The market of a model without a labeler, judged by the shape of its predictions."""
    labeler = OptimalTradeLabeler(price_columns=named, allow_short=bool((predictions < 0).any()))
    parameters, frame = labeler.get_params(deep=False) | changes, to_frame(X)
    found = keys_of(frame, request_of(check_settings(parameters)))
    found.voice_doubts()
    is_by_row = found.layout.is_long and len(predictions) == len(frame)
    are_positions = bool(np.isin(predictions, (-1, 0, 1)).all())
    has_columns = predictions.ndim == 2 and predictions.shape[1] > 1
    parameters["per_asset"] = has_columns or (is_by_row and are_positions)
    return Task.of(parameters, frame, lasting=True, fold=True, earlier=found.layout)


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
        X = X if rows is None else take_rows(X, rows)
        task = _of_plain_model(X, np.asarray(predictions), changes, price_columns)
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
