"""The market in which a model's predictions are traded: its labeler's, at the caller's prices."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skoptlabel._fitted import PriceEstimator, seen_by
from skoptlabel._utils.categories import LeakageWarning
from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.naming import name_of
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.learning.samples import take_rows
from skoptlabel.market.fees import cost_columns_of
from skoptlabel.market.holes import warn_of_holes
from skoptlabel.market.settings import check_settings
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import as_list, column_names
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


class PricesLostError(ValueError):
    """The prices that a model trades are not among the caller's."""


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
        inner = (
            find_inner(part[0] if isinstance(part, list) and part else part)
            if name in held
            else None
        )
        if inner:
            return inner._replace(decides=False)
    return None


def _same_values(one: pd.Series, other: pd.Series) -> bool:
    if len(one) != len(other) or not {one.dtype.kind, other.dtype.kind} <= set("fiuO"):
        return False
    a, b = (
        pd.to_numeric(c, errors="coerce").to_numpy(float, na_value=np.nan) for c in (one, other)
    )
    both = (a > 0) & (b > 0)  # an imputer changes only the gaps
    return bool(both.any() and np.allclose(a[both], b[both], rtol=1e-6))


def _origins(inner: pd.DataFrame, outer: pd.DataFrame, columns: list[int]) -> list[str] | None:
    """The caller's column that each of these columns of a step's output came from."""
    inner_names, names, found = column_names(inner), column_names(outer), []
    for column in columns:
        name = inner_names[column]
        nameless = name == f"x{column}"
        by_name = [] if nameless else [n for n in (name, name.rpartition("__")[2]) if n in names]
        by_value = (
            n for i, n in enumerate(names) if _same_values(inner.iloc[:, column], outer.iloc[:, i])
        )
        by_place = names[column] if nameless and inner.shape == outer.shape else None
        found.append(by_name[0] if by_name else next(by_value, by_place))
    return None if None in found or len(set(found)) < len(found) else [str(name) for name in found]


def _request_at_origins(request: Request, table: PriceTable, origins: list[str]) -> Request:
    """Ask the caller's table for the columns from which those of `table` came."""
    if table.rows.cells is not None:
        if len(origins) > 1:
            return replace(request, bid_ask=tuple(origins), price_columns=table.assets)
        return replace(request, price_columns=[*origins, *table.assets], symbols=table.assets)
    n_assets, n_tickers = len(table.assets), len(table.assets) + len(request.fx)
    pairs = {f"<{i}>": (origins[i], origins[n_tickers + k]) for k, i in enumerate(table.quoted)}
    keys = [f"<{i}>" if i in table.quoted else origins[i] for i in range(n_tickers)]
    fx = dict(zip(request.fx, keys[n_assets:], strict=True))
    return replace(request, price_columns=keys[:n_assets], fx=fx, bid_ask=pairs or None)


def _callers_request(
    inner: pd.DataFrame, seen: PriceTable, outer: pd.DataFrame, request: Request, named: Any
) -> Request:
    """What to ask the caller's table for the assets that a model has `seen` in a step's output."""
    if len(inner) < len(outer) and outer.index.is_unique and inner.index.isin(outer.index).all():
        outer = outer.loc[inner.index]  # a step dropped rows
    origins = _origins(inner, outer, seen.sources) if len(inner) == len(outer) else None
    try:
        if origins is not None:
            request = _request_at_origins(request, seen, origins)
        else:
            request = replace(request, price_columns=named)
            if set(read_table(outer, replace(request, screen=False)).assets) == set(seen.assets):
                request = replace(request, price_columns=seen.assets)
        table = read_table(outer, replace(request, screen=False))
    except (ValueError, TypeError) as error:
        raise PricesLostError(str(error)) from None
    if len(table.assets) != len(seen.assets) or len(table.rows.index) != len(seen.rows.index):
        raise PricesLostError(f"X has the assets {listed(table.assets)}.")
    ours, theirs = (one.rows.to_caller(one.prices) for one in (table, seen))
    if ours.shape != theirs.shape or not np.allclose(
        ours, theirs, rtol=1e-6, atol=0, equal_nan=True
    ):
        warn(
            "A step before the model changed the prices, so its targets were made from prices that "
            "nobody can trade. The score is for the prices in X. Put that step inside the model's "
            "estimator, or let it add columns and leave the prices as they are.",
            LeakageWarning,
        )
    return request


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
        asked = _callers_request(inputs, own.table, frame, request, named)
        if rows is not None:
            frame = frame.iloc[rows]
        elif len(inputs) < len(frame) and inputs.index.isin(frame.index).all():
            frame = frame.loc[inputs.index]
        table = read_table(frame, asked)
        renamed = replace(table.snapshot(), assets=own.table.assets)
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
